"""A first plan: take the sites that look worth their share of a shift, and join them by savings.

After G. Clarke and J. Wright's savings method, over pairs of neighbours only.
"""

import math
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.bound import Shares
from gridwright.problems.kernels import inline_kernel, kernel
from gridwright_plugins.inspection._shared.network import Network, Records, Tour, road_km


class Start(NamedTuple):
    """`shift_worth` estimates what one more route would earn; it is 0 where no cap binds."""

    tours: list[Tour]
    shift_worth: float


def first_tours(network: Network, shares: Shares) -> Start:
    is_chosen, marginal_worth = _shortlist(network, shares)
    chains = join_by_savings(network, np.flatnonzero(is_chosen), network.room())
    paying = [tour for tour in chains if network.value([tour]) > 0]
    tours = within_caps(network, paying)
    if tours and network.room(tours).min() == 0:
        marginal_worth = max(marginal_worth, 0.3 * float(np.mean([*map(network.profit, tours)])))
    return Start(tours, marginal_worth)


def within_caps(network: Network, tours: list[Tour]) -> list[Tour]:
    """The most valuable tours that the caps allow."""
    room, kept = network.room(), []
    for tour in sorted(tours, key=lambda tour: -network.value([tour])):
        if room[tour.depot] > 0 and room[-1] > 0:
            room[[tour.depot, -1]] -= 1
            kept.append(tour)
    return kept


def join_by_savings(network: Network, chosen: Ints, room: Ints) -> list[Tour]:
    """Tours through the chosen sites, each served from the nearest depot that has any room."""
    home = np.full(len(network), -1)
    home[chosen] = _home_depots(network, chosen, room)
    pairs, saving_km = _savings(network.sites, network.terms, network.neighbours, home)
    links = _link(network.sites, network.terms, home, pairs[np.argsort(-saving_km)])
    stops, ends = _walk(links, np.flatnonzero(home >= 0))
    tours = []
    for chain in np.split(stops, ends[:-1]) if len(ends) else ():
        ways = [Tour(int(home[chain[0]]), way.copy()) for way in (chain, chain[::-1])]
        tours.append(min(ways, key=network.length_km))
    return tours


def _shortlist(network: Network, shares: Shares) -> tuple[Flags, float]:
    """The sites with the highest profit per shift that fill the cap, and that of the next one."""
    instance = network.instance
    entry = np.searchsorted(instance.candidates, network.customer)
    local_km = shares.local_km[entry]
    shifts = (
        shares.radial_shifts[entry] + instance.minutes_per_km * local_km / instance.shift_minutes
    )
    travel_cost = instance.travel_cost_per_km * (shares.radial_km[entry] + local_km)
    gain = instance.prize[network.customer] - travel_cost - instance.cost_per_route * shifts
    is_mandatory = instance.is_required[network.customer]
    worth = np.where(is_mandatory, math.inf, gain / np.maximum(shifts, 1e-12))
    order = np.argsort(-worth)
    fits = np.empty(len(order), np.bool_)
    fits[order] = np.cumsum(shifts[order]) <= instance.route_cap
    left_out = worth[~fits & ~is_mandatory]
    return is_mandatory | (fits & (worth > 0)), float(left_out.max(initial=0.0))


def _home_depots(network: Network, chosen: Ints, room: Ints) -> Ints:
    """Each site's nearest depot among those that have room and can reach it, or -1."""
    instance = network.instance
    position = instance.customers.position[network.customer[chosen]]
    spare_minutes = network.terms["shift"] - network.sites["service"][chosen]
    home, shortest_km = np.full(len(chosen), -1), spare_minutes / instance.minutes_per_km
    for depot in np.flatnonzero(room[:-1] > 0).tolist():
        solo_km = instance.solo_km(depot, position)
        home[solo_km <= shortest_km] = depot
        shortest_km = np.minimum(shortest_km, solo_km)
    return home


@kernel
def _savings(
    sites: Records, terms: Records, neighbours: Records, home: Ints
) -> tuple[Records, Floats]:
    """Each pair of neighbours with one home, and the km saved by joining their routes."""
    pairs, saving_km = np.empty((neighbours.size, 2), np.int32), np.empty(neighbours.size)
    count = 0
    for one in range(len(neighbours)):
        for other in neighbours[one]:
            if one != other and 0 <= home[one] == home[other]:
                pairs[count, 0], pairs[count, 1] = one, other
                apart_km = road_km(sites, terms, one, other)
                saving_km[count] = (sites[one].reach_km + sites[other].reach_km) / 2 - apart_km
                count += 1
    return pairs[:count], saving_km[:count]


@kernel
def _link(sites: Records, terms: Records, home: Ints, pairs: Records) -> Ints:
    """Join the pairs in turn where both are ends of chains and the whole fits a shift.

    Returns each site's two links, with -1 for none. What is known of a chain is kept at its ends.
    """
    count = len(home)
    links, far_end = np.full((count, 2), -1), np.arange(count)
    chain_minutes = np.empty(count)
    for site in range(count):
        chain_minutes[site] = sites[site].service
    for index in range(len(pairs)):
        one, other = pairs[index, 0], pairs[index, 1]
        if links[one, 1] >= 0 or links[other, 1] >= 0 or other == far_end[one]:
            continue
        first, last, pace = far_end[one], far_end[other], terms[0].minutes_per_km
        joined = chain_minutes[one] + chain_minutes[other]
        joined += pace * road_km(sites, terms, one, other)
        depot_km = _depot_km(sites, terms, count + 2 * home[one], first, last)
        if joined + pace * depot_km <= terms[0].shift:
            links[one, int(links[one, 0] >= 0)] = other
            links[other, int(links[other, 0] >= 0)] = one
            far_end[first], far_end[last] = last, first
            chain_minutes[first] = chain_minutes[last] = joined
    return links


@inline_kernel
def _depot_km(sites: Records, terms: Records, start: int, first: int, last: int) -> float:
    """The legs that join a chain to its depot, in the better direction."""
    return min(
        road_km(sites, terms, start, first) + road_km(sites, terms, last, start + 1),
        road_km(sites, terms, start, last) + road_km(sites, terms, first, start + 1),
    )


@kernel
def _walk(links: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The chosen sites chain after chain, and where each chain ends."""
    stops, ends = np.empty(len(chosen), np.int64), np.empty(len(chosen), np.int64)
    is_walked = np.zeros(len(links), np.bool_)
    walked = chains = 0
    for first in chosen:
        if is_walked[first] or links[first, 1] >= 0:
            continue
        previous, site = -1, first
        while site >= 0:
            stops[walked], is_walked[site] = site, True
            walked += 1
            previous, site = site, links[site, int(links[site, 0] == previous)]
        ends[chains] = walked
        chains += 1
    return stops, ends[:chains]
