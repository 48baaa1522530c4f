"""`diff`, `why` and `sweep` as commands, on result folders and on jobs."""

import csv
import json
import threading

import pytest
from typer.testing import CliRunner

import gridwright
from gridwright import InputError
from gridwright.cli import app
from gridwright.problems.changes.keys import key_text

ODD = '=1+1,"<script>[x]'
"""An id that is a formula, markup and the syntax of a key."""
TABLES = {
    "settings": {"discount_rate": 0, "goal_mode": "ignore", "optimality_gap": 0},
    "years": [{"year": 2030}],
    "actions": [
        {"action": action, "energy_value_per_mwh": 1, "market": 1} for action in (ODD, "b", "c")
    ],
    "budgets": [{"year": 2030, "resource": "capex", "limit": 20}],
    "costs": [{"action": action, "resource": "capex", "amount": 10} for action in (ODD, "b", "c")],
    "recovery": [
        {"action": action, "age_years": 0, "energy_mwh": mwh}
        for action, mwh in ((ODD, 50), ("b", 30), ("c", 15))
    ],
}
ODD_KEY = key_text({"action": ODD})


def call(*arguments, expect=0):
    done = CliRunner().invoke(app, [str(word) for word in arguments], catch_exceptions=False)
    assert done.exit_code == expect, done.output
    return done.stdout


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A folder with an instance, its result `base`, and `cut` with half the budget."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "in.json").write_text(json.dumps(TABLES))
    for name, changes in (("base", []), ("cut", ["--edit", "budgets.limit*=0.5"])):
        call(
            "solve",
            "portfolio",
            folder / "in.json",
            *changes,
            "--no-report",
            "--out",
            folder / name,
        )
    return folder


def test_diff_shows_inputs_figures_and_decisions(study):
    found = json.loads(call("diff", study / "base", study / "cut", "--json"))
    assert found["objective"] == {"base": 60, "new": 40}
    assert found["metrics"]["total_cost"] == {"base": 20, "new": 10}
    key = {"year": 2030, "resource": "capex"}
    assert found["inputs"] == [
        {"table": "budgets", "key": key, "column": "limit", "base": 20, "new": 10}
    ]
    assert [(c["key"], c["base"], c["new"]) for c in found["changes"]] == [
        ({"action": "b", "year": "2030"}, 1, 0)
    ]
    assert "falls by 20, from 60 to 40" in call("diff", study / "base", study / "cut")


def test_diff_finds_settings_and_rows_in_any_order(study):
    base = gridwright.Solution.read(study / "base")
    shuffled = TABLES | {"actions": TABLES["actions"][::-1], "recovery": TABLES["recovery"][:2]}
    changes = {"settings": {"optimality_gap": 0.01}, "pins": ["action=c,max=0"]}
    found = gridwright.diff(base, gridwright.evaluate("portfolio", shuffled, base, **changes))
    assert found.changes == []
    assert [(c.table, c.column, c.base is None, c.new is None) for c in found.inputs] == [
        ("settings", "optimality_gap", False, False),
        ("recovery", None, False, True),
        ("pins", None, True, False),
    ]


def test_why_keeps_an_odd_id_as_text(study, tmp_path):
    answer = json.loads(call("why", study / "base", ODD_KEY, "--json", "--out", tmp_path))
    assert (answer["key"], answer["chosen"]) == ({"action": ODD}, True)
    figures = [
        answer[name] for name in ("objective", "alternative", "loss", "loss_low", "loss_high")
    ]
    assert figures == pytest.approx([60, 25, 35, 35, 35], abs=1e-3)
    assert {change["key"]["action"]: change["new"] for change in answer["changes"]} == {
        ODD: 0,
        "c": 1,
    }
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;[x]" in page
    assert "<script>[x]" not in page
    assert gridwright.Solution.read(tmp_path / "alternative").result.pins == [f"{ODD_KEY},max=0"]


def test_why_names_the_pin_that_is_the_reason(study, tmp_path):
    changes = ["--pin", "action=c", "--forbid", "action=b"]
    call("solve", "portfolio", study / "in.json", *changes, "--no-report", "--out", tmp_path)
    text = call("why", tmp_path, "action=c", expect=1)
    assert "the pin action=c asks for at least 1" in text
    assert "action=b" not in text


