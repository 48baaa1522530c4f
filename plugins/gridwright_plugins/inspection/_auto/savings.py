"""A first plan: take the sites that look worth their share of a shift, and join them by savings.

After G. Clarke and J. Wright's savings method, over pairs of neighbours only.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.bound import Shares
from gridwright.problems.numerics.kernels import lean_kernel
from gridwright.problems.numerics.tolerances import MIN_DIVISOR
from gridwright_plugins.inspection._auto.network import Network, Tour
from gridwright_plugins.inspection._auto.records import Records, record_type
from gridwright_plugins.inspection._auto.workspace import feasible_tours

# `out` and `back` are a site's legs from and to its depot, and `before` and `after` its
# neighbours in the chain. The rest describes the chain, at both its ends: its least `duration`, and
# the range of starts that give it.
_CHAIN_END = record_type("out back shift duration earliest latest", "far_end before after")


class Start(NamedTuple):
    """`shift_worth` estimates what one more route would earn; it is 0 where no cap binds."""

    tours: list[Tour]
    shift_worth: float


def first_tours(network: Network, shares: Shares) -> Start:
    chosen, marginal_worth = _shortlist(network, shares)
    chains = join_by_savings(network, chosen, network.room())
    paying = [tour for tour in chains if network.value([tour]) > 0]
    tours = within_caps(network, paying)
    if tours and network.room(tours).min() == 0:
        marginal_worth = max(marginal_worth, 0.3 * float(np.mean([*map(network.profit, tours)])))
    return Start(tours, marginal_worth)


def within_caps(network: Network, tours: list[Tour]) -> list[Tour]:
    """The most valuable tours that the caps allow."""
    room = network.room()
    kept = []
    for tour in sorted(tours, key=lambda tour: -network.value([tour])):
        if room[tour.depot] > 0 and room[-1] > 0:
            room[[tour.depot, -1]] -= 1
            kept.append(tour)
    return kept


def join_by_savings(network: Network, chosen: Ints, room: Ints) -> list[Tour]:
    """Tours through the chosen sites, each served from the nearest depot that has any room."""
    home, ends = _single_stops(network, chosen, room)
    entry = np.full(len(network), -1)
    entry[chosen[home >= 0]] = np.flatnonzero(home >= 0)
    neighbour = entry[network.neighbours[chosen]]
    one, rank = np.nonzero((neighbour >= 0) & (home[neighbour] == home[:, None]))
    other = neighbour[one, rank]
    minutes = network.neighbour_minutes[chosen[one], rank]
    back = ends["back"]
    out = ends["out"]
    if not network.is_timed:
        back = out = (back + out) / 2
    order = np.argsort(minutes - back[one] - out[other])
    _link(ends, one[order], other[order], minutes[order], network.is_timed)
    routes = []
    for chain in _chains(ends, home, network.is_timed):
        head, tail = ends[chain[0]], ends[chain[-1]]
        is_backwards = tail["out"] + head["back"] < head["out"] + tail["back"]
        way = chain[::-1] if is_backwards and not network.is_timed else chain
        routes.append((int(home[chain[0]]), chosen[way]))
    return feasible_tours(network, routes)


def _shortlist(network: Network, shares: Shares) -> tuple[Ints, float]:
    """The sites with the highest profit per shift that fill the cap, and that of the next one."""
    instance = network.instance
    sites = np.flatnonzero(np.isin(network.customer, shares.chosen))
    entry = np.searchsorted(shares.chosen, network.customer[sites])
    local = shares.local_minutes[entry]
    shifts = shares.radial_shifts[entry] + local / shares.working_minutes
    travel_cost = network.terms["minute_cost"] * (shares.radial_minutes[entry] + local)
    gain = shares.prize[entry] - travel_cost - instance.cost_per_route * shifts
    is_required = instance.is_required[network.customer[sites]]
    worth = np.where(is_required, math.inf, gain / np.maximum(shifts, MIN_DIVISOR))
    order = np.argsort(-worth)
    fits = np.empty(len(order), np.bool_)
    fits[order] = np.cumsum(shifts[order]) <= instance.route_cap
    left_out = worth[~fits & ~is_required]
    return sites[is_required | (fits & (worth > 0))], float(left_out.max(initial=0.0))


def _single_stops(network: Network, chosen: Ints, room: Ints) -> tuple[Ints, Records]:
    """Each site's nearest depot that has room and can reach it, or -1, and the site as a chain."""
    instance = network.instance
    service = network.sites["service"][chosen]
    home = np.full(len(chosen), -1)
    shortest = np.full(len(chosen), math.inf)
    ends = np.zeros(len(chosen), _CHAIN_END)
    rest = instance.crew_break
    for depot in np.flatnonzero(room[:-1] > 0).tolist():
        out, back = network.depot_minutes(depot, chosen)
        shift = network.shifts[depot]
        is_best = (out + back <= shortest) & (out + back + service <= shift)
        if rest:  # The chains know nothing of the break, but leave time for it.
            shift = max(shift - rest.minutes, min(shift, rest.latest_minute))
        home[is_best], shortest[is_best], ends["shift"][is_best] = (
            depot,
            (out + back)[is_best],
            shift,
        )
        ends["out"][is_best], ends["back"][is_best] = out[is_best], back[is_best]
    earliest, latest = instance.windows[network.customer[chosen]].T
    if rest:
        latest = np.maximum(latest - rest.minutes * (latest > rest.earliest_minute), earliest)
    ends["duration"], ends["earliest"], ends["latest"] = service, earliest, latest
    ends["far_end"], ends["before"], ends["after"] = np.arange(len(chosen)), -1, -1
    return home, ends


