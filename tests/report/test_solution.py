"""A result's files, how they are opened again, and that writing them loses nothing."""

import csv
import pickle
import shutil
from functools import cache

import openpyxl
import pandas as pd
import pytest

import gridwright
from gridwright import InputError, Solution, problems, tables
from gridwright.cli import output

PLANS = {
    "expansion": ("garver", [{"circuit": "3-5", "new": 1}, {"circuit": "4-6", "new": 3}]),
    "portfolio": ("illustrative", [{"action": "inspection", "year": 2027, "units": 2}]),
    "inspection": ("hand-3", [{"route": "r", "stop": 1, "customer": "A"}]),
}


@cache
def evaluated(name):
    example, plan = PLANS[name]
    return gridwright.evaluate(name, f"example:{example}", plan)


@pytest.mark.parametrize("name", PLANS)
def test_the_decisions_and_the_workbook_hold_the_plan(tmp_path, name):
    solution = evaluated(name)
    solution.write(tmp_path, with_report=False)
    with (tmp_path / "decisions.csv").open() as file:
        rows = list(csv.DictReader(file))
    columns = problems.get(name).decision_columns
    assert list(rows[0]) == ["run_id", *columns, "name", "amount", "cost", "return", "currency"]
    assert [row["run_id"] for row in rows] == [solution.run_id] * len(PLANS[name][1])
    book = openpyxl.load_workbook(tmp_path / "result.xlsx")
    assert book.sheetnames[0] == "Summary"
    assert book["Decisions"].max_row == len(rows) + 1
    facts = dict(book["Summary"].iter_rows(values_only=True))
    assert facts["Run id"] == solution.run_id
    assert any(value == pytest.approx(solution.result.objective) for value in facts.values())
    again = gridwright.evaluate(name, f"example:{PLANS[name][0]}", tmp_path / "result.xlsx")
    assert (again.result.objective, again.case.serious_warnings) == (solution.result.objective, [])


def test_decisions_are_priced():
    frame = evaluated("expansion").frame("decisions")
    assert frame[["circuit", "amount", "cost"]].values.tolist() == [["3-5", 1, 20], ["4-6", 3, 90]]


def test_a_result_opens_again_with_its_changes_and_warnings(tmp_path):
    shutil.copytree(problems.get("portfolio").example("illustrative"), folder := tmp_path / "in")
    (folder / "limites.csv").write_text("a,b\n1,2\n")
    case = gridwright.load_case(
        "portfolio",
        folder,
        {"discount_rate": "7%"},
        edits=["budgets.limit*=2"],
        pins=["action=inspection"],
    )
    solution = gridwright.evaluate("portfolio", case, PLANS["portfolio"][1])
    solution.write(tmp_path / "out", with_report=False)
    shutil.rmtree(folder)
    for again in (Solution.read(tmp_path / "out"), pickle.loads(pickle.dumps(solution))):
        assert (again.result, again.run_id) == (solution.result, solution.run_id)
        assert again.case.overridden_data == case.overridden_data
        assert (again.case.name, again.case.warnings) == ("in", case.warnings)
        assert again.plan_rows() == solution.plan_rows()
    top = solution._repr_html_()
    assert all(text in top for text in ("Check the input", "limites.csv", "budgets.limit", "0.07"))


def test_a_folder_without_its_instance_asks_for_it(tmp_path):
    settings = {"discount_rate": 0.2}
    solution = gridwright.evaluate("portfolio", "example:by-hand", [], settings=settings)
    for name in ("result.json", "plan.csv"):
        (tmp_path / name).write_bytes(solution.file(name))
    with pytest.raises(InputError, match="--instance"):
        Solution.read(tmp_path)
    with pytest.raises(InputError, match="is it the one solved"):
        Solution.read(tmp_path, "example:illustrative")
    with pytest.raises(InputError, match="not of that instance"):
        Solution.read(tmp_path, solution.case.changed_message)
    assert Solution.read(tmp_path, "example:by-hand").case.overrides == {"discount_rate": "0.2"}


def test_names_that_an_earlier_release_ignored_do_not_make_another_instance(tmp_path):
    message = gridwright.load_case("inspection", "example:hand-3").message
    for row in (*message.customers, *message.depots):
        row.ClearField("name")
    solution = gridwright.evaluate("inspection", message, PLANS["inspection"][1])
    for name in ("result.json", "plan.csv"):
        (tmp_path / name).write_bytes(solution.file(name))
    message.customers[0].name = "Bakery"
    assert Solution.read(tmp_path, message).frame("decisions")["name"].str.contains("Bakery").all()
    message.customers[1].expected_return += 1
    with pytest.raises(InputError, match="not of that instance"):
        Solution.read(tmp_path, message)


