"""A dense dual simplex for small LPs whose rows are found as they are violated.

    minimise cost . x    subject to    0 <= x <= upper,    rows x <= limits

Of a network's hundreds of limits only a handful bind, so the tableau stays tiny and a solve takes
microseconds, where a general solver needs a millisecond to start. The tableau is never trusted:
`proven_bound` works from the original rows, and is valid whatever rounding has done.

Variable v < n is column v, and variable n + r is the slack of stored row r. There are always n
nonbasic variables, each in a *slot*, and `table[i, j]` is the rate at which the i-th basic
variable changes with the variable in slot j.
"""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.kernels import inner_kernel

SOLVED, CUT_OFF, INFEASIBLE, FAILED = range(4)
FEASIBILITY = 1e-9
"""Callers scale their models so that values are near 1."""
HEIGHT, STORED, WORK = range(3)
"""Entries of `Lp.counts`: basic variables, stored rows, and tableau entries touched so far."""

_PERTURBATION = 2e-7
"""Each cost is raised by about this, each differently, so that ties cannot make the method
cycle."""
_DUAL_TOLERANCE = 1e-10
"""How far a reduced cost may take the wrong sign, for the sake of a larger pivot."""
_MIN_PIVOT = 1e-9
"""Dividing by a smaller entry would magnify rounding."""
_FAST = {"reassoc", "contract", "nsz"}
_MIN_FACTOR = 1e-14
"""A smaller entry of the pivot's column is rounding, and its row is left as it is."""


class Lp(NamedTuple):
    cost: Floats
    upper: Floats
    value: Floats
    rows: Floats
    limits: Floats
    table: Floats
    basic: Ints
    norm: Floats
    nonbasic: Ints
    reduced: Floats
    side: Floats
    """By slot: 1 at zero, -1 at the upper bound, 0 if the two are the same."""
    proven_reduced: Floats
    """By column: the reduced costs behind the last `proven_bound`."""
    multipliers: Floats
    """By slot: the multipliers behind it, of the rows whose slack is nonbasic."""
    counts: Ints


def allocate(columns: int, max_basic: int, max_rows: int) -> Lp:
    """Room for an LP. Fill `cost` and the columns' part of `upper`, then `reset`."""
    return Lp(
        cost=np.zeros(columns),
        upper=np.full(columns + max_rows, np.inf),
        value=np.zeros(columns + max_rows),
        rows=np.empty((max_rows, columns)),
        limits=np.empty(max_rows),
        table=np.empty((max_basic, columns)),
        basic=np.empty(max_basic, dtype=np.int64),
        norm=np.empty(max_basic),
        nonbasic=np.empty(columns, dtype=np.int64),
        reduced=np.empty(columns),
        side=np.empty(columns),
        proven_reduced=np.empty(columns),
        multipliers=np.zeros(columns),
        counts=np.zeros(3, dtype=np.int64),
    )


@inner_kernel
def reset(lp: Lp) -> None:
    """Forget all rows. No cost may be negative, so that zero is the optimum."""
    lp.counts[HEIGHT] = lp.counts[STORED] = 0
    for j in range(len(lp.cost)):
        lp.nonbasic[j] = j
        lp.value[j] = 0.0
        lp.side[j] = 1.0 if lp.upper[j] > 0.0 else 0.0
        # Most costs are zero, and the method would cycle among the ties.
        lp.reduced[j] = lp.cost[j] + _PERTURBATION * (1.0 + (j * 0.6180339887) % 1.0)


@inner_kernel
def has_room(lp: Lp, rows: int) -> bool:
    height = lp.counts[HEIGHT] + rows
    stored = lp.counts[STORED] + rows
    return bool(height <= len(lp.basic) and stored <= len(lp.limits))


@inner_kernel
def blank_row(lp: Lp) -> int:
    """Clear the next row of `lp.rows`, to be filled before `add_row`, and return its place."""
    stored: int = lp.counts[STORED]
    for j in range(len(lp.cost)):
        lp.rows[stored, j] = 0.0
    return stored


@inner_kernel(fastmath=_FAST)
def add_row(lp: Lp, limit: float) -> None:
    n = len(lp.cost)
    height = lp.counts[HEIGHT]
    stored = lp.counts[STORED]
    row = lp.rows[stored]
    rates = lp.table[height]
    nonbasic = lp.nonbasic
    value = lp.value
    slack = limit
    for j in range(n):
        slack -= row[j] * value[j]
    for j in range(n):
        rates[j] = -row[nonbasic[j]] if nonbasic[j] < n else 0.0
    for i in range(height):
        if lp.basic[i] < n and row[lp.basic[i]] != 0.0:
            _add_multiple(rates, lp.table[i], -row[lp.basic[i]])
            lp.counts[WORK] += n
    lp.norm[height] = _add_multiple(rates, row, 0.0)
    lp.limits[stored] = limit
    lp.basic[height] = n + stored
    value[n + stored] = slack
    lp.counts[HEIGHT] += 1
    lp.counts[STORED] += 1


