"""What users stored with a release opens whole."""

import collections
import csv
import html
import json
import re
import shutil

import pytest

import gridwright
from gridwright import problems, report
from gridwright.report.statements import LEFT_OUT
from tests.gateway.support import Http
from tests.support.commands import read_json, run
from tests.support.services import System, Up, events, play

KEEP = ("--keep-jobs-days", 36_500)


def holds(now, then):
    """Whether JSON has all that it had. It may have gained fields."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def rows_of(content):
    """A CSV file's rows, with numbers that compare within rounding."""

    def value(cell):
        try:
            return pytest.approx(float(cell), rel=1e-6, abs=1e-6, nan_ok=True)
        except ValueError:
            return cell

    rows = csv.DictReader(content.decode().splitlines())
    return [{column: value(cell) for column, cell in row.items()} for row in rows]


@pytest.fixture(scope="module")
def held(release):
    return read_json(release / "held.json")


@pytest.fixture(scope="module")
def folders(release, held, tmp_path_factory):
    """The result folder that the release wrote for each job."""
    shutil.unpack_archive(release / "results.zip", root := tmp_path_factory.mktemp("results"))
    return {job: root / name for job, name in held["folders"].items()}


@pytest.fixture(scope="module")
def up(release, tmp_path_factory):
    """Today's services and gateway on the release's store."""
    folder = tmp_path_factory.mktemp("store")
    shutil.unpack_archive(release / "store.zip", folder / "stack")
    with Up(folder, "--slots", 2, "--gateway", *KEEP) as up:
        yield up


@pytest.fixture(scope="module")
def solutions(up, held):
    return {job: up.client.jobs.result(job) for job in held["results"]}


@pytest.fixture(scope="module")
def page(up):
    """The text at a path of the gateway."""

    def get(path, **query):
        response = http.get(path, params=query)
        assert response.status_code == 200, (path, response.text)
        return html.unescape(response.text)

    with Http(up.endpoints["http"], up.token) as http:
        yield get


def check_all_is_there(client, nats, held):
    for name in problems.NAMES:
        assert client.instances.get(name).labels == {"year": "2027"}
    assert set(held["results"]) < {job.id for job in client.jobs.list()}
    for job, result in held["results"].items():
        solution = client.jobs.result(job)
        assert holds(solution.result.to_json(), result)
        assert holds(solution.plan_rows().records(), held["plans"][job])
        if solution.plan is not None:
            evaluation = solution.case.evaluate(solution.plan)
            assert evaluation.objective == pytest.approx(result["objective"])
    assert len(events(nats)) >= held["events"]
    assert play(client, "best", key="once") == held["keyed"]
    assert client.follow(held["queued"]).result.objective == 110
    client.jobs.cancel(held["running"])
    assert client.follow(held["running"]).result.objective == 200


def test_a_store_opens(up, held):
    check_all_is_there(up.client, up.nats, held)


@pytest.mark.slow
def test_a_backup_is_restored(release, held, tmp_path):
    services = ("instances", "simulation", "heuristic")
    with System(tmp_path, "--slots", 2, *KEEP, services=services) as system:
        run("restore", release / "backup.zip", "--nats", system.nats)
        check_all_is_there(system.client, system.nats, held)


def test_each_job_gives_the_tables_that_its_release_wrote(solutions, folders):
    for job, solution in solutions.items():
        for file in folders[job].rglob("*.csv"):
            now = solution.file(file.relative_to(folders[job]).as_posix())
            assert holds(rows_of(now), rows_of(file.read_bytes())), file


@pytest.mark.slow
def test_each_job_writes_all_its_files(up, held, solutions, tmp_path):
    cancelled = up.client.jobs.result(held["cancelled"])
    for solution in (*solutions.values(), cancelled):
        folder = tmp_path / solution.run_id
        written = {path.relative_to(folder).as_posix() for path in solution.write(folder)}
        assert written == set(solution.file_names()) >= {"report.html", "result.xlsx"}
        assert LEFT_OUT not in (folder / "report.html").read_text(encoding="utf-8")
        assert gridwright.Solution.read(folder).result.objective == solution.result.objective


