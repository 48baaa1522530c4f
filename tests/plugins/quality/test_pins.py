"""Pins on districts and upgrades. Random ones are in `tests/claims`."""

import pytest

from gridwright import InputError
from gridwright.problems.loading import load
from gridwright.problems.quality.problem import PROBLEM
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.quality.auto import auto
from gridwright_plugins.quality.greedy import greedy
from gridwright_plugins.quality.milp import milp
from tests.plugins.quality.brute_force import best_on_grid
from tests.problems.quality.instances import replanned, rows, tiny

exact = pytest.mark.parametrize("algorithm", [auto, milp], ids=lambda algorithm: algorithm.name)


def pins(*values):
    return rows("kind id year min max", *values)


@exact
@pytest.mark.parametrize(
    "pin",
    [
        ("upgrade", "sub", None, 1, None),
        ("upgrade", "sub", 2032, 1, None),
        ("local", "A", None, None, 0),
        ("local", "A", None, None, 45),
        ("local", "B", 2030, 15, 15),
        (None, "*", 2031, None, 0),
    ],
)
def test_the_optimum_within_a_pin_is_proven_and_paid_for(algorithm, pin):
    case = load(PROBLEM, tiny(pins=pins(pin)))
    result, plan = run_algorithm(algorithm, case.data, time_limit=300)
    assert result.status == "optimal"
    assert best_on_grid(case, 5.0) - 1e-3 <= result.objective < -15.52
    choices, (rule,) = PROBLEM.choices(case.instance, plan), case.instance.pins
    assert rule.min <= choices.amount[rule.members].sum() <= rule.max
    assert choices.cost.sum() == pytest.approx(result.metrics["spend_keur"])


@exact
def test_a_pin_may_ask_for_spending_that_gains_nothing(algorithm):
    tables = tiny(stages=[], pins=pins(("local", "B", None, 100, None)))
    result, plan = run_algorithm(algorithm, tables, time_limit=300)
    assert result.status == "optimal"
    assert plan.spend_keur[1].sum() == pytest.approx(100)


@exact
@pytest.mark.parametrize(
    ("build", "conflicting"),
    [
        (tiny, [("upgrade", "sub", 2030, 1, None)]),
        (tiny, [("upgrade", "sub", 2031, 1, None), ("local", "B", 2031, 11, None)]),
        (tiny, [("local", "B", None, None, 5), ("local", "B", 2031, 6, None)]),
        (replanned, [("local", "A", None, None, 20)]),
    ],
)
def test_pins_that_cannot_be_met_are_named(algorithm, build, conflicting):
    tables = build(pins=pins(*conflicting, ("local", "B", 2032, 1, None)))
    result, _ = run_algorithm(algorithm, tables, time_limit=300)
    assert result.status == "infeasible"
    assert result.violations == [pin.conflict() for pin in load(PROBLEM, tables).instance.pins[:-1]]


def test_the_papers_greedy_method_is_refused():
    with pytest.raises(InputError, match="greedy does not handle pins"):
        run_algorithm(greedy, tiny(pins=pins(("upgrade", "sub", None, 1, None))))
