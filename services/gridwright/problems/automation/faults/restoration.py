"""The fault simulation: who is off, and for how long, after a fault on a section.

The steps and terms are those of docs/problems/automation.md. An option is a minute and the number
of dead customers who can have supply by then. Counts are enough because an island of one step
lies either wholly behind the zone of a later step or not at all, as its tie ends tell.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.automation.faults.fault_data import (
    Records,
    Simulator,
    count_bits,
    is_behind,
    merged_kernel,
)
from gridwright.problems.automation.faults.transfers import (
    find_islands,
    find_transfers,
    isolation_transfers,
    with_live_far_end,
)
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, inner_kernel, lean_kernel

REMOTE, ZONE_ISOLATED, ZONE_TRANSFER, FAULT_ISOLATED, FAULT_TRANSFER, ALL_SUPPLIED = (
    ZERO + step for step in range(6)
)
"""The steps that give options. They are no literals, for the reason that `ZERO` gives."""


class Trip(NamedTuple):
    """What all faults of one suspect zone have in common."""

    tripped: int
    block: int
    zone: int
    zone_size: int
    smart_ties: int
    """The route's tie ends whose open point is at a smart node."""
    first_remote: int
    """With `end_remote`, the range of `Simulator.transfers` that holds the remote transfers."""
    end_remote: int


@dataclass(frozen=True)
class Outages:
    """For a fault on each section: how often, how many customers it cuts off, and its CML."""

    per_year: Floats
    customers: Floats
    cml: Floats
    superfluous_indicators: int
    superfluous_by_section: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def cml_per_year(self) -> Floats:
        return self.per_year * self.cml


def simulate_all(sim: Simulator) -> Outages:
    count = int(sim.sections["end"].max())
    results = np.zeros((4, count))
    simulate_sections(sim, 0, count, results)
    per_year, customers, cml, superfluous = results
    return Outages(per_year, customers, cml, int(superfluous.sum()), superfluous)


def options_of(sim: Simulator, fault: int) -> Records:
    """The options after one fault, in no order."""
    results = np.zeros((4, len(sim.sections)))
    head = int(sim.routes["head"][sim.sections["route"][fault]])
    simulate_sections(sim, head, fault + 1, results)
    used = sim.options["step"].tolist().index(ALL_SUPPLIED) + 1
    return sim.options[:used].copy()


@lean_kernel
def simulate_sections(sim: Simulator, first: int, end: int, results: Floats) -> None:
    """Fill the rows of `results` for a range of sections that starts with a route.

    The rows are: faults a year, customers cut off, a fault's CML, and superfluous indicators.
    The last section's options stay in `sim.options`.
    """
    first_remote = sim.rules[0].max_transfers
    surveyed = first
    block = ZERO - 1
    zone = ZERO - 1
    smart_ties = end_remote = num_options = num_transfers = ZERO
    for fault in range(first, end):
        if fault == surveyed:
            surveyed = sim.sections[fault].end
            for section in range(fault, surveyed):
                survey(sim, section)
            if not sim.sections[fault].is_fully_switched:
                survey_switches(sim, fault)
            smart_ties = smart_ties_of(sim, sim.sections[fault].route)
        site = sim.sites[fault]
        # Neighbouring faults often share their block and their suspect zone.
        if site.block != block:
            block = site.block
            end_remote = remote_transfers(sim, site.tripped, block, smart_ties, first_remote)
        size = sim.sites[site.zone].zone_size
        trip = Trip(site.tripped, site.block, site.zone, size, smart_ties, first_remote, end_remote)
        if site.zone != zone:
            zone = site.zone
            num_options, num_transfers = zone_options(sim, trip)
        if not sim.sections[fault].is_fully_switched:
            site.first_transfer = 2 * first_remote
            site.end_transfer = isolation_transfers(sim, site.switch_zone, site.first_transfer)
        results[0, fault] = faults_per_year(sim, fault)
        results[1, fault] = sim.sections[site.tripped].customers
        results[2, fault] = fault_cml(sim, trip, fault, num_options, num_transfers)
        results[3, fault] = superfluous_indicators(sim, fault, site.guards > 0)


@inline_kernel
def faults_per_year(sim: Simulator, section: int) -> float:
    prevented = sim.rules[0].guard_prevention if sim.sites[section].guards else 0.0
    return float(sim.sections[section].failures_per_year * (1.0 - prevented))


