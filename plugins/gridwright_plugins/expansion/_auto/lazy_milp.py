"""A tight MILP for HiGHS, which takes in states as its plans fail them."""

from collections.abc import Callable, Sequence

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import Plan, State
from gridwright.problems.expansion.power_flow.screening import Screen
from gridwright.sdk import Run, milp
from gridwright_plugins.expansion._shared.disjunctive import add_state
from gridwright_plugins.expansion._shared.investment import Investment

WITHOUT_HEURISTICS: dict[str, bool | int | float | str] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def solve_lazily(
    investment: Investment,
    states: Sequence[State],
    fences: Sequence[tuple[int, Floats]],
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
    for state in modelled:
        add_state(investment, state, "tight")
    for stage, weights in fences:
        investment.add_cut(stage, weights, 1.0)
    while not run.is_proven and not run.should_stop and run.elapsed < deadline:
        # Given a plan, all that is wanted of the solver is the bound.
        native = {} if run.best_plan is None or priced else WITHOUT_HEURISTICS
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
