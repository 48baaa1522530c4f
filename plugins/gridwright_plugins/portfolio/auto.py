"""The default: picks stages by the instance's shape, and stops when plan and bound meet."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.sdk import ALL_FEATURES, NoParameters, Run, algorithm
from gridwright_plugins.portfolio._auto import knapsack, patterns
from gridwright_plugins.portfolio._auto.incumbent import Incumbent
from gridwright_plugins.portfolio._auto.neighbourhoods import Neighbourhoods
from gridwright_plugins.portfolio._auto.relaxation import Relaxation, dive
from gridwright_plugins.portfolio._shared import start
from gridwright_plugins.portfolio._shared.small_limits import within_stated_limits
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder

_MAX_COLUMNS_TO_PROVE = 1000
_PROVERS = ("highs", "highs", "cp-sat", "scip")
_FIRST_PROOF_SECONDS = 0.3


def _warm() -> None:
    start.warm()
    patterns.warm()
    knapsack.warm()


@algorithm(
    problem="portfolio",
    name="auto",
    version="1.0.0",
    kind="exact",
    summary="LP dive, neighbourhood MILPs, yearly patterns or tabu search, with a bound.",
    parameters=NoParameters,
    warm=_warm,
    sdk_version=2,
    features=ALL_FEATURES,
)
@within_stated_limits
def auto(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    builder = PlanBuilder(Formulation(instance))
    if not start.offer_minimal_plan(builder, run) or run.should_stop:
        return
    best = Incumbent(builder, run)
    best.consider(builder.formulation.lower)
    lp = Relaxation(best.model, run)
    if not lp.solve(run.time_left):
        for solver in ("highs", "scip"):
            best.prove(run.time_left, solver)
        return
    run.bound(best.model.dual_bound(lp.duals))
    best.consider(lp.values)
    reduced_costs = lp.reduced_costs[: len(best.weight)]
    duals = lp.duals
    best.consider(dive(lp, builder.formulation, best.weight, best.is_lumpy, run))
    if patterns.applies(builder.formulation):
        patterns.solve(best, run)

    is_knapsack = knapsack.applies(builder.formulation)
    neighbourhoods = cache(partial(Neighbourhoods, best, reduced_costs))

    def improve(seconds: float, patience: float, seed: int = 0) -> None:
        """Tabu restarts gain rarely and get a fixed time; neighbourhoods go on while they gain."""
        if is_knapsack:
            knapsack.search(best, reduced_costs, duals, seconds, 4 * patience, seed)
        else:
            neighbourhoods(seed).search(patience)

    with ThreadPoolExecutor(run.threads) as pool:
        helpers = [pool.submit(improve, math.inf, math.inf, n) for n in range(1, run.threads)]
        seconds = _FIRST_PROOF_SECONDS
        provers = itertools.cycle(_PROVERS)
        if len(best.weight) > _MAX_COLUMNS_TO_PROVE:
            improve(run.time_left, 200)
            seconds = run.time_left
            provers = itertools.cycle(["highs", "scip"])
        # No solver proves best everywhere and none can be resumed, so they take growing turns.
        while not best.is_done:
            best.prove(min(seconds, 0.85 * run.time_left + 0.05), next(provers))
            improve(8 * seconds, 15 + 2 * seconds)
            seconds *= 3
        for helper in helpers:
            helper.result()
