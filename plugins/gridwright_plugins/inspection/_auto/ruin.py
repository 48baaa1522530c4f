"""The first half of a step: break the routes around a seed site, and fill the pool."""

from gridwright.problems.numerics.kernels import ZERO, inline_kernel
from gridwright_plugins.inspection._auto.editing import (
    UNVISITED,
    add_to_pool,
    count_route,
    cut,
    measure,
    position_of,
    touch,
)
from gridwright_plugins.inspection._auto.records import (
    MINUS_ONE,
    ONE,
    Workspace,
    as_int64,
    below,
    uniform,
)
from gridwright_plugins.inspection._auto.route_model import between

_MAX_STRING_LENGTH = 10
_MAX_STRINGS = 3
_SPLIT_CHANCE = 0.5
_TWO_OPT_TRIES = 6
_TWO_OPT_NEIGHBOURS = 16
_TWO_OPT_OVERFILL = 1.15
_MAX_RECRUITS = 8


@inline_kernel
def remove_strings(space: Workspace, seed: int) -> None:
    """Cut a string of stops from each of the routes nearest to the seed."""
    wanted = 1 + int(uniform(space.tally[0]) * _MAX_STRINGS)
    for rank in range(-1, space.neighbours.shape[1]):
        site = seed if rank < 0 else space.neighbours[seed, rank]
        route = as_int64(space.route_of[site])
        if route >= 0 and space.routes[route].slot < 0:
            touch(space, route)
            _remove_string(space, route, position_of(space.stops, route, site))
            if space.tally[0].touched >= wanted:
                return


@inline_kernel
def two_opt(space: Workspace, seed: int, slack: float) -> bool:
    """Join the seed to a neighbour by a 2-opt move, within a route or between two.

    Only moves whose two new legs add less than `slack` minutes are tried; a reversed part is priced
    when its route is measured. Returns whether one was made that leaves the routes near enough to
    the shift for trimming to mend them.
    """
    tally = space.tally[0]
    stops = space.stops
    width = space.neighbours.shape[1]
    route = as_int64(space.route_of[seed])
    here = position_of(stops, route, seed)
    for _ in range(_TWO_OPT_TRIES):
        rank = below(tally, width if width < _TWO_OPT_NEIGHBOURS else _TWO_OPT_NEIGHBOURS)
        site = space.neighbours[seed, rank]
        other = as_int64(space.route_of[site])
        if other < 0 or site == seed:
            continue
        # A cut at k removes the leg from entry k to k + 1. The cuts decide how the ends rejoin.
        there = position_of(stops, other, site)
        back = int(uniform(tally) * 2)
        is_reversed = other == route or uniform(tally) < 0.5
        own_cut, other_cut = here - back, there - (back if is_reversed else 1 - back)
        if other == route:
            if own_cut > other_cut:
                own_cut, other_cut = other_cut, own_cut
            if other_cut - own_cut < 2:
                continue
        if _added_minutes(space, route, own_cut, other, other_cut, is_reversed) < slack:
            return _rejoin(space, route, own_cut, other, other_cut, is_reversed)
    return False


@inline_kernel
def recruit(space: Workspace, seed: int) -> None:
    """Pool a few unvisited sites near the seed, the removed stops and the touched routes."""
    tally = space.tally[0]
    width = space.neighbours.shape[1]
    removed = tally.pooled
    if space.route_of[seed] == UNVISITED:
        add_to_pool(space, seed)
    for _ in range(1 + int(uniform(tally) * _MAX_RECRUITS)):
        anchor = seed
        draw = uniform(tally)
        if draw < 0.35 and removed:
            anchor = space.pool[below(tally, removed)]
        elif draw < 0.7 and tally.touched:
            route = space.touched[below(tally, tally.touched)]
            if space.routes[route].size:
                anchor = space.stops[route, 1 + below(tally, space.routes[route].size)]
        draw = uniform(tally)
        first = int(draw * draw * draw * width)
        for rank in range(first, first + 6 if first + 6 < width else width):
            if space.route_of[space.neighbours[anchor, rank]] == UNVISITED:
                add_to_pool(space, space.neighbours[anchor, rank])
                break


@inline_kernel(inline="always")
def _remove_string(space: Workspace, route: int, position: int) -> None:
    """Cut a string that covers the position; a split string keeps a part of its middle."""
    size = space.routes[route].size
    tally = space.tally[0]
    count = 1 + below(tally, size if size < _MAX_STRING_LENGTH else _MAX_STRING_LENGTH)
    kept = 0
    if 1 < count < size and uniform(tally) < _SPLIT_CHANCE:
        draw = uniform(tally)
        kept = 1 + int(draw * draw * (size - count))
    span = count + kept
    earliest = position - span + 1 if position > span else 1
    latest = position if position + span <= size else size - span + 1
    first = earliest + below(tally, latest - earliest + 1)
    while count:
        part = 1 + below(tally, count - 1) if kept else count
        cut(space, route, first, part)
        first = first + kept
        count = count - part
        kept = 0


@inline_kernel(inline="always")
def _added_minutes(
    space: Workspace, route: int, own_cut: int, other: int, other_cut: int, is_reversed: bool
) -> float:
    """What the two new legs add, were both routes to start and end at one place."""
    own_head, own_tail = space.stops[route, own_cut], space.stops[route, own_cut + 1]
    other_head, other_tail = space.stops[other, other_cut], space.stops[other, other_cut + 1]
    if is_reversed:
        own_tail, other_head, other_tail = other_tail, own_tail, other_head
    return float(
        between(space, own_head, other_tail)[0]
        + between(space, other_head, own_tail)[0]
        - space.legs[route, own_cut].minutes
        - space.legs[other, other_cut].minutes
    )


@inline_kernel(inline="always")
def _rejoin(
    space: Workspace, route: int, own_cut: int, other: int, other_cut: int, is_reversed: bool
) -> bool:
    """Give each head the other's tail; or, reversed, join head to head and tail to tail."""
    own, theirs = space.routes[route], space.routes[other]
    own_size, other_size = own.size, theirs.size
    new_size = own_cut + (other_cut if is_reversed else other_size - other_cut)
    max_size = space.stops.shape[1] - 2
    if other != route and not own_size + other_size - max_size <= new_size <= max_size:
        return False
    routes = 1 + (other != route)
    for index in range(routes):
        touch(space, other if index else route)
        count_route(space.room, theirs if index else own, MINUS_ONE)
    own.size = own_cut
    if other == route:
        _append(space, route, own.slot, other_cut, own_cut, MINUS_ONE)
        own.size = own_size
    elif is_reversed:
        theirs.size = 0
        _append(space, route, theirs.slot, other_cut, ZERO, MINUS_ONE)
        _append(space, other, own.slot, own_size, own_cut, MINUS_ONE)
        _append(space, other, theirs.slot, other_cut + 1, other_size + 1, ONE)
    else:
        theirs.size = other_cut
        _append(space, route, theirs.slot, other_cut + 1, other_size + 1, ONE)
        _append(space, other, own.slot, own_cut + 1, own_size + 1, ONE)
    is_near = True
    for index in range(routes):
        record = theirs if index else own
        measure(space, other if index else route)
        count_route(space.room, record, ONE)
        is_near &= not record.size or record.minutes <= _TWO_OPT_OVERFILL * record.shift
    return is_near


@inline_kernel
def _append(space: Workspace, route: int, slot: int, first: int, end: int, step: int) -> None:
    """Extend a route by a range of a saved one."""
    record = space.routes[route]
    for position in range(first, end, step):
        record.size += 1
        space.stops[route, record.size] = space.saved_stops[slot, position]
