"""The report's map: the roads, the customers and the routes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems import display
from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.inspection.report.sheets import Sheet, joined, point_labels, route_paths
from gridwright.problems.wording import counted, money

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (*display.PALETTE[:5], "#17a2c4", "#8c564b", "#d660a8", "#7f8f14", "#20304a")
# With more items than these, a layer is one embedded image or has no names, to keep the page small.
_MAX_VECTOR_MARKS, _MAX_VECTOR_POINTS, _MAX_NAMED_MARKS = 7000, 40_000, 3000

_Flatten = Callable[[Floats], Floats]


def draw_map(instance: Instance, plan: Plan, sheets: Sequence[Sheet], figure: "Figure") -> None:
    is_geographic = instance.geometry.is_geographic
    centre = instance.depots.start[0] if is_geographic else np.zeros(2)
    flatten = partial(instance.geometry.flatten, centre=centre)
    axes = figure.subplots()
    size = float(np.clip(400 / np.sqrt(len(instance.customers)), 1.0, 30.0))
    _draw_passed(axes, instance, plan, flatten, size)
    if sheets:
        _draw_routes(axes, instance, plan, sheets, flatten, size)
    _draw_depots(axes, instance, flatten)
    _draw_background(axes, instance, flatten)
    if is_geographic:
        axes.set(xlabel="Km east of the first depot", ylabel="Km north of the first depot")
    else:
        axes.set(xlabel="Km east", ylabel="Km north")
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside upper center", ncols=7)


def _draw_passed(
    axes: "Axes", instance: Instance, plan: Plan, flatten: _Flatten, size: float
) -> None:
    # A stray position would shrink the city to a dot, so unreachable customers are left off.
    is_passed = instance.is_reachable | (not instance.is_reachable.any())
    is_passed[plan.visits] = False
    passed = np.flatnonzero(is_passed & ~np.isnan(instance.customers.position[:, 0]))
    places = flatten(instance.customers.position[passed])
    _mark(axes, places, s=size, c="#b4bac3", lw=0, label="Not inspected")
    if len(instance.customers) <= _MAX_NAMED_MARKS:
        _name_customers(axes, instance, passed, places, ["Not inspected"] * len(passed))


def _draw_routes(
    axes: "Axes",
    instance: Instance,
    plan: Plan,
    sheets: Sequence[Sheet],
    flatten: _Flatten,
    size: float,
) -> None:
    from matplotlib.collections import LineCollection

    paths = route_paths(instance, plan)
    colours = [_COLOURS[index % len(_COLOURS)] for index in range(len(paths))]
    inner = [flatten(joined(legs[1:-1] or [legs[0][-1:]])) for legs in paths]
    depot_legs = [flatten(joined([legs[end]])) for end in (0, -1) for legs in paths]
    width = float(np.clip(0.4 * np.sqrt(size), 0.4, 1.6))
    faint = float(np.clip(1.2 / np.sqrt(len(paths)), 0.02, 0.4))
    for lines, alpha in ((depot_legs, faint), (inner, 1.0)):
        is_dense = sum(map(len, lines)) > _MAX_VECTOR_POINTS
        style: dict[str, Any] = {"colors": colours * (len(lines) // len(paths)), "alpha": alpha}
        axes.add_collection(LineCollection(lines, lw=width, rasterized=is_dense, **style))
    places = flatten(instance.customers.position[plan.visits])
    marks = np.repeat(colours, [len(sheet.customers) for sheet in sheets]).tolist()
    _mark(axes, places, s=size, c=marks, lw=0, zorder=3)
    if len(sheets) <= len(_COLOURS):
        for sheet, colour in zip(sheets, colours, strict=True):
            axes.plot([], [], color=colour, label=f"Route {sheet.route.name[:24]}")
    if sum(map(len, inner)) <= _MAX_VECTOR_POINTS:
        names = [
            f"Route {sheet.route.name}\n{counted(len(sheet.customers), 'inspection')}"
            for sheet in sheets
        ]
        display.name_lines(axes, inner, names)
    if len(places) <= _MAX_NAMED_MARKS:
        notes = [
            f"Route {sheet.route.name}, stop {stop}"
            for sheet in sheets
            for stop in range(1, len(sheet.customers) + 1)
        ]
        _name_customers(axes, instance, plan.visits, places, notes)


def _name_customers(
    axes: "Axes", instance: Instance, chosen: Ints, places: Floats, notes: Sequence[str]
) -> None:
    customers = instance.customers
    labels = point_labels(instance).values()
    names = []
    for index, note in zip(chosen.tolist(), notes, strict=True):
        worth = money(float(customers.expected_return[index]), instance.currency)
        lines = [customers.ids[index], *(texts[index] for texts in labels), note]
        names.append("\n".join([*dict.fromkeys(filter(None, lines)), f"Expected return {worth}"]))
    display.name_points(axes, places[:, 0], places[:, 1], names)


def _draw_depots(axes: "Axes", instance: Instance, flatten: _Flatten) -> None:
    depots = instance.depots
    starts, ends = flatten(depots.start), flatten(depots.end)
    _mark(axes, starts, s=55, c="black", marker="s", ec="white", zorder=5, label="Depot")
    if len(apart := ends[(ends != starts).any(axis=1)]):
        _mark(axes, apart, s=55, c="white", marker="s", ec="black", zorder=5, label="Route end")
    for depot, name, place in zip(depots.ids, depots.names or depots.ids, starts, strict=True):
        text = (name or depot)[:24]
        label = axes.annotate(text, place, (6, 6), textcoords="offset points", zorder=6)
        label.set_bbox({"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1})


def _draw_background(axes: "Axes", instance: Instance, flatten: _Flatten) -> None:
    """The roads and rivers around what is drawn already. They do not widen the map."""
    from matplotlib.lines import Line2D

    background = instance.travel.background()
    if not len(background[0]):
        return
    low, high = axes.dataLim.get_points()
    styles = (("#d5d9df", 0.6, 0.5), ("#bfdcf2", 6.0, 0.4))
    for ends, (colour, width, layer) in zip(background, styles, strict=True):
        segments = flatten(ends)
        is_near = np.abs(segments - (low + high) / 2) <= (high - low).max() + 0.5
        segments = segments[is_near.all(axis=2).any(axis=1)]
        # One line with gaps is much smaller on the page than a line for each segment.
        x, y = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
        style: dict[str, Any] = {"color": colour, "lw": width, "solid_capstyle": "round"}
        is_dense = 2 * len(segments) > _MAX_VECTOR_POINTS
        axes.add_artist(Line2D(x, y, zorder=layer, rasterized=is_dense, **style))
    axes.grid(visible=False)
    axes.set_title(instance.travel.credit, loc="right", fontsize="x-small", fontweight="normal")


def _mark(axes: "Axes", places: Floats, **style: Any) -> None:
    axes.scatter(places[:, 0], places[:, 1], rasterized=len(places) > _MAX_VECTOR_MARKS, **style)
