"""The default: a greedy start, then branch and price by district, under either objective."""

from dataclasses import dataclass

from gridwright.problems.quality.instance import Instance, Plan
from gridwright.sdk import ALL_FEATURES, Run, algorithm, parameter
from gridwright_plugins.quality._auto.branch_and_price import QUICK_NODES, Search
from gridwright_plugins.quality._shared.ceilings import report_unaffordable, settle_without_search
from gridwright_plugins.quality._shared.construction import construct
from gridwright_plugins.quality._shared.model import Model, warm
from gridwright_plugins.quality.milp import solve_big_m

# Where a district has more joint outcomes than the first, a sample of them gives a plan sooner.
_MAX_OUTCOMES = (4000, 100_000)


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
    features=ALL_FEATURES,
)
def auto(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    if settle_without_search(instance, run):
        return
    expected, nodes = instance.maximises_expectation, 0
    for most_outcomes in _MAX_OUTCOMES:
        if run.should_stop:
            return
        model = Model(instance, run, expected=expected, most_outcomes=most_outcomes)
        search = Search(model, parameters.gap_keur)
        if run.best_plan is not None:
            search.seed(model.decisions(run.best_plan))
        search.seed(construct(model, QUICK_NODES))
        search.solve()
        nodes += search.nodes
        run.detail(search_nodes=nodes)
        if search.is_infeasible and run.best_plan is None:
            report_unaffordable(instance, run)
            return
        if model.is_exact:
            break
    # Too many timings of one district's upgrades leave no bound; the MILP has no such limit.
    if run.best_plan is None or (run.best_bound is None and not expected):
        solve_big_m(instance, run, "highs")
