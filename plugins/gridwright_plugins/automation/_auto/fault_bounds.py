"""A lower bound on the loss that one fault causes, if it may use any device at a price.

A device plays *roles*: it makes a node smart, opens a section's end, guards a section, and so on.
The fault pays a price for each role that it uses, and takes the cheapest way to restore supply.
Each customer is counted as back at the earliest minute that any step could reach that customer:

| customers | are back no sooner than |
|---|---|
| in the fault's switch zone, or beyond the ties' spare capacity | generators or repair |
| in an island with a tie | the crew's start, and a visit each for a manual tie and island |
| upstream, in the block | the crew's start, a visit to isolate, and one for a manual feed point |
| behind a smart node with a smart tie, or reclosed | remote switching or the crew, if sooner |

This assumes nothing of the settings: each minute is capped by the one at which all have supply,
and remote switching may be slower than the crew. The search for the fault counts as free. On a
guarded section it is; on any other, the suspect zone may hold the breaker, so that transfers
start without the visits to isolate.
"""

from typing import Any, NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.automation.faults.fault_data import Records, record
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, inner_kernel

SMART_NODE, TOP_SWITCH, BOTTOM_SWITCH, GUARDED, REPLACES_INDICATOR, SMART_TIE = range(6)
"""The kinds of role. A role's number is its kind times `len(positions)`, plus its position
or tie end."""
RULES = record(
    remote_min=float,
    arrival_min=float,
    visit_min=float,
    generator_min=float,
    guard_prevention=float,
    cml_value_eur=float,
    indicator_value_eur=float,
)
POSITION = record(
    parent=int,
    end=int,
    depth=int,
    first_trip=int,  # the depth of the nearest installed breaker or fuse
    has_fuse=bool,
    indicator_at_top=bool,
    indicator_at_bottom=bool,
    failures_per_year=float,
    repair_min=float,
    customers=float,  # behind the section
    feedable=float,  # the most of them that the ties behind it can feed together
    feedable_from_outside=float,  # the same for the ties to other routes
    tie_ends=int,
    usable_ends=int,  # those whose other end is not behind the section too
    loop_ends=int,  # the usable ones whose other end is on this route
    cut_off_ends=int,  # all the route's tie ends whose other end is behind the section
    # The choice of breakers.
    breaker=int,  # the item, or -1
    breaker_price=float,
    room=int,
    tried=int,
    trip=int,
    used=int,
    bound=float,
)
"""A section and its node, numbered from the route's head. The source follows the last."""
ROLE = record(
    is_installed=bool,
    weight=float,  # of all faults together
    scale=float,  # price over weight: 0 if a device plays the role already, infinite if none can
    next_scale=float,
)
SAVING = record(
    smart=float,  # by smart nodes in an island from here down
    smart_roles=int,
    branches=float,  # behind a node that is in the switch zone
    branches_roles=int,
    below=float,  # behind a section that is in the switch zone
    below_roles=int,
    section=float,  # behind a section that leaves the switch zone's node
    section_roles=int,
)
"""The least change of the loss behind a position, prices included; 0 with no tie end behind it."""
Way = tuple[float, int]
"""A loss, and the roles that it pays for: 0 for none, -1 - r for role r, or a row of `lists`."""


class Faults(NamedTuple):
    """A route's faults, the prices that they pay, and room to work."""

    rules: Records
    positions: Records
    roles: Records
    weights: Floats
    """By fault and role."""
    savings: Records
    """By the visits that isolation takes, and position."""
    lists: Ints
    """Each row joins two lists of roles. The first counts the rows in use."""
    losses: Floats
    """By fault, depth of the tripped breaker, and whether the section is guarded."""
    roles_used: Ints
    """For the fault that was bounded last, by depth of the tripped breaker."""


