"""Limits so small that the evaluator's tolerance would pay for further units."""

import pytest

from gridwright.problems.loading import load
from gridwright.problems.portfolio.problem import PROBLEM
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.portfolio.auto import auto
from gridwright_plugins.portfolio.galp import galp
from gridwright_plugins.portfolio.milp import milp
from gridwright_plugins.portfolio.tslp import tslp

exact = pytest.mark.parametrize("algorithm", [auto, milp], ids=lambda each: each.name)
every = pytest.mark.parametrize("algorithm", [auto, milp, galp, tslp], ids=lambda each: each.name)


def one_action(*, money=1.0, energy=1.0, budget=5.5, goal=None, cost=1.0, committed=0):
    """A unit recovers 1 MWh, which earns 3."""
    return {
        "settings": {"discount_rate": 0, "optimality_gap": 0, "goal_mode": "limit"},
        "years": [{"year": 1, "goal_mwh": goal and goal * energy}],
        "actions": [{"action": "a", "energy_value_per_mwh": 3 * money / energy, "market": 99}],
        "budgets": [{"year": 1, "resource": "capex", "limit": budget * money}],
        "costs": [{"action": "a", "resource": "capex", "amount": cost * money}],
        "recovery": [{"action": "a", "age_years": 0, "energy_mwh": energy}],
        "caps": [{"action": "a", "year": 1, "min_units": committed}],
    }


@every
@pytest.mark.parametrize(
    ("changes", "units"),
    [
        ({"money": 1e-6}, 5),
        ({"money": 1e-8}, 5),
        ({"money": 1e-7, "budget": 0}, 0),
        ({"energy": 1e-6, "goal": 3.5}, 3),
    ],
)
def test_the_plan_keeps_a_small_limit(algorithm, changes, units):
    result, plan = run_algorithm(algorithm, one_action(**changes))
    assert (plan.units.sum(), result.error) == (units, "")


@exact
def test_the_bound_covers_what_the_evaluator_accepts(algorithm):
    result, _ = run_algorithm(algorithm, one_action(money=1e-6))
    assert (result.status, result.details) == ("feasible", {"best_within_stated_limits": True})
    assert (result.objective, result.bound) == pytest.approx((10e-6, 12e-6), rel=1e-6)


@exact
def test_a_small_limit_that_the_tolerance_cannot_stretch_is_proven(algorithm):
    result, plan = run_algorithm(algorithm, one_action(money=1e-4))
    assert (result.status, plan.units.sum()) == ("optimal", 5)


@exact
def test_a_commitment_may_need_the_tolerance(algorithm):
    tables = one_action(money=1e-6, committed=6)
    result, plan = run_algorithm(algorithm, tables)
    assert (result.status, plan.units.sum()) == ("optimal", 6)
    assert result.details == {"best_within_stated_limits": False}
    caveats = PROBLEM.caveats(load(PROBLEM, tables).instance, plan, result)
    assert "passes the capex budget of 1: 6e-06 against 5.5e-06" in caveats[0]


@exact
def test_a_commitment_beyond_the_tolerance_is_infeasible(algorithm):
    result, _ = run_algorithm(algorithm, one_action(money=1e-6, committed=7))
    assert result.status == "infeasible"
    assert {violation.code for violation in result.violations} == {"min_units", "budget"}
