"""The textbook disjunctive MILP, handed whole to a general solver."""

from dataclasses import dataclass

from gridwright.problems.expansion import Instance, Plan
from gridwright.sdk import Run, algorithm, milp, parameter
from gridwright_plugins.expansion._shared.disjunctive import DisjunctiveModel
from gridwright_plugins.expansion._shared.infeasibility import declare_infeasible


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
)
def disjunctive_milp(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    """The model that Romero (1993) names in section 2.3.4."""
    model = DisjunctiveModel(instance, tight=False)
    for state in instance.states(instance.circuits.max_new):
        if run.should_stop:
            return
        model.add_state(state)
    while not run.should_stop:
        hint = None if run.best_plan is None else model.hint(run.best_plan.new)
        solution = milp.solve(model.model, run, milp.Options(parameters.solver, hint=hint))
        run.count()
        if solution.status == "infeasible" and run.best_plan is None:
            declare_infeasible(instance, run)
        if solution.bound is not None:
            run.bound(solution.bound)
        if solution.values is None:
            return
        new = model.new(solution.values)
        if run.offer(Plan(new)).is_feasible:
            return
        # The solver's tolerance on a binary, times a big M, can hide real MW.
        model.exclude(new)
