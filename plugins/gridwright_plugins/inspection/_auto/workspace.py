"""Routes that kernels edit in place, with undo and a copy of the best state met.

Row r of `stops` is route r: its depot's start, its sites, and its depot's end. `legs[r, k]` is the
road from entry k to entry k + 1. A step saves each route before it first changes it, so no step
costs more than the routes that it touches.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.kernels import inline_kernel, kernel
from gridwright_plugins.inspection._shared.network import (
    Indices,
    Network,
    Records,
    Tour,
    road_km,
    stops_of,
)

UNVISITED, POOLED, FOREIGN = -1, -2, -3
"""What `route_of` holds for a site in no route: free, awaiting insertion, or not ours to use."""
POOL_SIZE = 96

_ROUTE = np.dtype(
    [
        *((name, "f8") for name in ("km", "service", "prize")),
        *((name, "i8") for name in ("depot", "size", "slot", "tried", "is_changed")),
    ]
)
_TALLY = np.dtype(
    [
        ("random", "u8"),
        ("gain", "f8"),
        ("best_gain", "f8"),
        *((name, "i8") for name in ("touched", "changed", "pooled", "trial", "cursor")),
    ]
)


class Workspace(NamedTuple):
    """All that one thread's kernels read and write. `tally` has one record, of counters."""

    sites: Records
    neighbours: Indices
    terms: Records
    tally: Records
    room: Ints
    route_of: NDArray[np.int32]
    routes: Records
    stops: Indices
    legs: Floats
    touched: Indices
    saved_routes: Records
    saved_stops: Indices
    saved_legs: Floats
    changed: Indices
    best_routes: Records
    best_stops: Indices
    pool: Indices
    keys: Floats


def open_workspace(
    network: Network, tours: Sequence[Tour], territory: Ints, room: Ints, seed: int
) -> Workspace:
    """A workspace that holds the tours, may use the territory's sites and may open `room` more.

    There is space to about double the longest route and add a few; a later workspace has more.
    """
    sizes = np.array([len(tour.stops) for tour in tours], dtype=np.int64)
    rows = len(tours) + min(int(room[-1]), 8 + len(tours) // 8)
    shape = (rows, 2 + min(len(territory), 2 * int(sizes.max(initial=0)) + 48))
    route_of = np.full(len(network), FOREIGN, np.int32)
    route_of[territory] = UNVISITED
    space = Workspace(
        sites=network.sites,
        neighbours=network.neighbours,
        terms=network.terms,
        tally=np.zeros(1, _TALLY),
        room=room.copy(),
        route_of=route_of,
        routes=np.zeros(rows, _ROUTE),
        stops=np.zeros(shape, np.uint32),
        legs=np.zeros(shape),
        touched=np.zeros(rows, np.uint32),
        saved_routes=np.zeros(rows, _ROUTE),
        saved_stops=np.zeros(shape, np.uint32),
        saved_legs=np.zeros(shape),
        changed=np.zeros(rows, np.uint32),
        best_routes=np.zeros(rows, _ROUTE),
        best_stops=np.zeros(shape, np.uint32),
        pool=np.zeros(POOL_SIZE, np.uint32),
        keys=np.zeros(POOL_SIZE),
    )
    space.tally["random"] = seed
    space.tally["cursor"] = seed % max(len(territory), 1)
    space.routes["slot"] = -1
    space.routes["size"][: len(tours)] = sizes
    space.routes["depot"][: len(tours)] = [tour.depot for tour in tours]
    space.stops[: len(tours), 1:][np.arange(shape[1] - 1) < sizes[:, None]] = stops_of(tours)
    _measure_all(space)
    space.best_routes[:], space.best_stops[:] = space.routes, space.stops
    return space


def read_tours(routes: Records, stops: Indices) -> list[Tour]:
    """The current or the best routes of a workspace."""
    rows = zip(routes["depot"].tolist(), routes["size"].tolist(), stops, strict=True)
    return [Tour(depot, row[1 : size + 1].astype(np.int64)) for depot, size, row in rows if size]


@inline_kernel
def uniform(space: Workspace) -> float:
    """A random number in [0, 1), from the top bits of a linear congruential generator."""
    tally = space.tally[0]
    tally.random = tally.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(tally.random >> np.uint64(11)) * 2.0**-53)


@inline_kernel
def below(space: Workspace, limit: int) -> int:
    return int(uniform(space) * limit)


@inline_kernel
def between(space: Workspace, one: int, other: int) -> float:
    return road_km(space.sites, space.terms, one, other)


@inline_kernel
def minutes(space: Workspace, route: int) -> float:
    record = space.routes[route]
    return float(space.terms[0].minutes_per_km * record.km + record.service)


@inline_kernel
def start_site(space: Workspace, depot: int) -> int:
    """The site where a depot's routes start; they end at the next."""
    return len(space.route_of) + 2 * depot


@inline_kernel
def position_of(space: Workspace, route: int, site: int) -> int:
    position = 1
    while space.stops[route, position] != site:
        position += 1
    return position


