"""The thesis's greedy algorithm (7.1.1, Algorithm 2)."""

from gridwright.problems.automation.instance import Instance, Plan
from gridwright.sdk import Run, algorithm
from gridwright_plugins.automation._shared.constructive import Builder, Parameters
from gridwright_plugins.automation._shared.mixes import searching, warm


@algorithm(
    problem="automation",
    name="greedy",
    version="1.0.0",
    kind="heuristic",
    summary="Adds single devices and pairs in the order of their profit alone.",
    parameters=Parameters,
    warm=warm,
)
def greedy(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    with searching(instance, run) as mixes:
        builder = Builder(mixes, parameters)
        builder.add_greedily(builder.rank())
        builder.finish()
