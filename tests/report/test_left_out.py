"""What a result's files must keep, and what they must not add."""

import dataclasses
import io
import subprocess
import sys

import pytest
from python_calamine import CalamineWorkbook

import gridwright
from gridwright import whatif
from gridwright.problems.automation.report import fleet
from tests.report.test_sentences import FIRST, SHOP

FLEET = {
    "nodes": [
        *({"node": name, "source": 1} for name in "ST"),
        *({"node": name, "customers": 1000} for name in "abcd"),
    ],
    "sections": [
        {"section": start + end, "from_node": start, "to_node": end, "failures_per_year": 0.5}
        for start, end in ("Sa", "ab", "Tc", "cd")
    ],
    "candidates": [{"device": "breaker", "section": name} for name in ("ab", "cd")],
}


def sheets_of(solution):
    book = CalamineWorkbook.from_filelike(io.BytesIO(solution.file("result.xlsx")))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_a_table_is_kept_beside_another_of_its_size():
    solution = gridwright.evaluate("portfolio", SHOP, {"plan": FIRST.plan})
    table = {"header": list("abc"), "rows": [[1, 2, 3]]}  # As large as "Actions by year".
    result = dataclasses.replace(solution.result, metrics={})
    simulation = {"label": "Value", "tables": {"goals": table}}
    solution = dataclasses.replace(
        solution, result=dataclasses.replace(result, details={"simulation": simulation})
    )
    assert {"Goals", "Actions by year"} <= sheets_of(solution).keys()
    assert {"goals", "actions_by_year"} <= solution.frames().keys()


def test_every_pin_of_a_long_table_is_in_the_report_and_the_workbook():
    pins = [{"action": "meters", "max": most} for most in range(20, 32)]
    solution = gridwright.evaluate("portfolio", SHOP | {"pins": pins}, {"plan": FIRST.plan})
    assert len(sheets_of(solution)["Pins"]) == 1 + len(pins)
    assert b"action=meters,max=31" in solution.file("report.html")


@pytest.mark.parametrize("is_tied", [False, True])
def test_a_networks_curve_lacks_the_device_that_is_pinned_in_another(is_tied):
    tie = [{"section": "tie", "from_node": "b", "to_node": "d", "open_at": "d"}] * is_tied
    tables = FLEET | {"sections": FLEET["sections"] + tie}
    case = gridwright.load_case("automation", tables, pins=["section=ab"])
    both = case.evaluate(tuple(case.instance.candidates)).objective
    curve = fleet.Curve("T", ["0", "1"], [None, both + 5])
    assert [row[4] for row in fleet.curve_plan_rows(case.instance, [curve]).rows] == ["cd"]
    nothing, bought = fleet.curve_rows(case.instance, [curve]).records()
    assert (nothing["cost_eur"], bought["cost_eur"]) == (0, 14_000)
    assert bought["bound"] == (None if is_tied else pytest.approx(bought["objective"] + 5))


@pytest.mark.parametrize("room", [0, 7])
def test_why_gives_a_range_unless_both_plans_meet_their_bounds(room):
    def optimal(units, pins):
        plan = [{"action": "meters", "year": 2030, "units": units}]
        found = gridwright.evaluate(
            "portfolio", SHOP, {"plan": plan}, settings={"optimality_gap": 0.05}, pins=pins
        )
        objective = found.result.objective
        claims = {
            "algorithm": "auto",
            "status": "optimal",
            "bound": objective + room,
            "gap": room / 400,
        }
        return dataclasses.replace(found, result=dataclasses.replace(found.result, **claims))

    answer = whatif.explain(optimal(10, []), "action=meters", optimal(0, ["action=meters,max=0"]))
    assert ("Both plans are proven optimal" in answer.answer) == (not room)
    assert ("the true loss lies between" in answer.answer) == bool(room)
    assert answer.loss_high - answer.loss_low == pytest.approx(2 * room)


@pytest.mark.skipif(sys.platform != "linux", reason="only glibc's stream is replaced")
def test_what_a_solver_prints_from_c_is_dropped_and_nothing_else():
    script = """
import ctypes
from gridwright.problems.numerics.quiet import without_c_output
puts = ctypes.CDLL(None).puts
with without_c_output():
    with without_c_output():
        puts(b"stray")
    puts(b"stray")
    print("python")
puts(b"after")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert sorted(done.stdout.split()) == [b"after", b"python"]
