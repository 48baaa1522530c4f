"""The portfolio's part of a report."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gridwright.problems import linear
from gridwright.problems.display import (
    BLUE,
    GREEN,
    ORANGE,
    Chart,
    Section,
    format_value,
    group_thousands,
)
from gridwright.problems.portfolio.evaluator import Accounts, accounts
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.tables import Cell, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LP_SECONDS = 30.0


def describe(instance: Instance, plan: Plan | None) -> Iterator[Section]:
    if plan is None:
        return
    books, years = accounts(instance, plan), [str(year) for year in instance.years]
    taken = np.flatnonzero(plan.units.any(axis=1)).tolist()
    rows = [
        (
            instance.names[j] or instance.actions[j],
            *(units or None for units in plan.units[j].tolist()),
        )
        for j in taken
    ]
    yield Section("Actions by year", [Rows(["Action", *years], rows)], collapsed=len(rows) > 40)
    yield Section("Recovery against the goal", [_recovery(instance, books)])
    yield Section("Cash flow", [*_later_revenue(instance, books), _cash_flow(instance, books)])
    yield Section(
        "Budgets",
        [
            "The last column is what one more unit of a binding budget adds to the NPV when units "
            "may be fractions. It is a guide for small changes, since real units are whole.",
            _budgets(instance, books),
        ],
    )


def _year_axes(figure: "Figure", instance: Instance, label: str) -> "Axes":
    axes = figure.subplots()
    axes.set(ylabel=label, xticks=instance.years[:: 1 + instance.num_years // 16])
    group_thousands(axes)
    return axes


def _recovery(instance: Instance, books: Accounts) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = _year_axes(figure, instance, "MWh")
        axes.bar(instance.years, books.recovered_mwh, color=BLUE, label="Recovered")
        if np.isfinite(instance.goal_mwh).any():
            goals = np.where(np.isfinite(instance.goal_mwh), instance.goal_mwh, np.nan)
            axes.plot(instance.years, goals, color=ORANGE, marker="o", label="Goal")
        axes.legend()

    return Chart("Energy recovered each year, and the goal", draw, 3.2)


def _later_revenue(instance: Instance, books: Accounts) -> Iterator[str]:
    horizon = instance.num_years
    if later := float(books.revenue[horizon:] @ instance.discount[horizon:]):
        yield (
            f"The chart ends in {instance.years[-1]}. The NPV also counts later revenue, "
            f"with a present value of {format_value(later)}."
        )


def _cash_flow(instance: Instance, books: Accounts) -> Chart:
    def draw(figure: "Figure") -> None:
        axes, horizon = _year_axes(figure, instance, "Money"), instance.num_years
        revenue = books.revenue[:horizon]
        axes.bar(instance.years, revenue, color=GREEN, label="Revenue")
        axes.bar(instance.years, -books.cost, color=ORANGE, label="Cost")
        net = np.cumsum((revenue - books.cost) * instance.discount[:horizon])
        axes.plot(instance.years, net, color=BLUE, marker="o", label="Discounted net, cumulative")
        axes.legend()

    return Chart("Revenue, cost and cumulative NPV within the horizon", draw, 3.2)


def _budgets(instance: Instance, books: Accounts) -> Rows:
    formulation = Formulation(instance)
    options = linear.Options(relax=True, time_limit=_LP_SECONDS)
    duals = linear.solve(formulation.model(), options).duals
    worth = {} if duals is None else dict(zip(formulation.labels, duals.tolist(), strict=False))
    rows: list[list[Cell]] = []
    for index, resource in enumerate(instance.resources):
        for t, year in enumerate(instance.years):
            used, limit = float(books.use[t, index]), float(instance.limit[t, index])
            share = f"{used / limit:.0%}" if 0 < limit < np.inf else None
            dual = worth.get(("budget", str(year), resource), 0.0)
            shown = limit if limit < np.inf else None
            rows.append([resource, year, used, shown, share, dual if dual > 1e-9 else None])
    return Rows(["Resource", "Year", "Used", "Limit", "Share used", "Worth of one more"], rows)
