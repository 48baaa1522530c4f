"""The paper's greedy algorithm from the LP (section 4.2, Algorithm 1)."""

from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.sdk import NoParameters, Run, algorithm
from gridwright_plugins.portfolio._shared import start
from gridwright_plugins.portfolio._shared.small_limits import within_stated_limits
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder, fill


@algorithm(
    problem="portfolio",
    name="galp",
    version="1.0.0",
    kind="heuristic",
    summary="Rounds the LP down, then adds the best unit that fits until none does.",
    parameters=NoParameters,
    warm=start.warm,
)
@within_stated_limits
def galp(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    builder = PlanBuilder(Formulation(instance))
    if (working := start.rounded_relaxation(builder, run)) is not None:
        fill(working)
        run.offer(builder.plan(working.units))
