"""The route model for directed legs and the crew's day. `route_model` says what each function does.

Each leg keeps its earliest departures and latest arrivals, with the break taken and not, so that an
insertion is tested in constant time.
"""

import math

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, inner_kernel, lean_kernel
from gridwright_plugins.inspection._auto.records import (
    STRAIGHT_LINES,
    TABLE_ROWS,
    Record,
    Records,
    Workspace,
    as_site,
    squared_chord,
    uniform,
)
from gridwright_plugins.inspection._auto.straight_routes import BLINK_CHANCE
from gridwright_plugins.inspection._shared.sphere import arc_length

# The part of an insertion's score that is its detour, even where waiting makes the detour free.
_DETOUR_WEIGHT = 0.2


@inner_kernel
def _look_up(
    first: Ints, hubs: Records, terms: Record, one: Record, other: Record
) -> tuple[float, float]:
    """The minutes of a leg, with parking, and its km."""
    parking = other.parking if one.location != other.location else 0.0
    if terms.source == STRAIGHT_LINES:
        minutes = arc_length(squared_chord(one, other), terms.curvature)
        return minutes + parking, minutes * terms.km_per_minute
    minutes, km = math.inf, 0.0
    out, out_end = first[0, one.place], first[0, one.place + 1]
    if terms.source == TABLE_ROWS:
        while out_end - out > 1:
            middle = (out + out_end) >> 1
            out, out_end = (middle, out_end) if hubs[middle].hub <= other.place else (out, middle)
        if hubs[out].hub == other.place:
            minutes, km = hubs[out].minutes, hubs[out].km
        return minutes + parking, km
    back, back_end = first[1, other.place], first[1, other.place + 1]
    while out < out_end and back < back_end:
        up, down = hubs[np.uint64(out)], hubs[np.uint64(back)]
        if up.hub == down.hub and up.minutes + down.minutes < minutes:
            minutes, km = up.minutes + down.minutes, up.km + down.km
        out = out + (up.hub <= down.hub)
        back = back + (down.hub <= up.hub)
    if terms.restricted_step <= minutes < math.inf:
        minutes -= terms.restricted_step * int(minutes / terms.restricted_step)
    return minutes + parking, km


@lean_kernel
def fill_legs(
    first: Ints, hubs: Records, terms: Records, sites: Records, ends: Ints, legs: Floats
) -> None:
    """For each row of two sites in `ends`, put the minutes and km into that row of `legs`."""
    for row in range(len(ends)):
        one, other = sites[ends[row, 0]], sites[ends[row, 1]]
        legs[row, 0], legs[row, 1] = _look_up(first, hubs, terms[0], one, other)


@inline_kernel
def _pair(space: Workspace, one: int, other: int) -> Record:
    """The legs there and back. The record is valid until the next call."""
    memo = space.memo
    terms = space.terms[0]
    key = one * len(space.sites) + other + 1
    pair = memo.pairs[(one * terms.memo_stride + other) & (len(memo.pairs) - 1)]
    if pair.key != key:
        pair.key = key
        here, there = space.sites[one], space.sites[other]
        pair.there, pair.there_km = _look_up(memo.first, memo.hubs, terms, here, there)
        pair.back, pair.back_km = _look_up(memo.first, memo.hubs, terms, there, here)
    return pair


@inline_kernel
def _after_visit(site: Record, arrival: float) -> float:
    if arrival > site.latest:
        return math.inf
    return float((arrival if arrival > site.earliest else site.earliest) + site.service)


@inline_kernel
def _after_break(terms: Record, ready: float) -> float:
    start = ready if ready > terms.break_earliest else terms.break_earliest
    return math.inf if start > terms.break_latest else float(start + terms.break_minutes)


@inline_kernel
def _visit(terms: Record, site: Record, arrival: float, rested: float) -> tuple[float, float]:
    """From the arrivals with the break to come and taken, to the departures."""
    leave, leave_rested = _after_visit(site, arrival), _after_visit(site, rested)
    with_break = _after_break(terms, leave)
    return leave, with_break if with_break < leave_rested else leave_rested


@inline_kernel
def _latest_arrival(site: Record, leave_by: float) -> float:
    start = leave_by - site.service
    start = start if start < site.latest else site.latest
    return float(start) if start >= site.earliest else -math.inf


@inline_kernel
def _route_cost(terms: Record, minutes_beside_visits: float, km: float) -> float:
    return float(
        terms.route_cost + terms.crew_minute_cost * minutes_beside_visits + terms.km_cost * km
    )


@inline_kernel
def between(space: Workspace, one: int, other: int) -> tuple[float, float]:
    pair = _pair(space, one, other)
    terms = space.terms[0]
    return pair.there, terms.crew_minute_cost * pair.there + terms.km_cost * pair.there_km


@inline_kernel
def set_leg(space: Workspace, route: int, position: int) -> float:
    pair = _pair(space, space.stops[route, position], space.stops[route, position + 1])
    leg = space.legs[route, position]
    leg.minutes, leg.km = pair.there, pair.there_km
    return float(leg.minutes)