@lean_kernel
def _link(ends: Records, ones: Ints, others: Ints, minutes: Floats, is_directed: bool) -> None:
    """Join the pairs in turn where both are ends of chains and the whole fits a shift.

    Without direction, `before` and `after` are only a site's first and second link.
    """
    for index in range(len(ones)):
        one, other = ends[ones[index]], ends[others[index]]
        is_taken = one.after >= 0 or (other.before if is_directed else other.after) >= 0
        if is_taken or ones[index] == others[index] or one.far_end == others[index]:
            continue
        lead = one.duration + minutes[index]
        wait = max(other.earliest - lead - one.latest, 0.0)
        duration = lead + wait + other.duration
        earliest = max(other.earliest - lead, one.earliest) - wait
        latest = min(other.latest - lead, one.latest)
        head, tail = ends[one.far_end], ends[other.far_end]
        end = max(head.out, earliest) + duration + tail.back
        if not is_directed:
            end = min(end, tail.out + duration + head.back)
        if not (end <= one.shift and one.earliest + lead <= other.latest and head.out <= latest):
            continue
        if is_directed or one.before >= 0:
            one.after = others[index]
        else:
            one.before = others[index]
        if other.before >= 0:
            other.after = ones[index]
        else:
            other.before = ones[index]
        head.far_end, tail.far_end = other.far_end, one.far_end
        head.duration = duration
        head.earliest, head.latest = earliest, latest
        tail.duration = duration
        tail.earliest, tail.latest = earliest, latest


def _chains(ends: Records, home: Ints, is_directed: bool) -> Iterator[list[int]]:
    """The members of each chain in order. With no direction, it starts at its lower end."""
    before, after = ends["before"].tolist(), ends["after"].tolist()
    is_lower_end = (ends["after"] < 0) & (ends["far_end"] >= np.arange(len(ends)))
    is_first = (ends["before"] < 0) if is_directed else is_lower_end
    for member in np.flatnonzero(is_first & (home >= 0)).tolist():
        chain = []
        previous = -1
        while member >= 0:
            chain.append(member)
            following = after[member] if before[member] == previous else before[member]
            previous = member
            member = following
        yield chain
