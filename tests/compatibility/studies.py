"""The jobs that `stored` keeps of a release. A release adds a study for each feature it brings."""

from dataclasses import dataclass, field

from tests.gateway.support import Http
from tests.support.commands import run


@dataclass(frozen=True)
class Study:
    problem: str
    source: str | dict
    """An example's name, or the parameters of the generator."""
    options: dict = field(default_factory=dict)
    simulation: dict | None = None
    """The parameters of a simulation of its plan, if it gets one."""


STUDIES = {
    "secure": Study(
        "expansion",
        "garver",
        {
            "settings": {"security": "n-1"},
            "edits": ["circuits.cost[circuit=2-6]=45"],
            "pins": ["circuit=1-5"],
        },
        simulation={},
    ),
    "staged": Study(
        "expansion", {"buses": 8, "stages": 2, "scenarios": 2, "priced": "true"}, simulation={}
    ),
    "benders": Study("expansion", "garver", {"algorithm": "hierarchical-benders"}),
    "unservable": Study("expansion", "three-bus", {"edits": ["circuits.max_new=0"]}),
    "feeder": Study("automation", "thesis-17", simulation={"fault": "s8"}),
    "fleet": Study(
        "automation",
        {"sections": 12, "routes": 2, "networks": 2, "switch_share": 0.7, "fuse_share": 0.5},
        {"settings": {"budget_eur": 90_000}, "parameters": {"curve": True}},
    ),
    "target": Study(
        "automation",
        "worked-example",
        {"settings": {"max_saidi_min": 10}, "edits": ["nodes.customers*=2"]},
    ),
    "roads": Study(
        "inspection",
        {
            "customers": 12,
            "city_radius_km": 0.5,
            "fraud_rate": 0.5,
            "roads": "true",
            "appointment_share": 0.3,
            "crew_day": "true",
        },
        simulation={},
    ),
    "one-crew": Study(
        "inspection",
        "tiny-12",
        {"settings": {"max_routes": 1}, "edits": ["customers.expected_return*=1.1"]},
    ),
    "cut": Study(
        "portfolio",
        "illustrative",
        {"edits": ["budgets.limit[resource=capex]*=0.6"], "pins": ["action=meter_swap,min=12"]},
        simulation={"spread": 0.3},
    ),
    "conflict": Study("portfolio", "by-hand", {"pins": ["action=a,min=2", "action=b,min=4"]}),
    "hedged": Study(
        "quality",
        "tiny",
        {"settings": {"objective": "expected"}, "pins": ["kind=upgrade,id=sub"]},
        simulation={},
    ),
}


def submit_all(client):
    """The job of each study and of each simulation, by name."""
    jobs = {}
    for name, study in STUDIES.items():
        instance = f"example:{study.source}"
        if isinstance(study.source, dict):
            parameters = [f"--param={key}={value}" for key, value in study.source.items()]
            run("generate", study.problem, *parameters, "--out", instance := name)
        jobs[name] = client.submit(study.problem, instance, time_limit=5, **study.options).id
        if study.simulation is not None:
            solved = client.follow(jobs[name])
            jobs[f"{name}-risk"] = client.submit_simulation(
                study.problem, solved.case, solved, samples=50, parameters=study.simulation
            ).id
    return jobs


def start_in_console(up, base):
    """A sweep and a "why" of a job, which the console knows again by the labels of their jobs."""
    before = {job.id for job in up.client.jobs.list()}
    sweep = {"target": "budgets.limit", "how": "*", "values": "0.5; 1; 2", "time_limit": "5"}
    with Http(up.endpoints["http"], up.token) as http:
        for action, form in (("sweep", sweep), ("decide", {"why": "0"})):
            response = http.post(f"/runs/{base}/{action}", data=http.form_secrets() | form)
            assert response.status_code == 303, response.text
    started = sorted({job.id for job in up.client.jobs.list()} - before)
    return {f"console-{number}": job for number, job in enumerate(started, 1)}
