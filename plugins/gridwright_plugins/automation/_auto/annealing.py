"""Simulated annealing over the candidates of one route."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.automation.devices import BREAKER, SMART
from gridwright.problems.automation.fault_data import Records, is_behind
from gridwright.problems.automation.network import Network
from gridwright.problems.kernels import ZERO, inline_kernel, inner_kernel, lean_kernel
from gridwright_plugins.automation._shared.route_loss import (
    Scorer,
    route_loss,
    scramble,
    tally,
    toggle,
)

NEAREST = 8
_MAX_CHANGES = 16
_MOVES_PER_STEP = 64
_MIN_GAIN_EUR = 1e-6


class Walk(NamedTuple):
    """A route's items, and what the moves need to know of them."""

    route: int
    items: Records
    near: Ints
    """For each item and each kind, the nearest other items of that kind, or -1."""
    tie_items: Ints
    """The smart substations at open points."""
    best: Flags
    """The start on entry, the best plan on return."""
    bought: Ints
    changes: Ints


def new_walk(route: int, items: Records, near: Ints, tie_items: Ints, start: Flags) -> Walk:
    bought, changes = np.zeros(len(items), np.int64), np.zeros(_MAX_CHANGES, np.int64)
    return Walk(route, items, near, tie_items, start.copy(), bought, changes)


def nearest_items(network: Network, route: int, items: Records) -> Ints:
    """`Walk.near`, by the sections between the items' upper ends and between their lower ends."""
    head = int(network.heads[route])
    size = int(network.end[head]) - head
    place = np.zeros(len(network.node_ids), dtype=np.int64)
    ties = head + np.flatnonzero(network.is_tie[head : head + size])
    place[network.open_at[ties]] = ties - head + 1
    place[network.top[head]] = 0
    place[head : head + size] = np.arange(1, size + 1)
    hops = np.zeros((size + 1, size + 1), dtype=np.int16)
    for node, above in enumerate(place[network.top[head : head + size]].tolist(), 1):
        hops[node, :node] = hops[:node, node] = hops[above, :node] + 1

    upper, lower = place[items["node"]], place[items["lower"]]
    near = np.full((len(items), 3, NEAREST), -1)
    for kind in np.unique(items["kind"]):
        others = np.flatnonzero(items["kind"] == kind)
        distance = hops[upper][:, upper[others]] + hops[lower][:, lower[others]]
        distance[others, np.arange(len(others))] = np.iinfo(np.int16).max
        order = np.argsort(distance, axis=1, kind="stable")
        near[:, kind] = others[order[:, np.arange(NEAREST) % len(others)]]
    return near


def descend(
    scorer: Scorer, route: int, items: Records, start: Flags, halt: NDArray[np.uint8]
) -> tuple[float, Flags]:
    """The loss and the plan that flips of single items lead to."""
    walk = new_walk(route, items, np.zeros((0, 3, NEAREST), np.int64), np.zeros(0, np.int64), start)
    return anneal(scorer, walk, 0, 1.0, 1.0, halt), walk.best


@lean_kernel
def anneal(
    scorer: Scorer, walk: Walk, moves: int, hot: float, cold: float, halt: NDArray[np.uint8]
) -> float:
    """Cool from `hot` to `cold` euro, then descend. Returns the best loss, prices included.

    Locked items stay as they start. The loss is infinite if the breaker rule stays broken.
    """
    key, price = _adopt_best(scorer, walk)
    least = current = price + _remembered_loss(scorer, walk.route, key)
    num_bought, temperature = _list_bought(walk), hot
    for move in range(moves):
        if move % _MOVES_PER_STEP == 0:
            if halt[0]:
                break
            temperature = hot * (cold / hot) ** (move / moves)
        num_changes = _move(scorer, walk, num_bought)
        new_key, new_price = key, price
        for index in range(num_changes):
            item = walk.items[walk.changes[index]]
            new_key ^= item.salt
            new_price += item.price if item.is_bought else -item.price
        if new_key == key:
            continue
        loss = new_price + _remembered_loss(scorer, walk.route, new_key)
        rise = (loss - current) / temperature
        if rise <= 0 or (rise < 14 and _below(scorer, 1 << 24) < (1 << 24) * math.exp(-rise)):
            key, price, current, num_bought = new_key, new_price, loss, _list_bought(walk)
            if loss < least - _MIN_GAIN_EUR:
                least = loss
                for index in range(len(walk.items)):
                    walk.best[index] = walk.items[index].is_bought
        else:
            for index in range(num_changes):
                toggle(scorer, walk.items, walk.changes[index])
    return _descend(scorer, walk, halt)


