"""Inputs on which a model was once stricter than the evaluator, or badly scaled."""

from pathlib import Path

import pytest

from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.expansion.auto import auto
from gridwright_plugins.expansion.disjunctive_milp import disjunctive_milp
from tests.claims.harness import check_seeds

INPUTS = Path(__file__).parents[2] / "data" / "claims" / "expansion"


@pytest.mark.parametrize("algorithm", [auto, disjunctive_milp], ids=lambda each: each.name)
@pytest.mark.parametrize(
    ("name", "optimum"),
    [("thirds", 15), ("thirds-milp", 15), ("rating-1e9", 36), ("big-m-crash", 0)],
)
def test_rounded_and_badly_scaled_tables_give_their_optimum(algorithm, name, optimum):
    result, _ = run_algorithm(algorithm, INPUTS / name, time_limit=500)
    assert (result.status, result.objective) == ("optimal", optimum)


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


@pytest.mark.parametrize("seed", [32, 515])
def test_drawn_instances_on_which_a_solver_once_erred(seed):
    assert check_seeds("expansion", [seed]).faults == []
