"""The textbook disjunctive MILP, handed whole to a general solver."""

from dataclasses import dataclass

from gridwright.problems.expansion import Instance, Plan
from gridwright.sdk import ALL_FEATURES, Run, algorithm, milp, parameter
from gridwright_plugins.expansion._shared.disjunctive import add_state
from gridwright_plugins.expansion._shared.infeasibility import allowed_limits, declare_infeasible
from gridwright_plugins.expansion._shared.investment import Investment


@dataclass(frozen=True)
class Parameters:
    solver: str = parameter("highs", "The MILP solver.", choices=("highs", "scip"))


@algorithm(
    problem="expansion",
    name="disjunctive-milp",
    version="1.0.0",
    kind="exact",
    summary="The textbook big-M model, with a copy of the network for every state.",
    parameters=Parameters,
    sdk_version=2,
    features=ALL_FEATURES,
)
def disjunctive_milp(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    """The model that Romero (1993) names in section 2.3.4."""
    instance = instance.normalised
    if (limits := allowed_limits(instance, run)) is None:
        return
    investment = Investment(instance, limits)
    # The outage of a circuit that is not built is implied by the intact state.
    for state in instance.states_with(instance.circuits.existing + limits.high):
        if run.should_stop:
            return
        add_state(investment, state, "textbook")
    while not run.should_stop and not run.is_proven:
        solution = investment.solve(run, milp.Options(parameters.solver))
        run.count()
        if solution.status == "infeasible":
            declare_infeasible(instance, run)
        if solution.values is None:
            return
        investment.offer_or_exclude(investment.schedule(solution.values), run)
