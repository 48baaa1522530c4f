"""The bound from prices, and the plans that are rounded from them."""

import numpy as np
import pytest

import gridwright
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.generator import GeneratorParameters, generate
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.portfolio._auto.families import Families
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder
from gridwright_plugins.portfolio.auto import auto
from tests.claims.bounds import check_bounds
from tests.support.sampling import slow


def test_no_prices_give_a_bound_that_brute_force_refutes():
    counts = check_bounds("portfolio", range(60))
    assert counts["faults"] == 0
    assert min(counts[name] for name in ("families", "loose", "unpaid", "pins", "tight")) > 0


@pytest.mark.parametrize("goal_mode", ["limit", slow("unpaid")])
def test_a_large_portfolio_is_solved_by_prices(goal_mode):
    message = generate(GeneratorParameters("utility", 6, 800, goal_mode=goal_mode), 3)
    pins = ["action=A700,min=1", "action=A701,max=0"]
    result, _ = run_algorithm(
        auto, message, settings={"optimality_gap": 0.002}, pins=pins, time_limit=200
    )
    assert (result.status, result.error) == ("optimal", "")


def test_a_regret_is_what_the_cheapest_move_of_one_unit_loses():
    message = generate(GeneratorParameters("utility", 3, 1, projects=1), 1)
    message.actions[0].market, message.actions[0].max_per_year = 1, 1
    message.ClearField("years")
    for year in (1, 2, 3):
        message.years.add(year=year)
    for budget in message.budgets:
        budget.ClearField("limit")
    families = Families(Formulation(gridwright.load_case("portfolio", message).instance))
    worth = np.array([[5.0, 7.0, -1.0]])
    total, units = families.best_units(worth)
    assert (total, units.tolist()) == (7.0, [[0, 1, 0]])
    assert families.regrets(worth, units).tolist() == [[2.0, 2.0, 8.0]]


@pytest.mark.parametrize("num_actions", [2, 3, 4])
def test_a_ban_on_one_year_leaves_the_other_years_open(num_actions):
    """With three actions, it has as many members as a pin on all the years of one action."""
    message = generate(GeneratorParameters("utility", 3, num_actions, projects=num_actions), 1)
    for action in message.actions:
        action.market, action.max_per_year = 1, 1
    for budget in message.budgets:
        budget.ClearField("limit")
    for year in message.years:
        year.ClearField("goal_mwh")
    message.pins.add(action="*", year=message.years[0].year, max=0)
    families = Families(Formulation(gridwright.load_case("portfolio", message).instance))
    total, units = families.best_units(np.tile([3.0, 2.0, 1.0], (num_actions, 1)))
    assert (total, units.tolist()) == (2.0 * num_actions, [[0, 1, 0]] * num_actions)


def test_filling_leaves_out_no_profitable_unit_that_fits():
    case = gridwright.load_case("portfolio", "example:illustrative")
    builder = PlanBuilder(Formulation(case.instance))
    units = builder.completed(builder.formulation.lower)
    for column in np.flatnonzero(builder.formulation.profit > 0):
        more = units + (np.arange(len(units)) == column)
        assert not case.evaluate(builder.plan(more)).is_feasible
