"""The rules of an instance that its schema cannot state, and warnings about doubtful positions."""

import dataclasses
from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.inspection.instance import Instance
from gridwright.tables import Table, Tables

_Pair = tuple[str, str]
_GEOGRAPHIC, _PLANAR = ("latitude", "longitude"), ("x_km", "y_km")


def check(tables: Tables[Any]) -> None:
    customers, depots = tables["customers"], tables["depots"]
    leader = depots if _count(depots, _GEOGRAPHIC) != _count(depots, _PLANAR) else customers
    is_planar = _count(leader, _PLANAR) > _count(leader, _GEOGRAPHIC)
    used, other = (_PLANAR, _GEOGRAPHIC) if is_planar else (_GEOGRAPHIC, _PLANAR)
    for table in (customers, depots):
        _check_positions(table, used, other, leader.schema.name)
        _hint_at_bad_latitudes(table)
    _check_ends(depots, used, other)
    _check_returns(customers)


def warn_of_positions(instance: Instance, customers: Table) -> None:
    """Point out positions that are legal but look like a slip."""
    unreachable = int((~instance.is_reachable).sum())
    at_origin = np.flatnonzero(~instance.customers.position.any(axis=1) & ~instance.is_reachable)
    if 2 * unreachable > len(customers):
        customers.warn(
            f"{unreachable:,} of {len(customers):,} customers are unreachable within a shift of "
            f"{instance.shift_minutes:g} minutes; look for swapped coordinates, metres given as "
            f"km, or positions of 0,0{_likely_slip(instance)}"
        )
    if len(at_origin):
        customers.warn(
            f"the position 0,0 is unreachable, and may stand for an unknown one; "
            f"rows that have it: {len(at_origin):,}",
            int(at_origin[0]),
        )


def _check_positions(table: Table, used: _Pair, other: _Pair, leader: str) -> None:
    has_used, has_other = _either(table, used), _either(table, other)
    for column in other:
        given = table.given(column)
        _refuse(table, given & has_used, column, "give one kind of position, not both")
    mixed = f"the {leader} table has {' and '.join(used)}; all positions must be of one kind"
    _refuse(table, has_other & ~has_used, other[0], mixed)
    _check_pair(table, used)
    needed = "a position is required: latitude and longitude, or x_km and y_km"
    _refuse(table, ~has_used & ~has_other, used[0], needed)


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


def _hint_at_bad_latitudes(table: Table) -> None:
    latitude, longitude = np.abs(table.number("latitude")), np.abs(table.number("longitude"))
    if ((latitude > 90) & (latitude <= 180) & (longitude <= 90)).any():
        table.warn("latitudes beyond 90 suggest swapped coordinates", column="latitude")
    elif (latitude > 180).any():
        table.warn("these are no degrees; projected positions go in x_km and y_km, in km")


def _likely_slip(instance: Instance) -> str:
    """A clause naming the correction that would bring most customers within reach, if any."""
    position, depots = instance.customers.position, instance.depots

    def mends(position: Floats, depot_scale: float = 1.0) -> bool:
        mended = dataclasses.replace(
            instance,
            customers=dataclasses.replace(instance.customers, position=position),
            depots=dataclasses.replace(
                depots, start=depot_scale * depots.start, end=depot_scale * depots.end
            ),
        )
        return bool(mended.is_reachable.mean() > 0.5)

    if mends(position[:, ::-1]):
        return " (most would be reachable with the two coordinates of one table swapped)"
    if not instance.geometry.is_geographic and (
        mends(position / 1000, 1 / 1000) or mends(position / 1000)
    ):
        return " (most would be reachable if the positions were metres)"
    return ""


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
