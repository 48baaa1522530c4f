"""Branch and bound over the candidates of one route: smart substations, guards, then breakers.

A device can make things worse, so no plan bounds another. But once the smart nodes are fixed, a
fault's CML depends only on its breaker and its suspect zone. It is known exactly for a guarded
section and has a floor for any other, and a dynamic programme over the tree finds the breakers
that minimise the sum of those floors. While a guard is undecided, each of its sections may take
the guarded floor at a share of the guard's price.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.automation import faults
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART
from gridwright.problems.automation.fault_data import Records, Simulator, record
from gridwright.problems.automation.instance import Instance
from gridwright.problems.automation.transfers import with_live_far_end
from gridwright.problems.kernels import ZERO, inline_kernel, inner_kernel, lean_kernel
from gridwright_plugins.automation._shared.route_loss import (
    Scorer,
    remote_range,
    route_loss,
    survey_route,
    tally,
    toggle,
)

MAX_CELLS = 8_000_000
_MIN_GAIN_EUR = 1e-5
_BARE, _GUARDED = 0, 1
_SPOT = record(
    parent=int,  # spots are numbered from the route's head, whose parent is -1
    depth=int,
    first_trip=int,  # the depth of the nearest installed breaker
    is_installed=bool,
    breaker=int,  # the item, or -1
    room=int,
    last_guard=int,  # the highest place in `Proof.guards` that covers the section, or -1
    guard_share=float,
    stranded=float,  # customers behind the section whom no tie can ever reach
    # The breaker search's stack.
    tried=int,
    trip=int,
    used=int,
    bound=float,
)


class Proof(NamedTuple):
    """A route's items, laid out for the search."""

    route: int
    head: int
    items: Records
    smart: Ints
    """The smart substations that are not locked, the cheapest first."""
    guards: Ints
    spots: Records
    floors: Floats
    """By section, depth of the tripped breaker, and bare or guarded."""
    below: Floats
    """The least loss beneath a section, by depth of the breaker in force and new breakers used."""
    stack: Ints
    best: Flags
    least: Floats
    """One number: the loss to beat on entry, that of `best` on return."""


def new_proof(instance: Instance, route: int, items: Records) -> Proof | None:
    """None if the route is too long for the tables of the dynamic programme."""
    network = instance.network
    head = int(network.heads[route])
    own = slice(head, int(network.end[head]))
    spots = np.zeros(own.stop - head, _SPOT)
    spots["parent"] = np.concatenate([[-1], network.top[own][1:] - head])
    spots["is_installed"] = instance.equipment().has_breaker[own]
    spots["room"] = instance.breaker_room[own]
    depth, first_trip = spots["depth"], spots["first_trip"]
    for spot, (parent, is_installed) in enumerate(spots[["parent", "is_installed"]].tolist()):
        depth[spot] = depth[parent] + 1 if spot else 0
        first_trip[spot] = depth[spot] if is_installed else first_trip[parent]
    shape = (len(spots), depth.max() + 1, min(spots["room"].max(), depth.max()) + 1)
    if np.prod(shape) > MAX_CELLS:
        return None

    breakers, guards = (np.flatnonzero(items["kind"] == kind) for kind in (BREAKER, GUARD))
    spots["breaker"], spots["last_guard"], spots["guard_share"] = -1, -1, np.inf
    spots["breaker"][items["lower"][breakers] - head] = breakers
    for place, (upper, lower, price) in enumerate(
        items[guards][["node", "lower", "price"]].tolist()
    ):
        span = np.array(network.span(upper, lower))
        weight = network.failures_per_year[span] + 1e-12
        spots["last_guard"][span - head] = place
        np.minimum.at(spots["guard_share"], span - head, price * weight / weight.sum())
    smart = np.flatnonzero((items["kind"] == SMART) & ~items["is_locked"])
    return Proof(
        route,
        head,
        items,
        smart[np.argsort(items["price"][smart], kind="stable")],
        guards,
        spots,
        floors=np.zeros((*shape[:2], 2)),
        below=np.zeros(shape),
        stack=np.zeros(len(smart) + 1, np.int64),
        best=np.zeros(len(items), np.bool_),
        least=np.full(1, -np.inf),
    )