@pytest.mark.slow
def test_the_command_shows_a_job_that_lacks_some_of_todays_metrics(up, held, tmp_path):
    (job,) = (job for job, name in held["folders"].items() if name == "automation")
    server = {"GRIDWRIGHT_SERVER": up.server, "GRIDWRIGHT_TOKEN": up.token}
    said = run("jobs", "result", job, "--no-report", "--out", tmp_path, **server).stdout
    assert "Buy 2 breakers, 1 cable guard and 1 smart substation for EUR 130,000" in said
    assert "for a net value of EUR 355,760" in said


@pytest.mark.slow
def test_each_job_has_its_pages(page, held, solutions):
    assert all(job in page("/") for job in [next(iter(solutions)), held["cancelled"]])
    assert "cancelled" in page(f"/runs/{held['cancelled']}")
    for job, solution in solutions.items():
        for tab in ("decisions", "report", "details"):
            text = page(f"/runs/{job}", tab=tab)
            assert report.verdict(solution.result) in text
            assert LEFT_OUT not in text
        if solution.result.algorithm:
            assert "<form" in page("/new/settings", base=job)
            assert "<form" in page(f"/runs/{job}/sweep")


def test_a_job_on_roads_and_its_copy_keep_the_basic_rules(page, solutions, folders):
    on_roads = [job for job, s in solutions.items() if getattr(s.case.message, "roads", None)]
    if not on_roads:
        pytest.skip("this release had no roads")
    for job in on_roads:
        for solution in (solutions[job], gridwright.Solution.read(folders[job])):
            assert solution.case.overrides["road_rules"] == "basic"
        if solutions[job].result.algorithm:
            assert re.search(r'value="basic"\s+selected', page("/new/settings", base=job))


def test_a_sweep_keeps_its_curve(up, page, solutions):
    sweeps = collections.defaultdict(list)
    for job in map(up.client.jobs.get, solutions):
        if "sweep" in job.labels:
            sweeps[job.labels["sweep"]].append(solutions[job.id].result.objective)
    if not sweeps:
        pytest.skip("this release had no sweeps")
    for sweep, objectives in sweeps.items():
        assert 'class="chart"' in page(f"/sweeps/{sweep}")
        rows = rows_of(page(f"/sweeps/{sweep}/sweep.csv").encode())
        assert [row["objective"] for row in rows] == objectives


def test_each_job_differs_in_nothing_from_its_folder_and_from_todays_evaluation(solutions, folders):
    for job, stored in solutions.items():
        sides = [gridwright.Solution.read(folders[job], stored.case)]
        if stored.plan is not None and stored.result.algorithm:
            sides.append(
                gridwright.evaluate(stored.result.problem, stored.case, folders[job] / "plan.csv")
            )
        for other in sides:
            found = gridwright.diff(stored, other).to_json()
            assert found["changes"] == found["inputs"] == []
            assert found["objective"]["base"] == pytest.approx(found["objective"]["new"])
            for name in other.result.metrics:
                pair = found["metrics"][name]
                assert pair["base"] == pytest.approx(pair["new"], abs=1e-6), (folders[job], name)


@pytest.mark.slow
def test_each_job_is_compared_with_another_of_its_problem(page, solutions):
    first = {}
    for job, solution in solutions.items():
        base = first.setdefault(solution.result.problem, job)
        found = json.loads(page(f"/v1/jobs/{job}/diff", base=base))
        assert found["status"]["new"] == solution.result.status
        assert "The two runs" in page("/compare", run=[base, job])


@pytest.mark.slow
def test_each_job_answers_why(up, solutions, tmp_path):
    for job, solution in solutions.items():
        key = solution.case.problem.decisions(solution.case.instance).key(0)
        if not solution.result.is_feasible:
            with pytest.raises(gridwright.InputError, match="no feasible plan to question"):
                gridwright.why(job, key, client=up.client)
            continue
        answer = gridwright.why(job, key, client=up.client, time_limit=0.3)
        assert answer.to_json()["objective"] == solution.result.objective
        assert not answer.alternative.result.error
        assert answer.reversal.name in html.unescape(report.render(answer.page()))


def test_a_scoring_model_gives_the_scores_that_it_gave(release, tmp_path):
    def scores(file):
        rows = csv.DictReader(file.read_text(encoding="utf-8").splitlines())
        return [(r["customer"], r["fraud_probability"], r["fraud_value"]) for r in rows]

    shutil.unpack_archive(release / "scoring.zip", tmp_path)
    run("score", "history", "--model", "model", "--out", "out", cwd=tmp_path)
    assert scores(tmp_path / "out/customers.csv") == scores(tmp_path / "scores.csv") != []
