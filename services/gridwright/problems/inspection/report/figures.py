"""The report's own sections: the map, the return curve and the routes."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gridwright.problems import display
from gridwright.problems.display import Chart, Section
from gridwright.problems.inspection.evaluator import timetable
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.inspection.positions import unreachable_rows
from gridwright.problems.inspection.report.route_map import draw_map
from gridwright.problems.inspection.report.sheets import Sheet, is_placed, route_sheets, stop_tables
from gridwright.tables import Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_LISTED_ROUTES = 10
_MAX_OPEN_ROUTES = 30
_STOP_HEADINGS = {
    "stop": "Stop",
    "customer": "Customer",
    "name": "Name",
    "address": "Address",
    "arrival_time": "Arrival",
    "start_time": "Start",
    "departure_time": "Departure",
    "arrival_minutes": "Arrival (minutes into the shift)",
    "wait_minutes": "Wait (minutes)",
    "start_minutes": "Start",
    "departure_minutes": "Departure",
}


def describe(instance: Instance, plan: Plan | None) -> list[Section]:
    plan = plan or Plan()
    sheets = route_sheets(instance, plan)
    sections = [_map_section(instance, plan, sheets)]
    if unreachable := unreachable_rows(instance):
        header = ["Customer", _in_currency("Expected return", instance), "Likely cause"]
        sections.append(Section("Unreachable customers", [Rows(header, unreachable.rows)], True))
    if sheets and not any(np.isnan(sheet.cost) for sheet in sheets):
        sections.append(_curve_section(instance, plan))
    if sheets:
        sections += [_routes_section(instance, sheets), *_stop_lists(instance, sheets)]
    return sections


def _map_section(instance: Instance, plan: Plan, sheets: list[Sheet]) -> Section:
    unpaying = int((instance.is_reachable & (instance.prize <= 0) & ~instance.is_required).sum())
    text = (
        f"Customers: {len(instance.customers):,}. Inspected: {len(np.unique(plan.visits)):,}. "
        f"Customers whose visit would cost more than it returns: {unpaying:,}. "
        f"Unreachable within one shift: {int((~instance.is_reachable).sum()):,}. "
        f"Travel comes from {instance.travel.source}."
    )
    if not is_placed(instance, plan):
        return Section("Customers", [f"{text} There is no map, since positions are missing."])
    if sheets:
        text += " Each colour is a route; its legs from and to the depot are faint."
    if instance.travel.credit:
        text += f" Roads {instance.travel.credit}."
    draw = partial(draw_map, instance, plan, sheets)
    return Section("Map", [text, Chart("Map of the customers and routes", draw, 7, zoom=True)])


def _curve_section(instance: Instance, plan: Plan) -> Section:
    driven = timetable(instance, plan)
    income = driven.income(instance.customers.expected_return)
    sizes = np.bincount(driven.route)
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
        ylabel = _in_currency("Total profit and cost", instance)
        axes.set(xlabel="Inspections", ylabel=ylabel, xlim=(0, None))
        axes.locator_params(axis="x", integer=True)
        for axis in "xy":
            display.group_thousands(axes, axis)
        axes.legend()

    text = (
        "The plan's routes are added one at a time, highest expected profit per inspection first. "
        "A plan made for fewer shifts may earn more than this curve shows."
    )
    chart = Chart("Profit and cost against the number of inspections", draw, 3.6)
    return Section("Return against number of inspections", [text, chart])


def _routes_section(instance: Instance, sheets: list[Sheet]) -> Section:
    amounts = [_in_currency(n, instance) for n in ("Expected income", "Cost", "Expected profit")]
    header = ["Route", "Depot", "Inspections", "Distance (km)", "Minutes", *amounts, "Crew sheet"]
    rows = Rows(header, [list(sheet.summary().values()) for sheet in sheets])
    return Section(f"Routes: {len(sheets):,}", [rows], collapsed=len(sheets) > _MAX_OPEN_ROUTES)


def _stop_lists(instance: Instance, sheets: list[Sheet]) -> Iterator[Section]:
    """A table for each of a few routes, or a line for each of many."""
    tables = (table.records() for table in stop_tables(instance, sheets))
    if len(sheets) <= _MAX_LISTED_ROUTES:
        for sheet, stops in zip(sheets, tables, strict=True):
            names = [name for name in _STOP_HEADINGS if name in stops[0]]
            by_clock = {name.replace("_time", "_minutes") for name in names if "_time" in name}
            names = [name for name in names if name not in by_clock]
            rows = [[stop[name] for name in names] for stop in stops]
            table = Rows([_STOP_HEADINGS[name] for name in names], rows)
            yield Section(f"Stops of route {sheet.route.name}", [table], collapsed=True)
        return
    arrival, form, unit = "arrival_minutes", ".0f", ", in minutes into the shift"
    if instance.start_minute is not None:
        arrival, form, unit = "arrival_time", "", ""
    lines = []
    for sheet, stops in zip(sheets, tables, strict=True):
        visits = [(stop["customer"] or "break", stop[arrival]) for stop in stops[1:-1]]
        listed = [name if at is None else f"{name} ({at:{form}})" for name, at in visits]
        lines.append((sheet.route.name, ", ".join(map(str, listed))))
    table = Rows(["Route", f"Customers in order (arrival{unit})"], lines)
    yield Section("Stops of each route", [table], collapsed=True)


def _in_currency(label: str, instance: Instance) -> str:
    return f"{label} ({instance.currency})" if instance.currency else label
