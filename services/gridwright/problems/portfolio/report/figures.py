"""The portfolio's part of a report."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems.display import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Chart,
    Section,
    group_thousands,
)
from gridwright.problems.numerics import linear
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.problems.portfolio.evaluator import Accounts, accounts
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.problems.portfolio.report.summary import money, money_label
from gridwright.tables import Cell, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LP_SECONDS = 30.0


def describe(instance: Instance, plan: Plan | None, *, is_solved: bool = True) -> Iterator[Section]:
    if plan is None:
        return
    yearly = accounts(instance, plan)
    years = [str(year) for year in instance.years]
    taken = np.flatnonzero(plan.units.any(axis=1)).tolist()
    rows = [
        (
            instance.names[j] or instance.actions[j],
            *(units or None for units in plan.units[j].tolist()),
        )
        for j in taken
    ]
    yield Section("Actions by year", [Rows(["Action", *years], rows)], collapsed=len(rows) > 40)
    has_goal = np.isfinite(instance.goal_mwh).any()
    yield Section(
        "Recovery against the goal" if has_goal else "Recovery", [_recovery(instance, yearly)]
    )
    yield Section("Cash flow", [*_later_revenue(instance, yearly), _cash_flow(instance, yearly)])
    yield _budgets(instance, yearly, _limit_values(instance) if is_solved else {})


def _year_axes(figure: "Figure", instance: Instance, label: str) -> "Axes":
    axes = figure.subplots()
    axes.set(ylabel=label, xticks=instance.years[:: 1 + instance.num_years // 16])
    group_thousands(axes)
    return axes


def _recovery(instance: Instance, yearly: Accounts) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = _year_axes(figure, instance, "Energy recovered (MWh)")
        axes.bar(instance.years, yearly.recovered_mwh, color=BLUE, label="Recovered")
        if np.isfinite(instance.goal_mwh).any():
            goals = np.where(np.isfinite(instance.goal_mwh), instance.goal_mwh, np.nan)
            axes.plot(instance.years, goals, color=ORANGE, marker="o", label="Goal")
        figure.legend(loc="outside upper center", ncols=2)

    return Chart("Energy recovered each year, and the goal", draw, 3.2)


def _later_revenue(instance: Instance, yearly: Accounts) -> Iterator[str]:
    horizon = instance.num_years
    if later := float(yearly.revenue[horizon:] @ instance.discount[horizon:]):
        yield (
            f"The chart ends in {instance.years[-1]}. The net present value also counts later "
            f"revenue, with a present value of {money(instance, later)}."
        )


def _cash_flow(instance: Instance, yearly: Accounts) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = _year_axes(figure, instance, money_label(instance, "Revenue and cost"))
        horizon = instance.num_years
        revenue = yearly.revenue[:horizon]
        axes.bar(instance.years, revenue, color=GREEN, label="Revenue")
        axes.bar(instance.years, -yearly.cost, color=ORANGE, label="Cost")
        net = np.cumsum((revenue - yearly.cost) * instance.discount[:horizon])
        axes.plot(instance.years, net, color=BLUE, marker="o", label="Balance so far, discounted")
        axes.axhline(0, color=GREY, linewidth=0.8)
        figure.legend(loc="outside upper center", ncols=3)

    return Chart("Revenue, cost and their discounted balance within the horizon", draw, 3.2)


def _limit_values(instance: Instance) -> dict[Any, float]:
    """The dual of each row of the LP, by its label. They are of the best plan, and of no other."""
    formulation = Formulation(instance)
    # A bound that follows from a budget would take that budget's dual, so only the caps stay.
    formulation.upper = np.minimum(instance.max_units, 2 * (instance.unit_limit + 1)).ravel()
    options = linear.Options(relax=True, time_limit=_LP_SECONDS)
    with contextlib.suppress(linear.SolverError):  # The report does without that column.
        if (duals := linear.solve(formulation.model(), options).duals) is not None:
            return dict(zip(formulation.labels, duals.tolist(), strict=False))
    return {}


def _budgets(instance: Instance, yearly: Accounts, worth: dict[Any, float]) -> Section:
    rows: list[list[Cell]] = []
    for index, resource in enumerate(instance.resources):
        name = instance.resource_names.get(resource, resource)
        for t, year in enumerate(instance.years):
            used = float(yearly.use[t, index])
            limit = float(instance.limit[t, index])
            share = round(100 * used / limit) if 0 < limit < np.inf else None
            dual = worth.get(("budget", str(year), resource), 0.0)
            shown = limit if limit < np.inf else None
            is_binding = dual * instance.amount[:, index].max() > NOISE_SHARE * instance.money_scale
            rows.append([name, year, used, shown, share, dual if is_binding else None])
    header = ["Resource", "Year", "Used", "Limit", "Used (%)"]
    if all(row[-1] is None for row in rows):
        return Section("Budgets", [Rows(header, [row[:-1] for row in rows])])
    text = (
        "The last column is what one more unit of a budget would add to the best net present "
        "value, if actions could be split. It is a guide for small changes only."
    )
    gain = money_label(instance, "Gain if the limit were 1 higher")
    return Section("Budgets", [text, Rows([*header, gain], rows)])
