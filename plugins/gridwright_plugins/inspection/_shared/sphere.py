"""Great-circle distance without trigonometry, from points in three dimensions."""

import math

from gridwright.problems.numerics.kernels import inline_kernel

_MAX_SERIES_BEND = 1e-4
"""Below this, the terms that the series leaves out are under 1e-13 of the length."""


@inline_kernel
def arc_length(squared_chord: float, curvature: float) -> float:
    """`curvature` is 1 / diameter², or 0. Up to about 125 km, a series is precise enough."""
    bend = squared_chord * curvature
    if bend < _MAX_SERIES_BEND:
        return math.sqrt(squared_chord) * (1.0 + bend * (1 / 6 + bend * (3 / 40)))
    return math.asin(math.sqrt(bend if bend < 1.0 else 1.0)) / math.sqrt(curvature)
