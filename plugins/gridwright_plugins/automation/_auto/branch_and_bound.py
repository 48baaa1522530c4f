"""Branch and bound over one route's candidates: smart substations, switches, guards, breakers.

A device can make things worse, so no plan bounds another. Every bound comes from `relaxation`,
whose tables also give the bound of each choice of breakers. Plans are scored by the simulator.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.automation.devices import BREAKER, GUARD
from gridwright.problems.automation.faults.fault_data import Records, merged_kernel, record
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, lean_kernel
from gridwright_plugins.automation._auto.frontier import Recorder, remember
from gridwright_plugins.automation._auto.relaxation import (
    Relaxation,
    lower_bound,
    tighten,
    with_breaker,
    without_breaker,
)
from gridwright_plugins.automation._shared.route_loss import Scorer, route_loss, tally, toggle

_GOAL = record(limit=float, is_fixed=bool, max_cost=float, work_left=float)


class Proof(NamedTuple):
    route: int
    order: Ints
    """The items to branch on before the breakers. The guards come last."""
    first_guard: int
    goal: Records
    best: Flags


class Outcome(NamedTuple):
    is_done: bool
    limit: float
    """If the search is done, no plan that it was not to list has a lower loss."""
    best: Flags | None
    """The plan with that loss, if the search lowered the limit."""


def bounding_work(relaxation: Relaxation) -> float:
    """The work of one bound. A unit of work takes about ten nanoseconds."""
    return 8.0 * len(relaxation.faults.positions) ** 2


def search(
    scorer: Scorer,
    route: int,
    relaxation: Relaxation,
    recorder: Recorder,
    halt: NDArray[np.uint8],
    *,
    limit: float,
    work: float,
    lists_all: bool = False,
    max_cost: float = np.inf,
) -> Outcome:
    """Find the best plan with a loss below `limit`, or record all such plans.

    The relaxation's items that are locked stay as they are.
    """
    items = relaxation.items
    before = relaxation.items.copy()
    free = np.flatnonzero(~items["is_locked"] & (items["kind"] != BREAKER))
    # Probing: an item that is too dear on its own is never bought, and the nearly so come first.
    bounds = np.zeros(len(free))
    for place, item in enumerate(free.tolist()):
        items["is_locked"][item] = items["is_bought"][item] = True
        bounds[place] = tighten(relaxation, 0, halt) if not halt[0] else -np.inf
        items["is_locked"][item], items["is_bought"][item] = bounds[place] >= limit, False
    is_guard = items["kind"][free] == GUARD
    order = free[np.lexsort([np.where(is_guard, free, -bounds), is_guard])]
    order = order[~items["is_locked"][order]]
    goal = np.array([(limit, lists_all, max_cost, work)], _GOAL)
    first_guard = int((items["kind"][order] != GUARD).sum())
    proof = Proof(route, order, first_guard, goal, np.zeros(len(items), dtype=np.bool_))
    is_done = _search(scorer, relaxation, proof, recorder, bounding_work(relaxation), halt)
    items[:] = before
    reached = float(goal["limit"][0])
    is_done &= not (lists_all and recorder.rules["has_overflowed"][0])
    return Outcome(is_done, reached, proof.best if reached < limit else None)


@lean_kernel
def _search(
    scorer: Scorer,
    relaxation: Relaxation,
    proof: Proof,
    recorder: Recorder,
    refill_work: float,
    halt: NDArray[np.uint8],
) -> bool:
    """Decide the items in their order, each first without and then with."""
    items = relaxation.items
    order = proof.order
    goal = proof.goal[0]
    sections = scorer.sim.sections
    sites = scorer.sim.sites
    for index in range(len(items)):
        if items[index].is_bought:
            items[index].is_bought = False
            toggle(sections, sites, items, index)
    decided = ZERO
    while decided >= 0 and goal.work_left > 0 and not halt[0]:
        refill = int(decided <= proof.first_guard)
        goal.work_left -= refill_work if refill else refill_work / 16
        bound = lower_bound(relaxation, refill)
        if bound < goal.limit - scorer.state[0].min_gain_eur and _cost(items) <= goal.max_cost:
            if decided < len(order):
                items[order[decided]].is_locked = True
                decided += 1
                continue
            if not _search_breakers(scorer, relaxation, proof, recorder, bound, halt):
                break
        while decided and items[order[decided - 1]].is_bought:
            decided -= 1
            items[order[decided]].is_locked = False
            toggle(sections, sites, items, order[decided])
        if decided:
            toggle(sections, sites, items, order[decided - 1])
        else:
            decided = -1
    for index in range(len(items)):
        if items[index].is_bought:
            toggle(sections, sites, items, index)
    return decided < 0


@inline_kernel
def _cost(items: Records) -> float:
    cost = 0.0
    for index in range(len(items)):
        cost += items[index].cost if items[index].is_bought else 0.0
    return cost


@merged_kernel
def _search_breakers(
    scorer: Scorer,
    relaxation: Relaxation,
    proof: Proof,
    recorder: Recorder,
    bound: float,
    halt: NDArray[np.uint8],
) -> bool:
    """Decide the sections in their order; return whether that came to its end."""
    tables = relaxation.faults
    below = relaxation.below
    items = relaxation.items
    goal = proof.goal[0]
    positions = tables.positions
    state = scorer.state[0]
    sections = scorer.sim.sections
    sites = scorer.sim.sites
    positions[0].trip = 0
    positions[0].used = 0
    positions[0].bound = bound
    index = ZERO + 1
    is_fresh = True
    while index and goal.work_left > 0 and not halt[0]:
        goal.work_left -= 1
        if index == len(positions) - 1:
            goal.work_left -= 4 * len(positions)
            loss = route_loss(scorer, proof.route, items)
            tally(scorer, proof.route)
            for item in range(len(items)):
                loss += items[item].price if items[item].is_bought else 0.0
            is_wanted = loss < goal.limit - state.min_gain_eur
            if is_wanted and len(recorder.points):
                remember(recorder, items, state.cml, state.superfluous)
            if is_wanted and not goal.is_fixed:
                goal.limit = loss
                for item in range(len(items)):
                    proof.best[item] = items[item].is_bought
            index = index - 1
            is_fresh = False
            continue
        position = positions[index]
        parent = positions[positions[index].parent]
        position.tried = 0 if is_fresh else position.tried + 1
        if position.tried == 2:
            if position.breaker >= 0 and items[position.breaker].is_bought:
                toggle(sections, sites, items, position.breaker)
            index = index - 1
            is_fresh = False
            continue
        trip = max(parent.trip, position.first_trip)
        without = without_breaker(tables, below, index, trip, parent.used)
        bought = with_breaker(tables, below, index, parent.used)
        position.bound = positions[index - 1].bound + (
            (bought if position.tried else without) - min(without, bought)
        )
        is_fresh = position.bound < goal.limit - state.min_gain_eur
        if is_fresh and position.tried and goal.max_cost < np.inf:
            is_fresh = _cost(items) + items[position.breaker].cost <= goal.max_cost
        if is_fresh:
            position.trip = position.depth if position.tried else trip
            position.used = parent.used + position.tried
            if position.tried:
                toggle(sections, sites, items, position.breaker)
            index += 1
    return index == 0