def test_a_sweep_writes_its_points_and_removes_those_of_an_earlier_one(study, tmp_path):
    def sweep(values, *more):
        vary = f"budgets.limit[resource=capex]={values}"
        call("sweep", "portfolio", study / "in.json", "--vary", vary, "--out", tmp_path, *more)
        with (tmp_path / "sweep.csv").open() as file:
            return [row[:3] for row in csv.reader(file)]

    assert sweep("0,10,30", "--pin", "action=b", "--no-report") == [
        ["value", "status", "objective"],
        ["0", "infeasible", ""],
        ["10", "optimal", "20"],
        ["30", "optimal", "65"],
    ]
    shared = json.loads((tmp_path / "sweep.json").read_text())["shared"]
    assert [decision["key"]["action"] for decision in shared] == ["b"]
    (tmp_path / "point-3" / "notes.txt").write_text("mine")
    assert sweep("10,5;20", "--decimal", "comma")[1][0] == "10.5"
    assert [path.name for path in (tmp_path / "point-3").iterdir()] == ["notes.txt"]
    assert "<svg" in (tmp_path / "report.html").read_text()


def test_a_cancelled_sweep_keeps_its_points():
    cancel = threading.Event()
    options = {"cancel": cancel, "on_point": lambda *_: cancel.set()}
    study = gridwright.sweep("portfolio", TABLES, "discount_rate", [0.125, 0.2], **options)
    assert study.values == (0.125,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("why base action=bb", "no decision has the action 'bb'; did you mean 'b'"),
        ("why base acton=b", "did you mean 'action'"),
        ("why base action=b --out base", "has a report of its own"),
        ("diff base nowhere", "no result folder"),
        ("diff base 0123456789abcdef012345", "give --server"),
        ("sweep portfolio in.json --vary discount_rate", "--vary takes"),
        ("sweep portfolio in.json --vary discount=0,0.1", "did you mean 'discount_rate'"),
        ("sweep portfolio in.json --vary discount_rate=0,1,0,2", "given twice|at the value"),
        ("sweep portfolio in.json --vary budgets.limit=10,-1", "at the value '-1'"),
        ("solve portfolio in.json --label a=b", "needs --server"),
        ("solve portfolio in.json --param discount_rate=0", "use --set discount_rate=0"),
    ],
)
def test_a_mistake_gets_a_message(study, monkeypatch, arguments, message):
    monkeypatch.chdir(study)
    with pytest.raises(InputError, match=message):
        call(*arguments.split())


def test_a_diff_of_two_problems_is_refused(study):
    other = gridwright.evaluate("inspection", "example:hand-3", [])
    with pytest.raises(InputError, match="two problems, portfolio and inspection"):
        gridwright.diff(study / "base", other)


def test_a_folder_without_its_instance_says_how_to_give_it(study, tmp_path):
    for name in ("result.json", "plan.csv"):
        (tmp_path / name).write_bytes((study / "base" / name).read_bytes())
    with pytest.raises(InputError, match="--instance"):
        call("why", tmp_path, "action=c")
    assert "falls by 20" in call("diff", tmp_path, study / "cut")
    assert "stays at 60" in call("diff", tmp_path, tmp_path, "--instance", study / "in.json")
    assert "15 worse" in call("why", tmp_path, "action=c", "--instance", study / "in.json")


def test_the_studies_work_on_jobs(stack, study, tmp_path):
    server = ["--server", stack.server]
    changes = ["--edit", "budgets.limit*=0.5", "--forbid", ODD_KEY, "--label", "study=cut"]
    job = call("submit", "portfolio", study / "in.json", *changes, *server).strip()
    assert stack.client.jobs.wait(job).labels == {"study": "cut"}
    found = json.loads(call("diff", study / "base", job, "--json", *server))
    assert found["objective"] == {"base": 60, "new": 20}
    assert json.loads(call("why", job, "action=b", "--json", *server))["loss"] == 15
    vary = ["--vary", "budgets.limit*=0.5,1.5", "--no-report", "--json", "--out", tmp_path]
    points = json.loads(call("sweep", "portfolio", study / "in.json", *vary, *server))["points"]
    assert [point["objective"] for point in points] == [40, 65]
