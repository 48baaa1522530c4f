"""The default: picks stages by the instance's shape, and stops when plan and bound meet."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import NamedTuple

from gridwright.problems.arrays import Floats
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.sdk import ALL_FEATURES, NoParameters, Run, algorithm
from gridwright_plugins.portfolio._auto import knapsack, patterns, pricing, schedule
from gridwright_plugins.portfolio._auto.incumbent import Incumbent
from gridwright_plugins.portfolio._auto.neighbourhoods import Neighbourhoods
from gridwright_plugins.portfolio._auto.relaxation import Relaxation, dive
from gridwright_plugins.portfolio._auto.rounding import round_prices
from gridwright_plugins.portfolio._shared import start
from gridwright_plugins.portfolio._shared.small_limits import within_stated_limits
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder

_MAX_COLUMNS_TO_PROVE = 1000
"""Above this, prices give a better bound than a solver does in any usual time."""
_MAX_COLUMNS_TO_RELAX = 4000
"""Above this, prices also give a better plan than the LP of the whole does, and much sooner."""
_PROVERS = ("highs", "highs", "cp-sat", "scip")


def _warm() -> None:
    start.warm()
    pricing.warm(start.tiny_builder())
    patterns.warm()
    knapsack.warm()


@algorithm(
    problem="portfolio",
    name="auto",
    version="1.0.0",
    kind="exact",
    summary="Prices or an LP, a dive, and then neighbourhood MILPs or tabu search, with a bound.",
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
    if (guide := _first_plan_and_bound(best)) is None:
        for solver in ("highs", "scip"):
            best.prove(run.time_left, solver)
        return
    if patterns.applies(builder.formulation):
        patterns.solve(best, run)
    if not best.is_done:
        _improve_and_prove(best, guide)


class _Guide(NamedTuple):
    """What tells the searches where a change is cheap. Only an LP of the whole has duals."""

    reduced_costs: Floats
    duals: Floats | None = None


def _first_plan_and_bound(best: Incumbent) -> _Guide | None:
    size = len(best.weight)
    is_knapsack = knapsack.applies(best.builder.formulation)
    if is_knapsack or size <= _MAX_COLUMNS_TO_PROVE or not math.isfinite(best.worth):
        return _relax(best)
    if size <= _MAX_COLUMNS_TO_RELAX:
        guide = _relax(best)
        _price(best)
        return guide
    guide, is_enough = _price(best)
    return guide if is_enough else _relax(best) or guide


def _relax(best: Incumbent) -> _Guide | None:
    """Bound by the LP of the whole, and dive from it. None if the LP is not solved."""
    run = best.run
    if run.should_stop:
        return None
    best.tighten()
    lp = Relaxation(best.model, run)
    if not lp.solve(run.time_left):
        return None
    run.bound(best.model.dual_bound(lp.duals))
    best.consider(lp.values)
    guide = _Guide(lp.reduced_costs[: len(best.weight)], lp.duals)
    best.consider(dive(lp, best.builder.formulation, best.weight, best.is_lumpy, run))
    return guide


def _price(best: Incumbent) -> tuple[_Guide | None, bool]:
    """Bound by prices, and round them. Also says whether the LP has nothing to add."""
    run = best.run
    if best.is_done:
        return None, True
    portfolio = pricing.PricedPortfolio(best.builder)
    families = portfolio.families
    deadline = schedule.deadline(run, schedule.PRICING)
    priced = pricing.find_prices(portfolio, best.units, run, deadline)
    has_plan = round_prices(best, families, priced, schedule.deadline(run, schedule.ROUNDING))
    return _Guide(priced.regrets), best.is_done or (has_plan and not families.is_loose.any())


def _improve_and_prove(best: Incumbent, guide: _Guide) -> None:
    run = best.run
    duals = guide.duals if knapsack.applies(best.builder.formulation) else None
    neighbourhoods = cache(partial(Neighbourhoods, best, guide.reduced_costs))

    def improve(seconds: float, patience: float, seed: int = 0) -> None:
        """Tabu restarts gain rarely and get a fixed time; neighbourhoods go on while they gain."""
        if duals is not None:
            knapsack.search(best, guide.reduced_costs, duals, seconds, 4 * patience, seed)
        else:
            neighbourhoods(seed).search(patience)

    with ThreadPoolExecutor(run.threads) as pool:
        helpers = [pool.submit(improve, math.inf, math.inf, n) for n in range(1, run.threads)]
        turn, longest = schedule.FIRST_TURN_SECONDS
        # The tabu search is what gains on a knapsack, so it does not wait for a long turn.
        seconds = turn if duals is not None else min(schedule.FIRST_TURN * run.time_left, longest)
        provers = itertools.cycle(_PROVERS)
        if len(best.weight) > _MAX_COLUMNS_TO_PROVE:
            improve(run.time_left, 200)
            turn = run.time_left
            provers = itertools.cycle(["highs", "scip"])
        # No solver proves best everywhere and none can be resumed, so they take growing turns.
        while not best.is_done:
            allowed = schedule.PROOF * run.time_left + schedule.MIN_TURN_SECONDS
            best.prove(min(max(seconds, turn), allowed), next(provers))
            improve(schedule.SEARCH_PER_TURN * turn, 15 + 2 * turn)
            turn *= schedule.TURN_GROWTH
        for helper in helpers:
            helper.result()