@inner_kernel
def apply_upper_bounds(lp: Lp) -> None:
    """Follow upper bounds that the caller has lowered."""
    for j in range(len(lp.cost)):
        variable = lp.nonbasic[j]
        if lp.value[variable] > lp.upper[variable]:
            _move(lp, j, lp.upper[variable] - lp.value[variable])
        if lp.upper[variable] <= 0.0:
            lp.side[j] = 0.0


@inner_kernel
def optimise(lp: Lp, cutoff: float) -> int:
    """Satisfy the rows added, or prove that the cost exceeds `cutoff`. Idle rows are dropped."""
    for _ in range(200 + 20 * len(lp.cost)):
        leaving, excess = _leaving_row(lp)
        if leaving < 0:
            _drop_idle_rows(lp)
            return SOLVED
        entering = _entering_slot(lp, leaving, excess)
        if entering < 0:
            return INFEASIBLE if _is_contradiction(lp, leaving, excess) else FAILED
        _pivot(lp, leaving, entering, excess)
        if objective(lp) > cutoff and proven_bound(lp) > cutoff:
            return CUT_OFF
    return FAILED


@inner_kernel(fastmath=_FAST)
def objective(lp: Lp) -> float:
    total = 0.0
    cost = lp.cost
    value = lp.value
    for j in range(len(cost)):
        total += cost[j] * value[j]
    return total


@inner_kernel
def proven_bound(lp: Lp) -> float:
    """The Lagrangian bound of the basis's multipliers, under the costs without perturbation."""
    n = len(lp.cost)
    multipliers = lp.multipliers
    for j in range(n):
        multipliers[j], lp.proven_reduced[j] = 0.0, lp.cost[j]
    for i in range(lp.counts[HEIGHT]):
        if lp.basic[i] < n and lp.cost[lp.basic[i]] != 0.0:
            _add_multiple(multipliers, lp.table[i], lp.cost[lp.basic[i]])
    return _least_value(lp, lp.proven_reduced, multipliers, 1.0)


@inner_kernel
def save(lp: Lp, buffer: Floats, at: int) -> int:
    """Copy a solved LP to `buffer[at:]`, and return where the copy ends."""
    height = lp.counts[HEIGHT]
    n = len(lp.cost)
    buffer[at], buffer[at + 1] = height, lp.counts[STORED]
    at += 2
    for j in range(n):
        buffer[at], buffer[at + 1], buffer[at + 2] = lp.nonbasic[j], lp.upper[j], lp.value[j]
        buffer[at + 3], buffer[at + 4] = lp.reduced[j], lp.side[j]
        at += 5
    for i in range(height):
        buffer[at], buffer[at + 1] = lp.basic[i], lp.norm[i]
        _copy(lp.table[i], buffer[at + 2 :], n)
        at += n + 2
    lp.counts[WORK] += height * n
    return at


@inner_kernel
def restore(lp: Lp, buffer: Floats, at: int) -> None:
    """Return to a saved LP. Stored rows are not copied, so this spoils all later copies."""
    height = int(buffer[at])
    n = len(lp.cost)
    lp.counts[HEIGHT], lp.counts[STORED] = height, int(buffer[at + 1])
    at += 2
    for j in range(n):
        lp.nonbasic[j], lp.upper[j], lp.value[j] = int(buffer[at]), buffer[at + 1], buffer[at + 2]
        lp.reduced[j], lp.side[j] = buffer[at + 3], buffer[at + 4]
        if lp.nonbasic[j] >= n:
            lp.value[lp.nonbasic[j]] = 0.0
        at += 5
    for i in range(height):
        lp.basic[i], lp.norm[i] = int(buffer[at]), buffer[at + 1]
        _copy(buffer[at + 2 :], lp.table[i], n)
        at += n + 2
    lp.counts[WORK] += height * n


@inner_kernel
def copy_size(lp: Lp) -> int:
    """The room that `save` needs."""
    return int((lp.counts[HEIGHT] + 6) * (len(lp.cost) + 2))


@inner_kernel
def _copy(source: Floats, target: Floats, count: int) -> None:
    """A loop, because slice assignment is slow both to compile and to run."""
    for j in range(count):
        target[j] = source[j]


@inner_kernel(fastmath=_FAST)
def _add_multiple(target: Floats, source: Floats, factor: float) -> float:
    """Add `factor` times `source` to `target`, and return the sum of its squares."""
    squares = 0.0
    for j in range(len(target)):
        entry = target[j] + factor * source[j]
        target[j] = entry
        squares += entry * entry
    return squares


