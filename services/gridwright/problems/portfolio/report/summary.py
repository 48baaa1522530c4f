"""The sentences that open a portfolio's report."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridwright.problems import wording
from gridwright.problems.display import format_value
from gridwright.problems.portfolio.evaluator import Accounts, accounts
from gridwright.problems.portfolio.instance import (
    ABSOLUTE_TOLERANCE,
    SMALL_LIMIT,
    Instance,
    Plan,
    allowance,
)


def money(instance: Instance, amount: float) -> str:
    return wording.money(amount, instance.currency, whole_from=np.inf)


def money_label(instance: Instance, label: str) -> str:
    return f"{label} ({instance.currency})" if instance.currency else label


def answer(instance: Instance, plan: Plan, npv: float) -> str:
    if not plan.units.any():
        return "The plan carries out no action, so its net present value is 0."
    taken = int(plan.units.any(axis=1).sum())
    cost = float(accounts(instance, plan).cost.sum())
    count = len(instance.actions)
    every = {1: "the action", 2: "both actions"}.get(count, f"all {count:,} actions")
    share = every if taken == count else f"{taken:,} of the {count:,} actions"
    years = [year for year, units in zip(instance.years, plan.units.T, strict=True) if units.any()]
    return (
        f"Carry out {share} {_period(years)}, at a "
        f"cost of {money(instance, cost)}, for a net present value of {money(instance, npv)}."
    )


def caveats(instance: Instance, plan: Plan) -> Iterator[str]:
    yearly = accounts(instance, plan)
    horizon = instance.num_years
    yield from _passed_small_limits(instance, yearly)
    net = yearly.revenue[:horizon] - yearly.cost
    if plan.units.any():
        text = (
            f"Cash flow {_period(instance.years)} is {money(instance, float(net.sum()))}, or "
            f"{money(instance, float(net @ instance.discount[:horizon]))} discounted."
        )
        if later := float(yearly.revenue[horizon:] @ instance.discount[horizon:]):
            text += f" The net present value includes {money(instance, later)} of later revenue."
        elif yearly.revenue[horizon:].any():
            text += " Revenue after that is not counted, so actions of the last years look poorer."
        yield text
    if committed := int(instance.min_units.sum()):
        yield f"The table caps forces {wording.counted(committed, 'unit')}, at any cost."
    has_goal = np.isfinite(instance.goal_mwh)
    beyond = yearly.recovered_mwh - instance.goal_mwh
    if (is_short := has_goal & (allowance(yearly.recovered_mwh) < instance.goal_mwh)).any():
        shortfall = float(-beyond[is_short].sum())
        share = format_value(round(100 * shortfall / instance.goal_mwh[has_goal].sum(), 2))
        yield (
            f"Recovery falls short of the regulator's goals by {format_value(shortfall)} MWh, or "
            f"{share}% of their total, in {is_short.sum()} of {has_goal.sum()} years."
        )
    if (is_above := yearly.recovered_mwh > allowance(instance.goal_mwh)).any():
        excess = format_value(float(beyond[is_above].sum()))
        yield f"{excess} MWh are recovered above the goals, and earn nothing."


def _passed_small_limits(instance: Instance, yearly: Accounts) -> Iterator[str]:
    """The budgets and goals that the plan passes by a notable part, and yet within tolerance."""
    limits = [
        (f"the {resource} budget", yearly.use[:, place], instance.limit[:, place])
        for place, resource in enumerate(instance.resources)
    ]
    if instance.goal_is_limit:
        limits.append(("the goal", yearly.recovered_mwh, instance.goal_mwh))
    for name, used, limit in limits:
        is_notable = used > limit * (1 + ABSOLUTE_TOLERANCE / SMALL_LIMIT)
        for year in np.flatnonzero(is_notable & (used <= allowance(limit)))[:1].tolist():
            yield (
                f"The plan passes {name} of {instance.years[year]}: {used[year]:.6g} against "
                f"{limit[year]:.6g}. Only the tolerance of {ABSOLUTE_TOLERANCE:g} lets it."
            )


def _period(years: Sequence[int]) -> str:
    first, last = years[0], years[-1]
    noun = "year " if last < 1000 else ""
    return f"in {noun}{first}" if first == last else f"from {noun}{first} to {last}"
