"""A dual simplex method for the tiny linear programs that bound one district's schedule.

A solve must take microseconds, inside a kernel, which rules out a general solver. Every row is
`a y[i] + b (y[first] + ... + y[last]) <= limit`, and is stored as those six numbers.
"""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.numerics.kernels import ZERO, inner_kernel

ROW_WIDTH = 6
_SINGLE, _A, _FIRST, _LAST, _B, _LIMIT = range(ROW_WIDTH)
# Rows and variables are scaled to about 1.
_FEASIBLE, _SURELY_BROKEN, _MIN_PIVOT = 1e-12, 1e-9, 1e-10
_TIE_BREAK = 1e-13
"""Added to each dual in the ratio test, it breaks ties towards the largest pivot."""


class Lp(NamedTuple):
    """A linear program, and room for the method's state."""

    rows: Floats
    scale: Floats
    """Each variable's typical size."""
    profit: Floats
    solution: Floats
    edges: Floats
    """Row j: how y moves with the limit of the j-th tight row."""
    duals: Floats
    pivots: Floats
    sums: Floats


@inner_kernel
def put_row(
    row: Floats, scale: Floats, single: int, a: float, first: int, last: int, b: float, limit: float
) -> None:
    """Store a row, scaled. `scale` is each variable's typical size, and equal along the run."""
    a, b = a * scale[single], b * scale[first]
    size = max(abs(a), abs(b))
    row[_SINGLE], row[_FIRST], row[_LAST] = single, first, last
    row[_A], row[_B], row[_LIMIT] = a / size, b / size, limit / size


@inner_kernel(fastmath={"reassoc", "contract"})
def maximise(lp: Lp, count: int) -> float:
    """Maximise profit . y within the first `count` rows.

    `lp.solution` must start at each variable's most profitable bound, and ends as the solution.
    Returns the optimum, or minus infinity if the rows cannot hold. Every step keeps the dual
    feasible, so the value is an upper bound even if the steps run out.
    """
    rows, scale, profit, point, edges, duals, pivots, sums = lp
    size = len(profit)
    for j in range(size):
        for k in range(size):
            edges[j, k] = 0.0
        edges[j, j] = 1.0 if profit[j] > 0 else -1.0
        duals[j] = abs(profit[j]) * scale[j]
        point[j] /= scale[j]
    for _ in range(30 * size):
        entering, excess = _worst_row(rows, count, point, sums)
        if entering < 0:
            break
        row = rows[entering]
        leaving = ZERO - 1
        ratio = np.inf
        for j in range(size):
            run = 0.0
            for k in range(int(row[_FIRST]), int(row[_LAST]) + 1):
                run += edges[j, k]
            pivots[j] = row[_A] * edges[j, int(row[_SINGLE])] + row[_B] * run
            if pivots[j] > _MIN_PIVOT and (duals[j] + _TIE_BREAK) / pivots[j] < ratio:
                leaving = j
                ratio = (duals[j] + _TIE_BREAK) / pivots[j]
        if leaving < 0:
            if excess > _SURELY_BROKEN:
                return -np.inf
            row[_LIMIT] += 2 * excess
            continue
        _pivot(edges, duals, pivots, leaving)
        for k in range(size):
            point[k] -= excess * edges[leaving, k]
    value = 0.0
    for j in range(size):
        point[j] *= scale[j]
        value += profit[j] * point[j]
    return value


@inner_kernel
def _worst_row(rows: Floats, count: int, point: Floats, sums: Floats) -> tuple[int, float]:
    for j in range(len(point)):
        sums[j + 1] = sums[j] + point[j]
    worst = -1
    max_excess = _FEASIBLE
    for r in range(count):
        run = sums[int(rows[r, _LAST]) + 1] - sums[int(rows[r, _FIRST])]
        excess = rows[r, _A] * point[int(rows[r, _SINGLE])] + rows[r, _B] * run - rows[r, _LIMIT]
        if excess > max_excess:
            worst = r
            max_excess = excess
    return worst, max_excess


@inner_kernel(fastmath={"contract"})
def _pivot(edges: Floats, duals: Floats, pivots: Floats, leaving: int) -> None:
    size = len(duals)
    inverse = 1.0 / pivots[leaving]
    duals[leaving] *= inverse
    for k in range(size):
        edges[leaving, k] *= inverse
    for j in range(size):
        pivot = pivots[j]
        if j != leaving and pivot != 0.0:
            duals[j] = max(0.0, duals[j] - pivot * duals[leaving])
            for k in range(size):
                edges[j, k] -= pivot * edges[leaving, k]