@inline_kernel
def _descend(scorer: Scorer, walk: Walk, halt: NDArray[np.uint8]) -> float:
    """Flip single items of the best plan while that pays; then give all items back."""
    key, price = _adopt_best(scorer, walk)
    least = price + _remembered_loss(scorer, walk.route, key)
    index, untried = ZERO, len(walk.items)
    while untried and not halt[0]:
        item = walk.items[index]
        untried -= 1
        if not item.is_locked:
            toggle(scorer, walk.items, index)
            new_price = price + (item.price if item.is_bought else -item.price)
            loss = new_price + _remembered_loss(scorer, walk.route, key ^ item.salt)
            if loss < least - _MIN_GAIN_EUR:
                key, price, least, untried = key ^ item.salt, new_price, loss, len(walk.items)
                walk.best[index] = item.is_bought
            else:
                toggle(scorer, walk.items, index)
        index = (index + 1) % len(walk.items)
    for index in range(len(walk.items)):
        if walk.items[index].is_bought:
            toggle(scorer, walk.items, index)
    return least


@inline_kernel
def _adopt_best(scorer: Scorer, walk: Walk) -> tuple[int, float]:
    """Make the best plan the current one; return its hash and its price."""
    key, price = scorer.marks[scorer.sim.routes[walk.route].head].salt, 0.0
    for index in range(len(walk.items)):
        item = walk.items[index]
        if item.is_bought != walk.best[index]:
            toggle(scorer, walk.items, index)
        if item.is_bought:
            key ^= item.salt
            price += item.price
    return key, price


@inline_kernel
def _list_bought(walk: Walk) -> int:
    count = ZERO
    for index in range(len(walk.items)):
        if walk.items[index].is_bought and not walk.items[index].is_locked:
            walk.bought[count] = index
            count += 1
    return count


@inline_kernel
def _remembered_loss(scorer: Scorer, route: int, key: int) -> float:
    slot = scorer.route_losses[key & (len(scorer.route_losses) - 1)]
    if slot.key != key:
        slot.key, slot.loss = key, route_loss(scorer, route)
    if slot.loss < np.inf:
        tally(scorer, route)
    return float(slot.loss)


@inline_kernel
def _below(scorer: Scorer, count: int) -> int:
    """A random number from 0 up to, not including, `count`."""
    state = scorer.state[0]
    state.random += 0x61C8864680B583EB
    return int((scramble(state.random) & 0x7FFFFFFF) * count >> 31)


@inline_kernel
def _move(scorer: Scorer, walk: Walk, num_bought: int) -> int:
    """Make a random move, list the items in `walk.changes`, and return how many they are."""
    draw, count = _below(scorer, 100), ZERO
    anywhere = _below(scorer, len(walk.items))
    if draw < 12 or num_bought == 0:
        return _flip(scorer, walk, count, anywhere, num_bought)
    if draw < 15 and len(walk.tie_items):
        # Remote switching needs an open point and a second smart substation to isolate with.
        tie_item = walk.tie_items[_below(scorer, len(walk.tie_items))]
        count = _flip(scorer, walk, count, tie_item, num_bought)
        return _flip(scorer, walk, count, _near(scorer, walk, anywhere, SMART), num_bought)

    place = _below(scorer, num_bought)
    first = walk.bought[place]
    kind = walk.items[first].kind
    count = _flip(scorer, walk, count, first, num_bought)
    if draw < 21:
        return count
    if draw < 30:
        return _flip(scorer, walk, count, _near(scorer, walk, anywhere, kind), num_bought)
    if draw < 40:
        other = _near(scorer, walk, first, (kind + 1 + _below(scorer, 2)) % 3)
        return _flip(scorer, walk, count, other, num_bought)
    shifted = _near(scorer, walk, first, kind)
    if draw < 45:
        shifted = _near(scorer, walk, anywhere, kind)
    count = _flip(scorer, walk, count, shifted, num_bought)
    if kind == SMART and shifted >= 0 and (draw < 45 or draw % 2):
        return _bring_breaker(scorer, walk, count, first, shifted, num_bought)
    if draw < 72:
        return count
    if draw < 78:
        return _flip(scorer, walk, count, _near(scorer, walk, first, kind), num_bought)
    second = _bought_nearby(scorer, walk, first)
    if second < 0 or draw < 82:
        second = walk.bought[(place + 1) % num_bought]
    count = _flip(scorer, walk, count, second, num_bought)
    if draw < 94:
        other = _near(scorer, walk, second, walk.items[second].kind)
        count = _flip(scorer, walk, count, other, num_bought)
    return count


