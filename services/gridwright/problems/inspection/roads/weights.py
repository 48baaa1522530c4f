"""The one number by which paths are compared.

A path has the least restricted road first, then the least time, then the least km. So its weight
is its minutes, a trifle for each km, and a *step* for each whole metre of restricted road. The
step is longer than any leg, so the remainder of a weight gives the minutes back.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats

TIE_MINUTES_PER_KM = 1e-9
"""Of two equally fast paths the shorter wins, in whatever order their minutes are summed."""
GATE_METRES = 10
"""Passing a restricted gate counts as this much restricted road."""
_MIN_STEP_MINUTES = 256
_MAX_DETOUR = 20
"""No leg is taken to last longer than this many crossings of the map on its slowest road."""


def step_for(span_km: float, min_km_per_hour: float) -> float:
    """A power of two, so that whole steps add up without rounding."""
    minutes = _MAX_DETOUR * 60 * span_km / min_km_per_hour
    return float(2 ** math.ceil(math.log2(max(minutes, _MIN_STEP_MINUTES))))


def of_driving(km: Floats, ways: NDArray[Any]) -> Floats:
    """The weight of so many km on each of these `WAY` records, if none were restricted."""
    weight: Floats = km * (60 / ways["km_per_hour"] + TIE_MINUTES_PER_KM)
    return weight


def restricted_metres(
    ways: NDArray[Any], is_against: Flags, metres: Floats, reaches_gate: Flags
) -> Floats:
    """How much of each arc counts as restricted."""
    is_restricted = np.where(is_against, ways["restricted_backward"], ways["restricted_forward"])
    counted: Floats = is_restricted * metres + GATE_METRES * reaches_gate
    return counted


def with_restricted(weight: Floats, metres: Floats, step: float) -> Floats:
    return weight + step * metres if math.isfinite(step) else weight


def without_restricted(weight: Floats, step: float) -> Floats:
    """The reverse of `with_restricted`. Infinity stays as it is."""
    return np.fmod(weight, step, out=weight.copy(), where=np.isfinite(weight))
