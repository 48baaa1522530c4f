"""The loss of one route under changing devices, fast enough for millions of plans a second.

A route's loss is the value of its CML, less that of its superfluous fault indicators. A small
change leaves most suspect zones as they were, so a zone's loss is remembered under a 64-bit hash
of all that it depends on, and so are the remote transfers of a block.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.automation import faults
from gridwright.problems.automation.devices import BREAKER, SMART, Device
from gridwright.problems.automation.fault_data import TRANSFER, Records, Simulator, record
from gridwright.problems.automation.instance import Instance
from gridwright.problems.kernels import ZERO, inline_kernel, inner_kernel, lean_kernel

ITEM = record(kind=int, node=int, lower=int, price=float, salt=int, is_bought=bool, is_locked=bool)
"""A candidate in a search."""
_STATE = record(
    cml_value_eur=float,
    indicator_value_eur=float,
    first_pooled=int,  # remembered remote transfers lie in `Simulator.transfers` from here
    end_pooled=int,
    evaluations=int,
    simulations=int,  # as the thesis counts them: the sections of each route that is evaluated
    fresh_simulations=int,  # those that were not remembered
    random=int,
)
_MARK = record(
    salt=int,
    smart_salt=int,
    breaker_salt=int,
    room=int,  # for new breakers on the trail down to this section
    most_breakers=int,  # the same, with those installed
    breakers=int,
    smart_before=int,  # the hash of the route's smart nodes with lower numbers
    zone_key=int,
    block_key=int,
)
_LOSS = record(key=int, loss=float)
_REMOTE = record(key=int, first=int, end=int, digest=int)
_LOSS_SLOTS, _REMOTE_SLOTS = 1 << 15, 1 << 13
_ODD = 0x2545F4914F6CDD1D


class Scorer(NamedTuple):
    """A simulator with a memory. One thread may use it at a time."""

    sim: Simulator
    state: Records
    marks: Records
    zones: Ints
    zone_losses: Records
    route_losses: Records
    remotes: Records


def new_scorer(instance: Instance) -> Scorer:
    sim, network = instance.simulator(), instance.network
    state = np.zeros(1, _STATE)
    state["cml_value_eur"] = instance.settings.cml_value_eur
    state["indicator_value_eur"] = instance.settings.indicator_value_eur
    state["first_pooled"] = state["end_pooled"] = len(sim.transfers) // 2
    marks = np.zeros(len(sim.sections), _MARK)
    marks["salt"], marks["smart_salt"], marks["breaker_salt"] = _salts(0, (3, len(marks)))
    installed = network.total_on_trail(instance.equipment().has_breaker)
    marks["room"][: network.num_sections] = instance.breaker_room
    marks["most_breakers"][: network.num_sections] = installed + instance.breaker_room
    return Scorer(
        sim._replace(transfers=np.zeros(len(sim.transfers) + 2 * _REMOTE_SLOTS, TRANSFER)),
        state,
        marks,
        zones=np.zeros(len(marks), np.int64),
        zone_losses=np.zeros(_LOSS_SLOTS, _LOSS),
        route_losses=np.zeros(_LOSS_SLOTS, _LOSS),
        remotes=np.zeros(_REMOTE_SLOTS, _REMOTE),
    )


def new_items(instance: Instance) -> Records:
    """One item for each candidate, in their order."""
    items = np.zeros(len(instance.candidates), ITEM)
    devices = np.array(list(instance.candidates), dtype=np.int64).reshape(-1, 3)
    items["kind"], items["node"], items["lower"] = devices.T
    items["price"] = list(instance.candidates.values())
    items["salt"] = _salts(1, (len(items),))
    return items


def touched_routes(instance: Instance) -> list[tuple[int, ...]]:
    """For each candidate, the routes whose loss it can change; its own comes first."""
    network = instance.network
    route = network.route.tolist()
    hanging: dict[int, list[int]] = {}
    for tie in np.flatnonzero(network.is_tie).tolist():
        hanging.setdefault(int(network.open_at[tie]), []).append(route[tie])
    return [
        tuple(dict.fromkeys([route[lower], *(hanging.get(node, ()) if kind == SMART else ())]))
        for kind, node, lower in instance.candidates
    ]


def as_plan(items: Records) -> tuple[Device, ...]:
    return tuple(Device(*item[:3]) for item in items.tolist())


def tallies(scorers: Sequence[Scorer]) -> dict[str, int]:
    names = ("evaluations", "simulations", "fresh_simulations")
    return {name: sum(int(scorer.state[name][0]) for scorer in scorers) for name in names}


def _salts(seed: int, shape: tuple[int, ...]) -> Ints:
    return np.random.default_rng(seed).integers(-(2**63), 2**63, shape)


@inline_kernel
def toggle(scorer: Scorer, items: Records, index: int) -> None:
    """Buy an item, or give it back."""
    item, sim = items[index], scorer.sim
    item.is_bought = not item.is_bought
    if item.kind == SMART:
        sim.sites[item.node].is_smart = item.is_bought
    elif item.kind == BREAKER:
        sim.sites[item.lower].has_breaker = item.is_bought
    else:
        section = item.lower
        while section != item.node:
            sim.sites[section].guards += 1 if item.is_bought else -1
            section = sim.sections[section].top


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


@lean_kernel
def route_loss(scorer: Scorer, route: int) -> float:
    """The route's loss in euro, prices aside; infinite if it breaks the breaker rule."""
    sim, marks = scorer.sim, scorer.marks
    num_zones = survey_route(scorer, route)
    if num_zones < 0:
        return np.inf
    smart_ties, total = faults.smart_ties_of(sim, route), 0.0
    for index in range(num_zones):
        zone = scorer.zones[index]
        site = sim.sites[zone]
        if site.block == zone:
            marks[zone].block_key = _block_key(scorer, site.tripped, zone, smart_ties)
        flags = 2 * (site.guards > 0) + sim.sites[sim.sections[zone].top].is_smart
        key = marks[zone].zone_key + marks[site.block].block_key + flags
        slot = scorer.zone_losses[key & (_LOSS_SLOTS - 1)]
        if slot.key != key:
            slot.key, slot.loss = key, _zone_loss(scorer, zone, smart_ties)
        total += slot.loss
    return total


