"""The report's own part: the feeders, CML by route, and what each device earns."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.automation.devices import BREAKER, GUARD, INDICATOR, SMART, Device
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.automation.network import Network
from gridwright.problems.display import BLUE, GREY, ORANGE, Chart, Section, group_thousands
from gridwright.tables import Cell, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_NAMED_NODES, _MAX_NAMED_COLUMNS = 80, 14
_MAX_CHARTED_ROUTES, _MAX_DRAWN_SECTIONS = 40, 2500
_MARKERS = {SMART: ("o", "smart substation"), BREAKER: ("s", "breaker")}
_MARKERS[INDICATOR] = ("^", "fault indicator")
_INK = "#3c4450"


def describe(instance: Instance, plan: Plan | None) -> list[Section]:
    sections = [_feeders(instance, plan or ())]
    if plan is not None:
        sections.append(_routes(instance, plan))
    if plan:
        note = (
            "A device earns what the plan's value would fall by if it alone were dropped, so its "
            "price is deducted. Devices overlap and help each other, so the column has no total."
        )
        sections.append(Section("What each device earns", [note, earnings(instance, plan)]))
    return sections


def earnings(instance: Instance, plan: Plan) -> Rows:
    """Each device with its price and the loss if it alone is dropped, the greatest first."""
    network, settings, outages = instance.network, instance.settings, instance.outages(plan)
    rows: list[tuple[str, str, float, float, float]] = []
    for device in plan:
        without = instance.outages(tuple(other for other in plan if other != device))
        cml = float(without.cml_per_year.sum() - outages.cml_per_year.sum())
        indicators = outages.superfluous_indicators - without.superfluous_indicators
        price = instance.price_eur(device)
        earned = settings.cml_value_eur * cml + settings.indicator_value_eur * indicators - price
        route = network.route[device.lower]
        name = network.section_ids[network.heads[route]] if route >= 0 else ""
        rows.append((device.label(network), name, price, round(cml), round(earned)))
    header = ["Device", "Route", "Price (EUR)", "CML saved a year", "Earns (EUR)"]
    rows.sort(key=lambda row: -row[-1])
    return Rows(header, rows)


def _routes(instance: Instance, plan: Plan) -> Section:
    network = instance.network
    before = np.add.reduceat(instance.base_outages.cml_per_year, network.heads)
    after = np.add.reduceat(instance.outages(plan).cml_per_year, network.heads)
    customers = network.total_behind(network.customers)[network.heads]
    names = [network.section_ids[head] for head in network.heads]
    order = np.argsort(-before, kind="stable")
    shown = order[:_MAX_CHARTED_ROUTES]

    def draw(figure: "Figure") -> None:
        axes, places = figure.subplots(), np.arange(len(shown))
        axes.barh(places - 0.2, before[shown], 0.4, color=GREY, label="Today")
        axes.barh(places + 0.2, after[shown], 0.4, color=BLUE, label="With the plan")
        axes.set_yticks(places, [names[route] for route in shown], parse_math=False)
        axes.set(xlabel="Customer minutes lost a year", ylim=(len(shown) - 0.4, -0.6))
        axes.grid(False, axis="y")
        group_thousands(axes, "x")
        axes.legend(loc="lower right")

    rows: list[list[Cell]] = [
        [names[route], int(customers[route]), round(before[route]), round(after[route])]
        for route in order
    ]
    return Section(
        "Customer minutes lost by route",
        [
            "A route goes by the name of its first section.",
            Chart("CML by route, today and with the plan", draw, 1.4 + 0.26 * len(shown)),
            Rows(["Route", "Customers", "CML a year today", "CML a year with the plan"], rows),
        ],
    )


def _feeders(instance: Instance, plan: Plan) -> Section:
    network = instance.network
    if network.num_sections > _MAX_DRAWN_SECTIONS:
        return Section("Feeders", [f"Up to {_MAX_DRAWN_SECTIONS:,} sections are drawn."])
    x, y = _layout(network)
    is_named = len(x) <= _MAX_NAMED_NODES and x.max() <= _MAX_NAMED_COLUMNS
    heads = [Device(BREAKER, int(network.top[head]), head) for head in network.heads.tolist()]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        _draw_network(axes, network, x, y, is_named=is_named)
        size = 70 if is_named else 26
        _draw_devices(axes, network, x, y, [*heads, *instance.installed], "Installed", size)
        _draw_devices(axes, network, x, y, list(plan), "New", size)
        axes.set_ylim(y.max() + 0.8, -0.8)
        axes.set_axis_off()
        figure.legend(loc="outside lower center", ncols=4, frameon=False)

    height = 1.3 + (0.5 if is_named else 0.17) * (y.max() + 1)
    note = (
        "Supply runs from the sources on the left to the right. A tie is drawn on the route that "
        "it hangs from, with the name of the node at which it is open."
    )
    return Section("Feeders", [note, Chart("The feeders with old and new devices", draw, height)])


def _layout(network: Network) -> tuple[Floats, Floats]:
    """Each node's column and line. Of the sections below a node, the first continues its line."""
    x, y = np.zeros(len(network.node_ids)), np.zeros(len(network.node_ids))
    line = -1.0
    for section, top in enumerate(network.top.tolist()):
        if top != section - 1:
            line += 1.5 if network.is_source(top) and section else 1
        x[section], y[section] = x[top] + 1, line
    for head in network.heads[::-1]:
        y[network.top[head]] = y[head]
    return x, y


