"""The second half of a step: insert the pooled sites, and trim routes back to the shift."""

import math

from gridwright.problems.kernels import inline_kernel
from gridwright_plugins.inspection._auto.workspace import (
    UNVISITED,
    Workspace,
    between,
    cut,
    insert,
    measure,
    minutes,
    start_site,
    touch,
    uniform,
)
from gridwright_plugins.inspection._shared.network import arc_km, squared_chord

_BLINK_CHANCE = 0.02
_ROUTE_NEIGHBOURS = 12


@inline_kernel
def order_pool(space: Workspace, seed: int) -> None:
    """Sort the pool by a rule drawn at random: noisy prize, chance, or distance."""
    rule = uniform(space)
    for count in range(space.tally[0].pooled):
        site = space.pool[count]
        record = space.sites[site]
        if rule < 0.5:
            key = record.prize * (0.5 + uniform(space))
        elif rule < 0.75:
            key = uniform(space)
        elif rule < 0.85:
            key = record.reach_km
        elif rule < 0.9:
            key = -record.reach_km
        else:
            key = -squared_chord(record, space.sites[seed])
        place = count
        while place and space.keys[place - 1] < key:
            space.keys[place], space.pool[place] = space.keys[place - 1], space.pool[place - 1]
            place -= 1
        space.keys[place], space.pool[place] = key, site


@inline_kernel
def insert_pool(space: Workspace, limit: float, leniency: float, must_open: bool) -> None:
    """Empty the pool: each site goes where it adds least, or stays unvisited if it cannot pay.

    Routes may grow to `limit` minutes, and a site may lose up to `leniency`, which lets in a group
    that pays only together. With `must_open`, the first site starts a route whatever that costs.
    """
    terms, tally = space.terms[0], space.tally[0]
    for index in range(tally.pooled):
        site = space.pool[index]
        budget = space.sites[site].prize + leniency
        worth_km = budget / terms.km_cost if terms.km_cost else math.inf
        route, after, detour_km = _cheapest_place(space, site, limit, worth_km)
        if route >= 0:
            budget = terms.km_cost * detour_km
        if must_open and index == 0:
            budget = math.inf
        opened = _open_route(space, site, budget)
        if opened >= 0:
            route, after = opened, 0
        if route >= 0:
            touch(space, route)
            insert(space, route, after, site)
        else:
            space.route_of[site] = UNVISITED
    tally.pooled = 0


@inline_kernel
def trim(space: Workspace) -> None:
    """Until each touched route fits the shift, pool the stop that earns least for its minutes."""
    terms = space.terms[0]
    for slot in range(space.tally[0].touched):
        route = space.touched[slot]
        while space.routes[route].size and minutes(space, route) > terms.shift:
            excess = minutes(space, route) - terms.shift
            weakest, least = 1, math.inf
            for position in range(1, space.routes[route].size + 1):
                site = space.sites[space.stops[route, position]]
                saved_km = _saved_km(space, route, position)
                freed = site.service + terms.minutes_per_km * saved_km
                rate = (site.prize - terms.km_cost * saved_km) / max(min(freed, excess), 1e-9)
                if rate < least:
                    weakest, least = position, rate
            cut(space, route, weakest, 1)


@inline_kernel
def _saved_km(space: Workspace, route: int, position: int) -> float:
    shortcut = between(space, space.stops[route, position - 1], space.stops[route, position + 1])
    return float(space.legs[route, position - 1] + space.legs[route, position] - shortcut)


@inline_kernel
def _cheapest_place(
    space: Workspace, site: int, limit: float, most_km: float
) -> tuple[int, int, float]:
    """The route, position and detour of the best insertion below `most_km`; the route may be -1.

    The touched routes are tried, and those of the site's nearest neighbours.
    """
    terms, tally = space.terms[0], space.tally[0]
    tally.trial += 1
    best_route, best_after = -1, 0
    for index in range(-tally.touched, min(_ROUTE_NEIGHBOURS, space.neighbours.shape[1])):
        if index < 0:
            route = int(space.touched[index + tally.touched])
        else:
            route = int(space.route_of[space.neighbours[site, index]])
        if route < 0 or space.routes[route].tried == tally.trial:
            continue
        record = space.routes[route]
        record.tried = tally.trial
        spare = limit - minutes(space, route) - space.sites[site].service
        if spare >= 0 and 0 < record.size < space.stops.shape[1] - 2:
            within_km = min(most_km, spare / terms.minutes_per_km + 1e-12)
            after, detour_km = _cheapest_leg(space, route, site, within_km)
            if after >= 0:
                best_route, best_after, most_km = route, after, detour_km
    return best_route, best_after, most_km


@inline_kernel
def _cheapest_leg(space: Workspace, route: int, site: int, most_km: float) -> tuple[int, float]:
    """The leg with the least detour below `most_km`, or -1. Now and then one is overlooked."""
    record, curvature = space.sites[site], space.terms[0].curvature
    best = -1
    behind = squared_chord(record, space.sites[space.stops[route, 0]])
    for position in range(space.routes[route].size + 1):
        ahead = squared_chord(record, space.sites[space.stops[route, position + 1]])
        leg_km = space.legs[route, position]
        # A test without roots rules out most legs: (a + b)² >= a² + b² + 2 min(a², b²).
        if behind + ahead + 2 * min(behind, ahead) < (most_km + leg_km) ** 2:
            detour_km = arc_km(behind, curvature) + arc_km(ahead, curvature) - leg_km
            if detour_km < most_km and uniform(space) >= _BLINK_CHANCE:
                best, most_km = position, detour_km
        behind = ahead
    return best, most_km


@inline_kernel
def _open_route(space: Workspace, site: int, budget: float) -> int:
    """An empty, touched route from the site's nearest depot with room, if it costs below budget."""
    terms, record = space.terms[0], space.sites[site]
    if space.room[-1] <= 0 or terms.route_cost + terms.km_cost * record.reach_km >= budget:
        return -1
    home, shortest_km = -1, math.inf
    for depot in range(len(space.room) - 1):
        if space.room[depot] > 0:
            start = start_site(space, depot)
            solo_km = between(space, start, site) + between(space, site, start + 1)
            if solo_km < shortest_km:
                home, shortest_km = depot, solo_km
    if (
        terms.minutes_per_km * shortest_km + record.service > terms.shift
        or terms.route_cost + terms.km_cost * shortest_km >= budget
    ):
        return -1
    for route in range(len(space.routes) - 1, -1, -1):
        if not space.routes[route].size:
            touch(space, route)
            space.routes[route].depot = home
            measure(space, route)
            return route
    return -1