@lean_kernel
def prove(scorer: Scorer, proof: Proof, halt: NDArray[np.uint8]) -> tuple[bool, float]:
    """Look for a plan that beats `proof.least`, with the locked items as in `proof.best`.

    Returns whether the search came to its end, and a floor under the loss of any plan of the
    route, whatever is locked, that leaves out the price of its smart substations.
    """
    items = proof.items
    _fill_blind_floors(scorer, proof)
    blind = _relax(scorer, proof, ZERO)
    for index in range(len(items)):
        if items[index].is_locked and proof.best[index]:
            toggle(scorer, items, index)
    depth, place, price = ZERO, ZERO, 0.0
    is_new = blind < proof.least[0]
    while not halt[0]:
        if is_new:
            _fill_floors(scorer, proof)
            _search_guards(scorer, proof, price, halt)
        is_new = place < len(proof.smart) and (
            blind + price + items[proof.smart[place]].price < proof.least[0] - _MIN_GAIN_EUR
        )
        if is_new:
            proof.stack[depth] = place
            depth += 1
        elif depth == 0:
            break
        else:
            depth -= 1
            place = proof.stack[depth]
        toggle(scorer, items, proof.smart[place])
        price += items[proof.smart[place]].price * (1 if is_new else -1)
        place += 1
    for index in range(len(items)):
        if items[index].is_bought:
            toggle(scorer, items, index)
    return not halt[0], blind


@inline_kernel
def _search_guards(scorer: Scorer, proof: Proof, price: float, halt: NDArray[np.uint8]) -> None:
    """Decide the guards in their order, each first without and then with."""
    items, decided = proof.items, ZERO
    while not halt[0]:
        bound = price + _relax(scorer, proof, decided)
        if bound < proof.least[0] - _MIN_GAIN_EUR:
            if decided < len(proof.guards):
                decided += 1
                continue
            _search_breakers(scorer, proof, price, bound, halt)
        while decided and items[proof.guards[decided - 1]].is_bought:
            decided -= 1
            toggle(scorer, items, proof.guards[decided])
            price -= items[proof.guards[decided]].price
        if decided == 0:
            return
        toggle(scorer, items, proof.guards[decided - 1])
        price += items[proof.guards[decided - 1]].price


@inline_kernel
def _search_breakers(
    scorer: Scorer, proof: Proof, price: float, bound: float, halt: NDArray[np.uint8]
) -> None:
    """Decide the sections in their order. The tables of `_relax` give each choice's bound."""
    spots, items, guards = proof.spots, proof.items, len(proof.guards)
    spots[0].trip, spots[0].used, spots[0].bound = 0, 0, bound
    index, is_fresh = ZERO + 1, True
    while index and not halt[0]:
        if index == len(spots):
            _consider(scorer, proof, price)
            index, is_fresh = index - 1, False
            continue
        spot, parent = spots[index], spots[spots[index].parent]
        spot.tried = 0 if is_fresh else spot.tried + 1
        if spot.tried == 2 and spot.breaker >= 0 and items[spot.breaker].is_bought:
            toggle(scorer, items, spot.breaker)
            price -= items[spot.breaker].price
        if spot.tried == 2:
            index, is_fresh = index - 1, False
            continue
        trip = spot.depth if spot.is_installed else parent.trip
        without = _floor(scorer, proof, index, trip, guards) + proof.below[index, trip, parent.used]
        bought = _with_breaker(scorer, proof, index, parent.used, guards)
        spot.bound = spots[index - 1].bound - min(without, bought)
        spot.bound += bought if spot.tried else without
        is_fresh = spot.bound < proof.least[0] - _MIN_GAIN_EUR
        if is_fresh:
            spot.trip, spot.used = spot.depth if spot.tried else trip, parent.used + spot.tried
            if spot.tried:
                toggle(scorer, items, spot.breaker)
                price += items[spot.breaker].price
            index += 1


@inline_kernel
def _consider(scorer: Scorer, proof: Proof, price: float) -> None:
    loss = price + route_loss(scorer, proof.route)
    tally(scorer, proof.route)
    if loss < proof.least[0] - _MIN_GAIN_EUR:
        proof.least[0] = loss
        for index in range(len(proof.items)):
            proof.best[index] = proof.items[index].is_bought


@inner_kernel
def _relax(scorer: Scorer, proof: Proof, decided: int) -> float:
    """The least sum of floors and breaker prices, with this many guards decided."""
    spots, below = proof.spots, proof.below
    for index in range(len(spots)):
        for trip in range(spots[index].first_trip, spots[index].depth + 1):
            for used in range(below.shape[2]):
                below[index, trip, used] = 0.0
    for index in range(len(spots) - 1, 0, -1):
        spot, parent = spots[index], spots[spots[index].parent]
        for used in range(min(parent.room + 1, below.shape[2])):
            bought = _with_breaker(scorer, proof, index, used, decided)
            for above in range(parent.first_trip, spot.depth):
                trip = spot.depth if spot.is_installed else above
                without = _floor(scorer, proof, index, trip, decided) + below[index, trip, used]
                below[spot.parent, above, used] += min(without, bought)
    return float(_floor(scorer, proof, ZERO, ZERO, decided) + below[0, 0, 0])


@inline_kernel
def _with_breaker(scorer: Scorer, proof: Proof, index: int, used: int, decided: int) -> float:
    spot = proof.spots[index]
    if spot.breaker < 0 or used >= min(spot.room, proof.below.shape[2] - 1):
        return np.inf
    own = proof.items[spot.breaker].price + _floor(scorer, proof, index, spot.depth, decided)
    return float(own + proof.below[index, spot.depth, used + 1])


@inline_kernel
def _floor(scorer: Scorer, proof: Proof, index: int, trip: int, decided: int) -> float:
    bare, guarded = proof.floors[index, trip, _BARE], proof.floors[index, trip, _GUARDED]
    if scorer.sim.sites[proof.head + index].guards:
        return float(guarded)
    spot = proof.spots[index]
    return float(min(bare, guarded + spot.guard_share) if spot.last_guard >= decided else bare)


@inline_kernel
def _fill_blind_floors(scorer: Scorer, proof: Proof) -> None:
    """Floors that hold for any smart nodes: at best, all but the stranded are back at once."""
    sim, rules = scorer.sim, scorer.sim.rules[0]
    for index in range(len(proof.spots)):
        fault = tripped = proof.head + index
        section, spot = sim.sections[fault], proof.spots[index]
        has_tie = rules.max_ties > 0 and with_live_far_end(sim, proof.route, section.tie_ends)
        spot.stranded = 0.0 if has_tie else section.customers
        first = min(rules.remote_min, rules.arrival_min, section.repair_min)
        last = min(rules.arrival_min + rules.generator_min, section.repair_min)
        indicators = int(section.indicator_at_top) + int(section.indicator_at_bottom)
        for trip in range(spot.depth, spot.first_trip - 1, -1):
            cml = sim.sections[tripped].customers * first + spot.stranded * (last - first)
            _set_floors(scorer, proof, index, trip, cml, cml, indicators)
            tripped = sim.sections[tripped].top


@inner_kernel
def _fill_floors(scorer: Scorer, proof: Proof) -> None:
    """Floors for the smart nodes as they are."""
    sim = scorer.sim
    survey_route(scorer, proof.route)
    smart_ties = faults.smart_ties_of(sim, proof.route)
    for index in range(len(proof.spots)):
        fault = tripped = proof.head + index
        spot = proof.spots[index]
        indicators = faults.superfluous_indicators(sim, fault, False)
        for depth in range(spot.depth, spot.first_trip - 1, -1):
            block = max(tripped, sim.sites[fault].block)
            first, end, _ = remote_range(scorer, tripped, block, smart_ties)
            trip = faults.Trip(tripped, block, fault, ZERO + 1, smart_ties, first, end)
            num_options, num_transfers = faults.zone_options(sim, trip)
            alone = faults.fault_cml(sim, trip, fault, num_options, num_transfers)
            bare = min(alone, _searched_cml(sim, trip, fault, spot.stranded))
            _set_floors(scorer, proof, index, depth, bare, alone, indicators)
            tripped = sim.sections[tripped].top


@inline_kernel
def _searched_cml(sim: Simulator, trip: faults.Trip, fault: int, stranded: float) -> float:
    """A floor under a fault's CML in any zone of several sections, after `zone_options`.

    Before its first visit is over, a crew adds nothing to remote switching, except through a smart
    tie with both ends in the dead area.
    """
    rules, tripped = sim.rules[0], sim.sections[trip.tripped]
    looped = tripped.tie_ends & ~with_live_far_end(sim, tripped.route, tripped.tie_ends)
    found = rules.arrival_min + rules.visit_min
    last = min(found + rules.generator_min, sim.sections[fault].repair_min)
    crew = min(rules.arrival_min if looped & trip.smart_ties else found, last)
    remote = min(rules.remote_min, crew)
    waiting = tripped.customers - sim.options[0].customers
    return float(tripped.customers * remote + waiting * (crew - remote) + stranded * (last - crew))


@inline_kernel
def _set_floors(
    scorer: Scorer,
    proof: Proof,
    index: int,
    trip: int,
    bare_cml: float,
    guarded_cml: float,
    bare_indicators: int,
) -> None:
    state, section = scorer.state[0], scorer.sim.sections[proof.head + index]
    value = state.cml_value_eur * section.failures_per_year
    guarded_value = value * (1.0 - scorer.sim.rules[0].guard_prevention)
    indicators = int(section.indicator_at_top) + int(section.indicator_at_bottom)
    floors = proof.floors
    floors[index, trip, _BARE] = value * bare_cml - state.indicator_value_eur * bare_indicators
    floors[index, trip, _GUARDED] = (
        guarded_value * guarded_cml - state.indicator_value_eur * indicators
    )
