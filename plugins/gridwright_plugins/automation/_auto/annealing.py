"""Simulated annealing over the candidates of one route."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.automation.devices import BREAKER, SMART, SWITCH
from gridwright.problems.automation.fault_data import Records, Simulator, is_behind, merged_kernel
from gridwright.problems.automation.network import Network
from gridwright.problems.kernels import ZERO, inline_kernel, inner_kernel, lean_kernel
from gridwright_plugins.automation._auto.frontier import Recorder, remember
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
_SWITCHES = 3
"""In `Walk.near`, switches come after the three kinds that every route may have."""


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
    max_price: float
    """No plan is taken whose items' prices add up to more."""
    window: float
    """Plans are recorded if their loss is within this of the best."""


def new_walk(
    route: int,
    items: Records,
    near: Ints,
    tie_items: Ints,
    start: Flags,
    max_price: float = math.inf,
    window: float = math.inf,
) -> Walk:
    bought, changes = np.zeros(len(items), np.int64), np.zeros(_MAX_CHANGES, np.int64)
    return Walk(route, items, near, tie_items, start.copy(), bought, changes, max_price, window)


def nearest_items(network: Network, route: int, items: Records) -> Ints:
    """`Walk.near`, by the sections between the items' upper ends and between their lower ends."""
    own = network.sections_of(route)
    size = own.stop - own.start
    ties = np.flatnonzero(network.is_tie[own])
    place = dict(zip(network.open_at[own][ties].tolist(), (ties + 1).tolist(), strict=True))
    place[int(network.top[own.start])] = 0
    place |= {node: number for number, node in enumerate(range(own.start, own.stop), 1)}
    hops = np.zeros((size + 1, size + 1), dtype=np.int16)
    for node, top in enumerate(network.top[own].tolist(), 1):
        hops[node, :node] = hops[:node, node] = hops[place[top], :node] + 1

    upper, lower = (
        np.array([place[node] for node in items[end].tolist()], dtype=np.int64)
        for end in ("node", "lower")
    )
    groups = np.minimum(items["kind"], _SWITCHES)
    near = np.full((len(items), _SWITCHES + (SWITCH in items["kind"]), NEAREST), -1)
    for kind in np.unique(groups):
        others = np.flatnonzero(groups == kind)
        distance = hops[upper][:, upper[others]] + hops[lower][:, lower[others]]
        distance[others, np.arange(len(others))] = np.iinfo(np.int16).max
        order = np.argsort(distance, axis=1, kind="stable")
        near[:, kind] = others[order[:, np.arange(NEAREST) % len(others)]]
    return near


def descend(
    scorer: Scorer,
    route: int,
    items: Records,
    start: Flags,
    recorder: Recorder,
    halt: NDArray[np.uint8],
) -> tuple[float, Flags]:
    """The loss and the plan that flips of single items lead to."""
    walk = new_walk(route, items, np.zeros((0, 3, NEAREST), np.int64), np.zeros(0, np.int64), start)
    return anneal(scorer, walk, recorder, 0, 1.0, 1.0, halt), walk.best


@lean_kernel
def anneal(
    scorer: Scorer,
    walk: Walk,
    recorder: Recorder,
    moves: int,
    hot: float,
    cold: float,
    halt: NDArray[np.uint8],
) -> float:
    """Cool from `hot` to `cold` euro, then flip single items of the best plan while that pays.

    Returns the best loss, prices included, which is infinite if the breaker rule stays broken.
    Locked items stay as they start. All items are given back in the end.
    """
    items, state = walk.items, scorer.state[0]
    key = new_key = num_bought = num_changes = untried = flipped = ZERO
    price = new_price = 0.0
    best, current, temperature, move = np.inf, np.inf, hot, ZERO - 1
    while move <= moves or (untried and not halt[0]):
        # Annealing and descent both start by scoring the best plan.
        is_start = move in (-1, moves)
        if is_start:
            new_key, new_price = _adopt_best(scorer, walk)
            num_changes, untried = ZERO, len(items)
        else:
            if move < moves:
                if move % _MOVES_PER_STEP == 0:
                    temperature = hot * (cold / hot) ** (move / moves)
                    moves = move + 1 if halt[0] else moves
                num_changes = _move(scorer, walk, num_bought)
            else:
                num_changes = _flip(scorer, walk, ZERO, flipped, ZERO)
                flipped, untried = (flipped + 1) % len(items), untried - 1
            new_key, new_price = key, price
            for index in range(num_changes):
                item = items[walk.changes[index]]
                new_key ^= item.salt
                new_price += item.price if item.is_bought else -item.price
        move += 1
        if new_key == key and not is_start:
            continue
        loss = np.inf
        if new_price <= walk.max_price:
            loss = new_price + _remembered_loss(scorer, walk.route, items, new_key)
        if len(recorder.points) and loss < best + walk.window:
            remember(recorder, items, state.cml, state.superfluous)
        is_best = is_start or loss < best - state.min_gain_eur
        if is_best or (move <= moves and _accepts(state, (loss - current) / temperature)):
            key, price, current, num_bought = new_key, new_price, loss, _list_bought(walk)
        else:
            for index in range(num_changes):
                toggle(scorer.sim, items, walk.changes[index])
        if is_best:
            # The price is added up afresh, lest a huge one that was dropped leave its rounding.
            untried, price = len(items), 0.0
            for index in range(len(items)):
                walk.best[index] = items[index].is_bought
                price += items[index].price if items[index].is_bought else 0.0
            best = current = loss - new_price + price
    for index in range(len(items)):
        if items[index].is_bought:
            toggle(scorer.sim, items, index)
    return best


