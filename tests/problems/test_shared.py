"""What all problems share: parameters, statistics, results, linear models and the kernel cache."""

from dataclasses import dataclass

import numpy as np
import pytest

from gridwright import InputError, Result
from gridwright.problems import sampling
from gridwright.problems.evaluation import Violation
from gridwright.problems.numerics import linear
from gridwright.problems.parameters import construct, parameter
from gridwright.problems.result import Progress


@dataclass(frozen=True)
class Knobs:
    size: int = parameter(2, "", min=1, max=5)
    method: str = parameter("fast", "", choices=("fast", "slow"))
    cap: float | None = None
    polish: bool = True


def test_parameters_are_typed_and_default():
    assert construct(Knobs, {"size": "3.0", "polish": "No"}) == Knobs(3, "fast", None, False)


def test_all_wrong_parameters_are_refused_at_once():
    with pytest.raises(InputError) as refusal:
        construct(Knobs, {"size": "9", "method": "quick", "cap": "inf", "polsh": "1"})
    assert len(refusal.value.findings) == 4
    assert "did you mean 'polish'" in str(refusal.value)


@pytest.mark.parametrize(("worst", "cvar"), [("low", 3.0), ("high", 98.0)])
def test_statistics_of_one_to_a_hundred(worst, cvar):
    values = np.random.default_rng(0).permutation(np.arange(1.0, 101.0))
    found = sampling.statistics(values, worst, 0.05)
    assert [found[name] for name in ("mean", "p05", "p50", "p95", "cvar")] == [
        50.5,
        5,
        50,
        95,
        cvar,
    ]


def test_a_histogram_of_equal_values_has_width():
    histogram = sampling.histogram(np.full(7, 1e17))
    assert sum(histogram["counts"]) == 7
    assert histogram["edges"][0] < histogram["edges"][-1]


def test_a_result_is_the_same_after_travelling_as_a_message():
    result = Result(
        "expansion",
        objective=0.0,
        metrics={"count": 3, "share": 0.25, "ratio": None},
        violations=[Violation("shed", ("base", "1-2"), None, "too much")],
        progress=[Progress(0.5, None, 7.0)],
        details={"status": "mine", "cuts": [1, 2]},
    )
    assert Result.from_message(result.to_message()) == result
    assert (result.to_json()["status"], result.to_json()["cuts"]) == ("no_solution", [1, 2])


@pytest.mark.parametrize("solver", ["highs", "scip", "cp-sat"])
def test_a_small_knapsack_on_each_solver(solver):
    model = linear.LinearModel(maximise=True)
    items = model.add_variables(2, 0, 10, [3, 2], integer=True)
    model.add_row(items, [2, 1.5], upper=7.2)
    solution = linear.solve(model, linear.Options(solver))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(10))
    model.add_row(items, 1, lower=9)
    assert linear.solve(model, linear.Options(solver)).status == "infeasible"
