"""Awkward inputs get the same figures and warnings through every door."""

import csv
import html
import io
import json
import shutil
from dataclasses import dataclass, field

import pytest
from typer.testing import CliRunner

import gridwright
from gridwright import problems, tables
from gridwright.cli import app
from gridwright.problems.changes.typed import with_point
from gridwright.runtime.contract import SOLVERS
from gridwright.tables import ReadOptions, reading
from gridwright.v1.jobs_pb2 import JobRequest
from gridwright.v1.solver_pb2 import SubmitRequest
from gridwright.v1.solver_pb2_grpc import SolverServiceStub
from tests.support.sampling import sampled

NOTE = "=the import left out two <b>links</b>"
FIGURES = ("status", "objective", "settings", "edits", "pins", "instance_hash", "warnings")


@dataclass(frozen=True)
class Input:
    problem: str
    warned: list[str]
    """Words that its warnings must hold."""
    settings: dict = field(default_factory=dict)
    edits: list = field(default_factory=list)
    pins: list = field(default_factory=list)
    decimal: str | None = None
    in_force: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)


INPUTS = {
    "doubted setting": Input(
        "portfolio",
        ["'1.200' and its like", "leaves"],
        settings={"energy_value_per_mwh": "1.200", "discount_rate": "7%"},
        edits=["actions.max_per_year[action=a]=2", "actions.max_per_year*=2"],
        in_force={"energy_value_per_mwh": 1.2, "discount_rate": 0.07},
    ),
    "decimal comma": Input(
        "portfolio",
        [],
        settings={"energy_value_per_mwh": "1.200", "discount_rate": "0,125"},
        edits=["budgets.limit[year=1]=1.000"],
        pins=["action=b,max=0"],
        decimal="comma",
        in_force={"energy_value_per_mwh": 1200, "discount_rate": 0.125},
    ),
    "warning of a check, below a title": Input(
        "expansion",
        ["generators.csv, row 4, column first_year", "colour"],
        settings={"redispatch": "yes"},
        pins=["circuit=1-3"],
        files={
            "generators.csv": "Units\n\ngenerator,bus,max_mw,scheduled_mw,first_year,colour\n"
            "G1,1,80,80,2030,red\n"
        },
        in_force={"redispatch": True},
    ),
    "thousands in a budget": Input(
        "automation",
        ["'20.000' and its like"],
        settings={"budget_eur": "20.000"},
        files={"candidates.csv": "device,node,section,end_node\n"},
        in_force={"budget_eur": 20},
    ),
    "a forced visit": Input(
        "inspection",
        [],
        settings={"shift_minutes": "130,5"},
        pins=["customer=C2"],
        decimal="comma",
        in_force={"shift_minutes": 130.5},
    ),
    "changes that are overruled": Input(
        "expansion",
        ["buses.load_mw is overruled", "network_model has no effect", "add up to only 1"],
        settings={"network_model": "hybrid"},
        edits=["buses.load_mw*=2"],
        files={
            "scenarios.csv": "scenario,hours\npeak,1\n",
            "scenario_loads.csv": "scenario,bus,load_mw\npeak,1,0\npeak,2,60\npeak,3,20\n",
            "circuits.csv": "circuit,from_bus,to_bus,reactance_pu,existing\na,1,2,1,1\nb,1,3,1,1\n",
        },
    ),
    "a file that is not read": Input(
        "quality",
        ["upgrade.csv"],
        edits=["years.budget_keur*=0.5"],
        files={"upgrade.csv": "upgrade,cost_keur\nother,5\n"},
    ),
}


@pytest.fixture
def folder(given, tmp_path):
    problem = problems.get(given.problem)
    folder = shutil.copytree(problem.example(problem.tiny_example), tmp_path / "tables")
    for name, text in (given.files | {"import_notes.csv": f"note\n'{NOTE}\n"}).items():
        (folder / name).write_text(text)
    return folder


def files_of(folder):
    return [("file", (path.name, path.read_bytes())) for path in sorted(folder.iterdir())]


def result_of(http, job_id):
    http.wait(job_id)
    return http.get(f"/v1/jobs/{job_id}/files/result.json").json()


def by_command(given, folder, *more):
    words = ["solve", given.problem, str(folder), "--threads", "1", "--no-report", *more]
    words += [f"--set={name}={text}" for name, text in given.settings.items()]
    words += [f"--edit={text}" for text in given.edits] + [f"--pin={text}" for text in given.pins]
    words += ["--decimal", given.decimal] if given.decimal else []
    done = CliRunner().invoke(app, [*words, "--out", str(out := folder.parent / "out")])
    assert done.exit_code == 0, done.output
    result = json.loads((out / "result.json").read_text())
    assert gridwright.Solution.read(out).case.warnings == result["warnings"]
    return result


def by_python(given, folder, solve):
    changes = {"settings": given.settings, "edits": given.edits, "pins": given.pins}
    with reading(ReadOptions(decimal=given.decimal)):
        return solve(given.problem, folder, threads=1, **changes).result.to_json()


