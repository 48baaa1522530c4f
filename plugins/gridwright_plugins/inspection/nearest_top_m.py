"""The paper's nearest neighbour among the top M (section IV-B)."""

from dataclasses import dataclass

from gridwright.problems.inspection.bound import profit_bound
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter
from gridwright_plugins.inspection._shared import ranking


@dataclass(frozen=True)
class Parameters:
    top_m: int = parameter(
        20, "How many of the best unvisited customers a crew chooses from.", min=1
    )


@algorithm(
    problem="inspection",
    name="nearest-top-m",
    version="1.0.0",
    kind="heuristic",
    summary="Go to the nearest of the few unvisited customers with the highest expected return.",
    parameters=Parameters,
    warm=ranking.warm,
)
def nearest_top_m(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    ranked = ranking.rank_customers(instance, "nearest-top-m")
    window = min(parameters.top_m, len(ranked))
    routed = ranking.fill_shifts(instance, ranked, window, run.stop_flag)
    run.count(len(routed.routes))
    run.offer(ranking.best_prefix(instance, routed))
    run.bound(profit_bound(instance))
