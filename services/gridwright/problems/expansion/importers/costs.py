"""Cost curves, and the pieces of one price each that stand for them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridwright.problems.arrays import Floats

_SLOPE_STEP_MW = 1e-3
"""A unit with a fixed output gets the slope of its cost over this much to either side."""
_SAME_SLOPE_SHARE = 1e-9
"""Slopes that differ by less than this share are rounding, and their pieces become one."""


@dataclass(frozen=True)
class CostCurve:
    """The money for an hour at each output: a polynomial, or lines through points."""

    column: str
    """What the file calls it."""
    coefficients: tuple[float, ...] = ()
    """The highest power first."""
    points: tuple[tuple[float, float], ...] = ()
    """Output and money, by rising output. The first and last lines go on beyond them."""

    def mean_slope(self, low_mw: float, high_mw: float) -> float:
        step = _SLOPE_STEP_MW if low_mw == high_mw else 0.0
        ends = np.array([low_mw - step, high_mw + step])
        with np.errstate(all="ignore"):
            return float(np.diff(self._money(ends))[0] / np.diff(ends)[0])

    def _money(self, mw: Floats) -> Floats:
        if not self.points:
            return np.asarray(np.polyval(self.coefficients, mw), dtype=np.float64)
        output, money = np.array(self.points).T
        line = np.searchsorted(output, mw).clip(1, len(output) - 1) - 1
        slopes = np.diff(money) / np.diff(output)
        return np.asarray(money[line] + slopes[line] * (mw - output[line]), dtype=np.float64)


@dataclass(frozen=True)
class Piece:
    """A range of a unit's output, which becomes a row of `generators`."""

    low_mw: float
    high_mw: float
    origin_mw: float
    """The unit's output at which the row gives 0."""
    cost_per_mwh: float | None

    def share_mw(self, output_mw: float) -> float:
        """What the row gives while the unit gives this much."""
        return min(max(output_mw, self.low_mw), self.high_mw) - self.origin_mw


def split(
    curve: CostCurve | None, low_mw: float, high_mw: float, most: int
) -> tuple[list[Piece], bool]:
    """Pieces with rising prices, and whether they give the curve exactly."""
    # A unit that must consume has its least consumption as load.
    origin_mw = min(high_mw, 0.0)
    if curve is None:
        return [Piece(low_mw, high_mw, origin_mw, None)], True
    corners = [mw for mw, _ in curve.points[1:-1] if low_mw < mw < high_mw]
    is_exact = low_mw == high_mw or not (any(curve.coefficients[:-2]) or len(corners) >= most)
    if not is_exact:
        with np.errstate(all="ignore"):
            corners = np.linspace(low_mw, high_mw, most + 1)[1:-1].tolist()
    edges = [low_mw]
    for edge in [*corners, high_mw]:
        while len(edges) > 1:
            before, after = (curve.mean_slope(*ends) for ends in pairwise([*edges[-2:], edge]))
            rounding = _SAME_SLOPE_SHARE * abs(before)
            if after > before + rounding:
                break
            is_exact &= after >= before - rounding
            edges.pop()
        edges.append(edge)
    pieces = []
    for low, high in pairwise(edges):
        # Rows below 0 consume and rows above it generate, so that each of them may rest at 0.
        origin = origin_mw if low == low_mw and high >= origin_mw else min(max(0.0, low), high)
        pieces.append(Piece(low, high, origin, curve.mean_slope(low, high)))
    return pieces, is_exact