@inline_kernel
def _near(scorer: Scorer, walk: Walk, item: int, kind: int) -> int:
    """One of the nearest items of a kind; the nearer, the likelier."""
    return int(walk.near[item, kind, min(_below(scorer, NEAREST), _below(scorer, NEAREST + 4))])


@inline_kernel
def _bought_nearby(scorer: Scorer, walk: Walk, item: int) -> int:
    kind = (walk.items[item].kind + 1 + _below(scorer, 2)) % 3
    for rank in range(NEAREST):
        other = walk.near[item, kind, rank]
        if other >= 0 and walk.items[other].is_bought:
            return int(other)
    return -1


@inline_kernel
def _bring_breaker(
    scorer: Scorer, walk: Walk, count: int, old: int, new: int, num_bought: int
) -> int:
    """A breaker at a smart node can reclose, so let it follow its smart substation."""
    for rank in range(3):
        breaker = walk.near[old, BREAKER, rank]
        item = walk.items[breaker]
        if breaker >= 0 and item.is_bought and item.node == walk.items[old].node:
            count = _flip(scorer, walk, count, breaker, num_bought)
    for rank in range(3):
        breaker = walk.near[new, BREAKER, rank]
        item = walk.items[breaker]
        if breaker >= 0 and not item.is_bought and item.node == walk.items[new].node:
            return _flip(scorer, walk, count, breaker, num_bought)
    return count


@inner_kernel
def _flip(scorer: Scorer, walk: Walk, count: int, index: int, num_bought: int) -> int:
    """Flip an item as part of a move. A breaker for which there is no room displaces another."""
    if index < 0 or walk.items[index].is_locked:
        return count
    item = walk.items[index]
    if item.kind == BREAKER and not item.is_bought:
        rival = _rival_breaker(scorer, walk, item.lower, num_bought)
        if rival >= 0:
            count = _change(scorer, walk, count, rival)
    return _change(scorer, walk, count, index)


@inline_kernel
def _change(scorer: Scorer, walk: Walk, count: int, index: int) -> int:
    toggle(scorer, walk.items, index)
    for earlier in range(count):
        if walk.changes[earlier] == index:
            walk.changes[earlier] = walk.changes[count - 1]
            return count - 1
    walk.changes[count] = index
    return count + 1


@inline_kernel
def _rival_breaker(scorer: Scorer, walk: Walk, section: int, num_bought: int) -> int:
    """A random new breaker on the section's trails, if they seem full; otherwise -1."""
    sim = scorer.sim
    rival, above, below, rivals = -1, 0, 0, 0
    for place in range(num_bought):
        item = walk.items[walk.bought[place]]
        if item.kind == BREAKER and item.is_bought:
            is_above = is_behind(sim, item.lower, section)
            if is_above or is_behind(sim, section, item.lower):
                above += is_above
                below += not is_above
                rivals += 1
                if _below(scorer, rivals) == 0:
                    rival = walk.bought[place]
    room = scorer.marks[section].room
    # Several breakers below may lie on different trails, and then there may be room after all.
    is_full = above + min(below, 1) >= room or (rivals >= room and _below(scorer, 2) == 0)
    return rival if is_full else -1