@inline_kernel
def book(space: Workspace, route: int, count: int) -> None:
    """Charge a route to the caps (1) or refund it (-1). An empty route counts for nothing."""
    if space.routes[route].size:
        space.room[space.routes[route].depot] -= count
        space.room[-1] -= count


@inline_kernel
def measure(space: Workspace, route: int) -> None:
    """Derive a route's ends, legs and totals from its sites."""
    record = space.routes[route]
    space.stops[route, 0] = start_site(space, record.depot)
    space.stops[route, record.size + 1] = start_site(space, record.depot) + 1
    km = service = prize = 0.0
    for position in range(record.size + 1):
        site = space.stops[route, position]
        space.legs[route, position] = between(space, site, space.stops[route, position + 1])
        km += space.legs[route, position]
        if position:
            service += space.sites[site].service
            prize += space.sites[site].prize
            space.route_of[site] = route
    record.km, record.service, record.prize = km, service, prize


@inline_kernel
def touch(space: Workspace, route: int) -> None:
    """Save a route, unless this step has done so already."""
    record, tally = space.routes[route], space.tally[0]
    if record.slot >= 0:
        return
    slot = tally.touched
    tally.touched += 1
    space.touched[slot] = route
    space.saved_routes[slot] = record
    record.slot = slot
    for position in range(record.size + 2):
        space.saved_stops[slot, position] = space.stops[route, position]
        space.saved_legs[slot, position] = space.legs[route, position]


@inline_kernel
def add_to_pool(space: Workspace, site: int) -> None:
    """Queue a site for insertion; if the pool is full, it stays unvisited."""
    tally = space.tally[0]
    space.route_of[site] = UNVISITED
    if tally.pooled < POOL_SIZE:
        space.route_of[site] = POOLED
        space.pool[tally.pooled] = site
        tally.pooled += 1


@inline_kernel
def insert(space: Workspace, route: int, after: int, site: int) -> None:
    """Put a site behind the given position of a touched route."""
    record, stops, legs = space.routes[route], space.stops, space.legs
    for position in range(record.size + 1, after, -1):
        stops[route, position + 1] = stops[route, position]
        legs[route, position + 1] = legs[route, position]
    there = between(space, stops[route, after], site)
    onward = between(space, site, stops[route, after + 2])
    record.km += there + onward - legs[route, after]
    stops[route, after + 1], legs[route, after], legs[route, after + 1] = site, there, onward
    record.service += space.sites[site].service
    record.prize += space.sites[site].prize
    record.size += 1
    space.route_of[site] = route
    if record.size == 1:
        book(space, route, 1)


@inline_kernel
def cut(space: Workspace, route: int, first: int, count: int) -> None:
    """Move consecutive stops of a touched route to the pool."""
    record, stops, legs = space.routes[route], space.stops, space.legs
    if count == record.size:
        book(space, route, -1)
    for position in range(first, first + count):
        site = stops[route, position]
        record.km -= legs[route, position]
        record.service -= space.sites[site].service
        record.prize -= space.sites[site].prize
        add_to_pool(space, site)
    record.size -= count
    for position in range(first, record.size + 2):
        stops[route, position] = stops[route, position + count]
        legs[route, position] = legs[route, position + count]
    bridge = between(space, stops[route, first - 1], stops[route, first])
    record.km += bridge - legs[route, first - 1]
    legs[route, first - 1] = bridge


@inline_kernel
def undo(space: Workspace) -> None:
    """Put every touched route back as it was."""
    tally = space.tally[0]
    for slot in range(tally.touched):
        route = space.touched[slot]
        book(space, route, -1)
        for position in range(1, space.routes[route].size + 1):
            space.route_of[space.stops[route, position]] = UNVISITED
    for slot in range(tally.touched):
        route = space.touched[slot]
        space.routes[route] = space.saved_routes[slot]
        book(space, route, 1)
        size = space.routes[route].size
        for position in range(size + 2):
            space.stops[route, position] = space.saved_stops[slot, position]
            space.legs[route, position] = space.saved_legs[slot, position]
        for position in range(1, size + 1):
            space.route_of[space.stops[route, position]] = route
    tally.touched = 0


@inline_kernel
def commit(space: Workspace, gain: float) -> None:
    """Keep the step. At a new best, copy only the routes that have changed since the last."""
    tally = space.tally[0]
    for slot in range(tally.touched):
        record = space.routes[space.touched[slot]]
        record.slot = -1
        if not record.is_changed:
            record.is_changed = 1
            space.changed[tally.changed] = space.touched[slot]
            tally.changed += 1
    tally.touched = 0
    tally.gain += gain
    if tally.gain <= tally.best_gain + 1e-7:
        return
    for index in range(tally.changed):
        route = space.changed[index]
        space.routes[route].is_changed = 0
        space.best_routes[route] = space.routes[route]
        for position in range(space.routes[route].size + 2):
            space.best_stops[route, position] = space.stops[route, position]
    tally.changed, tally.best_gain = 0, tally.gain


@kernel(_nrt=False)
def _measure_all(space: Workspace) -> None:
    for route in range(len(space.routes)):
        measure(space, route)
