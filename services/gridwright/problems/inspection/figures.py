"""The report's own sections: the map, the return curve and the routes."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems import display
from gridwright.problems.arrays import Floats
from gridwright.problems.display import Chart, Section
from gridwright.problems.inspection.evaluator import timetable
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.inspection.sheets import Sheet, route_sheets
from gridwright.tables import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_NAMED_ROUTES = 10
_MAX_OPEN_ROUTES = 30
# Beyond this many customers the map's marks are one embedded image, which keeps the page small.
_MAX_VECTOR_MARKS = 1000
_COLOURS = (*display.PALETTE[:5], "#17a2c4", "#8c564b", "#d660a8", "#7f8f14", "#20304a")


def describe(instance: Instance, plan: Plan | None) -> list[Section]:
    sheets = route_sheets(instance, plan or Plan())
    sections = [_map_section(instance, plan or Plan(), sheets)]
    if plan is not None and sheets:
        sections += [_curve_section(instance, plan), _routes_section(sheets), *_stop_lists(sheets)]
    return sections


def _map_section(instance: Instance, plan: Plan, sheets: list[Sheet]) -> Section:
    count, unreachable = len(instance.customers), int((~instance.is_reachable).sum())
    unpaying = count - unreachable - len(instance.candidates)
    text = (
        f"Customers: {count:,}. Inspected: {len(np.unique(plan.visits)):,}. "
        f"Expected to return less than the visit itself costs: {unpaying:,}. "
        f"Unreachable within one shift: {unreachable:,}."
    )
    if sheets:
        text += " Each colour is a route; its legs from and to the depot are faint."
    chart = Chart("Map of the customers and routes", partial(_draw_map, instance, plan, sheets), 7)
    return Section("Map", [text, chart])


def _draw_map(instance: Instance, plan: Plan, sheets: list[Sheet], figure: "Figure") -> None:
    flatten = partial(instance.geometry.flatten, centre=_map_centre(instance))
    axes = figure.subplots()
    # A stray position would shrink the city to a dot, so unreachable customers are left off.
    is_passed = instance.is_reachable.copy() | (not instance.is_reachable.any())
    is_passed[plan.visits] = False
    passed = flatten(instance.customers.position[is_passed])
    size = float(np.clip(400 / np.sqrt(len(instance.customers)), 1.0, 30.0))
    is_dense = len(instance.customers) > _MAX_VECTOR_MARKS
    _mark(axes, passed, s=size, c="#c5cad1", lw=0, rasterized=is_dense, label="Not inspected")
    _draw_routes(axes, [flatten(sheet.position) for sheet in sheets], size, is_dense)
    if len(sheets) <= _MAX_NAMED_ROUTES:
        for sheet, colour in zip(sheets, _COLOURS, strict=False):
            axes.plot([], [], color=colour, label=f"Route {sheet.route.name[:24]}")
    starts, ends = flatten(instance.depots.start), flatten(instance.depots.end)
    _mark(axes, starts, s=55, c="black", marker="s", ec="white", zorder=5, label="Depot")
    if len(apart := ends[(ends != starts).any(axis=1)]):
        _mark(axes, apart, s=55, c="white", marker="s", ec="black", zorder=5, label="Route end")
    for name, place in zip(instance.depots.ids, starts, strict=True):
        label = axes.annotate(name[:24], place, (6, 6), textcoords="offset points", zorder=6)
        label.set_bbox({"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1})
    if instance.geometry.is_geographic:
        axes.set(xlabel="Km east of the first depot", ylabel="Km north of the first depot")
    else:
        axes.set(xlabel="x (km)", ylabel="y (km)")
    axes.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="outside upper center", ncols=7)


def _mark(axes: "Axes", places: Floats, **style: Any) -> None:
    axes.scatter(places[:, 0], places[:, 1], **style)


def _map_centre(instance: Instance) -> Floats:
    return instance.depots.start[0] if instance.geometry.is_geographic else np.zeros(2)


def _draw_routes(axes: "Axes", paths: list[Floats], size: float, is_dense: bool) -> None:
    from matplotlib.collections import LineCollection

    if not paths:
        return
    colours = [_COLOURS[index % len(_COLOURS)] for index in range(len(paths))]
    inner = [path[1:-1] for path in paths]
    width = float(np.clip(0.4 * np.sqrt(size), 0.4, 1.6))
    faint = float(np.clip(1.2 / np.sqrt(len(paths)), 0.02, 0.4))
    depot_legs = [path[:2] for path in paths] + [path[-2:] for path in paths]
    for lines, alpha in ((depot_legs, faint), (inner, 1.0)):
        axes.add_collection(
            LineCollection(lines, colors=colours, lw=width, alpha=alpha, rasterized=is_dense)
        )
    marks = np.repeat(colours, [len(stops) for stops in inner]).tolist()
    _mark(axes, np.vstack(inner), s=size, c=marks, lw=0, zorder=3, rasterized=is_dense)


def _curve_section(instance: Instance, plan: Plan) -> Section:
    driven = timetable(instance, plan)
    income, sizes = driven.income(instance.customers.expected_return), np.bincount(driven.route)
    order = np.argsort((driven.cost - income) / sizes, kind="stable")
    curves = {"Expected profit": income - driven.cost, "Cost": driven.cost}
    if instance.actual_return is not None:
        curves["Actual profit (back-test)"] = driven.income(instance.actual_return) - driven.cost

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        inspections = np.cumsum([0, *sizes[order]])
        marker = "." if len(order) <= _MAX_OPEN_ROUTES else ""
        for label, values in curves.items():
            axes.plot(inspections, np.cumsum([0, *values[order]]), marker=marker, label=label)
        axes.set(xlabel="Inspections", ylabel="Money", xlim=(0, None))
        axes.locator_params(axis="x", integer=True)
        for axis in "xy":
            display.group_thousands(axes, axis)
        axes.legend()

    text = (
        "The plan's routes are added one at a time, highest expected profit per inspection first. "
        "A plan made for fewer shifts, with max_routes, may earn more than this curve shows."
    )
    chart = Chart("Profit and cost against the number of inspections", draw, 3.6)
    return Section("Return against number of inspections", [text, chart])


def _routes_section(sheets: list[Sheet]) -> Section:
    summaries = [sheet.summary() for sheet in sheets]
    header = [name.replace("_km", " (km)").replace("_", " ").capitalize() for name in summaries[0]]
    rows = Rows(header, [list(summary.values()) for summary in summaries])
    return Section(f"Routes: {len(sheets):,}", [rows], collapsed=len(sheets) > _MAX_OPEN_ROUTES)


def _stop_lists(sheets: list[Sheet]) -> Iterator[Section]:
    """A table for each of a few routes, or a line for each of many."""
    stops = [
        list(zip(sheet.customers, sheet.arrival_minutes[1:-1].round(1).tolist(), strict=True))
        for sheet in sheets
    ]
    if len(sheets) <= _MAX_NAMED_ROUTES:
        for sheet, visits in zip(sheets, stops, strict=True):
            rows = [(number, *visit) for number, visit in enumerate(visits, 1)]
            table = Rows(["Stop", "Customer", "Arrival (minutes into the shift)"], rows)
            yield Section(f"Stops of route {sheet.route.name}", [table], collapsed=True)
        return
    lines = [
        (sheet.route.name, ", ".join(f"{customer} ({minute:.0f})" for customer, minute in visits))
        for sheet, visits in zip(sheets, stops, strict=True)
    ]
    table = Rows(["Route", "Customers in order (arrival, in minutes into the shift)"], lines)
    yield Section("Stops of each route", [table], collapsed=True)
