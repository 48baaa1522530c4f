"""The decisions that a plan takes, as a table."""

import math
from typing import Any

import numpy as np

from gridwright.problems.loading import Case
from gridwright.report.headings import heading
from gridwright.tables import Cell, Rows

_FIGURES = ("name", "amount", "cost", "return")


def chosen(case: Case[Any, Any], plan: Any | None) -> Rows:
    """The key columns, name, amount, cost and return of each decision that the plan takes."""
    problem = case.problem
    header = [*problem.decision_columns, *_FIGURES]
    if plan is None or not problem.decision_columns:
        return Rows(header, [])
    decisions, choices = problem.decisions(case.instance), problem.choices(case.instance, plan)
    rows: list[list[Cell]] = []
    for index in np.flatnonzero(choices.amount).tolist():
        key: dict[str, Cell] = dict(decisions.key(index))
        if (period := str(key.get(decisions.period))).isdigit() and str(int(period)) == period:
            key[decisions.period] = int(period)
        numbers = (float(a[index]) for a in (choices.amount, choices.cost, choices.returns))
        figures = [number if math.isfinite(number) else None for number in numbers]
        rows.append([*map(key.get, problem.decision_columns), decisions.names[index], *figures])
    return Rows(header, rows)


def for_joining(case: Case[Any, Any], table: Rows, run_id: str) -> Rows:
    """`chosen` as decisions.csv holds it."""
    currency = case.problem.currency(case.instance) or None
    rows = [[run_id, *row, currency] for row in table.rows]
    return Rows(["run_id", *table.header, "currency"], rows)


def for_reading(case: Case[Any, Any], table: Rows, *, with_keys: bool) -> Rows:
    """`chosen` under plain headings, with the name first and no empty column.

    Without `with_keys`, it has a year or stage, and other keys only where names repeat.
    """
    problem, name = case.problem, len(table.header) - len(_FIGURES)
    unit = f" ({currency})" if (currency := problem.currency(case.instance)) else ""
    headings = [*map(heading, table.header[:name]), "Decision", problem.amount_label]
    headings += [f"Cost{unit}", f"Return{unit}"]

    periods = [c for c in range(name) if any(isinstance(row[c], int) for row in table.rows)]
    labels = {tuple(row[c] for c in (name, *periods)) for row in table.rows}
    keys = range(name) if with_keys or len(labels) < len(table.rows) else periods
    filled = [c for c in (*keys, name + 2, name + 3) if any(r[c] is not None for r in table.rows)]
    shown = [name, *sorted([*filled, name + 1])]
    return Rows([headings[c] for c in shown], [[row[c] for c in shown] for row in table.rows])


def rounded(table: Rows) -> Rows:
    """Whole numbers throughout each column that has large ones, as `format_value` shows those."""
    large = {
        column
        for row in table.rows
        for column, cell in enumerate(row)
        if isinstance(cell, float) and abs(cell) >= 100_000
    }
    rows = [
        [
            round(c) if i in large and isinstance(c, float) and abs(c) >= 100 else c
            for i, c in enumerate(row)
        ]
        for row in table.rows
    ]
    return Rows(table.header, rows)
