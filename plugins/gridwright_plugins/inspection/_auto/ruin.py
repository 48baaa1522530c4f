"""The first half of a step: break the routes around a seed site, and fill the pool."""

from gridwright.problems.kernels import inline_kernel
from gridwright_plugins.inspection._auto.workspace import (
    UNVISITED,
    Workspace,
    add_to_pool,
    below,
    between,
    book,
    cut,
    measure,
    minutes,
    position_of,
    touch,
    uniform,
)

_LONGEST_STRING = 10
_MAX_STRINGS = 3
_SPLIT_CHANCE = 0.5
_RELINK_TRIES = 6
_RELINK_NEIGHBOURS = 16
_RELINK_OVERFILL = 1.15
_MAX_RECRUITS = 8


@inline_kernel
def remove_strings(space: Workspace, seed: int) -> None:
    """Cut a string of stops from each of the routes nearest to the seed."""
    wanted = 1 + below(space, _MAX_STRINGS)
    for rank in range(-1, space.neighbours.shape[1]):
        site = seed if rank < 0 else space.neighbours[seed, rank]
        route = space.route_of[site]
        if route >= 0 and space.routes[route].slot < 0:
            touch(space, route)
            _remove_string(space, route, position_of(space, route, site))
            if space.tally[0].touched >= wanted:
                return


@inline_kernel
def relink(space: Workspace, seed: int, slack_km: float) -> bool:
    """Join the seed to a neighbour by a 2-opt move, within a route or between two.

    Only moves that add less than `slack_km` are tried. Returns whether one was made that leaves
    the routes near enough to the shift for trimming to mend them.
    """
    route = space.route_of[seed]
    here = position_of(space, route, seed)
    for _ in range(_RELINK_TRIES):
        rank = below(space, min(_RELINK_NEIGHBOURS, space.neighbours.shape[1]))
        site = space.neighbours[seed, rank]
        other = space.route_of[site]
        if other < 0 or site == seed:
            continue
        # A cut at k removes the leg from entry k to k + 1. The cuts decide how the ends rejoin.
        there = position_of(space, other, site)
        back = below(space, 2)
        is_reversed = other == route or uniform(space) < 0.5
        own_cut, other_cut = here - back, there - (back if is_reversed else 1 - back)
        if other == route and abs(own_cut - other_cut) < 2:
            continue
        if _added_km(space, route, own_cut, other, other_cut, is_reversed) >= slack_km:
            continue
        if other == route:
            _reverse(space, route, min(own_cut, other_cut) + 1, max(own_cut, other_cut))
            return True
        return _swap_tails(space, route, own_cut, other, other_cut, is_reversed)
    return False


@inline_kernel
def recruit(space: Workspace, seed: int) -> None:
    """Pool a few unvisited sites near the seed, the removed stops and the touched routes."""
    tally = space.tally[0]
    removed = tally.pooled
    if space.route_of[seed] == UNVISITED:
        add_to_pool(space, seed)
    for _ in range(1 + below(space, _MAX_RECRUITS)):
        anchor, draw = seed, uniform(space)
        if draw < 0.35 and removed:
            anchor = space.pool[below(space, removed)]
        elif draw < 0.7 and tally.touched:
            route = space.touched[below(space, tally.touched)]
            if space.routes[route].size:
                anchor = space.stops[route, 1 + below(space, space.routes[route].size)]
        width = space.neighbours.shape[1]
        first = int(uniform(space) ** 3 * width)
        for rank in range(first, min(first + 6, width)):
            if space.route_of[space.neighbours[anchor, rank]] == UNVISITED:
                add_to_pool(space, space.neighbours[anchor, rank])
                break


@inline_kernel
def _remove_string(space: Workspace, route: int, position: int) -> None:
    """Cut a string that covers the position; a split string keeps a part of its middle."""
    size = space.routes[route].size
    count = 1 + below(space, min(size, _LONGEST_STRING))
    kept = 0
    if 1 < count < size and uniform(space) < _SPLIT_CHANCE:
        kept = 1 + int(uniform(space) ** 2 * (size - count))
    span = count + kept
    earliest, latest = max(1, position - span + 1), min(position, size - span + 1)
    first = earliest + below(space, latest - earliest + 1)
    while count:
        part = 1 + below(space, count - 1) if kept else count
        cut(space, route, first, part)
        first, count, kept = first + kept, count - part, 0


@inline_kernel
def _added_km(
    space: Workspace, route: int, own_cut: int, other: int, other_cut: int, is_reversed: bool
) -> float:
    """What the two new legs add, were both routes to start and end at one place."""
    to_head = space.stops[other, other_cut + 1 - is_reversed]
    to_tail = space.stops[other, other_cut + is_reversed]
    return float(
        between(space, space.stops[route, own_cut], to_head)
        + between(space, space.stops[route, own_cut + 1], to_tail)
        - space.legs[route, own_cut]
        - space.legs[other, other_cut]
    )


@inline_kernel
def _reverse(space: Workspace, route: int, first: int, last: int) -> None:
    touch(space, route)
    slot = space.routes[route].slot
    for position in range(first, last + 1):
        space.stops[route, position] = space.saved_stops[slot, first + last - position]
    measure(space, route)


@inline_kernel
def _swap_tails(
    space: Workspace, route: int, own_cut: int, other: int, other_cut: int, is_reversed: bool
) -> bool:
    """Give each head the other's tail; or, reversed, join head to head and tail to tail."""
    own, theirs = space.routes[route], space.routes[other]
    own_size, other_size = own.size, theirs.size
    new_size = own_cut + (other_cut if is_reversed else other_size - other_cut)
    if max(new_size, own_size + other_size - new_size) + 2 > space.stops.shape[1]:
        return False
    for each in (route, other):
        touch(space, each)
        book(space, each, -1)
    own.size = own_cut
    if is_reversed:
        theirs.size = 0
        _append(space, route, theirs.slot, other_cut, 0, -1)
        _append(space, other, own.slot, own_size, own_cut, -1)
        _append(space, other, theirs.slot, other_cut + 1, other_size + 1, 1)
    else:
        theirs.size = other_cut
        _append(space, route, theirs.slot, other_cut + 1, other_size + 1, 1)
        _append(space, other, own.slot, own_cut + 1, own_size + 1, 1)
    longest = 0.0
    for each in (route, other):
        measure(space, each)
        book(space, each, 1)
        longest = max(longest, minutes(space, each))
    return bool(longest <= _RELINK_OVERFILL * space.terms[0].shift)


@inline_kernel
def _append(space: Workspace, route: int, slot: int, first: int, end: int, step: int) -> None:
    """Extend a route by a range of a saved one."""
    record = space.routes[route]
    for position in range(first, end, step):
        record.size += 1
        space.stops[route, record.size] = space.saved_stops[slot, position]
