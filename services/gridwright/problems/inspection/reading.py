"""From checked tables to the typed instance, and plans to and from their table."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.changes.pins import PINS, read_pins
from gridwright.problems.inspection import clock
from gridwright.problems.inspection.decisions import decisions
from gridwright.problems.inspection.instance import Break, Customers, Depots, Instance, Plan, Route
from gridwright.problems.inspection.reading_travel import read_network
from gridwright.problems.inspection.roads.geometry import Geometry
from gridwright.tables import Table, Tables
from gridwright.v1.inspection_pb2 import InspectionPlan


def build(tables: Tables[Any]) -> Instance:
    table = tables["customers"]
    settings = tables.message.settings
    is_geographic = any(tables[name].given("latitude").any() for name in ("depots", "customers"))
    geometry = Geometry(is_geographic, settings.detour_factor)
    shifts = tables["depots"].number("shift_minutes", settings.shift_minutes)
    customers = _customers(tables, geometry)
    actual_return = table.number("actual_return")
    break_earliest, break_latest = clock.break_window(tables)
    rest = Break(settings.break_minutes, max(break_earliest, 0.0), break_latest)
    instance = Instance(
        customers=customers,
        depots=_depots(tables["depots"], geometry, shifts),
        geometry=geometry,
        shift_minutes=float(shifts.max()),
        minutes_per_km=settings.minutes_per_km * settings.travel_time_factor,
        cost_per_km=settings.cost_per_km,
        cost_per_hour=settings.cost_per_hour,
        cost_per_route=settings.cost_per_route,
        max_routes=float(settings.max_routes) if settings.HasField("max_routes") else math.inf,
        actual_return=None if np.isnan(actual_return).any() else actual_return,
        pins=read_pins(tables[PINS], lambda: decisions(customers)),
        currency=settings.currency,
        stop_minutes=settings.stop_minutes,
        crew_break=rest if rest.minutes else None,
        start_minute=clock.start_minute(tables),
    )
    return dataclasses.replace(instance, network=read_network(tables, geometry, instance.positions))


def _customers(tables: Tables[Any], geometry: Geometry) -> Customers:
    table = tables["customers"]
    earliest, latest = clock.windows(tables)
    earliest = np.maximum(earliest, 0.0)
    has_windows = earliest.any() or np.isfinite(latest).any()
    stated = table.number("expected_return")
    probability = table.number("fraud_probability")
    value = table.number("fraud_value")
    return Customers(
        ids=table.text("customer"),
        position=_positions(table, geometry),
        expected_return=np.where(np.isnan(stated), probability * value, stated),
        fraud_probability=probability,
        fraud_value=value,
        service_minutes=table.number("service_minutes", tables.message.settings.service_minutes),
        is_mandatory=table.flag("mandatory"),
        names=table.text("name"),
        addresses=table.text("address"),
        windows=np.column_stack([earliest, latest]) if has_windows else None,
        others=_further_columns(tables),
    )


def _further_columns(tables: Tables[Any]) -> dict[str, list[str]]:
    """The further columns of the customers, by name."""
    rows = tables.message.customers
    columns: defaultdict[str, list[str]] = defaultdict(lambda: [""] * len(rows))
    for index, row in enumerate(rows):
        for name in (others := row.others):
            columns[name][index] = others[name]
    return dict(sorted(columns.items()))


def _depots(table: Table, geometry: Geometry, shifts: Floats) -> Depots:
    start, end = _positions(table, geometry), _positions(table, geometry, "end_")
    return Depots(
        ids=table.text("depot"),
        start=start,
        end=np.where(np.isnan(end), start, end),
        max_routes=table.number("max_routes", math.inf),
        names=table.text("name"),
        shift_minutes=shifts if np.ptp(shifts) else None,
    )


def _positions(table: Table, geometry: Geometry, prefix: str = "") -> Floats:
    return np.column_stack([table.number(prefix + column) for column in geometry.columns])


def read_plan(instance: Instance, table: Table) -> Plan:
    """The routes, in the order in which the table first names them."""
    depot = table.index("depot")
    if len(instance.depots) == 1:
        depot = np.zeros_like(depot)
    table.refuse(depot < 0, "depot", "a depot is required where there are several")
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(table.text("route")):
        rows_of.setdefault(name, []).append(row)
    stop = table.whole("stop")
    customer = table.index("customer")
    routes = []
    for name, listed in rows_of.items():
        rows = np.array(listed)
        _check_one_depot(instance, table, rows[depot[rows] >= 0], depot)
        routes.append(Route(name, int(depot[rows[0]]), customer[rows[np.argsort(stop[rows])]]))
    return Plan(routes)


def write_plan(instance: Instance, plan: Plan) -> InspectionPlan:
    message = InspectionPlan()
    customers = instance.customers.ids
    for route in plan.routes:
        depot = instance.depots.ids[route.depot]
        for stop, customer in enumerate(route.stops.tolist(), 1):
            message.plan.add(route=route.name, depot=depot, stop=stop, customer=customers[customer])
    return message


def _check_one_depot(instance: Instance, table: Table, rows: Ints, depot: Ints) -> None:
    for row in rows[depot[rows] != depot[rows[:1]]].tolist():
        first = instance.depots.ids[depot[rows[0]]]
        allowed = f"a route has one depot, and row {table.line(int(rows[0]))} gives it {first!r}"
        table.refuse(row, "depot", allowed)
