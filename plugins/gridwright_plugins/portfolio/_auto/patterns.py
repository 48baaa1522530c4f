"""For one resource, no goal and no dependency: the years as knapsacks, linked only by markets.

Pricing the markets gives a bound B. A plan's NPV is at most B less each year's deficit: how far
its pattern falls short of that year's best priced pattern. So once every pattern with a deficit
of up to d is listed, no plan that uses another is worth more than B - d.

Both bounds assume what `applies` checks: one limited resource, no goal, no dependency, and nothing
that forces units in or limits their total but the markets. Any prices of 0 or more give a valid B.
"""

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.numerics.kernels import lean_kernel
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import ROUNDING, Instance, Plan, allowance
from gridwright.sdk import Run, milp
from gridwright_plugins.portfolio._auto import schedule
from gridwright_plugins.portfolio._auto.incumbent import Incumbent
from gridwright_plugins.portfolio._shared.working_plan import MIN_GAIN_SHARE

_MAX_ACTIONS = 100
_MAX_PATTERNS = 3000
_MAX_NODES = 5_000_000
_FIRST_DEFICIT_SHARE = 0.5e-4
"""Of the bound. The first round lists only the patterns this near each year's best."""
_PRICE_TOLERANCE = 1e-7
"""Of the bound. The LP's prices are no more exact, so a smaller gain ends the search for them."""


class _TooMany(Exception):
    pass


def applies(formulation: Formulation) -> bool:
    instance = formulation.instance
    return bool(
        np.isfinite(instance.limit).any(axis=0).tolist() == [True]
        and np.isfinite(instance.limit).all()
        and not (np.isfinite(instance.goal_mwh).any() or instance.dependencies)
        and not instance.min_units.any()
        and all(not pin.min and (pin.max < 1 or len(pin.members) == 1) for pin in instance.pins)
        and len(instance.actions) <= _MAX_ACTIONS
    )


def solve(best: Incumbent, run: Run[Plan]) -> None:
    formulation = best.builder.formulation
    deadline = schedule.deadline(run, schedule.PATTERNS)
    instance = formulation.instance
    try:
        prices, tops = _price_markets(formulation, run, deadline)
        bound = float(prices @ np.where(prices > 0, instance.market, 0.0) + tops.sum())
        run.bound(bound)
        deficit = _FIRST_DEFICIT_SHARE * abs(bound)
        while not best.is_done and run.elapsed < deadline:
            listed = [_list(formulation, t, prices, top - deficit) for t, top in enumerate(tops)]
            if sum(map(len, listed)) > _MAX_PATTERNS:
                return
            gap = 0.9 * instance.optimality_gap
            options = milp.Options("cp-sat", deadline - run.elapsed, gap, threads=run.threads)
            solution = milp.solve(_master(instance, listed), run, options)
            if solution.values is not None:
                best.consider(np.concatenate(listed)[solution.values > 0.5].T.ravel())
            if solution.status == "infeasible":
                run.bound(bound - deficit)
            elif solution.bound is not None:
                run.bound(max(bound - deficit, solution.bound))
            enough = bound - best.worth * (1 + gap)
            if enough <= deficit:
                return
            deficit = min(1.6 * deficit, enough)
    except (_TooMany, milp.SolverError):
        return


def _price_markets(
    formulation: Formulation, run: Run[Plan], deadline: float
) -> tuple[Floats, Floats]:
    """Column generation: the markets' prices, and each year's best priced value under them."""
    instance = formulation.instance
    limited = np.isfinite(instance.market)
    listed = [np.zeros((1, len(limited))) for _ in instance.years]
    prices, year_prices = np.zeros(len(limited)), np.zeros(len(listed))
    while True:
        found = [_list(formulation, year, prices, None)[-1] for year in range(len(listed))]
        tops = ((instance.unit_npv.T - prices) * found).sum(axis=1)
        noise = _PRICE_TOLERANCE * (instance.money_scale + abs(tops.sum()))
        if (tops - year_prices).sum() <= noise or run.elapsed > deadline:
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


def _list(formulation: Formulation, year: int, prices: Floats, min_value: float | None) -> Floats:
    """A year's patterns whose priced value is at least this; with None, the last is the best."""
    instance = formulation.instance
    profit = instance.unit_npv[:, year] - prices
    cost = instance.amount[:, 0]
    free = np.where(profit > 0, np.inf, -np.inf)
    order = np.argsort(-np.divide(profit, cost, out=free, where=cost > 0), kind="stable")
    found = np.zeros((_MAX_PATTERNS + 1, len(order)))
    # A unit that loses money is in no optimal plan.
    upper = formulation.upper[year :: instance.num_years] * (instance.unit_npv[:, year] > 0)
    room = float(allowance(instance.limit[year, 0])) * (1 + ROUNDING)
    noise = MIN_GAIN_SHARE * instance.money_scale
    units = np.zeros(len(order))
    target, step = (-noise, noise) if min_value is None else (min_value - noise, 0.0)
    count = _branch(profit[order], cost[order], upper[order], room, target, step, units, found)
    if count < 0:
        raise _TooMany
    return found[:count, np.argsort(order)]


@lean_kernel
def _branch(
    profit: Floats,
    cost: Floats,
    upper: Floats,
    room: float,
    target: float,
    step: float,
    units: Floats,
    found: Floats,
) -> int:
    """Depth first over items by falling profit for cost; -1 if there are too many.

    With a `step` above 0, only the best pattern is kept, and the next must beat it by that much.
    """
    last = len(profit)
    count = 0
    depth = 0
    worth = 0.0
    best_only = step > 0
    for _ in range(_MAX_NODES):
        promise = worth
        left = room
        for item in range(depth, last):
            if profit[item] <= 0 or (left <= 0 and cost[item] > 0):
                break
            taken = min(upper[item], left / cost[item]) if cost[item] > 0 else upper[item]
            promise = promise + taken * profit[item]
            left = left - taken * cost[item]
        if promise >= target and depth < last:
            units[depth] = (
                min(upper[depth], room // cost[depth]) if cost[depth] > 0 else upper[depth]
            )
            worth = worth + units[depth] * profit[depth]
            room = room - units[depth] * cost[depth]
            depth += 1
            continue
        if promise >= target:
            if count == len(found):
                return -1
            count = 1 if best_only else count + 1
            for item in range(last):
                found[count - 1, item] = units[item]
            target = worth + step if best_only else target
        while depth and units[depth - 1] == 0:
            depth -= 1
        if not depth:
            return count
        units[depth - 1] -= 1
        worth = worth - profit[depth - 1]
        room = room + cost[depth - 1]
    return -1


def warm() -> None:
    _branch(np.ones(1), np.ones(1), np.ones(1), 1.0, 0.0, 1.0, np.zeros(1), np.zeros((2, 1)))
