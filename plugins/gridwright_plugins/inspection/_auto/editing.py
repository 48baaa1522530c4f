"""Edits the routes of a workspace in place, with undo and a copy of the best state met.

A step saves each route before it first changes it, so no step costs more than the routes that it
touches.
"""

from gridwright.problems.arrays import Ints
from gridwright.problems.numerics.kernels import inline_kernel, lean_kernel
from gridwright_plugins.inspection._auto.records import MINUS_ONE, ONE, Indices, Record, Workspace
from gridwright_plugins.inspection._auto.route_model import set_leg, total

UNVISITED, POOLED, FOREIGN = -1, -2, -3
"""What `route_of` holds for a site in no route: free, awaiting insertion, or not ours to use."""
POOL_SIZE = 96


@inline_kernel
def position_of(stops: Indices, route: int, site: int) -> int:
    position = 1
    while stops[route, position] != site:
        position += 1
    return position


@inline_kernel
def count_route(room: Ints, record: Record, count: int) -> None:
    """Charge a route to the caps (1) or refund it (-1). An empty route counts for nothing."""
    if record.size:
        room[record.depot] -= count
        room[-1] -= count


@inline_kernel
def measure(space: Workspace, route: int) -> None:
    """Derive a route's ends, legs and totals from its depot and sites."""
    record = space.routes[route]
    start = len(space.route_of) + 2 * record.depot
    space.stops[route, 0], space.stops[route, record.size + 1] = start, start + 1
    driving = service = prize = 0.0
    for position in range(record.size + 1):
        driving += set_leg(space, route, position)
        if position:
            site = space.stops[route, position]
            service += space.sites[site].service
            prize += space.sites[site].prize
            space.route_of[site] = route
    record.driving = driving
    record.service = service
    record.prize = prize
    record.shift = space.shifts[record.depot]
    total(space, route)


@lean_kernel
def measure_all(space: Workspace) -> None:
    for route in range(len(space.routes)):
        measure(space, route)


@inline_kernel
def touch(space: Workspace, route: int) -> None:
    """Save a route, unless this step has done so already."""
    record = space.routes[route]
    tally = space.tally[0]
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
    record = space.routes[route]
    stops = space.stops
    legs = space.legs
    for position in range(record.size + 1, after, -1):
        stops[route, position + 1] = stops[route, position]
        legs[route, position + 1] = legs[route, position]
    stops[route, after + 1] = site
    record.driving -= legs[route, after].minutes
    for position in range(after, after + 2):
        record.driving += set_leg(space, route, position)
    record.service += space.sites[site].service
    record.prize += space.sites[site].prize
    record.size += 1
    space.route_of[site] = route
    if record.size == 1:
        count_route(space.room, record, ONE)
    total(space, route)


@inline_kernel
def cut(space: Workspace, route: int, first: int, count: int) -> None:
    """Move consecutive stops of a touched route to the pool."""
    record = space.routes[route]
    stops = space.stops
    legs = space.legs
    if count == record.size:
        count_route(space.room, record, MINUS_ONE)
    for position in range(first, first + count):
        site = stops[route, position]
        record.driving -= legs[route, position].minutes
        record.service -= space.sites[site].service
        record.prize -= space.sites[site].prize
        add_to_pool(space, site)
    record.size -= count
    for position in range(first, record.size + 2):
        stops[route, position] = stops[route, position + count]
        legs[route, position] = legs[route, position + count]
    record.driving -= legs[route, first - 1].minutes
    record.driving += set_leg(space, route, first - 1)
    total(space, route)


@inline_kernel
def undo(space: Workspace) -> None:
    """Put every touched route back as it was."""
    tally = space.tally[0]
    for slot in range(tally.touched):
        route = space.touched[slot]
        count_route(space.room, space.routes[route], MINUS_ONE)
        for position in range(1, space.routes[route].size + 1):
            space.route_of[space.stops[route, position]] = UNVISITED
    for slot in range(tally.touched):
        route = space.touched[slot]
        saved = space.saved_routes[slot]
        space.routes[route] = saved
        count_route(space.room, saved, ONE)
        for position in range(saved.size + 2):
            space.stops[route, position] = space.saved_stops[slot, position]
            space.legs[route, position] = space.saved_legs[slot, position]
        for position in range(1, saved.size + 1):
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
    if tally.gain <= tally.best_gain + space.terms[0].min_gain:
        return
    for index in range(tally.changed):
        route = space.changed[index]
        record = space.routes[route]
        record.is_changed = 0
        space.best_routes[route] = record
        for position in range(record.size + 2):
            space.best_stops[route, position] = space.stops[route, position]
    tally.changed = 0
    tally.best_gain = tally.gain