@inline_kernel
def superfluous_indicators(sim: Simulator, index: int, is_guarded: bool) -> int:
    section = sim.sections[index]
    at_top = section.indicator_at_top and (is_guarded or sim.sites[section.top].is_smart)
    at_bottom = section.indicator_at_bottom and (is_guarded or sim.sites[index].is_smart)
    return int(at_top) + int(at_bottom)


@inline_kernel
def survey(sim: Simulator, index: int) -> None:
    """Steps 1 and 2: find a section's breaker, block and zone. Those before it must be done."""
    section = sim.sections[index]
    site = sim.sites[index]
    above = sim.sites[section.top]
    site.tripped = index if site.has_breaker else above.tripped
    starts_block = site.has_breaker or above.is_smart
    site.block = index if starts_block else above.block
    is_seen = starts_block or site.guards > 0 or section.indicator_at_top
    if is_seen or above.zone_below < 0:
        site.zone, site.zone_size, site.next_in_zone = index, 1, -1
        if not is_seen:
            above.zone_below = index
    else:
        site.zone = above.zone_below
        first = sim.sites[site.zone]
        site.next_in_zone, first.next_in_zone = first.next_in_zone, index
        first.zone_size += 1
    site.zone_below = -1 if site.guards > 0 or section.indicator_at_bottom else site.zone


@inner_kernel
def survey_switches(sim: Simulator, head: int) -> None:
    """Find a surveyed route's switch zones. Sections that meet at a joint count as one suspect."""
    for index in range(head, sim.sections[head].end):
        section = sim.sections[index]
        site = sim.sites[index]
        above = sim.sites[section.top]
        first = sim.sites[site.zone]
        opens_at_top = site.top_switch or site.has_breaker or above.is_smart
        site.switch_zone = 2 * index if opens_at_top else above.node_switch_zone
        opens_at_bottom = site.bottom_switch or site.is_smart
        site.node_switch_zone = 2 * index + 1 if opens_at_bottom else site.switch_zone
        if site.zone == index:
            site.zone_root = site.switch_zone
        else:
            first.zone_root = min(first.zone_root, site.switch_zone)
            first.zone_size -= section.top_is_joint


@inline_kernel
def smart_ties_of(sim: Simulator, route: int) -> int:
    smart_ties = ZERO
    for bit in range(sim.routes[route].num_tie_ends):
        if sim.sites[sim.tie_ends[sim.routes[route].first_tie_end + bit].open_at].is_smart:
            smart_ties |= 1 << bit
    return smart_ties


@inline_kernel
def recloses(sim: Simulator, tripped: int) -> bool:
    """Whether the control room can close what has tripped."""
    section = sim.sections[tripped]
    return bool(sim.sites[section.top].is_smart and not section.has_fuse)


@inline_kernel
def still_dead(sim: Simulator, tripped: int, block: int) -> int:
    """The section behind which all is dead once the breaker has reclosed, if it can remotely."""
    return block if recloses(sim, tripped) else tripped


@inner_kernel
def remote_transfers(sim: Simulator, tripped: int, block: int, smart_ties: int, first: int) -> int:
    """Step 4: write the remote transfers to `sim.transfers` from `first`; return their end."""
    dead = still_dead(sim, tripped, block)
    route = sim.sections[dead].route
    usable = with_live_far_end(sim, route, sim.sections[dead].tie_ends) & smart_ties
    for bit in range(sim.routes[route].num_tie_ends):
        if usable >> bit & 1:
            tie_end = sim.tie_ends[sim.routes[route].first_tie_end + bit]
            is_below = is_behind(sim, block, tie_end.node)
            sim.islands[bit] = _uppermost_smart(sim, block, tie_end.node) if is_below else dead
            if sim.islands[bit] < 0 or tie_end.tie == block:
                usable &= ~(1 << bit)
    if not usable:
        return first
    num_splittable = ZERO
    for index in range(dead + 1, sim.sections[dead].end):
        section = sim.sections[index]
        has_smart_end = sim.sites[index].is_smart or sim.sites[section.top].is_smart
        if has_smart_end and not section.is_tie and index != block:
            sim.splittable[num_splittable] = index
            num_splittable += 1
    sim.cuts[0] = block
    return find_transfers(sim, route, usable, ZERO + (dead != block), num_splittable, first)


