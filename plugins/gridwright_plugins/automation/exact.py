"""Branch and bound for every route, however long it takes."""

from gridwright.problems.automation.instance import Instance, Plan
from gridwright.sdk import ALL_FEATURES, Run, algorithm
from gridwright_plugins.automation._auto.solving import CurveParameters, Effort, solve, warm


@algorithm(
    problem="automation",
    name="exact",
    version="1.0.0",
    kind="exact",
    summary="Branch and bound on each route, from annealed plans; for routes of about 30 sections.",
    parameters=CurveParameters,
    warm=warm,
    sdk_version=2,
    features=ALL_FEATURES,
)
def exact(instance: Instance, parameters: CurveParameters, run: Run[Plan]) -> None:
    solve(instance, run, parameters, Effort(is_patient=True))
