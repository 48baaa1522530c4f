"""The report's own part: the budget curves, the networks, the feeders, routes and devices."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.automation.decisions import marginal_effects
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.automation.report import fleet
from gridwright.problems.automation.report.drawing import Schematic
from gridwright.problems.display import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    RED,
    Chart,
    Section,
    group_thousands,
    name_lines,
)
from gridwright.tables import Cell, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_BARS = 30
_MAX_DRAWN_SECTIONS = 2500
_MAX_LISTED_DEVICES = 2000


def describe(
    instance: Instance, plan: Plan | None, curves: Sequence[fleet.Curve] = ()
) -> list[Section]:
    networks = np.array([row[1:] for row in fleet.network_rows(instance, plan or ()).rows], float)
    by_spending = np.lexsort([-networks[:, 2], -networks[:, 1]]).tolist()
    sections = []
    if curves:
        sections.append(_curves(instance, curves, networks, by_spending))
    if plan is not None and len(networks) > 1:
        sections.append(_networks(instance, networks, by_spending))
    sections.append(_feeders(instance, plan or (), by_spending))
    if plan is not None:
        sections.append(_routes(instance, plan))
    if plan and len(plan) <= _MAX_LISTED_DEVICES:
        note = (
            "A device's return is the benefit that would be lost if it alone were dropped. "
            "It earns that less its price. Devices overlap, so there is no total."
        )
        rows = earnings(instance, plan)
        sections.append(Section("What each device earns", [note, rows], collapsed=True))
    return sections


def earnings(instance: Instance, plan: Plan) -> Rows:
    """Each device with its price and the loss if it alone is dropped, the greatest first."""
    network = instance.network
    rows: list[tuple[str, str, float, float, float]] = []
    for device, cml, benefit in zip(plan, *marginal_effects(instance, plan), strict=True):
        price = instance.price_eur(device)
        route = network.route[device.lower]
        name = network.section_names[network.heads[route]] if route >= 0 else ""
        rows.append((instance.name_of(device), name, price, round(cml), round(benefit - price)))
    header = ["Device", "Route", "Price (EUR)", "Customer minutes saved a year", "Earns (EUR)"]
    rows.sort(key=lambda row: -row[-1])
    return Rows(header, rows)


def _curves(
    instance: Instance, curves: Sequence[fleet.Curve], networks: Floats, by_spending: list[int]
) -> Section:
    names = instance.network.network_ids
    steps: dict[Cell, list[Sequence[Cell]]] = {}
    for name, _, *figures in fleet.curve_rows(instance, curves).rows:
        steps.setdefault(name, []).append(figures)

    def plot(axes: "Axes", name: str, **style: Any) -> Floats:
        cost, benefit = np.array(steps[name], dtype=np.float64).T[:2]
        axes.step(cost, benefit, where="post", **style)
        axes.set(xlabel="Budget (EUR)", ylabel="Benefit (EUR)")
        group_thousands(axes, "x")
        group_thousands(axes, "y")
        return np.column_stack([cost, benefit])

    def draw_fleet(figure: "Figure") -> None:
        axes = figure.subplots()
        last_cost = plot(axes, "", color=BLUE, label="Best plan for each budget")[-1, 0]
        axes.plot([0, last_cost], [0, last_cost], ":", color=GREY, label="Benefit equals cost")
        axes.scatter(*networks[:, 1:3].sum(axis=0), color=ORANGE, zorder=3, label="This plan")
        if instance.budget_eur < math.inf:
            label = f"Budget: EUR {instance.budget_eur:,.0f}"
            is_near = instance.budget_eur <= 2 * last_cost
            axes.axvline(instance.budget_eur if is_near else np.nan, color=RED, label=label)
        axes.locator_params(axis="x", nbins=6)
        axes.legend(loc="upper left")

    def draw_networks(figure: "Figure") -> None:
        axes = figure.subplots()
        colours = PALETTE[:-1]
        lines = [
            plot(axes, names[n], color=GREY, linewidth=0.5, zorder=1)
            if rank >= len(colours)
            else plot(axes, names[n], color=colours[rank])
            for rank, n in enumerate(by_spending)
        ]
        name_lines(axes, lines, [names[n] for n in by_spending])
        chosen = axes.scatter(networks[:, 1], networks[:, 2], color="black", s=14, zorder=3)
        labels = [*(names[n] for n in by_spending[: len(colours)]), "This plan"]
        legend = axes.legend([*axes.lines[: len(labels) - 1], chosen], labels, loc="upper left")
        for text in legend.get_texts():
            text.set_parse_math(False)
        axes.locator_params(axis="x", nbins=6)

    parts: list[str | Chart | Rows] = [
        "Each step is the best plan found for that budget, whatever the target. The curve ends "
        "where more spending would bring less than it costs. "
        "A step may drop devices of an earlier one.",
        Chart("Benefit against budget", draw_fleet, 3.8),
    ]
    if instance.pins:
        parts.insert(1, "Every step keeps the pins, so the curve begins with what they force.")
    if len(names) > 1:
        parts += [
            "Each network's own curve, if no other network buys anything.",
            Chart("Benefit against budget, by network", draw_networks, 3.8, zoom=True),
        ]
    return Section("What each budget buys", parts)


def _networks(instance: Instance, networks: Floats, by_spending: list[int]) -> Section:
    names = instance.network.network_ids
    shown = by_spending[:_MAX_BARS]
    bars = {"Cost": (networks[shown, 1], ORANGE), "Benefit": (networks[shown, 2], BLUE)}
    chart = _bar_chart("Cost and benefit by network", [names[n] for n in shown], bars, "EUR")
    header = [
        *("Network", "Customers", "Cost (EUR)", "Benefit (EUR)"),
        *("SAIDI today (minutes)", "SAIDI with the plan", "SAIFI today", "SAIFI with the plan"),
    ]
    rows: list[list[Cell]] = [
        [names[n], *map(round, networks[n, :3].tolist()), *networks[n, 3:].tolist()]
        for n in by_spending
    ]
    return Section("Networks, ranked by spending", [chart, Rows(header, rows)])


def _routes(instance: Instance, plan: Plan) -> Section:
    network = instance.network
    before = np.add.reduceat(instance.base_outages.cml_per_year, network.heads)
    after = np.add.reduceat(instance.outages(plan).cml_per_year, network.heads)
    customers = network.total_behind(network.customers)[network.heads]
    names = [network.section_names[head] for head in network.heads]
    order = np.argsort(-before, kind="stable")
    shown = order[:_MAX_BARS]
    chart = _bar_chart(
        "Customer minutes lost by route, today and with the plan",
        [names[route] for route in shown],
        {"Today": (before[shown], GREY), "With the plan": (after[shown], BLUE)},
        "Customer minutes lost a year",
    )
    rows: list[list[Cell]] = [
        [names[route], int(customers[route]), round(before[route]), round(after[route])]
        for route in order
    ]
    header = ["Route", "Customers", "Minutes lost a year today", "Minutes lost with the plan"]
    note = "A route goes by the name of its first section."
    return Section("Customer minutes lost by route", [note, chart, Rows(header, rows)])


def _bar_chart(
    alt: str, names: list[str], bars: dict[str, tuple[Floats, str]], axis_label: str
) -> Chart:
    """Two bars for each name."""

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        places = np.arange(len(names))
        for shift, (label, (values, colour)) in zip((-0.2, 0.2), bars.items(), strict=True):
            axes.barh(places + shift, values, 0.4, color=colour, label=label)
        axes.set_yticks(places, names, parse_math=False)
        axes.set(xlabel=axis_label, ylim=(len(names) - 0.4, -0.6))
        axes.grid(False, axis="y")
        axes.locator_params(axis="x", nbins=6)
        group_thousands(axes, "x")
        axes.legend(loc="lower right")

    return Chart(alt, draw, 1.4 + 0.26 * len(names))


def _feeders(instance: Instance, plan: Plan, by_spending: list[int]) -> Section:
    """All routes or, of too many, those of the networks that spend most."""
    network = instance.network
    order = np.argsort(np.argsort(by_spending)[network.network_of[network.heads]], kind="stable")
    sizes = (network.end[network.heads] - network.heads)[order]
    routes = np.sort(order[np.cumsum(sizes) <= _MAX_DRAWN_SECTIONS])
    if not len(routes):
        return Section("Feeders", [f"Up to {_MAX_DRAWN_SECTIONS:,} sections are drawn."])
    note = (
        "Supply runs from the busbars on the left to the right. A tie is drawn on the route that "
        "it hangs from, with the name of the node at which it is open."
    )
    if len(routes) < len(order):
        note += f" Of {len(order):,} routes, {len(routes)} are drawn: the networks that spend most."
    return Section("Feeders", [note, Schematic(instance, plan, routes).chart()])
