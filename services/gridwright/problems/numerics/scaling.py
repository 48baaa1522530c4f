"""Brings the rows and objective of a linear model to sizes that suit solvers' tolerances.

Factors are powers of two, so scaling rounds nothing. A model of ordinary size is left as it is.
Variables are not scaled: whoever builds a model chooses their units.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridwright.problems.arrays import Floats

_SMALL_ROW, _LARGE_ROW = 2.0**-4, 2.0**22
_SMALL_COST, _GOOD_COST, _LARGE_COST = 0.5, 16.0, 2.0**24
_COST_PER_SPAN, _MAX_WANTED_COST = 4.0, 2.0**16
_DROPPED = 2e-9
"""Solvers take a smaller coefficient for 0."""
_HUGE_LIMIT = 1e9


@dataclass(frozen=True)
class ScaledRows:
    """A CSR matrix and its limits, each row multiplied by its `factor`."""

    matrix: Any
    lower: Floats
    upper: Floats
    factor: Floats


def power_of_two(values: Floats | float) -> Floats:
    """The nearest power of two to each positive value."""
    return np.asarray(np.exp2(np.rint(np.log2(values))))


def cost_factor(cost: Floats, span: float = 0.0) -> float:
    """What to multiply an objective by. A few huge costs do not push the others towards 0.

    Presolve may spread the cost of a whole variable over a continuous one, such as a flow, and a
    solver ignores a cost of 1e-7 for each unit of that. So nearly equal costs stay apart only if
    they are large beside `span`, the widest range of a continuous variable.
    """
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    typical = float(np.median(sizes))
    room = _LARGE_COST / sizes.max()
    factor = _moderate_factor(typical, room)
    wanted = min(min(_COST_PER_SPAN * span, _MAX_WANTED_COST) / typical, room)
    return float(power_of_two(wanted)) if wanted > factor else factor


def _moderate_factor(typical: float, room: float) -> float:
    if typical < _SMALL_COST:
        return float(power_of_two(max(min(_GOOD_COST / typical, room), _SMALL_COST / typical)))
    return float(power_of_two(min(1.0, max(room, _GOOD_COST / typical))))


def scale_rows(rows: tuple[Any, Floats, Floats], low: Floats, high: Floats) -> ScaledRows:
    """Scale the rows of a model whose variables lie from `low` to `high`.

    Every point that kept the rows still does. A term that a solver would drop is taken out, and
    the limits widen by all that it could add. A huge limit that no point reaches is removed.
    """
    matrix, lower, upper = rows
    count = matrix.shape[0]
    columns = matrix.indices
    row = np.repeat(np.arange(count), np.diff(matrix.indptr))
    largest = np.zeros(count)
    np.maximum.at(largest, row, np.abs(matrix.data))
    largest[largest == 0] = 1.0
    factor = power_of_two(np.where(largest < _SMALL_ROW, 1 / largest, 1.0))
    factor = np.minimum(factor, power_of_two(_LARGE_ROW / largest))
    data = matrix.data * factor[row]
    lower, upper = lower * factor, upper * factor
    ends = data * low[columns], data * high[columns]
    min_term, max_term = np.minimum(*ends), np.maximum(*ends)
    is_dropped = (np.abs(data) < _DROPPED) & np.isfinite(min_term) & np.isfinite(max_term)
    lower[(lower < -_HUGE_LIMIT) & (lower < np.bincount(row, min_term, count))] = -np.inf
    upper[(upper > _HUGE_LIMIT) & (upper > np.bincount(row, max_term, count))] = np.inf
    lower -= np.bincount(row[is_dropped], max_term[is_dropped], count)
    upper -= np.bincount(row[is_dropped], min_term[is_dropped], count)
    data[is_dropped] = 0.0
    scaled = sparse.csr_array((data, columns.copy(), matrix.indptr.copy()), matrix.shape)
    scaled.eliminate_zeros()
    return ScaledRows(scaled, lower, upper, factor)
