"""The default algorithm."""

from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.evaluator import worst_state
from gridwright.problems.expansion.reinforcement import most_overloaded
from gridwright.sdk import NoParameters, Run, algorithm, milp
from gridwright_plugins.expansion.constructive import construct
from gridwright_plugins.expansion.disjunctive import DisjunctiveModel
from gridwright_plugins.expansion.infeasibility import declare_infeasible


@algorithm(
    problem="expansion",
    name="auto",
    version="1.0.0",
    kind="exact",
    summary="A constructive start, then a MILP that takes in states as they are violated.",
)
def auto(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    construct(instance, most_overloaded, run, removal=True)
    model = DisjunctiveModel(instance, tight=True)
    new = instance.empty_plan().new
    run.bound(0.0)
    while not run.is_proven and (state := worst_state(instance, new)) is not None:
        if state in model.states:
            model.exclude(new)
        else:
            model.add_state(state)
        hint = None if run.best_plan is None else model.hint(run.best_plan.new)
        solution = milp.solve(model.model, run, milp.Options(hint=hint))
        run.count()
        if solution.status == "infeasible":
            declare_infeasible(instance, run)
        if solution.bound is not None:
            run.bound(solution.bound)
        if solution.values is None:
            return
        new = model.new(solution.values)
        run.offer(Plan(new))