@inner_kernel
def bound_fault(faults: Faults, fault: int, guarded: int) -> None:
    """Fill a fault's `losses` and `roles_used`, by walking from it up to each possible breaker."""
    rules = faults.rules[0]
    positions = faults.positions
    lists = faults.lists
    position = faults.positions[fault]
    roles = faults.roles
    weights = faults.weights[fault]
    size = len(faults.positions)
    value = (
        rules.cml_value_eur * position.failures_per_year * (1 - guarded * rules.guard_prevention)
    )
    arrival = rules.arrival_min
    visit = rules.visit_min
    last = min(arrival + rules.generator_min, position.repair_min)
    at_once = min(rules.remote_min, arrival, last)
    one_visit = min(arrival + visit, last)
    two_visits = min(arrival + 2 * visit, last)
    lists[0, 0] = 0
    for visits in range(1 + 2 * guarded):
        _fill_savings(faults, fault, visits, value, last)
    savings0 = faults.savings[0]
    savings1 = faults.savings[guarded]
    savings2 = faults.savings[2 * guarded]

    start = (value * position.customers * last, ZERO)
    for end in range(2):
        if position.indicator_at_bottom if end else position.indicator_at_top:
            role = REPLACES_INDICATOR * size + (fault if end else position.parent)
            price, used = (0.0, ZERO) if guarded else _pay(roles, weights, role)
            if price < rules.indicator_value_eur:
                start = _both(lists, start, (price - rules.indicator_value_eur, used))

    # Still in the switch zone, if isolating it is to take no, one or two visits.
    dead0 = _both(lists, start, (savings0[fault].below, savings0[fault].below_roles))
    dead1 = _both(lists, start, (savings1[fault].below, savings1[fault].below_roles))
    dead2 = _both(lists, start, (savings2[fault].below, savings2[fault].below_roles))
    # Above the switch zone but in the block, with a smart and with a manual feed point.
    block0 = block1 = (np.inf, ZERO)
    # Above the block: reclosed; back after one or two visits; or fed remotely through a tie.
    reclosed = above1 = above2 = needs_tie = has_tie = (np.inf, ZERO)
    index = fault
    live_ends = ~position.cut_off_ends
    while True:
        position = positions[index]
        node = positions[index].parent
        smart = _pay(roles, weights, SMART_NODE * size + node)
        best = _best(_best(_best(dead0, block1), _best(above1, above2)), has_tie)
        if not position.has_fuse:
            best = _best(best, _both(lists, smart, _best(block0, reclosed)))
        faults.losses[fault, position.depth, guarded], faults.roles_used[position.depth] = best
        if position.depth == position.first_trip:
            return

        reclosed = _best(reclosed, _both(lists, smart, _best(dead0, block0)))
        above1 = _best(above1, _both(lists, smart, dead1))
        above2 = _best(above2, _both(lists, smart, block1))
        needs_tie = _best(needs_tie, _both(lists, smart, _best(dead1, block1)))
        switch = _pay(roles, weights, TOP_SWITCH * size + index)
        block0 = _best(block0, _both(lists, switch, dead1))
        block1 = _best(block1, _both(lists, switch, dead2))

        # Pass the node, with its own customers and those of its other branches.
        weight = value * (positions[node].customers - position.customers)
        tie = _cheapest_tie(
            roles, weights, size, positions[node].tie_ends & ~position.tie_ends & live_ends
        )
        dead0 = _plus(dead0, weight * last)
        dead1 = _plus(dead1, weight * last)
        dead2 = _plus(dead2, weight * last)
        block0 = _plus(block0, weight * one_visit)
        block1 = _plus(block1, weight * (two_visits if guarded or tie[0] == np.inf else one_visit))
        reclosed = _plus(reclosed, weight * at_once)
        above1 = _plus(above1, weight * one_visit)
        above2 = _plus(above2, weight * (two_visits if guarded else one_visit))
        needs_tie = _plus(needs_tie, weight * at_once)
        has_tie = _best(_plus(has_tie, weight * at_once), _both(lists, tie, needs_tie))
        branch = node + 1
        while branch < positions[node].end:
            if branch != index and positions[branch].usable_ends & live_ends:
                saving0 = savings0[branch]
                saving1 = savings1[branch]
                saving2 = savings2[branch]
                dead0 = _both(lists, dead0, (saving0.section, saving0.section_roles))
                dead1 = _both(lists, dead1, (saving1.section, saving1.section_roles))
                dead2 = _both(lists, dead2, (saving2.section, saving2.section_roles))
                block0 = _both(lists, block0, (saving0.smart, saving0.smart_roles))
                block1 = _both(lists, block1, (saving1.smart, saving1.smart_roles))
            branch = positions[branch].end
        switch = _pay(roles, weights, BOTTOM_SWITCH * size + node)
        block0 = _best(block0, _both(lists, switch, dead1))
        block1 = _best(block1, _both(lists, switch, dead2))
        index = node