@inline_kernel
def leg_cost(space: Workspace, route: int, position: int) -> float:
    leg = space.legs[route, position]
    terms = space.terms[0]
    return float(terms.crew_minute_cost * leg.minutes + terms.km_cost * leg.km)


@inner_kernel
def _set_clock(
    sites: Records, terms: Record, record: Record, stops: Records, legs: Records, limit: float
) -> None:
    """One pass forward for the departures and the route's minutes, one back for the arrivals."""
    leave = 0.0
    rested = _after_break(terms, 0.0)
    for position in range(record.size):
        leg = legs[position]
        site = sites[stops[position + 1]]
        leg.leave, leg.leave_rested = leave, rested
        leg.idle = site.earliest - leave - leg.minutes
        leave, rested = _visit(terms, site, leave + leg.minutes, rested + leg.minutes)
        if leave == math.inf and not record.late:
            record.late = position + 1
    leg = legs[record.size]
    leg.leave, leg.leave_rested = leave, rested
    leg.idle = 0.0
    record.minutes = (leave if leave + leg.minutes <= terms.break_latest else rested) + leg.minutes
    leg.due, leg.due_rested = limit if limit < terms.break_latest else terms.break_latest, limit
    for position in range(record.size, 0, -1):
        onward = legs[position]
        leg = legs[position - 1]
        site = sites[stops[position]]
        leave_by = onward.due - onward.minutes
        rested_by = onward.due_rested - onward.minutes
        break_by = rested_by - terms.break_minutes
        break_by = break_by if break_by < terms.break_latest else terms.break_latest
        if break_by >= terms.break_earliest and break_by > leave_by:
            leave_by = break_by
        leg.due, leg.due_rested = _latest_arrival(site, leave_by), _latest_arrival(site, rested_by)
        leg.idle = onward.idle + (leg.idle if leg.idle > 0 else 0.0)


@inline_kernel
def total(space: Workspace, route: int) -> None:
    record = space.routes[route]
    terms = space.terms[0]
    driving = km = missing = 0.0
    record.late = ZERO
    for position in range(record.size + 1):
        leg = space.legs[route, position]
        if leg.minutes < math.inf:
            driving = driving + leg.minutes
            km = km + leg.km
        else:
            missing = math.inf
    record.driving = driving
    record.minutes = driving + record.service + missing
    if terms.has_clock:
        limit = record.shift * space.tally[0].stretch
        _set_clock(space.sites, terms, record, space.stops[route], space.legs[route], limit)
    record.cost = _route_cost(terms, record.minutes - record.service, km)


@inline_kernel
def cheapest_leg(
    space: Workspace, route: int, site: int, spare: float, max_score: float
) -> tuple[int, float]:
    """The score is the added cost, in minutes of typical driving. It ignores the break's cost.

    A site that takes the place of a missing leg scores minus infinity.
    """
    record = space.sites[site]
    terms = space.terms[0]
    best = -1
    ahead = squared_chord(record, space.sites[space.stops[route, 0]])
    for position in range(space.routes[route].size + 1):
        leg = space.legs[route, position]
        after = space.stops[route, position + 1]
        behind, ahead = ahead, squared_chord(record, space.sites[after])
        # As for straight routes, chords rule out most legs. Each new location needs parking too.
        longest = leg.minutes + (spare if leg.idle or spare < max_score else max_score)
        nearer = behind if behind < ahead else ahead
        if nearer:
            longest -= record.parking + space.sites[after].parking
        if longest < 0 or behind + ahead + 2 * nearer > longest * longest:
            continue
        if terms.has_clock:
            if leg.leave > record.latest:
                break
            ready = record.earliest + record.service
            if ready > leg.due and ready > leg.due_rested:
                continue
        pair = _pair(space, site, space.stops[route, position])
        there = pair.back
        km = float(pair.back_km)
        pair = _pair(space, site, after)
        onward = pair.there
        km = km + pair.there_km - leg.km
        delay = detour = there + onward - leg.minutes
        if not detour <= spare:
            continue
        if terms.has_clock:
            leave, rested = _visit(terms, record, leg.leave + there, leg.leave_rested + there)
            if leave + onward > leg.due and rested + onward > leg.due_rested:
                continue
            delay = leave + onward - leg.leave - leg.minutes - leg.idle
            delay = (delay if delay > 0 or not leg.idle else 0.0) - record.service
        score = detour
        if terms.minute_cost and leg.minutes < math.inf:
            cost = terms.crew_minute_cost * delay + terms.km_cost * km
            score += (1 - _DETOUR_WEIGHT) * (cost / terms.minute_cost - detour)
        if score < max_score and uniform(space.tally[0]) >= BLINK_CHANCE:
            best = position
            max_score = score
    return best, max_score


@inline_kernel
def solo(space: Workspace, start: int, site: int) -> tuple[float, float]:
    record = space.sites[site]
    terms = space.terms[0]
    pair = _pair(space, site, as_site(start))
    there = pair.back
    km = float(pair.back_km)
    pair = _pair(space, site, as_site(start + 1))
    leave, rested = _visit(terms, record, there, _after_break(terms, 0.0) + there)
    minutes = (leave if leave + pair.there <= terms.break_latest else rested) + pair.there
    return minutes, _route_cost(terms, minutes - record.service, km + pair.there_km)