def upload(given, folder, http):
    query = {"problem": given.problem, "decimal": given.decimal or "", "name": "tables"}
    added = http.post("/v1/instances", params=query, files=files_of(folder))
    return added.json()["instance"]["id"]


def by_http(given, instance, http):
    pins = [dict(pair.split("=") for pair in pin.split(",")) for pin in given.pins]
    job_id = http.submit(instance, settings=given.settings, edits=given.edits, pins=pins)
    return result_of(http, job_id)


def by_grpc(given, instance, client, http):
    """As a client in another language would call."""
    job = JobRequest(instance=instance, settings=given.settings, edits=given.edits, pins=given.pins)
    answer = client._connection.call(
        lambda channel, options: SolverServiceStub(channel).Submit(
            iter([SubmitRequest(job=job)]), **options
        ),
        SOLVERS,
    )
    return result_of(http, answer.job.id)


def post_run(http, **fields):
    started = http.post("/runs", data=http.form_secrets() | fields)
    assert started.status_code == 303, started.text
    return started.headers["location"].rpartition("/")[2]


def by_console(given, folder, http):
    form = http.form_secrets() | {"problem": given.problem, "decimal": given.decimal or ""}
    stored = http.post("/new", data=form, files=files_of(folder))
    fields = {f"setting.{name}": text for name, text in given.settings.items()}
    fields |= {"edits": "\n".join(given.edits), "pins": "\n".join(given.pins)}
    return post_run(http, instance=stored.headers["location"].rpartition("=")[2], **fields)


@pytest.mark.parametrize("given", sampled(INPUTS.values(), 2), ids=INPUTS)
def test_every_door_gives_the_same_answer(given, folder, stack, http):
    expected = by_python(given, folder, gridwright.solve)
    assert expected["status"] == "optimal"
    assert expected["settings"].items() >= given.in_force.items()
    for words in (*given.warned, f"import_notes.csv, row 2: {NOTE}"):
        assert sum(words in warning for warning in expected["warnings"]) == 1, expected["warnings"]

    instance = upload(given, folder, http)
    answers = {
        "HTTP": by_http(given, instance, http),
        "gRPC": by_grpc(given, instance, stack.client, http),
        "command": by_command(given, folder),
        "command, --server": by_command(given, folder, "--server", stack.server),
        "client": by_python(given, folder, stack.client.solve),
        "console": result_of(http, run := by_console(given, folder, http)),
    }
    for door, answer in answers.items():
        for name in FIGURES:
            same = pytest.approx(expected[name]) if name == "objective" else expected[name]
            assert answer[name] == same, f"{name} through {door}"
    assert NOTE in html.unescape(page := http.get(f"/runs/{run}").text)
    assert "<b>links" not in page


@pytest.mark.parametrize("given", [INPUTS["decimal comma"]])
def test_a_copied_run_and_its_sweep_keep_the_decimal_comma(given, folder, stack, http):
    result_of(http, base := by_console(given, folder, http))
    form = http.get("/new/settings", params={"base": base}).text
    assert 'value="0,125"' in form
    assert "decimal comma" in form
    fields = {"setting.discount_rate": "0,125", "setting.energy_value_per_mwh": "2.125"}
    settings = result_of(http, post_run(http, base=base, **fields))["settings"]
    assert (settings["discount_rate"], settings["energy_value_per_mwh"]) == (0.125, 2125)

    fields = {"target": "energy_value_per_mwh", "values": "1.100; 2,5", "time_limit": "5"}
    started = http.post(f"/runs/{base}/sweep", data=http.form_secrets() | fields)
    jobs = stack.client.jobs.list(labels={"sweep": started.headers["location"].rpartition("/")[2]})
    assert sorted(job.settings["energy_value_per_mwh"] for job in jobs) == ["1100", "2.5"]


@pytest.mark.parametrize("given", [INPUTS["doubted setting"]])
def test_a_doubt_lasts_as_long_as_its_setting(given, folder, http):
    def is_doubted(text):
        run = post_run(http, base=base, **{"setting.energy_value_per_mwh": text})
        return any("'1.200'" in warning for warning in result_of(http, run)["warnings"])

    result_of(http, base := by_console(given, folder, http))
    assert is_doubted("1.2")
    assert not is_doubted("1200")


@pytest.mark.parametrize("given", [INPUTS["decimal comma"]])
def test_a_number_that_a_program_printed_keeps_its_point(given, folder, stack, http):
    instance = upload(given, folder, http)
    printed = Input("portfolio", [], settings={"energy_value_per_mwh": "150.375"})
    assert by_http(printed, instance, http)["settings"]["energy_value_per_mwh"] == 150.375
    printed = Input("portfolio", [], edits=["actions.energy_value_per_mwh=150.375"])
    assert by_grpc(printed, instance, stack.client, http)["edits"] == printed.edits