@inline_kernel
def _uppermost_smart(sim: Simulator, block: int, node: int) -> int:
    """The smart node at the block's lower edge that is this node or supplies it, or else -1."""
    found = -1
    while is_behind(sim, block, node):
        if sim.sites[node].is_smart:
            found = node
        node = sim.sections[node].top
    return found


@inline_kernel
def reclosed_customers(sim: Simulator, tripped: int, block: int) -> float:
    dead = still_dead(sim, tripped, block)
    return float(sim.sections[tripped].customers - sim.sections[dead].customers)


@inline_kernel
def fed_remotely(sim: Simulator, trip: Trip, tie_ends: int) -> float:
    """The most customers that a remote transfer feeds through these tie ends."""
    fed = 0.0
    for index in range(trip.first_remote, trip.end_remote):
        if sim.transfers[index].tie_ends & ~tie_ends == 0:
            fed = max(fed, sim.transfers[index].customers)
    return fed


@inner_kernel
def zone_options(sim: Simulator, trip: Trip) -> tuple[int, int]:
    """Steps 4 and 5: start `sim.options`. Returns their number, and that of step 5's transfers."""
    rules = sim.rules[0]
    tripped = sim.sections[trip.tripped]
    remote = sim.options[0]
    remote.minute = rules.remote_min
    remote.step = REMOTE
    remote.customers = reclosed_customers(sim, trip.tripped, trip.block)
    remote.customers += fed_remotely(sim, trip, tripped.tie_ends)
    count = ZERO + 1
    if trip.zone_size == 1:
        return count, ZERO

    root = sim.sites[trip.zone].zone_root
    top = sim.sections[trip.zone].top
    behind = 0.0
    dead_ends = ZERO
    member = trip.zone
    sim.isolated[-1] += 1
    while member >= 0:
        sim.isolated[sim.sites[member].switch_zone] = sim.isolated[-1]
        if sim.sections[member].top == top:
            behind += sim.sections[member].customers
            dead_ends |= sim.sections[member].tie_ends
        member = sim.sites[member].next_in_zone
    if root != 2 * trip.zone:
        behind = sim.sections[root >> 1].customers
        dead_ends = sim.sections[root >> 1].tie_ends
    upstream = tripped.customers - behind
    ready = rules.arrival_min + _isolation_min(sim, trip.tripped, root, 2 * trip.tripped)
    count = _add(sim, count, ready, upstream, ZONE_ISOLATED)
    supplied = upstream + fed_remotely(sim, trip, dead_ends)
    count = _add(sim, count, max(ready, rules.remote_min), supplied, ZONE_ISOLATED)
    num_transfers = _zone_transfers(sim, trip, dead_ends) if dead_ends else ZERO
    for index in range(num_transfers):
        transfer = sim.transfers[index]
        minute = ready + rules.visit_min * transfer.visits
        count = _add(sim, count, minute, upstream + transfer.customers, ZONE_TRANSFER)
    return count, num_transfers


@merged_kernel
def _zone_transfers(sim: Simulator, trip: Trip, dead_ends: int) -> int:
    """Write step 5's transfers, with their visits, to the start of `sim.transfers`."""
    route = sim.sections[trip.zone].route
    usable = find_islands(sim, route, dead_ends)
    num_cuts = ZERO
    manual_islands = ZERO
    for bit in range(sim.routes[route].num_tie_ends):
        if usable >> bit & 1:
            island = sim.islands[bit]
            if not sim.sites[sim.sections[island].station].is_smart:
                manual_islands |= 1 << bit
            num_cuts = _cut_zone_below(sim, trip.zone, island, num_cuts)
    count = find_transfers(sim, route, usable, num_cuts, ZERO, ZERO)
    for index in range(count):
        transfer = sim.transfers[index]
        transfer.visits = count_bits(transfer.tie_ends & ~trip.smart_ties)
        transfer.visits += count_bits(transfer.tie_ends & manual_islands)
    return count


