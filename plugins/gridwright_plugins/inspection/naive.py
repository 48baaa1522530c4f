"""The paper's naive method (section IV-A)."""

from gridwright.problems.inspection.bound import profit_bound
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.sdk import NoParameters, Run, algorithm
from gridwright_plugins.inspection._shared import ranking


@algorithm(
    problem="inspection",
    name="naive",
    version="1.0.0",
    kind="heuristic",
    summary="Visit customers in falling order of expected return, wherever they are.",
    warm=ranking.warm,
)
def naive(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    routed = ranking.fill_shifts(instance, ranking.rank_customers(instance, "naive"))
    run.count(len(routed.routes))
    run.offer(ranking.best_prefix(instance, routed))
    run.bound(profit_bound(instance))