@inner_kernel
def _leaving_row(lp: Lp) -> tuple[int, float]:
    """The basic variable furthest out of bounds, by steepest edge, and by how much it is over."""
    leaving = -1
    excess = 0.0
    best = 0.0
    for i in range(lp.counts[HEIGHT]):
        value = lp.value[lp.basic[i]]
        over = value if value < 0.0 else max(value - lp.upper[lp.basic[i]], 0.0)
        if abs(over) > FEASIBILITY and over * over > best * (1.0 + lp.norm[i]):
            leaving = i
            excess = over
            best = over * over / (1.0 + lp.norm[i])
    return leaving, excess


@inner_kernel
def _entering_slot(lp: Lp, leaving: int, excess: float) -> int:
    """Harris's ratio test: the largest pivot among the ratios that are all but least."""
    rates = lp.table[leaving]
    side = lp.side
    reduced = lp.reduced
    sign = -1.0 if excess > 0.0 else 1.0
    longest = np.inf
    for j in range(len(rates)):
        rate = sign * side[j] * rates[j]
        room = max(side[j] * reduced[j], 0.0) + _DUAL_TOLERANCE
        if (rate > _MIN_PIVOT) & (room < longest * rate):
            longest = room / rate
    entering = -1
    largest = _MIN_PIVOT
    for j in range(len(rates)):
        rate = sign * side[j] * rates[j]
        if (rate > largest) & (side[j] * reduced[j] <= longest * rate):
            entering = j
            largest = rate
    return entering


@inner_kernel
def _move(lp: Lp, slot: int, step: float) -> None:
    lp.value[lp.nonbasic[slot]] += step
    for i in range(lp.counts[HEIGHT]):
        lp.value[lp.basic[i]] += step * lp.table[i, slot]


@inner_kernel(fastmath=_FAST)
def _pivot(lp: Lp, leaving: int, entering: int, excess: float) -> None:
    table = lp.table
    variable = lp.basic[leaving]
    rates = table[leaving]
    inverse = 1.0 / rates[entering]
    _move(lp, entering, -excess * inverse)
    lp.value[variable] = lp.upper[variable] if excess > 0.0 else 0.0
    rates[entering] = -1.0
    for j in range(len(rates)):
        rates[j] *= -inverse
    lp.norm[leaving] = (lp.norm[leaving] + 1.0) * inverse * inverse
    touched = 4
    for i in range(lp.counts[HEIGHT]):
        factor = table[i, entering]
        if i != leaving:
            table[i, entering] = 0.0
            if abs(factor) > _MIN_FACTOR:
                lp.norm[i] = _add_multiple(table[i], rates, factor)
                touched += 1
    factor = lp.reduced[entering] if lp.side[entering] * lp.reduced[entering] > 0.0 else 0.0
    lp.reduced[entering] = 0.0
    _add_multiple(lp.reduced, rates, factor)
    lp.basic[leaving] = lp.nonbasic[entering]
    lp.nonbasic[entering] = variable
    lp.side[entering] = 0.0 if lp.upper[variable] <= 0.0 else (-1.0 if excess > 0.0 else 1.0)
    lp.counts[WORK] += touched * len(rates)


@inner_kernel
def _drop_idle_rows(lp: Lp) -> None:
    n = len(lp.cost)
    table = lp.table
    for i in range(lp.counts[HEIGHT] - 1, -1, -1):
        if lp.basic[i] >= n:
            lp.counts[HEIGHT] -= 1
            last = lp.counts[HEIGHT]
            lp.basic[i], lp.norm[i] = lp.basic[last], lp.norm[last]
            _copy(table[last], table[i], n)


@inner_kernel
def _is_contradiction(lp: Lp, leaving: int, excess: float) -> bool:
    """Whether the original rows, combined as this tableau row says, cannot hold within bounds."""
    n = len(lp.cost)
    own_row = lp.basic[leaving] - len(lp.cost)
    combined = lp.proven_reduced
    limit = lp.limits[own_row] if own_row >= 0 else 0.0
    for j in range(n):
        combined[j] = lp.rows[own_row, j] if own_row >= 0 else 0.0
    return bool(_least_value(lp, combined, lp.table[leaving], 1.0 if excess > 0 else -1.0) > limit)


@inner_kernel(fastmath=_FAST)
def _least_value(lp: Lp, coefficients: Floats, multipliers: Floats, sign: float) -> float:
    """Add the active rows to `coefficients`; the least of that sum, less the rows' limits."""
    n = len(lp.cost)
    least, upper = 0.0, lp.upper
    for j in range(n):
        row = lp.nonbasic[j] - n
        multiplier = sign * multipliers[j]
        if row >= 0 and multiplier > 0.0:
            _add_multiple(coefficients, lp.rows[row], multiplier)
            least -= multiplier * lp.limits[row]
    for j in range(n):
        least += min(coefficients[j], 0.0) * upper[j]
    return least
