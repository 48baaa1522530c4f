"""The paper's plain MILP (section 4.1)."""

from dataclasses import dataclass

from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter
from gridwright.sdk.milp import Options, solve
from gridwright_plugins.portfolio._shared import start
from gridwright_plugins.portfolio._shared.working_plan import Books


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
    warm=None,
)
def milp(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    books = Books(Formulation(instance))
    if not start.offer_least_plan(books, run):
        return
    model = books.formulation.model()
    options = Options(
        parameters.solver, relative_gap=0.99 * instance.optimality_gap, threads=run.threads
    )
    solution = solve(model, run, options)
    if solution.values is not None and (ledger := books.round_down(solution.values)) is not None:
        run.offer(books.plan(ledger.units))
    is_restricted = parameters.solver == "cp-sat" and not start.suits_cp_sat(books.formulation)
    if solution.bound is not None and not is_restricted:
        run.bound(solution.bound)
