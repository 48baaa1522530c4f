"""Inputs on which a model was once stricter than the evaluator, or badly scaled."""

from pathlib import Path

import pytest

from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.problems.optimality import Optimality
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.expansion.auto import auto
from gridwright_plugins.expansion.disjunctive_milp import disjunctive_milp
from tests.claims.drawing import Draw, example_tables, scaled
from tests.claims.harness import check_seeds
from tests.support.sampling import slow

INPUTS = Path(__file__).parents[2] / "data" / "claims" / "expansion"


@pytest.mark.parametrize("algorithm", [auto, disjunctive_milp], ids=lambda each: each.name)
@pytest.mark.parametrize(
    ("name", "optimum"),
    [("thirds", 15), ("thirds-milp", 15), ("rating-1e9", 36), ("big-m-crash", 0)],
)
def test_rounded_and_badly_scaled_tables_give_their_optimum(algorithm, name, optimum):
    result, _ = run_algorithm(algorithm, INPUTS / name, time_limit=500)
    assert (result.status, result.objective) == ("optimal", optimum)


@pytest.mark.slow
def test_a_schedule_rounded_as_in_a_spreadsheet_keeps_its_optimum():
    result, _ = run_algorithm(auto, INPUTS / "brazil-29-30ths", time_limit=500)
    assert (result.status, result.objective) == ("optimal", 153_781)


def test_couplers_of_almost_no_reactance_change_no_verdict():
    case = load(PROBLEM, INPUTS / "coupler-1e-12")
    best = {"2-5": 1, "13-20": 1, "20-23": 1, "20-21": 2, "42-43": 1, "46-6": 1, "5-6": 2}
    for plan, shed_mw in ((best, 0), (best | {"2-5": 0}, 1.379)):
        rows = [{"circuit": circuit, "new": new} for circuit, new in plan.items()]
        found = case.evaluate(case.read_plan({"plan": rows}))
        assert found.metrics["shed_mw"] == pytest.approx(shed_mw, abs=1e-3)


@pytest.mark.parametrize("seed", [slow(32), 388, slow(515)])
def test_drawn_instances_on_which_a_solver_once_erred(seed):
    assert check_seeds("expansion", [seed], [Draw]).faults == []


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize(("size", "dearer"), [(1, 15.6667), (30, 15.6669), (1000, 15.6669)])
def test_of_two_nearly_equal_costs_the_lower_is_proven(solver, size, dearer):
    loads = {"a": 44, "b": 9, "c": -5, "d": 30.3333}
    columns = ["from_bus", "to_bus", "reactance_pu", "capacity_mw", "existing", "max_new", "cost"]
    circuits = [
        ("a", "b", 0.366667, 121 * size, 2, 1, 0),
        ("b", "c", 0.23, 62.57 * size, 0, 1, 15.666667),
        ("c", "d", 0.34, 102 * size, 0, 2, dearer),
        ("d", "a", 0.29, 76 * size, 2, 1, 13.6667),
    ]
    tables = {
        "buses": [{"bus": bus, "load_mw": load * size} for bus, load in loads.items()],
        "generators": [
            {"generator": bus, "bus": bus, "min_mw": 15 * size, "max_mw": most * size}
            for bus, most in (("a", 83.3336), ("d", 59.67))
        ],
        "circuits": [
            {"circuit": row[0] + row[1]} | dict(zip(columns, row, strict=True)) for row in circuits
        ],
    }
    result, _ = run_algorithm(disjunctive_milp, tables, parameters={"solver": solver})
    assert (result.status, result.objective) == ("optimal", 15.666667)


@pytest.mark.parametrize("algorithm", [auto, disjunctive_milp], ids=lambda each: each.name)
@pytest.mark.parametrize("unit", [1e-6, 1e-4, 1e9])
def test_the_unit_of_power_changes_no_decision(algorithm, unit):
    power = {
        "buses": ["load_mw"],
        "generators": ["max_mw", "scheduled_mw"],
        "circuits": ["capacity_mw"],
    }
    tables = example_tables(PROBLEM, "garver")
    plain, _ = run_algorithm(algorithm, tables)
    result, _ = run_algorithm(algorithm, scaled(tables, unit, power))
    assert (result.status, result.objective) == ("optimal", plain.objective)
    assert plain.objective > 0


def test_rounding_in_a_bound_is_judged_in_the_instances_unit_of_money():
    tables = {
        "settings": {"value_of_lost_load": 1e10},
        "buses": [{"bus": "a", "load_mw": 0}, {"bus": "b", "load_mw": 40}],
        "generators": [{"generator": "g", "bus": "a", "max_mw": 50}],
        "circuits": [
            {"circuit": "ab", "from_bus": "a", "to_bus": "b", "reactance_pu": 0.1}
            | {"existing": 1, "max_new": 1, "cost": 7e6}
        ],
        "scenarios": [{"scenario": "usual", "hours": 5000}],
    }
    rule = Optimality(PROBLEM, load(PROBLEM, tables).instance)
    assert rule.proves(0.0, 1e-7)
    assert rule.refutes(0.0, 1.0)
