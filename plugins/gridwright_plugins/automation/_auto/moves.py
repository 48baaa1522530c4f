"""The random moves of the annealing: flips, drops, shifts and trades of nearby devices."""

from typing import Any, NamedTuple

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.automation.devices import BREAKER, SMART, SWITCH
from gridwright.problems.automation.faults.fault_data import Records
from gridwright.problems.automation.network import Network
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, inner_kernel
from gridwright_plugins.automation._shared.route_loss import scramble, toggle

NEAREST = 8
MAX_CHANGES = 16
SWITCHES = 3
"""In `Mover.near`, switches come after the three kinds that every route may have."""


class Mover(NamedTuple):
    """Only what a move needs of a scorer and a walk, since a call copies every field."""

    state: Any
    sections: Records
    sites: Records
    marks: Records
    items: Records
    near: Ints
    """For each item and each kind, the nearest other items of that kind, or -1."""
    bought: Ints
    changes: Ints


class Hops:
    """The number of sections between any two nodes of a route."""

    def __init__(self, network: Network, route: int) -> None:
        own = network.sections_of(route)
        size = own.stop - own.start
        ties = np.flatnonzero(network.is_tie[own])
        place = dict(zip(network.open_at[own][ties].tolist(), (ties + 1).tolist(), strict=True))
        place[int(network.top[own.start])] = 0
        place |= {node: number for number, node in enumerate(range(own.start, own.stop), 1)}
        hops = np.zeros((size + 1, size + 1), dtype=np.int16)
        for node, top in enumerate(network.top[own].tolist(), 1):
            hops[node, :node] = hops[:node, node] = hops[place[top], :node] + 1
        self._place = place
        self._hops = hops

    def between(self, nodes: Ints, others: Ints) -> Ints:
        rows, columns = ([self._place[node] for node in each.tolist()] for each in (nodes, others))
        return np.asarray(self._hops[np.ix_(rows, columns)])


def nearest_items(hops: Hops, items: Records) -> Ints:
    """`Mover.near`, by the sections between the items' upper ends and between their lower ends."""
    upper, lower = items["node"], items["lower"]
    groups = np.minimum(items["kind"], SWITCHES)
    near = np.full((len(items), SWITCHES + (SWITCH in items["kind"]), NEAREST), -1)
    for kind in np.unique(groups):
        others = np.flatnonzero(groups == kind)
        distance = hops.between(upper, upper[others]) + hops.between(lower, lower[others])
        distance[others, np.arange(len(others))] = np.iinfo(np.int16).max
        order = np.argsort(distance, axis=1, kind="stable")
        near[:, kind] = others[order[:, np.arange(NEAREST) % len(others)]]
    return near


@inline_kernel
def random_below(state: Any, count: int) -> int:
    """A random number from 0 up to, not including, `count`."""
    state.random += 0x61C8864680B583EB
    return int((scramble(state.random) & 0x7FFFFFFF) * count >> 31)


@inline_kernel
def random_move(mover: Mover, tie_items: Ints, num_bought: int) -> int:
    """Make a random move, list the items in `mover.changes`, and return how many they are."""
    draw = random_below(mover.state, 100)
    count = ZERO
    anywhere = random_below(mover.state, len(mover.items))
    if draw < 12 or num_bought == 0:
        return flip(mover, count, anywhere, num_bought)
    if draw < 15 and len(tie_items):
        # Remote switching needs an open point and a second smart substation to isolate with.
        tie_item = tie_items[random_below(mover.state, len(tie_items))]
        count = flip(mover, count, tie_item, num_bought)
        return flip(mover, count, _near(mover, anywhere, ZERO + SMART), num_bought)

    place = random_below(mover.state, num_bought)
    first = mover.bought[place]
    kind = min(mover.items[first].kind, SWITCHES)
    count = flip(mover, count, first, num_bought)
    if draw < 21:
        return count
    if draw < 30:
        return flip(mover, count, _near(mover, anywhere, kind), num_bought)
    if draw < 40:
        other = _near(mover, first, _other_kind(mover, kind))
        return flip(mover, count, other, num_bought)
    shifted = _near(mover, first, kind)
    if draw < 45:
        shifted = _near(mover, anywhere, kind)
    count = flip(mover, count, shifted, num_bought)
    if kind == SMART and shifted >= 0 and (draw < 45 or draw % 2):
        return _bring_breaker(mover, count, first, shifted, num_bought)
    if draw < 72:
        return count
    if draw < 78:
        return flip(mover, count, _near(mover, first, kind), num_bought)
    second = _bought_nearby(mover, first)
    if second < 0 or draw < 82:
        second = mover.bought[(place + 1) % num_bought]
    count = flip(mover, count, second, num_bought)
    if draw < 94:
        other = _near(mover, second, min(mover.items[second].kind, SWITCHES))
        count = flip(mover, count, other, num_bought)
    return count


