"""The greedy method of Bemporad et al., section 4.2, on nominal profit."""

from gridwright.problems.quality.instance import Instance, Plan
from gridwright.sdk import NoParameters, Run, algorithm
from gridwright_plugins.quality._shared.construction import run_greedy
from gridwright_plugins.quality._shared.model import warm


@algorithm(
    problem="quality",
    name="greedy",
    version="1.0.0",
    kind="heuristic",
    summary="Fixes the project with the most added profit per k€, one at a time (Bemporad et al.).",
    warm=warm,
)
def greedy(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    run_greedy(instance, run, expected=False)
