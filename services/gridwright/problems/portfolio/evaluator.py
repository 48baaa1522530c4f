"""The NPV, metrics and violations of a plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.changes.pins import pin_violations
from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.problems.portfolio.instance import Instance, Plan, allowance

_SOLVER_ROUNDING = 1e-6
"""The absolute gap that a solver's own tolerances may leave."""


@dataclass(frozen=True)
class Accounts:
    """By year, undiscounted. Only `revenue` runs past the horizon."""

    recovered_mwh: Floats
    use: Floats
    cost: Floats
    revenue: Floats


def accounts(instance: Instance, plan: Plan) -> Accounts:
    horizon = instance.num_years
    recovered = instance.recovery_mwh(plan.units)
    revenue = instance.energy_value @ recovered
    if instance.has_unpaid_excess:
        values, classes = instance.value_classes
        by_class = np.zeros((len(values), horizon))
        np.add.at(by_class, classes, recovered[:, :horizon])
        revenue[:horizon] -= instance.unpaid_value(by_class)
    use = plan.units.T @ instance.amount
    return Accounts(recovered[:, :horizon].sum(axis=0), use, use @ instance.price, revenue)


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    yearly = accounts(instance, plan)
    horizon = instance.num_years
    revenue = yearly.revenue * instance.discount
    pv_cost = float(yearly.cost @ instance.discount[:horizon])
    beyond_goal = (yearly.recovered_mwh - instance.goal_mwh)[np.isfinite(instance.goal_mwh)]
    npv = float(revenue.sum()) - pv_cost
    metrics = {
        "npv": npv,
        "pv_revenue": float(revenue.sum()),
        "pv_cost": pv_cost,
        "pv_after_horizon": float(revenue[horizon:].sum()),
        "total_cost": float(yearly.cost.sum()),
        "energy_recovered_mwh": float(yearly.recovered_mwh.sum()),
        "goal_shortfall_mwh": float(np.maximum(-beyond_goal, 0).sum()),
        "goal_excess_mwh": float(np.maximum(beyond_goal, 0).sum()),
        "units": int(plan.units.sum()),
    }
    return Evaluation(npv, metrics, list(_violations(instance, plan, yearly)))


def optimality_tolerance(instance: Instance, objective: float) -> float:
    """The gap that the instance allows, and what a solver's rounding may add to it.

    Where units are worth less than 1, their worth takes the place of 1 in the absolute parts.
    """
    size = abs(objective)
    one = min(1.0, instance.money_scale)
    rounding = max(_SOLVER_ROUNDING * one, NOISE_SHARE * max(size, instance.money_scale))
    return instance.optimality_gap * max(one, size) + rounding


def available(cumulative: Ints | Floats, lag_years: int) -> Floats:
    """By year, the units that have been there for at least this long."""
    lag = min(lag_years, len(cumulative))
    return np.concatenate([np.zeros(lag), cumulative[: len(cumulative) - lag]])


def _violations(instance: Instance, plan: Plan, yearly: Accounts) -> Iterator[Violation]:
    years = list(map(str, instance.years))
    actions = instance.actions
    units = plan.units
    for (year, resource), excess in _broken(yearly.use, instance.limit):
        subject = years[year], instance.resources[resource]
        yield Violation(
            "budget",
            subject,
            excess,
            f"{subject[1]} is {excess:,.6g} over its budget in {subject[0]}",
        )
    for (year,), excess in _broken(yearly.recovered_mwh, instance.goal_mwh):
        if instance.goal_is_limit:
            message = f"recovery passes the goal of {years[year]} by {excess:,.6g} MWh"
            yield Violation("goal", (years[year],), excess, message)
    for (action,), excess in _broken(units.sum(axis=1), instance.market, exactly=True):
        message = f"{actions[action]} has {excess:,.0f} units more than its market"
        yield Violation("market", (actions[action],), excess, message)
    for code, left, right, fault in (
        ("max_units", units, instance.max_units, "more than its cap"),
        ("min_units", instance.min_units, units, "fewer than are committed"),
    ):
        for (action, year), excess in _broken(left, right, exactly=True):
            message = f"{actions[action]} has {excess:,.0f} units {fault} in {years[year]}"
            yield Violation(code, (actions[action], years[year]), excess, message)
    needs = instance.dependencies
    for (need, year), excess in _broken(*_needed_and_present(instance, units)):
        names = actions[needs[need].action], actions[needs[need].requires], years[year]
        message = f"{names[0]} needs {excess:,.6g} more units of {names[1]} by {names[2]}"
        yield Violation("dependency", names, excess, message)
    yield from pin_violations(instance.pins, units.ravel().astype(np.float64))


def _needed_and_present(instance: Instance, units: Ints) -> tuple[Floats, Ints]:
    """By dependency and year, the units of the prerequisite."""
    table = np.array(instance.dependencies, dtype=np.float64).reshape(-1, 4)
    action, requires, lag_years = table[:, [0, 1, 3]].T.astype(np.int64)
    before = np.pad(units.cumsum(axis=1), ((0, 0), (1, 0)))
    last = np.maximum(np.arange(1, instance.num_years + 1) - lag_years[:, None], 0)
    return table[:, [2]] * before[action, 1:], before[requires[:, None], last]


def _broken(
    left: Floats | Ints, right: Floats | Ints, *, exactly: bool = False
) -> Iterator[tuple[tuple[int, ...], float]]:
    allowed = right if exactly else allowance(right.astype(np.float64))
    for place in map(tuple, np.argwhere(left > allowed).tolist()):
        yield place, float(left[place] - right[place])
