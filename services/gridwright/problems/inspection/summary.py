"""A plan in a few sentences, for the top of its report."""

from collections.abc import Sequence

import numpy as np

from gridwright.problems.display import format_value
from gridwright.problems.inspection.evaluator import timetable
from gridwright.problems.inspection.instance import Instance, Plan

_MAX_NAMED = 10


def answer(instance: Instance, plan: Plan) -> str:
    if not plan.routes:
        return "Inspect nobody."
    visited = np.unique(plan.visits)
    income = float(instance.customers.expected_return[visited].sum())
    cost = float(timetable(instance, plan).cost.sum())
    return (
        f"Inspect {len(visited):,} of {counted(len(instance.customers), 'customer')} in "
        f"{counted(len(plan.routes), 'crew shift')}: this costs {money(instance, cost)} and is "
        f"expected to recover {money(instance, income)}."
    )


def caveats(instance: Instance, plan: Plan) -> list[str]:
    if not plan.routes:
        return []
    return [
        "Travel is measured on straight lines. On real roads, routes often overrun their shift.",
        "The income is an average over what inspections may find; the cost is certain.",
    ]


def money(instance: Instance, amount: float) -> str:
    return f"{format_value(amount)} {instance.currency}".strip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(items: Sequence[str], limit: int = _MAX_NAMED) -> str:
    """The first few items, and how many more there are."""
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest
