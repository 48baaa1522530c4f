"""The loss of one route under changing devices, fast enough for millions of plans a second.

A route's loss is the value of its CML, less that of its superfluous fault indicators. A small
change leaves most suspect zones as they were, so a zone's CML is remembered under a 64-bit hash
of all that it depends on, and so are the transfers round a block or a switch zone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART, routes_touched
from gridwright.problems.automation.faults import restoration
from gridwright.problems.automation.faults.fault_data import (
    TRANSFER,
    Records,
    Simulator,
    merged_kernel,
    record,
)
from gridwright.problems.automation.faults.transfers import isolation_transfers
from gridwright.problems.automation.instance import Instance
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, inner_kernel, lean_kernel

ITEM = record(
    kind=int,
    node=int,
    lower=int,
    price=float,  # what the search pays
    cost=float,  # what the plan pays, unless several routes share the item
    bit=int,  # a shared item's bit in the route's setting
    salt=int,
    is_bought=bool,
    is_locked=bool,
)
"""A candidate in a search."""
_STATE = record(
    cml_value_eur=float,
    indicator_value_eur=float,
    min_gain_eur=float,  # a smaller gain is rounding
    cml=float,  # with `superfluous`, of the route that was scored last
    superfluous=int,
    end_pooled=int,  # remembered transfers lie in `Simulator.transfers`, after those of step 5
    evaluations=int,
    simulations=int,  # as the thesis counts them: the sections of each route that is evaluated
    fresh_simulations=int,  # those that were not remembered
    random=int,
)
_MARK = record(
    salt=int,
    smart_salt=int,
    breaker_salt=int,
    switch_salt=int,
    room=int,  # for new breakers on the trail down to this section
    max_breakers=int,  # the same, with those installed
    breakers=int,
    smart_before=int,  # the hash of the route's smart nodes with lower numbers
    switches_before=int,  # the same with its switches, unless it is fully switched
    zone_key=int,
    block_key=int,
)
_LOSS = record(tag=int, cml=float)
"""A slot's place tells the low bits of its key, so in the tag they count superfluous indicators."""
_POOLED = record(key=int, first=int, end=int, digest=int)
_LOSS_SLOTS, _POOL_SLOTS = 1 << 15, 1 << 13
LOW_BITS = _LOSS_SLOTS - 1
_ODD = 0x2545F4914F6CDD1D


class Scorer(NamedTuple):
    """A simulator with a memory. One thread may use it at a time."""

    sim: Simulator
    state: Records
    marks: Records
    zones: Ints
    zone_losses: Records
    route_losses: Records
    pooled: Records


def new_scorer(instance: Instance) -> Scorer:
    sim = instance.simulator()
    network = instance.network
    state = np.zeros(1, _STATE)
    state["cml_value_eur"] = instance.settings.cml_value_eur
    state["indicator_value_eur"] = instance.settings.indicator_value_eur
    state["end_pooled"] = sim.rules["max_transfers"]
    marks = np.zeros(len(sim.sections), _MARK)
    for seed, name in enumerate(("salt", "smart_salt", "breaker_salt", "switch_salt"), 2):
        marks[name] = _salts(seed, len(marks))
    installed = network.total_on_trail(instance.equipment().has_breaker)
    marks["room"][: network.num_sections] = instance.breaker_room
    marks["max_breakers"][: network.num_sections] = installed + instance.breaker_room
    return Scorer(
        sim._replace(transfers=np.zeros(len(sim.transfers) + 2 * _POOL_SLOTS, TRANSFER)),
        state,
        marks,
        zones=np.zeros(len(marks), np.int64),
        zone_losses=np.zeros(_LOSS_SLOTS, _LOSS),
        route_losses=np.zeros(_LOSS_SLOTS, _LOSS),
        pooled=np.zeros(_POOL_SLOTS, _POOLED),
    )


def new_items(instance: Instance) -> Records:
    """One item for each candidate, in their order."""
    items = np.zeros(len(instance.candidates), ITEM)
    devices = np.array(list(instance.candidates), dtype=np.int64).reshape(-1, 3)
    items["kind"], items["node"], items["lower"] = devices.T
    items["price"] = items["cost"] = list(instance.candidates.values())
    items["salt"] = _salts(1, len(items))
    return items


def touched_routes(instance: Instance) -> list[tuple[int, ...]]:
    """For each candidate, the routes whose loss it can change; its own comes first."""
    return [routes_touched(instance.network, device) for device in instance.candidates]


def tallies(scorers: Sequence[Scorer]) -> dict[str, int]:
    names = ("evaluations", "simulations", "fresh_simulations")
    return {name: sum(int(scorer.state[name][0]) for scorer in scorers) for name in names}


def _salts(seed: int, count: int) -> Ints:
    return np.random.default_rng(seed).integers(-(2**63), 2**63, count)


@lean_kernel
def loss_with(scorer: Scorer, route: int, items: Records, chosen: Ints) -> float:
    """The route's loss in euro with some more items, by number, and without any prices.

    It is infinite if the breaker rule is broken. Otherwise `scorer.state` holds its parts.
    """
    for place in range(len(chosen)):
        toggle(scorer.sim.sections, scorer.sim.sites, items, chosen[place])
    loss = _sum_zones(scorer, route)
    for place in range(len(chosen)):
        toggle(scorer.sim.sections, scorer.sim.sites, items, chosen[place])
    return loss


@merged_kernel
def route_loss(scorer: Scorer, route: int, items: Records) -> float:
    """The route's loss with the items that are bought."""
    return loss_with(scorer, route, items, scorer.zones[:0])


@inline_kernel
def toggle(sections: Records, sites: Records, items: Records, index: int) -> None:
    """Buy an item, or give it back."""
    item = items[index]
    item.is_bought = not item.is_bought
    site = sites[item.lower]
    if item.kind == SMART:
        site.is_smart = item.is_bought
    elif item.kind == BREAKER:
        site.has_breaker = item.is_bought
    elif item.kind == GUARD:
        section = item.lower
        while section != item.node:
            sites[section].guards += 1 if item.is_bought else -1
            section = sections[section].top
    elif item.node == item.lower:
        site.bottom_switch = item.is_bought
    else:
        site.top_switch = item.is_bought


@inline_kernel
def tally(scorer: Scorer, route: int) -> None:
    """Count one evaluation of a route."""
    head = scorer.sim.routes[route].head
    scorer.state[0].evaluations += 1
    scorer.state[0].simulations += scorer.sim.sections[head].end - head


@inline_kernel
def scramble(key: int) -> int:
    key = (key ^ (key >> 32 & 0xFFFFFFFF)) * _ODD
    key = (key ^ (key >> 29 & 0x7FFFFFFFF)) * _ODD
    return key ^ (key >> 32 & 0xFFFFFFFF)


@merged_kernel
def _sum_zones(scorer: Scorer, route: int) -> float:
    sim = scorer.sim
    marks = scorer.marks
    state = scorer.state[0]
    num_zones = _survey_route(scorer, route)
    if num_zones < 0:
        return np.inf
    smart_ties = restoration.smart_ties_of(sim, route)
    cml = 0.0
    superfluous = ZERO
    for index in range(num_zones):
        zone = scorer.zones[index]
        site = sim.sites[zone]
        if site.block == zone:
            marks[zone].block_key = _block_key(scorer, site.tripped, zone, smart_ties)
        flags = 2 * (site.guards > 0) + sim.sites[sim.sections[zone].top].is_smart
        key = marks[zone].zone_key + marks[site.block].block_key + flags
        slot = scorer.zone_losses[key & LOW_BITS]
        if (slot.tag ^ key) & ~LOW_BITS:
            slot.cml, count = _simulate_zone(scorer, zone, smart_ties)
            slot.tag = (key & ~LOW_BITS) + count
        cml += slot.cml
        superfluous += slot.tag - (key & ~LOW_BITS)
    state.cml = cml
    state.superfluous = superfluous
    return float(state.cml_value_eur * cml - state.indicator_value_eur * superfluous)


@inline_kernel
def _survey_route(scorer: Scorer, route: int) -> int:
    """List and hash the route's zones; return their number, or -1 for too many breakers."""
    sim = scorer.sim
    marks = scorer.marks
    head = sim.routes[route].head
    end = sim.sections[head].end
    num_zones = ZERO
    smart_hash = ZERO
    for index in range(head, end):
        restoration.survey(sim, index)
        site = sim.sites[index]
        mark = marks[index]
        mark.smart_before = smart_hash
        salt = mark.salt
        if site.is_smart:
            salt = mark.smart_salt
            smart_hash ^= salt
        if site.zone != index:
            marks[site.zone].zone_key += salt
            continue
        mark.zone_key = salt
        scorer.zones[num_zones] = index
        num_zones += 1
        if site.has_breaker:
            above = sim.sites[sim.sections[index].top].tripped
            is_breaker = not sim.sections[index].has_fuse
            mark.breakers = 1 if index == head else marks[above].breakers + is_breaker
            if mark.breakers > mark.max_breakers:
                return -1
    marks[end].smart_before = smart_hash
    if not sim.sections[head].is_fully_switched:
        restoration.survey_switches(sim, head)
        switch_hash = ZERO
        for index in range(head, end):
            site = sim.sites[index]
            mark = marks[index]
            mark.switches_before = switch_hash
            ends = (site.switch_zone == 2 * index) + 2 * (site.node_switch_zone == 2 * index + 1)
            switch_hash ^= scramble(mark.switch_salt + ends + 4 * site.is_smart)
        marks[end].switches_before = switch_hash
    return num_zones


@inline_kernel
def _switches_behind(scorer: Scorer, section: int) -> int:
    """A hash of a section, and of the switches and smart nodes at and below it."""
    mark = scorer.marks[section]
    after = scorer.marks[scorer.sim.sections[section].end]
    return int((mark.switches_before ^ after.switches_before) + mark.switch_salt)


@merged_kernel
def _block_key(scorer: Scorer, tripped: int, block: int, smart_ties: int) -> int:
    """A hash of what a zone's loss takes from its breaker and its block."""
    sim = scorer.sim
    _, _, digest = _remote_range(scorer, tripped, block, smart_ties)
    if not sim.sections[block].is_fully_switched:
        digest += _switches_behind(scorer, block)
    reclosed = int(restoration.reclosed_customers(sim, tripped, block))
    is_smart = sim.sites[sim.sections[tripped].top].is_smart
    key = scramble(scorer.marks[tripped].breaker_salt + 2 * reclosed + is_smart)
    return scramble(key + (smart_ties & sim.sections[tripped].tie_ends)) + digest


@merged_kernel
def _remote_range(
    scorer: Scorer, tripped: int, block: int, smart_ties: int
) -> tuple[int, int, int]:
    """Where a block's remote transfers lie, until the pool is emptied, and their hash."""
    sim = scorer.sim
    marks = scorer.marks
    dead = restoration.still_dead(sim, tripped, block)
    smart_ties &= sim.sections[dead].tie_ends
    if not smart_ties:
        return ZERO, ZERO, ZERO
    smart_hash = marks[dead].smart_before ^ marks[sim.sections[dead].end].smart_before
    key = scramble(marks[dead].breaker_salt + marks[block].salt + smart_ties) + smart_hash
    slot = scorer.pooled[key & (_POOL_SLOTS - 1)]
    if slot.key != key:
        slot.first, slot.end, slot.digest = _pool_remote(scorer, tripped, block, smart_ties)
        slot.key = key
    return slot.first, slot.end, slot.digest


@inner_kernel
def _pool_remote(scorer: Scorer, tripped: int, block: int, smart_ties: int) -> tuple[int, int, int]:
    sim = scorer.sim
    state = scorer.state[0]
    _make_room(scorer, sim.rules[0].max_transfers)
    first = state.end_pooled
    digest = ZERO
    state.end_pooled = restoration.remote_transfers(sim, tripped, block, smart_ties, first)
    for index in range(first, state.end_pooled):
        transfer = sim.transfers[index]
        digest += scramble(scramble(transfer.tie_ends) + int(transfer.customers))
    return first, state.end_pooled, digest


@inner_kernel
def _make_room(scorer: Scorer, count: int) -> None:
    """Empty the pool, unless this many more transfers fit in."""
    if scorer.state[0].end_pooled + count > len(scorer.sim.transfers):
        scorer.state[0].end_pooled = scorer.sim.rules[0].max_transfers
        for index in range(_POOL_SLOTS):
            scorer.pooled[index].key = 0


@merged_kernel
def _recall_isolation(scorer: Scorer, fault: int) -> None:
    """Give a section its transfers of step 6, and leave room for one block's remote ones."""
    sim = scorer.sim
    site = scorer.sim.sites[fault]
    state = scorer.state[0]
    _make_room(scorer, 2 * sim.rules[0].max_transfers)
    key = scramble(_switches_behind(scorer, site.switch_zone >> 1) + site.switch_zone)
    slot = scorer.pooled[key & (_POOL_SLOTS - 1)]
    if slot.key != key:
        slot.key = key
        slot.first = state.end_pooled
        slot.end = state.end_pooled = isolation_transfers(sim, site.switch_zone, slot.first)
    site.first_transfer, site.end_transfer = slot.first, slot.end


@inner_kernel
def _simulate_zone(scorer: Scorer, zone: int, smart_ties: int) -> tuple[float, int]:
    """A suspect zone's yearly CML, and its superfluous indicators."""
    sim = scorer.sim
    site = scorer.sim.sites[zone]
    first = end = num_options = num_transfers = ZERO
    cml = 0.0
    superfluous = ZERO
    fault = zone
    while fault >= 0:
        if not sim.sections[zone].is_fully_switched:
            _recall_isolation(scorer, fault)
        if fault == zone or not sim.sections[zone].is_fully_switched:
            first, end, _ = _remote_range(scorer, site.tripped, site.block, smart_ties)
        trip = restoration.Trip(
            site.tripped, site.block, zone, site.zone_size, smart_ties, first, end
        )
        if fault == zone:
            num_options, num_transfers = restoration.zone_options(sim, trip)
        per_year = restoration.faults_per_year(sim, fault)
        cml += per_year * restoration.fault_cml(sim, trip, fault, num_options, num_transfers)
        superfluous += restoration.superfluous_indicators(sim, fault, sim.sites[fault].guards > 0)
        fault = sim.sites[fault].next_in_zone
    scorer.state[0].fresh_simulations += site.zone_size
    return cml, superfluous
