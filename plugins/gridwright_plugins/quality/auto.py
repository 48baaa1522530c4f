"""The default: a greedy start, then branch and price by district, under either objective."""

import contextlib
from dataclasses import dataclass

from gridwright.problems.quality.instance import Instance, Plan
from gridwright.sdk import ALL_FEATURES, Run, algorithm, parameter
from gridwright.sdk.milp import SolverError
from gridwright_plugins.quality._auto.branch_and_price import QUICK_NODES, Search
from gridwright_plugins.quality._shared.ceilings import prepare, report_infeasible
from gridwright_plugins.quality._shared.construction import construct
from gridwright_plugins.quality._shared.model import Model, warm
from gridwright_plugins.quality.milp import solve_big_m

# Where a district has more joint outcomes than the first, a sample of them gives a plan sooner.
_MAX_OUTCOMES = (4000, 100_000)
_MAX_DISTRICTS_FOR_GREEDY = 1000
"""With more, the root's LP rounds to a good plan sooner than the greedy start finds one."""


@dataclass(frozen=True)
class Parameters:
    gap_keur: float | None = parameter(
        None, "Stop once no plan can be this much better; blank is the rule for optimal.", min=0
    )


@algorithm(
    problem="quality",
    name="auto",
    version="1.0.0",
    kind="exact",
    summary="Branch and price by district, with a proven gap on nominal or expected profit.",
    parameters=Parameters,
    warm=warm,
    sdk_version=2,
    features=ALL_FEATURES,
)
def auto(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    if (normalised := prepare(instance, run)) is None:
        return
    expected = instance.maximises_expectation
    nodes = 0

    def search_with(max_outcomes: int, *, tolerant: bool) -> Search:
        nonlocal nodes
        model = Model(
            normalised, run, expected=expected, max_outcomes=max_outcomes, tolerant=tolerant
        )
        search = Search(model, parameters.gap_keur)
        if run.best_plan is not None:
            search.seed(model.decisions(run.best_plan), is_offered=True)
        # A sample gives no bound, so it gets a tree only if no larger one follows.
        has_tree = model.is_exact or max_outcomes == _MAX_OUTCOMES[-1]
        is_small = len(model.districts) <= _MAX_DISTRICTS_FOR_GREEDY
        if is_small:
            search.seed(construct(model, QUICK_NODES))
        if is_small or not has_tree:
            search.dive()
        if has_tree:
            search.solve()
        nodes += search.nodes
        run.detail(search_nodes=nodes)
        return search

    for max_outcomes in _MAX_OUTCOMES:
        if run.should_stop:
            return
        search = search_with(max_outcomes, tolerant=True)
        if search.is_infeasible and run.best_plan is None:
            report_infeasible(instance, run)
            return
        if search.model.is_exact:
            break
    if search.incumbent.fell_short and not (run.is_proven or run.should_stop):
        # The best solution needs all of a tolerance, and rounding takes it beyond.
        search_with(max_outcomes, tolerant=False)
    # Too many timings of one district's upgrades leave no bound; the MILP has no such limit.
    is_open = run.best_bound is None or (parameters.gap_keur is None and not run.is_proven)
    if run.best_plan is None or (is_open and not expected):
        with contextlib.suppress(SolverError):
            solve_big_m(normalised, run, "highs")
