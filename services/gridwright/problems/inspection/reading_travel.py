"""From the tables `travel` and `speeds`, and the road extract, to the source of legs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.inspection.roads.geometry import Geometry
from gridwright.problems.inspection.roads.legs import FAR_FROM_ROAD_KM, Travel
from gridwright.problems.inspection.roads.synthetic import INVENTED
from gridwright.problems.inspection.roads.travel_table import TravelTable
from gridwright.problems.wording import counted, listing
from gridwright.tables import Table, Tables, suggest
from gridwright.tables.findings import SETTINGS, quote

if TYPE_CHECKING:
    from gridwright.problems.inspection.roads.segments import Segments
    from gridwright.problems.inspection.roads.travel import RoadTravel

ROADS = "roads"
# Every extract cuts off a few roads at its border.
_USUAL_SKIPPED_SHARE = 0.1
_SAME_ROAD_KM = 0.001
"""Two roads that are this nearly as far away meet there."""
_SHORT_WALK_KM = 0.2
"""Under three minutes, as from a gate or the nearest through street."""
_MAX_NAMED = 50
_HEAD_BYTES = 200


def read_network(tables: Tables[Any], geometry: Geometry, positions: Floats) -> Travel | None:
    """The travel table if there is one, else the roads. None for straight lines, or on an error."""
    _warn_of_unused(tables)
    if len(tables["travel"]):
        return _travel_table(tables, positions)
    if not tables.message.roads:
        return None
    if not geometry.is_geographic:
        tables.findings.error("a road extract needs positions in latitude and longitude", ROADS)
        return None
    return _roads(tables, positions)


def _warn_of_unused(tables: Tables[Any]) -> None:
    has_table = len(tables["travel"]) > 0
    has_roads = bool(tables.message.roads)
    warn = tables.findings.warn
    if has_table and has_roads:
        warn("the extract is not used, since the table travel comes first", ROADS, minor=True)
    if len(tables["speeds"]) and (has_table or not has_roads):
        tables["speeds"].warn("speeds are not used, since travel does not come from a road extract")
    if (has_table or has_roads) and tables.message.settings.detour_factor != 1:
        warn("it is used for straight lines only", SETTINGS, column="detour_factor", minor=True)
    for table, column in (
        ("customers", "location"),
        ("depots", "location"),
        ("depots", "end_location"),
    ):
        if not has_table and tables[table].given(column).any():
            message = "locations are not used, since there is no table travel"
            tables[table].warn(message, column=column, minor=column == "location")


def _travel_table(tables: Tables[Any], positions: Floats) -> TravelTable:
    depots = tables["depots"]
    table = tables["travel"]
    settings = tables.message.settings
    starts = _locations(depots, "depot")
    ends = [end or start for start, end in zip(starts, depots.text("end_location"), strict=True)]
    places = _locations(tables["customers"], "customer")
    places += [place for pair in zip(starts, ends, strict=True) for place in pair]
    index = {name: number for number, name in enumerate(dict.fromkeys(places))}
    tail, head = (np.array([index.get(n, -1) for n in table.text(end)]) for end in ("from", "to"))
    minutes, km = table.number("minutes"), table.number("km")
    km = np.where(np.isnan(km), minutes / settings.minutes_per_km, km)
    is_known = (tail >= 0) & (head >= 0)
    if not is_known.all():
        named = dict.fromkeys([*table.text("from"), *table.text("to")])
        unknown = [name for name in named if name not in index]
        table.warn(
            f"no customer or depot is at {listing([quote(name) for name in unknown], 5)}, so "
            f"{counted(int((~is_known).sum()), 'row')} cannot be used{suggest(unknown[0], index)}",
            int(is_known.argmin()),
        )
    if (is_inner := is_known & (tail == head) & ((minutes > 0) | (km > 0))).any():
        message = "travel within one location is 0; use the setting stop_minutes for parking"
        table.warn(message, int(is_inner.argmax()))
    has_end = depots.given("end_latitude") | depots.given("end_x_km")
    if (is_unnamed := has_end & ~depots.given("end_location")).any():
        message = "with a travel table, routes end at end_location, and blank is where they start"
        depots.warn(message, int(is_unnamed.argmax()), "end_location")
    is_leg = is_known & (tail != head) & ~np.isnan(minutes)
    return TravelTable(
        positions,
        list(index),
        np.array([index[place] for place in places]),
        (tail[is_leg], head[is_leg]),
        settings.travel_time_factor * minutes[is_leg],
        km[is_leg],
    )


def _locations(table: Table, key: str) -> list[str]:
    return [own or name for own, name in zip(table.text("location"), table.text(key), strict=True)]


def _roads(tables: Tables[Any], positions: Floats) -> "RoadTravel | None":
    from gridwright.problems.inspection.roads.extract import DEFAULT_KM_PER_HOUR, RoadError
    from gridwright.problems.inspection.roads.segments import read_segments
    from gridwright.problems.inspection.roads.travel import RoadTravel

    settings = tables.message.settings
    table = tables["speeds"]
    speeds = dict(zip(table.text("highway"), table.number("km_per_hour").tolist(), strict=True))
    is_legal = settings.road_rules == "legal"
    try:
        segments = read_segments(
            tables.message.roads, DEFAULT_KM_PER_HOUR | speeds, is_legal=is_legal
        )
    except RoadError as error:
        tables.findings.error(str(error), ROADS)
        return None
    known = [*DEFAULT_KM_PER_HOUR, *segments.classes.tolist()]
    for row, name in enumerate(speeds):
        if name not in known:
            message = f"no road of the extract is of the class {quote(name)}{suggest(name, known)}"
            table.warn(message, row, "highway")
    roads = RoadTravel(
        segments,
        positions,
        settings.max_snap_km,
        settings.travel_time_factor,
        np.arange(len(tables["customers"]), len(positions)),
        is_legal=is_legal,
    )
    if INVENTED.encode() in tables.message.roads[:_HEAD_BYTES]:
        roads.source, roads.credit = "the roads of an invented map", ""
    _note_skipped(tables, roads.segments)
    if not _covers(tables, roads):
        return None
    _warn_of_moved(tables, roads)
    return roads


def _note_skipped(tables: Tables[Any], segments: "Segments") -> None:
    incomplete, apart = segments.skipped.tolist()
    used = int((segments.part >= 0).sum())
    apart += int(segments.is_open.sum()) - used
    total = incomplete + apart + used
    if incomplete + apart > _USUAL_SKIPPED_SHARE * total:
        tables.findings.warn(
            f"{incomplete + apart:,} of {total:,} road segments are not used (not connected both "
            f"ways to the main network: {apart:,}; a node is missing: {incomplete:,})",
            ROADS,
            minor=2 * used > total,
        )
    if count := int(segments.unapplied_restrictions[0]):
        message = f"{counted(count, 'turn restriction')} via ways cannot be applied"
        tables.findings.warn(f"{message}, so a route may make such a turn", ROADS)


def _warn_of_moved(tables: Tables[Any], roads: "RoadTravel") -> None:
    """Such a stop may lie across a river or a fence from where the crew parks."""
    added_km = roads.walk_km - roads.nearest_km
    is_moved = added_km > _SAME_ROAD_KM
    is_serious = added_km > _SHORT_WALK_KM
    near = np.flatnonzero(is_moved & ~is_serious)
    is_serious[near] = roads.crosses_river(near)
    is_marked = is_moved & (roads.walk_km > FAR_FROM_ROAD_KM)
    _name_moved(tables, roads, is_serious, minor=False)
    _name_moved(tables, roads, is_marked & ~is_serious, minor=True)


def _name_moved(tables: Tables[Any], roads: "RoadTravel", is_moved: Flags, *, minor: bool) -> None:
    count = len(tables["customers"])
    for noun, first, points_each in (("customer", 0, 1), ("depot", count, 2)):
        table = tables[f"{noun}s"]
        own = np.flatnonzero(is_moved[first : first + points_each * len(table)])
        if not len(own):
            continue
        ids = table.text(noun)
        walks = {ids[point // points_each]: roads.walk_km[first + point] for point in own.tolist()}
        names = [f"{name} ({1000 * km:.0f} m)" for name, km in walks.items()]
        table.warn(
            f"the nearest road of {counted(len(names), noun)} cannot be reached by car, so the "
            f"crew stops on another, this far away: {listing(names, _MAX_NAMED)}",
            int(own[0]) // points_each,
            minor=minor,
        )


def _covers(tables: Tables[Any], roads: "RoadTravel") -> bool:
    """Refuse an extract that is near no customer, and a depot that is near no road."""
    count = len(tables["customers"])
    segments = roads.segments
    nodes = segments.positions[segments.ends[segments.part >= 0].ravel()]
    (west, south), (east, north) = nodes.min(axis=0), nodes.max(axis=0)
    near = f"within max_snap_km ({roads.max_snap_km:g} km)"
    extent = (
        f"the extract's connected roads span latitudes {south:.3f} to {north:.3f} and longitudes "
        f"{west:.3f} to {east:.3f}"
    )
    if not roads.is_snapped[:count].any():
        message = f"it does not cover the customers: none has a road {near}; {extent}"
        tables.findings.error(message, ROADS)
        return False
    for row, (has_start, has_end) in enumerate(roads.is_snapped[count:].reshape(-1, 2).tolist()):
        if not (has_start and has_end):
            column = "end_latitude" if has_start else "latitude"
            tables["depots"].error(f"the depot has no road {near}; {extent}", row, column)
    return bool(roads.is_snapped[count:].all())
