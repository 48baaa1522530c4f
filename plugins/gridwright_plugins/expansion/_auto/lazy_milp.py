"""A tight MILP for HiGHS, whose cutting planes give large networks their best bound."""

from collections.abc import Sequence

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.expansion import Instance, Plan, State
from gridwright.problems.expansion.evaluator import worst_state
from gridwright.sdk import Run, milp
from gridwright_plugins.expansion._shared.disjunctive import DisjunctiveModel
from gridwright_plugins.expansion._shared.fences import rounded_fences
from gridwright_plugins.expansion._shared.infeasibility import declare_infeasible

_FENCE_ROUNDS, _FENCES_A_ROUND = 8, 25


def solve_lazily(
    instance: Instance, states: Sequence[State], fenced: Flags, run: Run[Plan], seconds: float
) -> bool:
    """Solve for these states, and again with each that the answer fails, for about `seconds`.

    Every round's bound holds for the whole problem. Says whether it proved that there is no plan.
    """
    deadline = run.elapsed + seconds
    model = DisjunctiveModel(instance, tight=True)
    for state in states:
        model.add_state(state)
    _add_fences(model, fenced, run, run.elapsed + seconds / 4)
    while not run.is_proven and not run.should_stop and run.elapsed < deadline:
        best = run.best_plan
        options = milp.Options(
            time_limit=deadline - run.elapsed,
            hint=None if best is None else model.hint(best.new),
            # Given a plan, all that is wanted of the solver is the bound.
            native={} if best is None else _WITHOUT_HEURISTICS,
        )
        solution = milp.solve(model.model, run, options)
        if solution.status == "infeasible" and run.best_plan is None:
            declare_infeasible(instance, run)
            return True
        if solution.bound is not None:
            run.bound(solution.bound)
        if solution.values is None:
            break
        new = model.new(solution.values)
        failed = worst_state(instance, new)
        if failed is None:
            run.offer(Plan(new))
            break
        if failed in model.states:
            model.exclude(new)
        else:
            model.add_state(failed)
    return False


_WITHOUT_HEURISTICS: dict[str, bool | int | float | str] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def _add_fences(model: DisjunctiveModel, fenced: Flags, run: Run[Plan], deadline: float) -> None:
    """Add the fences that the LP violates most, round by round."""
    rows = np.arange(len(model.instance.circuits))
    pool: Floats = np.vstack(
        [rounded_fences(model.instance, s, fenced, rows) for s in model.states]
    )
    for _ in range(_FENCE_ROUNDS):
        options = milp.Options(relax=True, time_limit=deadline - run.elapsed)
        solution = milp.solve(model.model, run, options)
        if solution.status != "optimal" or solution.values is None:
            return
        run.bound(solution.objective or 0.0)
        reached = pool @ model.counts(solution.values)
        violated = [
            fence for fence in np.argsort(reached)[:_FENCES_A_ROUND] if reached[fence] < 0.99
        ]
        if not violated:
            return
        for fence in violated:
            model.add_cut(pool[fence], 1.0)
