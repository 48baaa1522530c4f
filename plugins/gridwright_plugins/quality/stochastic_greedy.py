"""The greedy method of Bemporad et al., section 5.1, on expected profit."""

from gridwright.problems.quality.instance import Instance, Plan
from gridwright.sdk import NoParameters, Run, algorithm
from gridwright_plugins.quality._shared.construction import run_greedy
from gridwright_plugins.quality._shared.model import warm


@algorithm(
    problem="quality",
    name="stochastic-greedy",
    version="1.0.0",
    kind="heuristic",
    summary="The greedy method on exact expected profit (Bemporad et al.).",
    warm=warm,
)
def stochastic_greedy(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    run_greedy(instance, run, expected=True)