def _path(network: Network, x: Floats, y: Floats, sections: Any) -> tuple[Floats, Floats]:
    """Sections as one line with gaps: each runs down from its top, and then to the right."""
    sections = np.asarray(sections, dtype=np.int64)
    top, gap = network.top[sections], np.full(len(sections), np.nan)
    return (
        np.column_stack([x[top], x[top], x[sections], gap]).ravel(),
        np.column_stack([y[top], y[sections], y[sections], gap]).ravel(),
    )


def _draw_network(axes: "Axes", network: Network, x: Floats, y: Floats, *, is_named: bool) -> None:
    ties, closed = np.flatnonzero(network.is_tie), np.flatnonzero(~network.is_tie)
    axes.plot(*_path(network, x, y, closed), color=_INK, linewidth=0.9)
    axes.scatter(x[closed], y[closed], s=14 if is_named else 4, color=_INK, zorder=3)
    if len(ties):
        axes.plot(*_path(network, x, y, ties), ":", color=_INK, linewidth=0.9, label="Tie")

    def write(text: str, at: tuple[float, float], offset: tuple[int, int], **style: Any) -> None:
        style = {"fontsize": 8 if is_named else 6, "parse_math": False, "va": "center"} | style
        axes.annotate(text, at, xytext=offset, textcoords="offset points", **style)

    for tie in ties:
        write(network.node_ids[network.open_at[tie]], (x[tie], y[tie]), (3, 0), style="italic")
    for source in np.unique(network.top[network.heads]):
        write(network.node_ids[source], (x[source], y[source]), (0, 11), ha="center", weight="bold")
    for head in network.heads:
        write(network.section_ids[head], (0, y[head]), (-9, 0), ha="right")
    for node in closed.tolist() if is_named else ():
        write(network.node_ids[node], (x[node], y[node]), (0, 11), ha="center")


def _draw_devices(
    axes: "Axes", network: Network, x: Floats, y: Floats, devices: list[Device], age: str, size: int
) -> None:
    colour = ORANGE if age == "New" else GREY
    guarded = {s for kind, *ends in devices if kind == GUARD for s in network.span(*ends)}
    if guarded:
        path = _path(network, x, y, sorted(guarded))
        axes.plot(*path, color=colour, linewidth=5, alpha=0.4, label=f"{age} cable guard", zorder=1)
    for kind, (marker, name) in _MARKERS.items():
        places = [
            # A device on a section stands a little way along it from its node.
            (x[node] + 0.4 * (x[lower] - x[network.top[lower]]) * (-1) ** (node == lower), y[lower])
            if kind != SMART
            else (x[node], y[node])
            for other, node, lower in devices
            if other == kind
        ]
        if places:
            axes.scatter(
                [across for across, _ in places],
                [down for _, down in places],
                s=size * (1.6 if kind == SMART else 0.8),
                marker=marker,
                color=BLUE if kind == SMART and age == "New" else colour,
                label=f"{age} {name}",
                zorder=4,
            )