@inline_kernel
def _cut_zone_below(sim: Simulator, zone: int, node: int, num_cuts: int) -> int:
    """Add the zone's sections that leave a node to `sim.cuts`, unless they are there."""
    for index in range(num_cuts):
        if sim.sections[sim.cuts[index]].top == node:
            return num_cuts
    section = node + 1
    while section < sim.sections[node].end:
        if sim.sites[section].zone == zone:
            sim.cuts[num_cuts] = section
            num_cuts += 1
        section = sim.sections[section].end
    return num_cuts


@inner_kernel
def fault_cml(sim: Simulator, trip: Trip, fault: int, count: int, num_transfers: int) -> float:
    """Steps 6 and 7, after `zone_options`, whose two results are the last two arguments."""
    rules = sim.rules[0]
    section = sim.sections[fault]
    tripped = sim.sections[trip.tripped]
    halvings = 0
    while 1 << halvings < trip.zone_size:
        halvings += 1
    found = rules.arrival_min + rules.visit_min * halvings
    site = sim.sites[fault]
    zone_root = sim.sites[trip.zone].zone_root
    feed_point = zone_root if trip.zone_size > 1 else 2 * trip.tripped
    ready = found + _isolation_min(sim, trip.tripped, site.switch_zone, feed_point)
    isolated = sim.sections[site.switch_zone >> 1]
    upstream = tripped.customers - isolated.customers
    count = _add(sim, count, ready, upstream, FAULT_ISOLATED)
    if isolated.tie_ends:
        supplied = upstream + fed_remotely(sim, trip, isolated.tie_ends)
        count = _add(sim, count, max(ready, rules.remote_min), supplied, FAULT_ISOLATED)
        zone_ready = rules.arrival_min
        if num_transfers:
            zone_ready += _isolation_min(sim, trip.tripped, zone_root, 2 * trip.tripped)
        for index in range(num_transfers):
            transfer = sim.transfers[index]
            if transfer.tie_ends & ~isolated.tie_ends == 0:
                minute = max(ready, zone_ready + rules.visit_min * transfer.visits)
                count = _add(sim, count, minute, upstream + transfer.customers, FAULT_ISOLATED)
        # The stored transfers of a fully switched route take its one island for manual.
        transfers = sim.section_transfers if section.is_fully_switched else sim.transfers
        spared = int(section.is_fully_switched and site.is_smart)
        for index in range(site.first_transfer, site.end_transfer):
            transfer = transfers[index]
            visits = transfer.visits - spared + count_bits(transfer.tie_ends & ~trip.smart_ties)
            minute = ready + rules.visit_min * visits
            count = _add(sim, count, minute, upstream + transfer.customers, FAULT_TRANSFER)
    last = sim.options[count]
    last.minute = min(found + rules.generator_min, section.repair_min)
    last.customers = tripped.customers
    last.step = ALL_SUPPLIED
    return _customer_minutes(sim, count)


@inline_kernel
def _isolation_min(sim: Simulator, tripped: int, opened: int, closed: int) -> float:
    """How long a crew takes to open the switch above one switch zone and close that of another."""
    if opened == 2 * tripped:
        return 0.0
    top = opened >> 1 if opened & 1 else sim.sections[opened >> 1].top
    feed_point = closed >> 1 if closed & 1 else sim.sections[closed >> 1].top
    is_fuse = closed == 2 * tripped and sim.sections[tripped].has_fuse
    visits = int(not sim.sites[top].is_smart)
    visits += int(feed_point != top and (is_fuse or not sim.sites[feed_point].is_smart))
    return float(sim.rules[0].visit_min * visits)


@inline_kernel
def _add(sim: Simulator, count: int, minute: float, customers: float, step: int) -> int:
    """Append an option, unless remote switching does as much as soon."""
    if customers <= sim.options[0].customers and minute >= sim.options[0].minute:
        return count
    option = sim.options[count]
    option.minute = minute
    option.customers = customers
    option.step = step
    return count + 1


@inline_kernel
def _customer_minutes(sim: Simulator, last: int) -> float:
    """Integrate the customers who are off. The last option supplies them all."""
    dead = sim.options[last].customers
    total = 0.0
    supplied = 0.0
    while supplied < dead:
        minute = sim.options[last].minute
        customers = dead
        for index in range(last):
            option = sim.options[index]
            if option.customers > supplied and option.minute < minute:
                minute = option.minute
                customers = option.customers
        total += minute * (customers - supplied)
        supplied = customers
    return total