def test_a_sweep_that_was_cut_short_says_so(stack, http):
    """A gateway that dies while it queues leaves the first jobs of a larger batch."""
    engine, sweep = stack.client.engine, "cutshort"
    base = engine.open("portfolio", "example:by-hand")
    for index, rate in enumerate(["0.1", "0.2"]):
        labels = {"sweep_target": "discount_rate", "sweep_point": index, "sweep_value": rate}
        request = gridwright.engine.SolveRequest(
            base.changed({"discount_rate": rate}), labels=labels | {"sweep": sweep}
        )
        http.wait(engine.submit(request, batch_size=5).id)
    assert "runs for 2 of 5 values" in http.get(f"/sweeps/{sweep}").text
    rows = csv.DictReader(io.StringIO(http.get(f"/sweeps/{sweep}/sweep.csv").text))
    assert [row["status"] for row in rows] == ["optimal"] * 2 + ["not_run"] * 3


@pytest.mark.parametrize("given", [INPUTS["a forced visit"]])
def test_a_deleted_note_leaves_the_stored_instance(given, folder, stack):
    def notes():
        info = stack.client.instances.add(given.problem, folder)
        return [warning.message for warning in info.warnings if "import_notes" in warning.table]

    assert notes() == [NOTE]
    tables.write_rows(tables.Rows(["note"], []), folder / "import_notes.csv")
    assert notes() == []


@pytest.mark.parametrize("given", [INPUTS["decimal comma"]])
def test_a_name_keeps_its_notes_and_mark_when_another_stores_its_tables(given, folder, stack, http):
    instance = upload(given, folder, http)
    (folder / "import_notes.csv").unlink()
    assert stack.client.instances.add(given.problem, folder, name="a colleague's").id == instance
    assert not any(NOTE in w for w in stack.client.instances.download("a colleague's").warnings)
    for answer in (by_http(given, "tables", http), by_grpc(given, "tables", stack.client, http)):
        assert answer["settings"].items() >= given.in_force.items()
        assert any(NOTE in warning for warning in answer["warnings"])


@pytest.mark.parametrize("given", [INPUTS["decimal comma"]])
def test_tables_that_are_valid_only_with_an_edit_give_a_result_that_opens(given, folder, stack):
    (folder / "budgets.csv").write_text("year,resource,limit\n1,money,-5\n2,money,20\n")
    expected = by_python(given, folder, gridwright.solve)
    answer = by_command(given, folder, "--server", stack.server)
    assert {name: answer[name] for name in FIGURES} == {name: expected[name] for name in FIGURES}
    solution = gridwright.Solution.read(folder.parent / "out")
    again = stack.client.engine.evaluate(solution.case, solution).result
    assert (again.instance_hash, again.edits) == (expected["instance_hash"], expected["edits"])


@pytest.mark.parametrize("given", [INPUTS["decimal comma"]])
def test_the_time_limit_follows_the_decimal_comma(given, folder, http):
    instance = upload(given, folder, http)
    assert result_of(http, post_run(http, instance=instance, time_limit="7,5"))["time_limit"] == 7.5
    form = http.form_secrets() | {"instance": instance, "time_limit": "1.200"}
    refused = http.post("/runs", data=form)
    assert refused.status_code == 400
    assert "write 1200 or 1,2" in refused.text


def test_a_parameter_is_never_read_against_the_decimal_comma(tmp_path):
    def imported(text):
        words = ["import", "expansion", "example:three-bus", "--out", str(tmp_path / "out")]
        return CliRunner().invoke(app, [*words, "--decimal=comma", f"--param=cost_per_km={text}"])

    assert "write 1200 or 1,2" in str(imported("1.200").exception)
    assert imported("1.200,5").exit_code == 0
    texts = {"1.200,5": "1200.5", "0,125": "0.125", "0.125": "0.125", "1e3": "1e3", "ten": "ten"}
    assert {text: with_point(text, "comma") for text in texts} == texts
    assert with_point("1.200", None) == "1.200"


def test_a_stopped_sweep_does_not_say_that_its_values_have_no_plan(stack, http):
    engine, sweep = stack.client.engine, "stopped"
    base = engine.open("expansion", "example:garver")
    for index, steps in enumerate(["gate", "best"]):
        labels = {"sweep_target": "circuits.cost*", "sweep_point": index, "sweep_value": index + 1}
        request = gridwright.engine.SolveRequest(
            base, algorithm="puppet", parameters={"steps": steps}, labels=labels | {"sweep": sweep}
        )
        job_id = engine.submit(request, batch_size=2).id
        if steps == "gate":
            stack.client.jobs.cancel(job_id)
        http.wait(job_id)
    page = http.get(f"/sweeps/{sweep}").text
    assert "only 1 of its 2 values were run" in page
    assert "No feasible plan" not in page
    rows = csv.DictReader(io.StringIO(http.get(f"/sweeps/{sweep}/sweep.csv").text))
    assert [row["value"] for row in rows if row["status"] == "not_run"] == ["1"]