@inline_kernel
def _accepts(state: Any, rise: float) -> bool:
    """The Metropolis rule, for a rise of the loss in units of the temperature."""
    return rise <= 0 or (rise < 14 and _below(state, 1 << 24) < (1 << 24) * math.exp(-rise))


@inline_kernel
def _adopt_best(scorer: Scorer, walk: Walk) -> tuple[int, float]:
    """Make the best plan the current one; return its hash and its price."""
    key, price = scorer.marks[scorer.sim.routes[walk.route].head].salt, 0.0
    for index in range(len(walk.items)):
        item = walk.items[index]
        if item.is_bought != walk.best[index]:
            toggle(scorer.sim, walk.items, index)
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


@merged_kernel
def _remembered_loss(scorer: Scorer, route: int, items: Records, key: int) -> float:
    state, slot = scorer.state[0], scorer.route_losses[key & (len(scorer.route_losses) - 1)]
    if slot.key != key:
        is_allowed = route_loss(scorer, route, items) < np.inf
        slot.key, slot.cml = key, state.cml if is_allowed else np.inf
        slot.superfluous = state.superfluous
    if slot.cml == np.inf:
        return np.inf
    tally(scorer, route)
    state.cml, state.superfluous = slot.cml, slot.superfluous
    return float(state.cml_value_eur * slot.cml - state.indicator_value_eur * slot.superfluous)


@inline_kernel
def _below(state: Any, count: int) -> int:
    """A random number from 0 up to, not including, `count`."""
    state.random += 0x61C8864680B583EB
    return int((scramble(state.random) & 0x7FFFFFFF) * count >> 31)


@inline_kernel
def _move(scorer: Scorer, walk: Walk, num_bought: int) -> int:
    """Make a random move, list the items in `walk.changes`, and return how many they are."""
    state = scorer.state[0]
    draw, count = _below(state, 100), ZERO
    anywhere = _below(state, len(walk.items))
    if draw < 12 or num_bought == 0:
        return _flip(scorer, walk, count, anywhere, num_bought)
    if draw < 15 and len(walk.tie_items):
        # Remote switching needs an open point and a second smart substation to isolate with.
        tie_item = walk.tie_items[_below(state, len(walk.tie_items))]
        count = _flip(scorer, walk, count, tie_item, num_bought)
        return _flip(scorer, walk, count, _near(state, walk, anywhere, ZERO + SMART), num_bought)

    place = _below(state, num_bought)
    first = walk.bought[place]
    kind = min(walk.items[first].kind, _SWITCHES)
    count = _flip(scorer, walk, count, first, num_bought)
    if draw < 21:
        return count
    if draw < 30:
        return _flip(scorer, walk, count, _near(state, walk, anywhere, kind), num_bought)
    if draw < 40:
        other = _near(state, walk, first, _other_kind(state, walk, kind))
        return _flip(scorer, walk, count, other, num_bought)
    shifted = _near(state, walk, first, kind)
    if draw < 45:
        shifted = _near(state, walk, anywhere, kind)
    count = _flip(scorer, walk, count, shifted, num_bought)
    if kind == SMART and shifted >= 0 and (draw < 45 or draw % 2):
        return _bring_breaker(scorer, walk, count, first, shifted, num_bought)
    if draw < 72:
        return count
    if draw < 78:
        return _flip(scorer, walk, count, _near(state, walk, first, kind), num_bought)
    second = _bought_nearby(state, walk, first)
    if second < 0 or draw < 82:
        second = walk.bought[(place + 1) % num_bought]
    count = _flip(scorer, walk, count, second, num_bought)
    if draw < 94:
        other = _near(state, walk, second, min(walk.items[second].kind, _SWITCHES))
        count = _flip(scorer, walk, count, other, num_bought)
    return count


@inline_kernel
def _other_kind(state: Any, walk: Walk, kind: int) -> int:
    num_kinds = walk.near.shape[1]
    return int((kind + 1 + _below(state, num_kinds - 1)) % num_kinds)


@inline_kernel
def _near(state: Any, walk: Walk, item: int, kind: int) -> int:
    """One of the nearest items of a kind; the nearer, the likelier."""
    return int(walk.near[item, kind, min(_below(state, NEAREST), _below(state, NEAREST + 4))])


@inline_kernel
def _bought_nearby(state: Any, walk: Walk, item: int) -> int:
    kind = _other_kind(state, walk, min(walk.items[item].kind, _SWITCHES))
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
            count = _change(scorer.sim, walk, count, ZERO + rival)
    return _change(scorer.sim, walk, count, index)


@inline_kernel
def _change(sim: Simulator, walk: Walk, count: int, index: int) -> int:
    toggle(sim, walk.items, index)
    for earlier in range(count):
        if walk.changes[earlier] == index:
            walk.changes[earlier] = walk.changes[count - 1]
            return count - 1
    walk.changes[count] = index
    return count + 1


@inline_kernel
def _rival_breaker(scorer: Scorer, walk: Walk, section: int, num_bought: int) -> int:
    """A random new breaker on the section's trails, if they seem full; otherwise -1."""
    sim, state = scorer.sim, scorer.state[0]
    rival, above, below, rivals = -1, 0, 0, 0
    for place in range(num_bought):
        item = walk.items[walk.bought[place]]
        if item.kind == BREAKER and item.is_bought:
            is_above = is_behind(sim, item.lower, section)
            if is_above or is_behind(sim, section, item.lower):
                above += is_above
                below += not is_above
                rivals += 1
                if _below(state, rivals) == 0:
                    rival = walk.bought[place]
    room = scorer.marks[section].room
    # Several breakers below may lie on different trails, and then there may be room after all.
    is_full = above + min(below, 1) >= room or (rivals >= room and _below(state, 2) == 0)
    return rival if is_full else -1
