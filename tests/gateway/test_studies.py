"""A study gives the same answer through the services, the API and the console."""

import io
import zipfile
from pathlib import Path

import pytest

import gridwright
from gridwright import Client, InputError
from gridwright.problems import expansion
from gridwright.problems.expansion.ac.parameters import TABLES
from gridwright.runtime.contract import RESERVED
from gridwright.v1.jobs_pb2 import JobRequest
from gridwright.v1.simulation_pb2 import StudyRequest
from gridwright.v1.simulation_pb2_grpc import SimulationServiceStub
from tests.support import releases
from tests.support.commands import until
from tests.support.services import System, with_state

PROBLEM, EXAMPLE = "expansion", "example:five-bus-ac"
PLAN = {"plan": [{"circuit": "CD", "new": 1}]}


def test_a_job_stores_the_repaired_plan_and_is_kept_from_the_first_release(stack):
    job = stack.client.submit_study(PROBLEM, EXAMPLE, PLAN, parameters={"level": "repair"})
    solution = stack.client.follow(job.id)
    assert (solution.result.status, solution.result.objective) == ("feasible", 30)
    assert solution.plan_rows().rows == [["AB", 1], ["CD", 1]]
    record = with_state(stack.nats, lambda state: state.jobs.get(job.id))
    assert record.job.priority.endswith(RESERVED)
    assert (record.job.state, list(record.needs.features)[-1]) == ("succeeded", "study")


def test_the_service_refuses_an_instance_without_ac_data(stack):
    info = stack.client.instances.add(PROBLEM, "example:garver")
    request = StudyRequest(job=JobRequest(instance=info.id))
    with pytest.raises(InputError, match="none has a reactive range"):
        stack.client._connection.call(
            lambda channel, options: SimulationServiceStub(channel).Study(
                iter([request]), **options
            ),
            ("simulation",),
        )


def test_the_api_gives_the_files_of_a_local_study(stack, http):
    changes = {"parameters": {"level": "flow"}, "edits": ["buses.load_mvar*=1.1"]}
    local = gridwright.study(PROBLEM, EXAMPLE, PLAN, **changes)
    instance = stack.client.instances.add(PROBLEM, EXAMPLE).id
    response = http.post(f"/v1/instances/{instance}:study", json=PLAN | changes)
    job = http.wait(response.json()["id"])
    assert (job["state"], job["status"], job["is_study"]) == ("succeeded", "infeasible", True)
    archive = zipfile.ZipFile(io.BytesIO(http.get(f"/v1/jobs/{job['id']}/files/all.zip").content))
    for name in TABLES:
        assert archive.read(f"{name}.csv") == local.file(f"{name}.csv")
    assert (
        http.get(f"/v1/jobs/{job['id']}/files/result.json").json()["metrics"]
        == local.result.metrics
    )


@pytest.mark.parametrize(("instance", "status"), [(EXAMPLE, 303), ("example:three-bus", 400)])
def test_a_runs_page_leads_to_its_study(stack, http, instance, status):
    run = stack.client.solve(PROBLEM, instance).run_id
    assert f'href="/runs/{run}/study">AC study' in http.get(f"/runs/{run}").text
    form = http.form_secrets(f"/runs/{run}/study") | {"parameter.study.level": "flow"}
    response = http.post(f"/runs/{run}/study", data=form, headers={"Origin": str(http.base_url)})
    assert response.status_code == status
    if status == 400:
        assert "none has a reactive range" in response.text
        return
    address = response.headers["location"]
    http.wait(address.rpartition("/")[2])
    page = http.get(address).text
    assert "The plan fails in AC in 3 of 5 states" in page
    assert "Violations</span>" in page
    assert "/study" not in page


def test_the_form_of_a_study_follows_the_decimal_mark_of_the_files(http):
    folder = Path(expansion.__file__).with_name("examples") / "five-bus-ac"
    # Without its settings it has an id of its own, so other tests keep their decimal point.
    files = [
        (file.name, file.read_text().replace(",", ";").replace(".", ","))
        for file in folder.glob("*.csv")
        if file.stem != "settings"
    ]
    query = "problem=expansion&name=commas&decimal=comma"
    added = http.post(f"/v1/instances?{query}", files=[("file", file) for file in files])
    assert added.status_code == 201, added.text
    path = f"/runs/{http.solve('commas')['id']}/study"

    def send(seconds):
        typed = {"parameter.study.level": "flow", "parameter.study.solve_seconds": seconds}
        form = http.form_secrets(path) | typed
        return http.post(path, data=form, headers={"Origin": str(http.base_url)})

    refused = send("1.200")
    assert refused.status_code == 400
    assert "write 1200 or 1,2" in refused.text
    job = http.wait(send("2,5").headers["location"].rpartition("/")[2])
    assert (job["state"], float(job["parameters"]["solve_seconds"])) == ("succeeded", 2.5)


@pytest.mark.slow
def test_a_study_waits_while_a_simulation_service_of_the_first_release_runs(tmp_path):
    (tmp_path / "old").mkdir()
    old = releases.check_out(releases.COMMITS[-1], tmp_path / "old")
    with System(tmp_path, "--slots", 1, services=()) as system:
        started = [system.serve(name, wait=False) for name in ("instances", "simulation")]
        started.append(system.serve("simulation", wait=False, **old))
        instances, new, earlier = map(system.await_ready, started)
        client = system.enter_context(Client(f"{instances.grpc},simulation={new.grpc}"))
        job = client.submit_study(PROBLEM, EXAMPLE, PLAN)
        until(lambda: "release 0.1.0 may skip" in client.jobs.get(job.id).waiting_reason)
        assert client.simulate(PROBLEM, "example:three-bus", {"plan": []}, samples=5).result.metrics
        assert client.jobs.get(job.id).attempts == 0
        earlier.stop()
        assert client.follow(job.id).result.metrics["ac_violated_states"] > 0
