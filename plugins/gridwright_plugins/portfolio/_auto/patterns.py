"""For one resource, no goal and no dependency: the years as knapsacks, linked only by markets.

Pricing the markets gives a bound B. A plan's NPV is at most B less each year's deficit: how far
its pattern falls short of that year's best priced pattern. So once every pattern with a deficit
of up to d is listed, no plan that uses another is worth more than B - d.
"""

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.kernels import kernel
from gridwright.problems.portfolio.instance import Instance, Plan, allowance
from gridwright.sdk import Run, milp
from gridwright_plugins.portfolio._auto.incumbent import Incumbent

_MAX_ACTIONS = 100
_MAX_PATTERNS = 3000
_MAX_NODES = 5_000_000


class _TooMany(Exception):
    pass


def applies(instance: Instance) -> bool:
    return bool(
        np.isfinite(instance.limit).any(axis=0).tolist() == [True]
        and np.isfinite(instance.limit).all()
        and not (np.isfinite(instance.goal_mwh).any() or instance.dependencies)
        and not instance.min_units.any()
        and len(instance.actions) <= _MAX_ACTIONS
    )


def solve(best: Incumbent, run: Run[Plan]) -> None:
    instance, deadline = best.books.instance, run.elapsed + 0.7 * run.time_left
    try:
        prices, tops = _price_markets(instance, run, deadline)
        bound = float(prices @ np.where(prices > 0, instance.market, 0.0) + tops.sum())
        run.bound(bound)
        deficit = 0.5e-4 * abs(bound)
        while not best.is_done and run.elapsed < deadline:
            listed = [_list(instance, t, prices, top - deficit) for t, top in enumerate(tops)]
            if sum(map(len, listed)) > _MAX_PATTERNS:
                return
            gap = 0.9 * instance.optimality_gap
            options = milp.Options("cp-sat", deadline - run.elapsed, gap, threads=run.threads)
            solution = milp.solve(_master(instance, listed), run, options)
            if solution.values is not None:
                best.consider(np.concatenate(listed)[solution.values > 0.5].T.ravel())
            if solution.status == "infeasible" or solution.bound is not None:
                run.bound(max(bound - deficit, solution.bound or -np.inf))
            enough = bound - best.worth * (1 + gap)
            if enough <= deficit:
                return
            deficit = min(1.6 * deficit, enough)
    except _TooMany:
        return


def _price_markets(instance: Instance, run: Run[Plan], deadline: float) -> tuple[Floats, Floats]:
    """Column generation: the markets' prices, and each year's best priced value under them."""
    limited = np.isfinite(instance.market)
    listed = [np.zeros((1, len(limited))) for _ in instance.years]
    prices, year_prices = np.zeros(len(limited)), np.zeros(len(listed))
    while True:
        found = [_list(instance, year, prices, None)[-1] for year in range(len(listed))]
        tops = ((instance.unit_npv.T - prices) * found).sum(axis=1)
        if (tops - year_prices).sum() <= 1e-7 * (1 + abs(tops.sum())) or run.elapsed > deadline:
            return prices, tops
        listed = [np.vstack([old, new]) for old, new in zip(listed, found, strict=True)]
        model = _master(instance, listed)
        model.upper[:] = np.inf
        duals = milp.solve(model, run, milp.Options("glop", relax=True)).duals
        if duals is None:
            return prices, tops
        year_prices, prices[limited] = duals[: len(listed)], np.maximum(duals[len(listed) :], 0.0)


def _master(instance: Instance, listed: list[Floats]) -> milp.LinearModel:
    model = milp.LinearModel(maximise=True)
    for year, patterns in enumerate(listed):
        worth = patterns @ instance.unit_npv[:, year]
        model.add_row(model.add_variables(len(patterns), 0, 1, worth, integer=True), 1.0, 1.0, 1.0)
    limited = np.isfinite(instance.market)
    units = np.concatenate(listed)[:, limited]
    column, row = np.nonzero(units)
    model.add_rows(
        int(limited.sum()), row, column, units[column, row], upper=instance.market[limited]
    )
    return model


def _list(instance: Instance, year: int, prices: Floats, least: float | None) -> Floats:
    """A year's patterns whose priced value is at least this; with None, the last is the best."""
    profit, cost = instance.unit_npv[:, year] - prices, instance.amount[:, 0]
    order = np.argsort(-profit / np.maximum(cost, 1e-12), kind="stable")
    found = np.zeros((_MAX_PATTERNS + 1, len(order)))
    # A unit that loses money is in no optimal plan.
    most = instance.most_units[order, year] * (instance.unit_npv[order, year] > 0)
    room = float(allowance(instance.limit[year, 0]))
    floor = -1e-9 if least is None else least - 1e-9
    count = _branch(profit[order], cost[order], most, room, floor, least is None, found)
    if count < 0:
        raise _TooMany
    return found[:count, np.argsort(order)]


@kernel
def _branch(
    profit: Floats,
    cost: Floats,
    most: Floats,
    room: float,
    floor: float,
    best_only: bool,
    found: Floats,
) -> int:
    """Depth first over items by falling profit for cost; -1 if there are too many."""
    last, count, depth, worth = len(profit), 0, 0, 0.0
    units = np.zeros(last)
    for _ in range(_MAX_NODES):
        promise, left = worth, room
        for item in range(depth, last):
            if profit[item] <= 0 or (left <= 0 and cost[item] > 0):
                break
            taken = min(most[item], left / cost[item]) if cost[item] > 0 else most[item]
            promise, left = promise + taken * profit[item], left - taken * cost[item]
        if promise >= floor and depth < last:
            units[depth] = min(most[depth], room // cost[depth]) if cost[depth] > 0 else most[depth]
            worth, room = worth + units[depth] * profit[depth], room - units[depth] * cost[depth]
            depth += 1
            continue
        if promise >= floor:
            if count == len(found):
                return -1
            count = 1 if best_only else count + 1
            for item in range(last):
                found[count - 1, item] = units[item]
            floor = worth + 1e-9 if best_only else floor
        while depth and units[depth - 1] == 0:
            depth -= 1
        if not depth:
            return count
        units[depth - 1] -= 1
        worth, room = worth - profit[depth - 1], room + cost[depth - 1]
    return -1


def warm() -> None:
    _branch(np.ones(1), np.ones(1), np.ones(1), 1.0, 0.0, True, np.zeros((2, 1)))
