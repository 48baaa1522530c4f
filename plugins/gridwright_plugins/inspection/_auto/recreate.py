"""The second half of a step: insert the pooled sites, and trim routes back to the shift."""

import math

from gridwright.problems.numerics.kernels import ZERO, inline_kernel
from gridwright_plugins.inspection._auto.editing import (
    UNVISITED,
    cut,
    insert,
    measure,
    touch,
)
from gridwright_plugins.inspection._auto.records import ONE, Workspace, uniform
from gridwright_plugins.inspection._auto.route_model import between, cheapest_leg, leg_cost, solo

_ROUTE_NEIGHBOURS = 12
_ANY_DEPOT_CHANCE = 0.25
_MIN_FREED_MINUTES = 1e-9
"""A stop whose removal frees no time counts as freeing this, since rates divide by it."""


@inline_kernel
def order_pool(space: Workspace, seed: int) -> None:
    """Sort the pool by a rule drawn at random: noisy prize, chance, or distance."""
    tally = space.tally[0]
    rule = uniform(tally)
    for count in range(tally.pooled):
        site = space.pool[count]
        record = space.sites[site]
        if rule < 0.5:
            key = record.prize * (0.5 + uniform(tally))
        elif rule < 0.75:
            key = uniform(tally)
        elif rule < 0.85:
            key = record.reach
        elif rule < 0.9:
            key = -record.reach
        else:
            key = -between(space, site, seed)[0]
        place = count
        while place and space.keys[place - 1] < key:
            space.keys[place], space.pool[place] = space.keys[place - 1], space.pool[place - 1]
            place -= 1
        space.keys[place] = key
        space.pool[place] = site


@inline_kernel(inline="always")
def insert_pool(space: Workspace, leniency: float, must_open: bool) -> None:
    """Empty the pool: each site goes where it adds least, or stays unvisited if it cannot pay.

    A site may lose up to `leniency`, which lets in a group that pays only together. With
    `must_open`, the first site starts a route whatever that costs.
    """
    minute_cost = space.terms[0].minute_cost
    tally = space.tally[0]
    for index in range(tally.pooled):
        site = space.pool[index]
        budget = space.sites[site].prize + leniency
        max_score = budget / minute_cost if minute_cost else math.inf
        route, after, score = _cheapest_place(space, site, max_score)
        if route >= 0:
            budget = minute_cost * score
        if must_open and index == 0:
            budget = math.inf
        opened = _open_route(space, site, budget)
        if opened >= 0:
            route = opened
            after = ZERO
        if route >= 0:
            touch(space, route)
            if opened >= 0:
                measure(space, route)
            insert(space, route, after, site)
        else:
            space.route_of[site] = UNVISITED
    tally.pooled = 0


@inline_kernel
def trim(space: Workspace) -> None:
    """Until each touched route fits the shift, pool the stop that earns least for its minutes."""
    stops = space.stops
    legs = space.legs
    for slot in range(space.tally[0].touched):
        route = space.touched[slot]
        record = space.routes[route]
        while record.size and record.shift < record.minutes < math.inf:
            excess = record.minutes - record.shift
            weakest = ONE
            lowest = math.inf
            cost_before = leg_cost(space, route, ZERO)
            for position in range(1, record.size + 1):
                before, after = stops[route, position - 1], stops[route, position + 1]
                minutes, cost = between(space, before, after)
                site = space.sites[stops[route, position]]
                cost_after = leg_cost(space, route, position)
                freed = legs[route, position - 1].minutes + legs[route, position].minutes - minutes
                freed += site.service
                if freed > excess:
                    freed = excess
                elif not freed > _MIN_FREED_MINUTES:
                    freed = _MIN_FREED_MINUTES
                rate = (site.prize - cost_before - cost_after + cost) / freed
                if rate < lowest:
                    weakest = position
                    lowest = rate
                cost_before = cost_after
            cut(space, route, weakest, ONE)


@inline_kernel
def _cheapest_place(space: Workspace, site: int, max_score: float) -> tuple[int, int, float]:
    """The route, position and score of the best insertion below `max_score`; the route may be -1.

    The touched routes are tried, and those of the site's nearest neighbours.
    """
    tally = space.tally[0]
    width = space.neighbours.shape[1]
    tally.trial += 1
    best_route, best_after = -1, 0
    for index in range(-tally.touched, width if width < _ROUTE_NEIGHBOURS else _ROUTE_NEIGHBOURS):
        if index < 0:
            route = space.touched[index + tally.touched]
        else:
            route = space.route_of[space.neighbours[site, index]]
        if route < 0 or space.routes[route].tried == tally.trial:
            continue
        record = space.routes[route]
        record.tried = tally.trial
        spare = record.shift * tally.stretch - record.driving - record.service
        spare -= space.sites[site].service
        if spare >= 0 and 0 < record.size < space.stops.shape[1] - 2:
            after, score = cheapest_leg(space, route, site, spare, max_score)
            if after >= 0:
                best_route, best_after = route, after
                max_score = score
    return best_route, best_after, max_score


@inline_kernel
def _open_route(space: Workspace, site: int, budget: float) -> int:
    """An empty, touched route from the site's nearest depot with room, if it costs below budget."""
    terms = space.terms[0]
    lowest = terms.route_cost + terms.min_minute_cost * space.sites[site].reach
    if space.room[-1] <= 0 or lowest >= budget:
        return -1
    home = -1
    shortest = math.inf
    # A route that is opened by force may do better from a farther depot, with a longer shift.
    is_any_depot = (
        terms.has_shifts and budget == math.inf and uniform(space.tally[0]) < _ANY_DEPOT_CHANCE
    )
    for depot in range(len(space.shifts)):
        if space.room[depot] > 0:
            minutes, cost = solo(space, len(space.route_of) + 2 * depot, site)
            if minutes <= space.shifts[depot] and cost < budget:
                key = uniform(space.tally[0]) if is_any_depot else minutes
                if key < shortest:
                    home = depot
                    shortest = key
    if home >= 0:
        for route in range(len(space.routes) - 1, -1, -1):
            if not space.routes[route].size:
                touch(space, route)
                space.routes[route].depot = home
                return route
    return -1
