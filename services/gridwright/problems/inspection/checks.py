"""The rules of an instance that its schema cannot state, and warnings about doubtful positions."""

from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags
from gridwright.problems.inspection import clock, positions
from gridwright.problems.inspection.instance import Instance
from gridwright.problems.wording import listing
from gridwright.tables import Table, Tables
from gridwright.tables.findings import SETTINGS, quote

_Pair = tuple[str, str]
_GEOGRAPHIC = ("latitude", "longitude")
_PLANAR = ("x_km", "y_km")
_NO_POSITION = (
    "a position is required (latitude and longitude, or x_km and y_km), unless there is a table "
    "travel"
)


def check(tables: Tables[Any]) -> None:
    customers = tables["customers"]
    depots = tables["depots"]
    leader = depots if _count(depots, _GEOGRAPHIC) != _count(depots, _PLANAR) else customers
    is_planar = _count(leader, _PLANAR) > _count(leader, _GEOGRAPHIC)
    used, other = (_PLANAR, _GEOGRAPHIC) if is_planar else (_GEOGRAPHIC, _PLANAR)
    has_travel = len(tables["travel"]) > 0
    for table in (customers, depots):
        _check_positions(table, used, other, leader.schema.name)
        if not has_travel:
            _refuse(table, ~_either(table, used) & ~_either(table, other), used[0], _NO_POSITION)
        _hint_at_bad_latitudes(table)
    _check_ends(depots, used, other)
    _check_returns(customers)
    _check_day(tables)
    if has_travel:
        _check_locations(customers, depots)


def warn_of_positions(instance: Instance, customers: Table) -> None:
    """Point out positions that look like a slip, and the money that is out of reach."""
    positions.warn_if_most_are_unreachable(instance, customers)
    positions.warn_of_origin(instance, customers)
    positions.warn_of_missed(instance, customers)
    positions.warn_of_degrees(instance, customers)


def warn_of_times(instance: Instance, tables: Tables[Any]) -> None:
    """Point out a break or windows that never apply, as happens if they go by the clock."""
    hint = "; these are minutes after departure, so use {} for a time of day"
    shifts = instance.depot_shift_minutes
    clock.warn_of_afternoons(tables, float(shifts.max()))
    rest = instance.crew_break
    if rest and (is_short := shifts <= rest.latest_minute).any():
        depots = listing([quote(instance.depots.ids[d]) for d in np.flatnonzero(is_short).tolist()])
        whose = "no route" if is_short.all() else f"no route from {depots}"
        message = (
            f"{whose} takes the break, since a shift of {shifts[is_short].max():g} minutes is over "
            f"before it falls due, in minute {rest.latest_minute:g}"
        )
        name = "break_latest_time"
        if not tables.message.settings.break_latest_time:
            message += hint.format(name)
            name = "break_latest_minute"
        tables.findings.warn(message, SETTINGS, column=name, minor=not is_short.all())
    latest = tables["customers"].number("latest_minute", np.inf)
    if shifts.max() < latest.min() < np.inf:
        message = f"no window closes within the shift of {shifts.max():g} minutes"
        message += hint.format("latest_time")
        tables["customers"].warn(message, int(latest.argmin()), "latest_minute")


def _check_positions(table: Table, used: _Pair, other: _Pair, leader: str) -> None:
    has_used = _either(table, used)
    has_other = _either(table, other)
    for column in other:
        given = table.given(column)
        _refuse(table, given & has_used, column, "give one kind of position, not both")
    mixed = f"the {leader} table has {' and '.join(used)}; all positions must be of one kind"
    _refuse(table, has_other & ~has_used, other[0], mixed)
    _check_pair(table, used)


def _check_ends(depots: Table, used: _Pair, other: _Pair) -> None:
    _check_pair(depots, (f"end_{used[0]}", f"end_{used[1]}"))
    mixed = f"routes start at {' and '.join(used)}; all positions must be of one kind"
    for column in other:
        _refuse(depots, depots.given(f"end_{column}"), f"end_{column}", mixed)


