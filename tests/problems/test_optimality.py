"""The rule that compares a plan with a bound."""

import pytest

from gridwright.sdk import Run, algorithm
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.portfolio.milp import milp


@pytest.mark.parametrize(
    ("share", "status"),
    [(1.1, "feasible"), (1.01, "optimal"), (1 - 1e-8, "optimal"), (1 - 1e-4, "invalid")],
)
def test_a_wide_tolerance_does_not_excuse_an_invalid_bound(share, status):
    best, plan = run_algorithm(milp)

    @algorithm(problem="portfolio", name="claim", version="1", kind="exact", summary="")
    def claim(instance, parameters, run: Run):
        run.offer(plan)
        run.bound(share * best.objective)
        assert run.is_proven == (status == "optimal")

    result, _ = run_algorithm(claim, settings={"optimality_gap": 0.05})
    assert ("invalid" if "is invalid" in result.error else result.status) == status
    assert (result.bound is None) == (status == "invalid")


@pytest.mark.parametrize("finds_plan", [False, True])
def test_the_reason_for_no_plan_is_kept_only_without_one(finds_plan):
    @algorithm(problem="portfolio", name="claim", version="1", kind="exact", summary="")
    def claim(instance, parameters, run: Run):
        run.unsolved("too hard")
        if finds_plan:
            run.offer(instance.empty_plan())

    result, _ = run_algorithm(claim)
    assert (result.message, result.details) == ("" if finds_plan else "too hard", {})
