"""Balas's implicit enumeration, as Romero (1993) specialises it in sections 5.4 and 5.5.

    minimise c . x    subject to    a x <= b,    x binary,    c >= 0

A partial solution J fixes some variables, and the rest are taken as 0. S = b - a x is its slack,
and z its cost. An entry of J is *underlined* once its other value needs no search.
"""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.numerics.kernels import ZERO, inner_kernel, lean_kernel

PAUSED, IMPROVED, FINISHED = range(3)
TOLERANCE = 1e-7
"""By how much the running sum of a row may pass its limit through rounding."""
_ONE = ZERO + 1
_FREE = ZERO - 1
_FATHOMED, _EXTENDED, _OPEN = range(3)


class Enumeration(NamedTuple):
    c: Floats
    a: Floats
    slack: Floats
    value: Ints
    """By variable: 0, 1 or free."""
    order: Ints
    underlined: Flags
    size: Ints
    """One element: the length of J, which `order` and `underlined` list."""
    useful: Ints
    """Room for a list of variables."""


def begin(c: Floats, a: Floats, b: Floats, first: Ints) -> Enumeration:
    """An enumeration that starts with the variables `first` at 1."""
    value = np.full(len(c), _FREE)
    order = np.zeros(len(c), dtype=np.int64)
    value[first] = 1
    order[: len(first)] = first
    slack = b - a[:, first].sum(axis=1)
    underlined = np.zeros(len(c), dtype=np.bool_)
    size = np.array([len(first)])
    return Enumeration(
        c, np.ascontiguousarray(a), slack, value, order, underlined, size, order.copy()
    )


@lean_kernel
def advance(e: Enumeration, z_min: float, nodes: int) -> int:
    """Search for a solution cheaper than `z_min`. When IMPROVED, it is `value == 1`."""
    for _ in range(nodes):
        budget = z_min
        is_feasible = True
        for j in range(len(e.c)):
            budget -= e.c[j] * (e.value[j] == 1)
        for slack in e.slack:
            is_feasible &= slack >= -TOLERANCE
        if is_feasible and budget > 0.0:
            return IMPROVED
        outcome = _FATHOMED
        if not is_feasible:
            candidates = e.useful[: _list_useful(e, budget, e.useful)]
            outcome = _test_rows(e, budget, candidates)
            if outcome == _OPEN:
                _fix(e, _least_infeasible(e, candidates, _ONE), _ONE, outcome != _OPEN)
        if outcome == _FATHOMED and not _backtrack(e):
            return FINISHED
    return PAUSED


@inner_kernel
def _list_useful(e: Enumeration, budget: float, useful: Ints) -> int:
    """Balas's tests 1 and 2: the free variables that are affordable and ease a violated row."""
    count = 0
    for j in range(len(e.c)):
        if e.value[j] == _FREE and e.c[j] < budget:
            for i in range(len(e.slack)):
                if e.slack[i] < -TOLERANCE and e.a[i, j] < 0.0:
                    useful[count] = j
                    count += 1
                    break
    return count


@inner_kernel
def _test_rows(e: Enumeration, budget: float, useful: Ints) -> int:
    """Fathom by Balas's test 3 or Glover and Zionts's (5.14), or else fix what must be fixed.

    The fixing tests are Geoffrion's (5.16), and Glover and Zionts's (5.17).
    """
    size = e.size[0]
    for i in range(len(e.slack)):
        slack = e.slack[i]
        a = e.a[i]
        if slack >= -TOLERANCE:
            continue
        reach = slack + TOLERANCE
        min_price = np.inf
        cheapest = np.inf
        for j in useful:
            if a[j] < 0.0 and e.value[j] == _FREE:
                reach -= a[j]
                min_price = min(min_price, -e.c[j] / a[j])
                cheapest = min(cheapest, e.c[j])
        if reach < 0.0 or -(slack + TOLERANCE) * min_price >= budget:
            return _FATHOMED
        for j in useful:
            if e.value[j] != _FREE:
                continue
            if reach < -a[j]:
                _fix(e, j, _ONE, reach < -a[j])
                return _EXTENDED
            is_barred = reach < a[j] or (a[j] > slack + TOLERANCE and cheapest + e.c[j] >= budget)
            if is_barred:
                _fix(e, j, ZERO, is_barred)
    return _EXTENDED if e.size[0] > size else _OPEN


@inner_kernel
def _least_infeasible(e: Enumeration, variables: Ints, change: int) -> int:
    """The variable whose change leaves the least infeasibility, or else the least cost.

    With a change of 1 this is Balas's test 4 (5.18), and with -1 Tuan's test (5.22).
    """
    best, best_total = -1, -np.inf
    for j in variables:
        total = 0.0
        for i in range(len(e.slack)):
            total += min(0.0, e.slack[i] - change * e.a[i, j])
        if total > best_total or (total == best_total and change * (e.c[j] - e.c[best]) < 0):
            best, best_total = j, total
    return best


@inner_kernel
def _fix(e: Enumeration, j: int, value: int, underlined: bool) -> None:
    e.order[e.size[0]] = j
    e.underlined[e.size[0]] = underlined
    e.size[0] += 1
    _assign(e, j, value)


@inner_kernel
def _assign(e: Enumeration, j: int, value: int) -> None:
    change = int(value == 1) - int(e.value[j] == 1)
    e.value[j] = value
    if change != 0:
        for i in range(len(e.slack)):
            e.slack[i] -= change * e.a[i, j]


@inner_kernel
def _backtrack(e: Enumeration) -> bool:
    """Complement one of the last run of entries not underlined. False if there is none."""
    last = e.size[0] - 1
    while last >= 0 and e.underlined[last]:
        _assign(e, e.order[last], _FREE)
        last -= 1
    e.size[0] = last + 1
    if last < 0:
        return False
    first = last
    while first > 0 and not e.underlined[first - 1]:
        first -= 1
    chosen = _least_infeasible(e, e.order[first : last + 1], -_ONE)
    for place in range(first, last):
        if e.order[place] == chosen:
            e.order[place] = e.order[last]
    e.order[last] = chosen
    e.underlined[last] = True
    _assign(e, chosen, ZERO)
    return True