@inline_kernel
def _other_kind(mover: Mover, kind: int) -> int:
    other = random_below(mover.state, mover.near.shape[1] - 1)
    return other + (other >= kind)


@inline_kernel
def _near(mover: Mover, item: int, kind: int) -> int:
    """One of the nearest items of a kind; the nearer, the likelier."""
    return int(
        mover.near[
            item,
            kind,
            min(random_below(mover.state, NEAREST), random_below(mover.state, NEAREST + 4)),
        ]
    )


@inline_kernel
def _bought_nearby(mover: Mover, item: int) -> int:
    kind = _other_kind(mover, min(mover.items[item].kind, SWITCHES))
    for rank in range(NEAREST):
        other = mover.near[item, kind, rank]
        if other >= 0 and mover.items[other].is_bought:
            return int(other)
    return -1


@inline_kernel
def _bring_breaker(mover: Mover, count: int, old: int, new: int, num_bought: int) -> int:
    """A breaker at a smart node can reclose, so let it follow its smart substation."""
    for rank in range(3):
        breaker = mover.near[old, BREAKER, rank]
        item = mover.items[breaker]
        if breaker >= 0 and item.is_bought and item.node == mover.items[old].node:
            count = flip(mover, count, breaker, num_bought)
    for rank in range(3):
        breaker = mover.near[new, BREAKER, rank]
        item = mover.items[breaker]
        if breaker >= 0 and not item.is_bought and item.node == mover.items[new].node:
            return flip(mover, count, breaker, num_bought)
    return count


@inner_kernel
def flip(mover: Mover, count: int, index: int, num_bought: int) -> int:
    """Flip an item as part of a move. A breaker for which there is no room displaces another."""
    if index < 0 or mover.items[index].is_locked:
        return count
    item = mover.items[index]
    if item.kind == BREAKER and not item.is_bought:
        rival = _rival_breaker(mover, item.lower, num_bought)
        if rival >= 0:
            count = _change(mover, count, rival)
    return _change(mover, count, index)


@inline_kernel
def _change(mover: Mover, count: int, index: int) -> int:
    toggle(mover.sections, mover.sites, mover.items, index)
    for earlier in range(count):
        if mover.changes[earlier] == index:
            mover.changes[earlier] = mover.changes[count - 1]
            return count - 1
    mover.changes[count] = index
    return count + 1


@inline_kernel
def _rival_breaker(mover: Mover, section: int, num_bought: int) -> int:
    """A random new breaker on the section's trails, if they seem full; otherwise -1."""
    rival = -1
    above, below = 0, 0
    rivals = 0
    for place in range(num_bought):
        item = mover.items[mover.bought[place]]
        if item.kind == BREAKER and item.is_bought:
            is_above = item.lower <= section < mover.sections[item.lower].end
            if is_above or section <= item.lower < mover.sections[section].end:
                if is_above:
                    above += 1
                else:
                    below += 1
                rivals += 1
                if random_below(mover.state, rivals) == 0:
                    rival = mover.bought[place]
    room = mover.marks[section].room
    # Several breakers below may lie on different trails, and then there may be room after all.
    is_full = above + min(below, 1) >= room or (
        rivals >= room and random_below(mover.state, 2) == 0
    )
    return rival if is_full else -1