@inline_kernel
def _fill_savings(faults: Faults, fault: int, visits: int, value: float, last: float) -> None:
    """What ties can save behind each position, once the crew has made some visits to isolate."""
    rules = faults.rules[0]
    positions = faults.positions
    lists = faults.lists
    savings = faults.savings[visits]
    roles = faults.roles
    weights = faults.weights[fault]
    size = len(faults.positions)
    ready = rules.arrival_min + visits * rules.visit_min
    for index in range(size):
        saving = savings[index]
        saving.smart, saving.smart_roles = 0.0, 0
        saving.branches, saving.branches_roles = 0.0, 0
    for index in range(size - 2, -1, -1):
        position = positions[index]
        saving = savings[index]
        usable = position.usable_ends & ~positions[fault].cut_off_ends
        if not usable or index < fault < position.end:
            continue
        tie = _cheapest_tie(roles, weights, size, usable)
        smart_island = ready + (rules.visit_min if tie[0] == np.inf else 0.0)
        by_crew = min(smart_island + rules.visit_min, last)
        weight = value * (
            position.feedable if usable & position.loop_ends else position.feedable_from_outside
        )
        no_visit = (weight * (min(smart_island, last) - by_crew), ZERO)
        remote = _plus(tie, weight * (min(rules.remote_min, ready, last) - by_crew))
        node = _pay(roles, weights, SMART_NODE * size + index)
        smart = _best(
            (saving.smart, saving.smart_roles), _both(lists, node, _best(no_visit, remote))
        )
        island = _plus(smart, weight * (by_crew - last))
        opened = _both(lists, _pay(roles, weights, BOTTOM_SWITCH * size + index), island)
        below = _best((saving.branches, saving.branches_roles), opened)
        opened = _both(lists, _pay(roles, weights, TOP_SWITCH * size + index), island)
        section = _best(below, opened)
        above = savings[position.parent]
        saving.smart, saving.smart_roles = smart
        saving.below, saving.below_roles = below
        saving.section, saving.section_roles = section
        above.smart, above.smart_roles = _both(lists, (above.smart, above.smart_roles), smart)
        branches = _both(lists, (above.branches, above.branches_roles), section)
        above.branches, above.branches_roles = branches


@inline_kernel
def _cheapest_tie(roles: Records, weights: Floats, size: int, tie_ends: int) -> Way:
    cheapest = (np.inf, ZERO)
    role = SMART_TIE * size
    while tie_ends:
        if tie_ends & 1:
            cheapest = _best(cheapest, _pay(roles, weights, role))
        tie_ends = tie_ends >> 1
        role = role + 1
    return cheapest


@inline_kernel
def _pay(roles: Records, weights: Any, role: int) -> Way:
    scale = roles[role].scale
    return weights[role] * scale, -1 - role if scale else 0


@inline_kernel
def _best(one: Way, other: Way) -> Way:
    return other if other[0] < one[0] else one


@inline_kernel
def _plus(way: Way, loss: float) -> Way:
    return way[0] + loss, way[1]


@inline_kernel
def _both(lists: Ints, one: Way, other: Way) -> Way:
    if not one[1] or not other[1]:
        return one[0] + other[0], one[1] + other[1]
    lists[0, 0] = row = lists[0, 0] + 1
    lists[row, 0], lists[row, 1] = one[1], other[1]
    return one[0] + other[0], row
