"""Kernels that value a point of a `Payoff`, and bound its payments over a box of points."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.kernels import inner_kernel, lean_kernel
from gridwright.problems.numerics.tolerances import ROUNDING_SHARE
from gridwright_plugins.quality._shared.payoff import (
    END_EVENT,
    FIRST_EVENT,
    FIRST_YEAR,
    HORIZON_YEAR,
    INTERCEPT,
    IS_HARD,
    LAST_YEAR,
    LEVEL,
    MEETS_STANDARD,
    NO_PENALTY,
    OUTCOME,
    PIECE,
    RATE,
    SLOPE,
    Payoff,
)
from gridwright_plugins.quality._shared.scratch import Separated

NEAR_MIN = 2e-8
"""An event this close ahead counts as passed, so that rounding cannot lose a jump."""
WINDOW_GAP_MIN = 3 * NEAR_MIN
"""When a window is split at an event, the lower part ends this far short of it."""
NONE = -1
_EDGE_KEUR = 1e-7
"""A corner this near the edge of a box is no place to split it: one part would be empty."""


@inner_kernel
def interpolate(value: float, corners: Floats, heights: Floats) -> float:
    """A rising broken line at `value`; where it is vertical, its foot. Flat past both ends."""
    if value <= corners[0]:
        return float(heights[0])
    for k in range(1, len(corners)):
        if value <= corners[k]:
            share = (value - corners[k - 1]) / (corners[k] - corners[k - 1])
            return float(heights[k - 1] + share * (heights[k] - heights[k - 1]))
    return float(heights[-1])


@lean_kernel
def fill_windows(payoff: Payoff, point: Floats) -> None:
    """Set a point's windows to what its spending gains."""
    years = len(point) - len(payoff.windows)
    for w in range(len(payoff.windows)):
        point[years + w] = 0.0
        for t in range(payoff.windows[w, FIRST_YEAR], payoff.windows[w, LAST_YEAR] + 1):
            point[years + w] += interpolate(point[t], payoff.spend, payoff.gain)


@inner_kernel
def pieces_at(payoff: Payoff, sums: Floats, piece: Ints) -> None:
    """Fill in, by outcome and year, the piece reached when the windows have these values."""
    for o in range(len(payoff.probability)):
        for t in range(piece.shape[1]):
            piece[o, t] = payoff.first_piece[o, t]
    windows = payoff.windows
    events = payoff.events
    event_at = payoff.event_at
    for w in range(len(sums)):
        for e in range(windows[w, FIRST_EVENT], windows[w, END_EVENT]):
            if event_at[e] > sums[w] + NEAR_MIN:
                break
            piece[events[e, OUTCOME], windows[w, HORIZON_YEAR]] = events[e, PIECE]


@inner_kernel
def assessed(payoff: Payoff, sums: Floats, piece: Ints, amount: Floats) -> None:
    """Fill in the reward on each piece, or the penalty as a negative amount, before discounting."""
    indicator = payoff.indicator
    window_of = payoff.window_of
    lines = payoff.lines
    for o in range(len(payoff.probability)):
        for t in range(piece.shape[1]):
            level = indicator[o, t, LEVEL]
            if window_of[o, t] >= 0:
                level -= indicator[o, t, RATE] * sums[window_of[o, t]]
            amount[o, t] = lines[t, piece[o, t], INTERCEPT] + lines[t, piece[o, t], SLOPE] * level


@lean_kernel
def payments(payoff: Payoff, sums: Floats, piece: Ints, amount: Floats) -> float:
    """Expected, discounted rewards less penalties when the windows have these values."""
    pieces_at(payoff, sums, piece)
    assessed(payoff, sums, piece, amount)
    stages = payoff.stages
    worth = payoff.worth
    horizon = piece.shape[1]
    total = 0.0
    for o in range(len(payoff.probability)):
        for t in range(horizon):
            weight = worth[t, horizon]
            if piece[o, t] < stages[t, NO_PENALTY]:
                weight = worth[t, t]
                for later in range(t + 1, horizon):
                    if worth[t, later] == 0.0 or piece[o, later] >= stages[later, MEETS_STANDARD]:
                        break
                    weight += worth[t, later]
            total += payoff.probability[o] * weight * amount[o, t]
    return total


@inner_kernel
def separate(payoff: Payoff, parts: Separated) -> None:
    """Untie the years within a box, in the distributor's favour: fill in `certain` and `debt`.

    An instalment that exactly one year may cancel goes into that year's debt, at its least; one
    that several may cancel is dropped.
    """
    worst, best, best_amount, certain, debt = parts
    stages = payoff.stages
    worth = payoff.worth
    horizon = worst.shape[1]
    for o in range(len(payoff.probability)):
        for t in range(horizon):
            debt[o, t] = 0.0
        for t in range(horizon):
            certain[o, t] = worth[t, t]
            deciding = NONE
            for later in range(t + 1, horizon):
                if worth[t, later] == 0.0 or worst[o, later] >= stages[later, MEETS_STANDARD]:
                    break
                if best[o, later] >= stages[later, MEETS_STANDARD]:
                    if deciding != NONE:
                        break
                    deciding = later
                if deciding == NONE:
                    certain[o, t] += worth[t, later]
                else:
                    debt[o, deciding] += worth[t, later] * max(0.0, -best_amount[o, t])


@inner_kernel
def lift(corners: Floats, count: int, at: float, height: float) -> int:
    """Add a corner on the right of a concave hull of `count` corners; returns the new count."""
    if count and at <= corners[count - 1, 0] + ROUNDING_SHARE * at:
        count -= 1
        at = corners[count, 0]
        height = max(height, corners[count, 1])
    while count > 1:
        x0 = corners[count - 2, 0]
        y0 = corners[count - 2, 1]
        x1 = corners[count - 1, 0]
        y1 = corners[count - 1, 1]
        if (y1 - y0) * (at - x0) > (height - y0) * (x1 - x0):
            break
        count -= 1
    corners[count, 0], corners[count, 1] = at, height
    return count + 1


@lean_kernel
def nearest_break(payoff: Payoff, low: Floats, high: Floats, axis: int, target: float) -> float:
    """Where concavity breaks along an axis, within (low, high] and nearest the target, or NaN."""
    years = len(low) - len(payoff.windows)
    found = np.nan
    if axis < years:
        spend = payoff.spend
        gain = payoff.gain
        for k in range(1, len(spend) - 1):
            before = (gain[k] - gain[k - 1]) / (spend[k] - spend[k - 1])
            rises = (gain[k + 1] - gain[k]) / (spend[k + 1] - spend[k]) > before
            is_inside = low[axis] + _EDGE_KEUR < spend[k] < high[axis] - _EDGE_KEUR
            if rises and is_inside and not abs(found - target) <= abs(spend[k] - target):
                found = spend[k]
        return found
    event_at = payoff.event_at
    events = payoff.events
    for e in range(
        payoff.windows[axis - years, FIRST_EVENT], payoff.windows[axis - years, END_EVENT]
    ):
        is_inside = low[axis] + NEAR_MIN < event_at[e] <= high[axis] + NEAR_MIN
        if (
            events[e, IS_HARD]
            and is_inside
            and not abs(found - target) <= abs(event_at[e] - target)
        ):
            found = event_at[e]
    return found
