"""The default: anneal each route, combine the routes exactly, and prove what time allows."""

from dataclasses import dataclass

from gridwright.problems.automation.instance import Instance, Plan
from gridwright.sdk import ALL_FEATURES, Run, algorithm, parameter
from gridwright_plugins.automation._auto.solving import CurveParameters, Effort, solve, warm


@dataclass(frozen=True)
class AutoParameters(CurveParameters):
    effort: float = parameter(
        Effort.moves,
        "Moves for each candidate in a route's first restart, if time allows.",
        min=1,
        max=1e6,
    )
    sweeps: int = parameter(
        Effort.sweeps,
        "Restarts that must find a short route's best plan again; long ones need more.",
        min=1,
    )


@algorithm(
    problem="automation",
    name="auto",
    version="1.0.0",
    kind="heuristic",
    summary="Anneals each route, combines the routes exactly, and proves what time allows.",
    parameters=AutoParameters,
    warm=warm,
    sdk_version=2,
    features=ALL_FEATURES,
)
def auto(instance: Instance, parameters: AutoParameters, run: Run[Plan]) -> None:
    solve(instance, run, parameters, Effort(parameters.effort, parameters.sweeps))