def _check_pair(table: Table, pair: _Pair) -> None:
    for column, partner in (pair, pair[::-1]):
        half = table.given(partner) & ~table.given(column)
        _refuse(table, half, column, f"{partner} alone is half a position")


def _check_returns(customers: Table) -> None:
    pair = ("fraud_probability", "fraud_value")
    needed = "give expected_return, or both fraud_probability and fraud_value"
    unstated = ~customers.given("expected_return")
    _refuse(customers, unstated & ~_either(customers, pair), "expected_return", needed)
    for column, partner in (pair, pair[::-1]):
        half = unstated & customers.given(partner) & ~customers.given(column)
        _refuse(customers, half, column, needed)
    known = customers.given("actual_return")
    if known.any():
        customers.refuse(~known, "actual_return", "fill it in every row (0 for no fraud) or none")


def _check_day(tables: Tables[Any]) -> None:
    customers = tables["customers"]
    settings = tables.message.settings
    clock.check(tables)
    earliest, latest = clock.windows(tables)
    is_reversed = (earliest > latest) & ((earliest > 0) | customers.given("earliest_time"))
    is_by_clock = customers.given("earliest_time") | customers.given("latest_time")
    customers.refuse(is_reversed & ~is_by_clock, "earliest_minute", "must be at most latest_minute")
    customers.refuse(is_reversed & is_by_clock, "latest_time", "it is before the earliest start")
    earliest_break, latest_break = clock.break_window(tables)
    latest_name = "break_latest_time" if settings.break_latest_time else "break_latest_minute"
    if not settings.break_minutes:
        if earliest_break or latest_break < np.inf:
            message = "it is 0, so there is no break, although its start is set"
            tables.findings.warn(message, SETTINGS, column="break_minutes", minor=True)
    elif latest_break == np.inf and not settings.break_latest_time:
        needed = "break_minutes needs it, since a route that ends by then takes no break"
        tables.refuse_setting("break_latest_minute", f"{needed}; or give break_latest_time")
    elif latest_break < 0:
        tables.refuse_setting(latest_name, "it is before start_time")
    elif earliest_break > latest_break:
        message = f"it is after {latest_name}, so every route must end before a break is due"
        name = "break_earliest_time" if settings.break_earliest_time else "break_earliest_minute"
        tables.findings.warn(message, SETTINGS, column=name)


def _check_locations(customers: Table, depots: Table) -> None:
    is_bare = ~customers.given("location")
    bare = {name for name, flag in zip(customers.text("customer"), is_bare, strict=True) if flag}
    is_shared = np.array([name in bare for name in depots.text("depot")], np.bool_)
    allowed = "a customer has this id too, so give one of them a location for the table travel"
    depots.refuse(is_shared & ~depots.given("location"), "depot", allowed)


def _hint_at_bad_latitudes(table: Table) -> None:
    latitude, longitude = np.abs(table.number("latitude")), np.abs(table.number("longitude"))
    if ((latitude > 90) & (latitude <= 180) & (longitude <= 90)).any():
        table.warn("latitudes beyond 90 suggest swapped coordinates", column="latitude")
    elif (latitude > 180).any():
        table.warn("these are no degrees; projected positions go in x_km and y_km, in km")


def _refuse(table: Table, rows: Flags, column: str, allowed: str) -> None:
    """Refuse cells; a fault of every row is told once, of the column."""
    if len(table) > 1 and rows.all():
        state = "is filled" if table.given(column).any() else "is missing or blank"
        table.error(f"{state} in every row; {allowed}", column=column)
    else:
        table.refuse(rows, column, allowed)


def _either(table: Table, pair: _Pair) -> Flags:
    return table.given(pair[0]) | table.given(pair[1])


def _count(table: Table, pair: _Pair) -> int:
    return int(_either(table, pair).sum())