@inline_kernel
def survey_route(scorer: Scorer, route: int) -> int:
    """List and hash the route's zones; return their number, or -1 for too many breakers."""
    sim, marks = scorer.sim, scorer.marks
    head = sim.routes[route].head
    end, num_zones, smart_hash = sim.sections[head].end, ZERO, ZERO
    for index in range(head, end):
        faults.survey(sim, index)
        site, mark = sim.sites[index], marks[index]
        mark.smart_before, salt = smart_hash, mark.salt
        if site.is_smart:
            salt = mark.smart_salt
            smart_hash ^= salt
        if site.zone != index:
            marks[site.zone].zone_key += salt
            continue
        mark.zone_key, scorer.zones[num_zones] = salt, index
        num_zones += 1
        if site.has_breaker:
            above = sim.sites[sim.sections[index].top].tripped
            mark.breakers = 1 if index == head else marks[above].breakers + 1
            if mark.breakers > mark.most_breakers:
                return -1
    marks[end].smart_before = smart_hash
    return num_zones


@inline_kernel
def _block_key(scorer: Scorer, tripped: int, block: int, smart_ties: int) -> int:
    """A hash of what a zone's loss takes from its breaker and its block."""
    sim = scorer.sim
    _, _, digest = remote_range(scorer, tripped, block, smart_ties)
    reclosed = int(faults.reclosed_customers(sim, tripped, block))
    recloses = sim.sites[sim.sections[tripped].top].is_smart
    key = scramble(scorer.marks[tripped].breaker_salt + 2 * reclosed + recloses)
    return scramble(key + (smart_ties & sim.sections[tripped].tie_ends)) + digest


@inline_kernel
def remote_range(scorer: Scorer, tripped: int, block: int, smart_ties: int) -> tuple[int, int, int]:
    """Where a block's remote transfers lie, until the next call, and their hash."""
    sim, marks = scorer.sim, scorer.marks
    dead = faults.still_dead(sim, tripped, block)
    smart_ties &= sim.sections[dead].tie_ends
    if not smart_ties:
        return ZERO, ZERO, ZERO
    smart_hash = marks[dead].smart_before ^ marks[sim.sections[dead].end].smart_before
    key = scramble(marks[dead].breaker_salt + marks[block].salt + smart_ties) + smart_hash
    slot = scorer.remotes[key & (_REMOTE_SLOTS - 1)]
    if slot.key != key:
        slot.first, slot.end, slot.digest = _pool_remote(scorer, tripped, block, smart_ties)
        slot.key = key
    return slot.first, slot.end, slot.digest


@inner_kernel
def _pool_remote(scorer: Scorer, tripped: int, block: int, smart_ties: int) -> tuple[int, int, int]:
    sim, state = scorer.sim, scorer.state[0]
    # The room kept for the crew's transfers is also the most that one block needs.
    if state.end_pooled + state.first_pooled > len(sim.transfers):
        state.end_pooled = state.first_pooled
        for index in range(_REMOTE_SLOTS):
            scorer.remotes[index].key = 0
    first, digest = state.end_pooled, ZERO
    state.end_pooled = faults.remote_transfers(sim, tripped, block, smart_ties, first)
    for index in range(first, state.end_pooled):
        transfer = sim.transfers[index]
        digest += scramble(scramble(transfer.tie_ends) + int(transfer.customers))
    return first, state.end_pooled, digest


@inner_kernel
def _zone_loss(scorer: Scorer, zone: int, smart_ties: int) -> float:
    sim, site, state = scorer.sim, scorer.sim.sites[zone], scorer.state[0]
    first, end, _ = remote_range(scorer, site.tripped, site.block, smart_ties)
    trip = faults.Trip(site.tripped, site.block, zone, site.zone_size, smart_ties, first, end)
    num_options, num_transfers = faults.zone_options(sim, trip)
    cml, superfluous, fault = 0.0, 0, zone
    while fault >= 0:
        per_year = faults.faults_per_year(sim, fault)
        cml += per_year * faults.fault_cml(sim, trip, fault, num_options, num_transfers)
        superfluous += faults.superfluous_indicators(sim, fault, site.guards > 0)
        fault = sim.sites[fault].next_in_zone
    state.fresh_simulations += site.zone_size
    return float(state.cml_value_eur * cml - state.indicator_value_eur * superfluous)
