"""The settings and cells that cannot change an instance's answer, and why."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridwright.problems.changes.unused import Unused, idle, overruled
from gridwright.problems.inspection.instance import Instance
from gridwright.tables import Tables

_POSITIONS = " ".join(
    f"{prefix}{column}"
    for prefix in ("customers.", "depots.", "depots.end_")
    for column in ("latitude", "longitude", "x_km", "y_km")
)


def unused(tables: Tables[Any], instance: Instance) -> Iterator[Unused]:
    yield from _travel(tables)
    for table, column in (("customers", "service_minutes"), ("depots", "shift_minutes")):
        yield overruled(column, f"{table}.{column} takes its place", tables[table].given(column))
    yield overruled(
        "customers.fraud_probability customers.fraud_value",
        "the plan goes by customers.expected_return where that is filled",
        tables["customers"].given("expected_return"),
    )
    if instance.crew_break is None:
        names = "break_earliest_minute break_latest_minute break_earliest_time break_latest_time"
        yield idle(names, "break_minutes is 0")
    caps = instance.depots.max_routes
    if caps.sum() < instance.max_routes:
        yield overruled("max_routes", f"depots.max_routes allows only {caps.sum():.0f} in all")
    if instance.max_routes < np.inf:
        reason = f"the setting max_routes allows only {instance.max_routes:.0f} in all"
        yield overruled("depots.max_routes", reason, caps > instance.max_routes)


def _travel(tables: Tables[Any]) -> Iterator[Unused]:
    travel = tables["travel"]
    if len(travel):
        reason = "travel comes from the table travel"
        yield overruled(f"detour_factor max_snap_km road_rules speeds.* {_POSITIONS}", reason)
        # The pace still gives the length of a leg that has none.
        share = np.where(travel.given("km"), 1.0, 0.5)
        yield overruled("minutes_per_km", "travel.minutes gives the driving times", share)
        return
    locations = "customers.location depots.location depots.end_location"
    yield idle(locations, "there is no table travel")
    if tables.message.roads:
        reason = "travel comes from the roads; change speeds or travel_time_factor"
        yield overruled("minutes_per_km detour_factor", reason)
    else:
        yield idle("max_snap_km road_rules speeds.*", "there is no road extract")