def test_a_plan_that_was_edited_is_not_taken_for_the_result(tmp_path):
    evaluated("expansion").write(tmp_path, with_report=False)
    plan = tmp_path / "plan.csv"
    plan.write_text("circuit;new\n3-5;1\n4-6;3\n")
    assert Solution.read(tmp_path).result.objective == 110
    plan.write_text("circuit,new\n3-5,2\n4-6,3\n")
    with pytest.raises(InputError, match="was changed since"):
        Solution.read(tmp_path)


def test_a_solution_is_comfortable_in_python(tmp_path):
    solution = evaluated("expansion")
    assert repr(solution) == "<Solution of expansion example:garver: feasible, objective 110>"
    assert "data is invented" in solution._repr_html_()
    assert {"plan", "decisions", "metrics", "violations"} < set(solution.frames())
    written = solution.write(tmp_path / "plan.parquet", with_report=False)
    assert pd.read_parquet(tmp_path / "plan.parquet")["new"].tolist() == [1, 3]
    assert {path.name for path in written} ^ set(solution.file_names()) == {
        "plan.parquet",
        "report.html",
    }


def test_text_stays_text_in_the_workbook(tmp_path):
    name = '=HYPERLINK("x")'
    case = gridwright.load_case("portfolio", "example:illustrative")
    case.message.actions[0].name = case.message.settings.currency = name
    gridwright.evaluate("portfolio", case.message, PLANS["portfolio"][1]).write(
        tmp_path, with_report=False
    )
    book = openpyxl.load_workbook(tmp_path / "result.xlsx")
    assert book["Decisions"]["A2"].value == name
    assert not any(c.data_type == "f" for sheet in book for row in sheet.iter_rows() for c in row)
    assert "'=HYPERLINK" in (tmp_path / "decisions.csv").read_text()


@pytest.mark.parametrize("name", ["expansion", "portfolio"])
def test_an_input_is_never_replaced(tmp_path, name):
    tables.write(evaluated(name).case.message, book := tmp_path / "net.xlsx")
    (link := tmp_path / "link.xlsx").symlink_to(book)
    pd.DataFrame(PLANS[name][1]).assign(note="mine").to_csv(
        plan := tmp_path / "plan.csv", index=False
    )
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    solution = gridwright.evaluate(name, book, plan)
    for out in (book, link, tmp_path):
        with pytest.raises(InputError, match="input of the run"):
            solution.write(out)
    with pytest.raises(InputError, match="input of the run"):
        output.check_out(gridwright.load_case(name, book), tmp_path, start=plan)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["expansion", "inspection"])
def test_only_our_own_unedited_files_are_replaced(tmp_path, caplog, name):
    (tmp_path / "report.html").write_text("foreign")
    for _ in range(2):
        evaluated(name).write(tmp_path, with_report=False)
    (tmp_path / "plan.csv").write_text("edited")
    evaluated(name).write(tmp_path, with_report=False)
    kept = {path.name: path.read_text() for path in tmp_path.rglob("*backup*")}
    assert kept == {"report.backup-1.html": "foreign", "plan.backup-1.csv": "edited"}
    assert [text.split()[-1] for text in caplog.messages] == [
        "report.backup-1.html",
        "plan.backup-1.csv",
    ]
    assert not (tmp_path / "report.html").exists()


def test_importing_over_a_folder_keeps_the_planners_tables(tmp_path):
    (tmp_path / "scenario_loads.csv").write_text("mine")
    tables.write(evaluated("expansion").case.message, tmp_path)
    assert (tmp_path / "scenario_loads.backup-1.csv").read_text() == "mine"
    assert gridwright.load_case("expansion", tmp_path).warnings == []


def test_two_runs_into_the_default_folder_keep_both(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("expansion", "portfolio"):
        evaluated(name).write(output.default_folder("run"), with_report=False)
    found = [Solution.read(f"gridwright-out/{name}").result.problem for name in ("run", "run-1")]
    assert found == ["portfolio", "expansion"]


def test_the_summary_shows_every_serious_warning_and_counts_the_rest(tmp_path, capsys):
    solution = gridwright.evaluate("expansion", "example:garver", PLANS["expansion"][1])
    for index in range(30):
        solution.case.tables.findings.warn(f"number {index}.", minor=index < 15)
    output.summarise(solution, [tmp_path / "result.json"])
    printed = capsys.readouterr()
    lines = printed.err.splitlines()
    assert lines[:15] == [f"warning: number {index}." for index in range(15, 30)]
    assert "and 5 more" in lines[-1]
    assert "15 warnings may change this answer" in printed.out.splitlines()[1]
