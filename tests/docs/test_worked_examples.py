"""The worked examples of the docs give the figures that they state."""

import csv
import dataclasses
import re
import shutil
from pathlib import Path

import pytest

import gridwright
from gridwright import problems
from gridwright.tables import ReadOptions, reading

DOCS = Path(__file__).parents[2] / "docs"


def section(page, heading):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.split(r"^#+ ", text.partition(f"# {heading}\n")[2], flags=re.M)[0]


def stated(page, heading):
    """The figures in bold."""
    found = re.findall(r"\*\*(-?[\d,.]+)\*\*", section(page, heading))
    return pytest.approx([float(text.replace(",", "")) for text in found])


def table_of(page, heading):
    lines = [line for line in section(page, heading).splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


@pytest.mark.slow
def test_one_fault_in_automation():
    def simulated(*plan):
        options = {"samples": 1, "parameters": {"fault": "b"}}
        return gridwright.simulate(
            "automation", "example:worked-example", {"plan": list(plan)}, **options
        )

    def minutes_lost(timeline):
        return (timeline.minute.diff() * timeline.customers_off.shift()).sum()

    place = "problems/automation.md", "One fault"
    smart = simulated({"device": "smart_substation", "node": "D"})
    before, after = simulated().frame("timeline"), smart.frame("timeline")
    assert [minutes_lost(before), minutes_lost(after), smart.result.objective] == stated(*place)
    for minute, _, off in table_of(*place):
        assert f"{before.customers_off[before.minute <= int(minute)].min():,}" == off


@pytest.mark.slow
def test_the_plan_and_the_bound_of_portfolio():
    result = gridwright.solve("portfolio", "example:by-hand", algorithm="galp").result
    assert [result.objective] == stated("problems/portfolio.md", "Evaluation")
    assert [round(result.bound, 3)] == stated("problems/portfolio.md", "How `auto` works")


@pytest.mark.slow
def test_the_payments_and_the_first_bound_of_quality():
    place = "problems/quality.md", "A worked example"
    best = gridwright.solve("quality", "example:tiny")
    assert [best.result.objective, best.result.metrics["baseline_profit_keur"]] == stated(*place)
    years = best.frame("district_years").query("district == 'A'")
    columns = ["year", "spend_keur", "cml_min", "indicator_min", "standard_min"]
    for row, found in zip(table_of(*place), years[columns].to_numpy(float).tolist(), strict=True):
        assert [float(cell) for cell in row[:-1]] == pytest.approx(found)
    edits = ["years.budget_keur=", "region_budgets.budget_keur=1000"]
    unlimited = gridwright.solve("quality", "example:tiny", edits=edits).result
    assert [unlimited.objective] == stated("problems/quality.md", "How `auto` works")


@pytest.mark.parametrize("row", table_of("files.md", "The decimal mark"), ids=lambda row: row[-1])
def test_the_reading_of_numbers(row, tmp_path):
    numbers, separator, decimal, expected, _ = (cell.replace("`", "") for cell in row)
    folder = shutil.copytree(problems.get("portfolio").example("by-hand"), tmp_path / "tables")
    with (folder / "budgets.csv").open("w", newline="") as file:
        rows = [(year, "money", text) for year, text in enumerate(numbers.split(" and "), 1)]
        csv.writer(file, delimiter=separator).writerows([("year", "resource", "limit"), *rows])
    try:
        with reading(ReadOptions(decimal=decimal or None)):
            case = gridwright.load_case("portfolio", folder)
    except gridwright.InputError as error:
        assert expected == "refused" and "budgets.csv" in str(error)
        return
    found = " and ".join(f"{limit:g}" for limit in case.instance.limit[:, 0])
    assert expected == (f"{found}, with a warning" if case.warnings else found)


def test_every_field_of_a_result_is_described():
    described = re.findall(
        r"`(\w+)`", " ".join(row[0] for row in table_of("results.md", "result.json"))
    )
    fields = {field.name for field in dataclasses.fields(gridwright.Result)} - {"details"}
    assert set(described) == fields | {"format_version"}
