import random

import pytest

from gridwright.problems.inspection.instance import Plan
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk import InputError
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.inspection.auto import auto
from gridwright_plugins.inspection.naive import naive
from tests.problems.inspection.support import brute_force, example, random_tables
from tests.support.sampling import sampled


def pinned(name, *pins):
    message = example(name).message
    for pin in pins:
        message.pins.add(**pin)
    return message


@pytest.mark.parametrize("seed", sampled(range(16), quick=6))
def test_with_random_pins_auto_gives_the_brute_force_optimum(seed):
    tables, rng = random_tables(seed, count=4), random.Random(seed)
    tables["pins"] = [
        {"customer": f"C{index}", **rng.choice([{"min": 1}, {"max": 0}])}
        for index in rng.sample(range(4), 2)
    ]
    best = brute_force(tables)
    result, _ = run_algorithm(auto, tables, parameters={"exact_up_to": 14 * (seed % 2)})
    assert result.is_feasible == (best is not None)
    if best is not None:
        assert result.objective == pytest.approx(best, abs=1e-6)


def test_a_pinned_visit_is_paid_for():
    case = load(PROBLEM, pinned("hand-3", {"customer": "C", "min": 1}))
    result, plan = run_algorithm(auto, case.message)
    choices = PROBLEM.choices(case.instance, plan)
    assert (result.status, choices.amount.tolist()) == ("optimal", [1, 1, 1])
    assert result.objective == pytest.approx(choices.returns.sum() - choices.cost.sum())
    assert result.objective < 1546
    assert [v.code for v in case.evaluate(Plan()).violations] == ["pin"]


@pytest.mark.parametrize(
    ("pins", "settings"),
    [
        ([{"min": 1}, {"max": 0}], {}),
        ([{"min": 2}], {}),
        ([{"min": 0.2, "max": 0.8}], {}),
        ([{"min": 1}], {"shift_minutes": 5}),
        ([{"min": 1}], {"max_routes": 0}),
    ],
)
def test_pins_that_cannot_be_met_are_named(pins, settings):
    message = pinned("hand-3", *({"customer": "A"} | pin for pin in pins))
    result, _ = run_algorithm(auto, message, settings=settings)
    assert result.status == "infeasible"
    assert [(v.code, v.subject) for v in result.violations] == [("pin", ("customer=A",))] * len(
        pins
    )


def test_a_method_of_the_paper_refuses_pins():
    with pytest.raises(InputError, match="naive does not handle pins"):
        run_algorithm(naive, pinned("hand-3", {"customer": "A", "max": 0}))
