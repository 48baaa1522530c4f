"""The paper's plain MILP (section 4.1)."""

import math
from dataclasses import dataclass

from gridwright.problems.arrays import Floats
from gridwright.problems.changes.pins import PINS
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter
from gridwright.sdk.milp import Options
from gridwright_plugins.portfolio._shared import start
from gridwright_plugins.portfolio._shared.proof import proves, solve_exactly
from gridwright_plugins.portfolio._shared.small_limits import within_stated_limits
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder


@dataclass(frozen=True)
class Parameters:
    solver: str = parameter("highs", "The MILP solver.", choices=("highs", "scip", "cp-sat"))


@algorithm(
    problem="portfolio",
    name="milp",
    version="1.0.0",
    kind="exact",
    summary="One integer for each action and year, on HiGHS, SCIP or CP-SAT.",
    parameters=Parameters,
    sdk_version=2,
    features=[PINS],
)
@within_stated_limits
def milp(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    builder = PlanBuilder(Formulation(instance))
    if not start.offer_minimal_plan(builder, run):
        return
    gives_bound = parameters.solver != "cp-sat" or start.suits_cp_sat(builder.formulation)

    def take(values: Floats, is_feasible: bool) -> None:
        if is_feasible:
            run.offer(builder.plan(values))
        elif (working := builder.round_down(values)) is not None:
            run.offer(builder.plan(working.units))

    proof = solve_exactly(
        builder,
        builder.formulation.model(),
        run,
        Options(
            parameters.solver, relative_gap=0.99 * instance.optimality_gap, threads=run.threads
        ),
        take=take,
        is_enough=lambda bound: proves(run, bound) if gives_bound else bound < math.inf,
    )
    if gives_bound:
        run.bound(proof.bound)
