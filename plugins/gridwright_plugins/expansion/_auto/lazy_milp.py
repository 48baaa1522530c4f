"""A tight MILP for HiGHS, which takes in states as its plans fail them."""

from collections.abc import Callable, Sequence

import numpy as np

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.expansion import Plan, State
from gridwright.problems.expansion.power_flow.screening import Screen
from gridwright.sdk import Run, milp
from gridwright_plugins.expansion._shared.disjunctive import Form, add_state
from gridwright_plugins.expansion._shared.fences import rounded_fences
from gridwright_plugins.expansion._shared.investment import Investment

_FENCE_ROUNDS = 8
_FENCES_A_ROUND = 25
_MAX_PRICED_FLOWS = 3000
"""With more copies than this over all scenarios that have a cost, even the root LP is too slow."""
_WITHOUT_HEURISTICS: dict[str, bool | int | float | str] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def solve_lazily(
    investment: Investment,
    states: Sequence[State],
    fenced: Flags,
    run: Run[Plan],
    seconds: float,
    suggest: Callable[[Ints], None] = lambda built: None,
) -> bool:
    """Solve for these states, and again with each that the answer fails, for about `seconds`.

    Every round's bound holds for the whole problem, since it only leaves states out. Each answer
    goes to `suggest`. Says whether it proved that there is no plan.
    """
    instance = investment.instance
    deadline = run.elapsed + seconds
    priced = [State(index) for index in instance.operating_weights]
    modelled = list(dict.fromkeys([*priced, *states]))
    screen = Screen(instance)
    flows = len(priced) * len(investment.built) / len(instance.stages)
    form: Form = "hybrid" if flows > _MAX_PRICED_FLOWS else "tight"
    for state in modelled:
        add_state(investment, state, form if state in priced else "tight")
    _add_fences(investment, modelled, fenced, run, run.elapsed + seconds / 4)
    while not run.is_proven and not run.should_stop and run.elapsed < deadline:
        # Given a plan, all that is wanted of the solver is the bound.
        native = {} if run.best_plan is None or priced else _WITHOUT_HEURISTICS
        solution = investment.solve(
            run, milp.Options(time_limit=deadline - run.elapsed, native=native)
        )
        if solution.values is None:
            return solution.status == "infeasible"
        built = investment.schedule(solution.values)
        suggest(built)
        counts = instance.counts_with(built)
        failed = [state for state, _ in screen.violated(counts, instance.states_with(counts))]
        if unmodelled := [state for state in failed if state not in modelled]:
            modelled.append(unmodelled[0])
            add_state(investment, unmodelled[0], "tight")
        else:
            investment.offer_or_exclude(built, run)
    return False


def _add_fences(
    investment: Investment, states: Sequence[State], fenced: Flags, run: Run[Plan], deadline: float
) -> None:
    """Add the fences that the LP violates most, round by round."""
    instance = investment.instance
    limits = investment.limits
    types = np.arange(len(instance.circuits))
    pools = [
        (
            instance.scenarios[state.scenario].stage,
            rounded_fences(instance, state, fenced, limits, types),
        )
        for state in states
        if not instance.is_priced(state.scenario)
    ]
    for _ in range(_FENCE_ROUNDS if pools else 0):
        solution = investment.solve(
            run, milp.Options(relax=True, time_limit=deadline - run.elapsed)
        )
        if solution.status != "optimal" or solution.values is None:
            return
        built = investment.copies_built(solution.values)
        violated = sorted(
            (reached, place, fence)
            for place, (stage, pool) in enumerate(pools)
            for fence, reached in enumerate((pool @ built[stage]).tolist())
            if reached < 0.99
        )
        if not violated:
            return
        for _, place, fence in violated[:_FENCES_A_ROUND]:
            investment.add_cut(pools[place][0], pools[place][1][fence], 1.0)
