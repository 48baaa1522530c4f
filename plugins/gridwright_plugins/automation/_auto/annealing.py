"""Simulated annealing over the candidates of one route."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.automation.faults.fault_data import Records, merged_kernel
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, lean_kernel
from gridwright_plugins.automation._auto.frontier import Recorder, remember
from gridwright_plugins.automation._auto.moves import (
    MAX_CHANGES,
    NEAREST,
    Mover,
    flip,
    random_below,
    random_move,
)
from gridwright_plugins.automation._shared.route_loss import (
    LOW_BITS,
    Scorer,
    route_loss,
    tally,
    toggle,
)

_MOVES_PER_STEP = 64


class Walk(NamedTuple):
    """A route's items, and what the moves need to know of them."""

    route: int
    items: Records
    near: Ints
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
    bought = np.zeros(len(items), np.int64)
    changes = np.zeros(MAX_CHANGES, np.int64)
    return Walk(route, items, near, tie_items, start.copy(), bought, changes, max_price, window)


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
    items = walk.items
    state = scorer.state[0]
    sections = scorer.sim.sections
    sites = scorer.sim.sites
    mover = Mover(state, sections, sites, scorer.marks, items, walk.near, walk.bought, walk.changes)
    key = new_key = num_bought = num_changes = untried = flipped = ZERO
    price = new_price = 0.0
    best = np.inf
    current = np.inf
    temperature = hot
    move = ZERO - 1
    while move <= moves or (untried and not halt[0]):
        # Annealing and descent both start by scoring the best plan.
        is_start = move < 0 or move == moves
        if is_start:
            new_key, new_price = _adopt_best(scorer, walk)
            num_changes = ZERO
            untried = len(items)
        else:
            if move < moves:
                if move % _MOVES_PER_STEP == 0:
                    temperature = hot * (cold / hot) ** (move / moves)
                    moves = move + 1 if halt[0] else moves
                num_changes = random_move(mover, walk.tie_items, num_bought)
            else:
                num_changes = flip(mover, ZERO, flipped, ZERO)
                flipped = (flipped + 1) % len(items)
                untried = untried - 1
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
            key = new_key
            price = new_price
            current = loss
            num_bought = _list_bought(walk)
        else:
            for index in range(num_changes):
                toggle(sections, sites, items, walk.changes[index])
        if is_best:
            # The price is added up afresh, lest a huge one that was dropped leave its rounding.
            untried = len(items)
            price = 0.0
            for index in range(len(items)):
                walk.best[index] = items[index].is_bought
                price += items[index].price if items[index].is_bought else 0.0
            best = current = loss - new_price + price
    for index in range(len(items)):
        if items[index].is_bought:
            toggle(sections, sites, items, index)
    return best


@inline_kernel
def _accepts(state: Any, rise: float) -> bool:
    """The Metropolis rule, for a rise of the loss in units of the temperature."""
    return rise <= 0 or (rise < 14 and random_below(state, 1 << 24) < (1 << 24) * math.exp(-rise))


@inline_kernel
def _adopt_best(scorer: Scorer, walk: Walk) -> tuple[int, float]:
    """Make the best plan the current one; return its hash and its price."""
    key = scorer.marks[scorer.sim.routes[walk.route].head].salt
    price = 0.0
    for index in range(len(walk.items)):
        item = walk.items[index]
        if item.is_bought != walk.best[index]:
            toggle(scorer.sim.sections, scorer.sim.sites, walk.items, index)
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
    state = scorer.state[0]
    slot = scorer.route_losses[key & LOW_BITS]
    if (slot.tag ^ key) & ~LOW_BITS:
        slot.cml = state.cml if route_loss(scorer, route, items) < np.inf else np.inf
        slot.tag = (key & ~LOW_BITS) + state.superfluous
    if slot.cml == np.inf:
        return np.inf
    tally(scorer, route)
    state.cml = slot.cml
    state.superfluous = slot.tag - (key & ~LOW_BITS)
    return float(state.cml_value_eur * state.cml - state.indicator_value_eur * state.superfluous)
