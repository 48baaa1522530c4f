"""A lower bound on a route's loss, by Lagrangian relaxation.

Each fault chooses its own devices, and pays a share of their prices (see `fault_bounds`). As long
as the shares of a device add up to no more than its price, no plan costs less than the faults pay
together. Only the breakers are chosen for all faults at once, by a dynamic programme over the
tree. The shares are found by multiplicative weights: a fault that uses a role pays more for it.

An item that is locked is decided: it is paid for in full and free to use, or it cannot be used.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.automation.faults.fault_data import Records, merged_kernel
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, inner_kernel, lean_kernel
from gridwright_plugins.automation._auto.fault_bounds import (
    GUARDED,
    REPLACES_INDICATOR,
    SAVING,
    SMART_TIE,
    Faults,
    bound_fault,
)
from gridwright_plugins.automation._auto.layout import Layout

_FIRST_STEP, _LAST_STEP = 1.0, 0.05
"""The logarithm of the factor by which a weight grows."""
_SHARING_PASSES = 3
_NO_USE = 1e-30
"""The weight of a fault that has no use for a role."""
_LISTS_PER_POSITION = 50


class Relaxation(NamedTuple):
    faults: Faults
    items: Records
    providers: Ints
    charges: Floats
    """For each item, what the faults are charged for its roles."""
    below: Floats
    """The least loss beneath a section, by depth of the breaker in force and new breakers used."""


def new_relaxation(layout: Layout, items: Records, cml_value_eur: float) -> Relaxation:
    rules = layout.rules.copy()
    positions = layout.positions.copy()
    roles = layout.roles.copy()
    rules["cml_value_eur"] = cml_value_eur
    size = len(positions)
    depths = positions["depth"].max() + 1
    rates = positions["failures_per_year"][:-1]
    own = np.arange(size - 1)
    rates = rates / (rates.mean() or 1.0) + 0.01
    weights = np.repeat(rates[:, None], len(roles), axis=1)
    weights[:, GUARDED * size : SMART_TIE * size] = _NO_USE
    weights[own, GUARDED * size + own] = rates
    for end, nodes in (("top", positions["parent"][:-1]), ("bottom", own)):
        has_one = positions[f"indicator_at_{end}"][:-1]
        weights[has_one, REPLACES_INDICATOR * size + nodes[has_one]] = 1.0
    roles["weight"] = weights.sum(axis=0)
    faults = Faults(
        rules,
        positions,
        roles,
        weights,
        savings=np.zeros((3, size), SAVING),
        lists=np.zeros((_LISTS_PER_POSITION * size, 2), np.int64),
        losses=np.zeros((size, depths, 2)),
        roles_used=np.zeros(depths, np.int64),
    )
    below = np.zeros((size, depths, positions["room"].max() + 1))
    return Relaxation(faults, items, layout.providers, np.zeros(len(items)), below)


@lean_kernel
def tighten(relaxation: Relaxation, steps: int, halt: NDArray[np.uint8]) -> float:
    """The best bound of the shares as they are and after each of some steps, prices included."""
    best = -np.inf
    for step in range(steps + 1):
        best = max(best, lower_bound(relaxation, ZERO + 1))
        if step == steps or halt[0]:
            break
        _raise_weights(
            relaxation, np.exp(_FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** (step / steps))
        )
    return best


@inner_kernel
def lower_bound(relaxation: Relaxation, refill: int) -> float:
    """The bound for the items as they are locked. Only guards may change without a `refill`."""
    faults = relaxation.faults
    below = relaxation.below
    positions = relaxation.faults.positions
    paid = _share_prices(relaxation)
    for fault in range(len(positions) - 1):
        position = positions[fault]
        guard = faults.roles[GUARDED * len(positions) + fault]
        for guarded in range(2 * refill):
            if guard.scale < np.inf if guarded else _may_be_bare(faults, fault):
                bound_fault(faults, fault, guarded)
        for trip in range(position.first_trip, position.depth + 1):
            for used in range(below.shape[2]):
                below[fault, trip, used] = 0.0
    for index in range(len(positions) - 2, 0, -1):
        position = positions[index]
        parent = positions[positions[index].parent]
        for used in range(parent.room + 1):
            bought = with_breaker(faults, below, index, used)
            for above in range(parent.first_trip, position.depth):
                without = without_breaker(
                    faults, below, index, max(above, position.first_trip), used
                )
                below[position.parent, above, used] += min(without, bought)
    return paid + without_breaker(faults, below, ZERO, ZERO, ZERO)


@inline_kernel
def with_breaker(faults: Faults, below: Floats, index: int, used: int) -> float:
    """The least loss at and beneath a section with a new breaker, after `used` new ones."""
    position = faults.positions[index]
    if position.breaker < 0 or used >= position.room:
        return np.inf
    return float(
        position.breaker_price + without_breaker(faults, below, index, position.depth, used + 1)
    )


@inline_kernel
def without_breaker(faults: Faults, below: Floats, index: int, trip: int, used: int) -> float:
    """The least loss at and beneath a section whose faults trip the breaker at this depth."""
    bare, guarded = _bare_and_guarded(faults, index, trip)
    return float(min(bare, guarded) + below[index, trip, used])


@inline_kernel
def _bare_and_guarded(faults: Faults, fault: int, trip: int) -> tuple[float, float]:
    role = GUARDED * len(faults.positions) + fault
    price = faults.weights[fault, role] * faults.roles[role].scale
    bare = faults.losses[fault, trip, 0] if _may_be_bare(faults, fault) else np.inf
    return bare, faults.losses[fault, trip, 1] + price


@inline_kernel
def _may_be_bare(faults: Faults, fault: int) -> bool:
    return bool(faults.roles[GUARDED * len(faults.positions) + fault].scale > 0)


@inline_kernel
def _share_prices(relaxation: Relaxation) -> float:
    """Scale the weights to prices that overcharge no item; return what the bought ones cost."""
    roles = relaxation.faults.roles
    items = relaxation.items
    providers = relaxation.providers
    charges = relaxation.charges
    for row in range(len(providers)):
        roles[providers[row, 1]].next_scale = np.inf
    for row in range(len(providers)):
        item = items[providers[row, 0]]
        role = roles[providers[row, 1]]
        if item.is_bought or not item.is_locked:
            role.next_scale = min(role.next_scale, 0.0 if item.is_bought else 1.0)
    # A role is scaled to suit its tightest provider, which leaves the others room for a next pass.
    for done in range(_SHARING_PASSES + 1):
        for index in range(len(items)):
            charges[index] = 0.0
        for row in range(len(providers)):
            role = roles[providers[row, 1]]
            role.scale = role.next_scale
            charges[providers[row, 0]] += role.scale * role.weight
        for row in range(len(providers) if done < _SHARING_PASSES else 0):
            role = roles[providers[row, 1]]
            role.next_scale = np.inf if role.scale else 0.0
        for row in range(len(providers) if done < _SHARING_PASSES else 0):
            item = items[providers[row, 0]]
            role = roles[providers[row, 1]]
            if role.scale and not item.is_locked:
                fitting = role.scale * (item.price + _NO_USE) / charges[providers[row, 0]]
                role.next_scale = min(role.next_scale, fitting)
    paid = 0.0
    for index in range(len(items)):
        paid += items[index].price if items[index].is_bought else 0.0
    for index in range(len(relaxation.faults.positions)):
        position = relaxation.faults.positions[index]
        if position.breaker >= 0:
            position.breaker_price = items[position.breaker].price - charges[position.breaker]
    return paid


@merged_kernel
def _raise_weights(relaxation: Relaxation, factor: float) -> None:
    """Follow the choices behind the last bound, and raise the weight of each role that is used."""
    faults = relaxation.faults
    below = relaxation.below
    positions = relaxation.faults.positions
    for fault in range(len(positions) - 1):
        position = positions[fault]
        parent = positions[positions[fault].parent]
        position.trip = max(parent.trip, position.first_trip)
        position.used = parent.used
        without = without_breaker(faults, below, fault, position.trip, position.used)
        if with_breaker(faults, below, fault, position.used) < without:
            position.trip = position.depth
            position.used = position.used + 1
        bare, guarded = _bare_and_guarded(faults, fault, position.trip)
        bound_fault(faults, fault, int(guarded < bare))
        guard = -1 - (GUARDED * len(positions) + fault) if guarded < bare else 0
        # The list is a tree. Rows after the last one in use hold the branches that still wait.
        first = waiting = faults.lists[0, 0] + 1
        faults.lists[first, 0], faults.lists[first + 1, 0] = guard, faults.roles_used[position.trip]
        waiting += 2
        while waiting > first:
            waiting -= 1
            entry = faults.lists[waiting, 0]
            if entry > 0:
                faults.lists[waiting, 0] = faults.lists[entry, 0]
                faults.lists[waiting + 1, 0] = faults.lists[entry, 1]
                waiting += 2
            elif entry < 0:
                growth = faults.weights[fault, -1 - entry] * (factor - 1)
                faults.weights[fault, -1 - entry] += growth
                faults.roles[-1 - entry].weight += growth
