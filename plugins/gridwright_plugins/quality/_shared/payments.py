"""Kernels that value a point of a `Payoff`, and bound its payments over a box of points."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.kernels import kernel
from gridwright_plugins.quality._shared.payoff import Payoff

NEAR_MIN = 2e-8
"""An event this close ahead counts as passed, so that rounding cannot lose a jump."""
NONE = -1


@kernel
def interpolate(value: float, corners: Floats, heights: Floats) -> float:
    """A rising broken line at `value`; where it is vertical, its foot. Flat past both ends."""
    if value <= corners[0]:
        return float(heights[0])
    for k in range(1, len(corners)):
        if value <= corners[k]:
            share = (value - corners[k - 1]) / (corners[k] - corners[k - 1])
            return float(heights[k - 1] + share * (heights[k] - heights[k - 1]))
    return float(heights[-1])


@kernel
def fill_windows(payoff: Payoff, point: Floats) -> None:
    """Set a point's windows to what its spending gains."""
    years = len(point) - len(payoff.windows)
    for w in range(len(payoff.windows)):
        point[years + w] = 0.0
        for t in range(payoff.windows[w, 0], payoff.windows[w, 1] + 1):
            point[years + w] += interpolate(point[t], payoff.spend, payoff.gain)


@kernel
def pieces_at(payoff: Payoff, sums: Floats) -> Ints:
    """[outcome, year]: the piece reached when the windows have these values."""
    piece = payoff.first_piece.copy()
    windows, events, event_at = payoff.windows, payoff.events, payoff.event_at
    for w in range(len(sums)):
        for e in range(windows[w, 3], windows[w, 4]):
            if event_at[e] > sums[w] + NEAR_MIN:
                break
            piece[events[e, 0], windows[w, 2]] = events[e, 1]
    return piece


@kernel
def assessed(payoff: Payoff, sums: Floats, piece: Ints) -> Floats:
    """[outcome, year]: the reward, or the penalty as a negative amount, before discounting."""
    amount = np.empty(piece.shape)
    indicator, window_of, lines = payoff.indicator, payoff.window_of, payoff.lines
    for o in range(piece.shape[0]):
        for t in range(piece.shape[1]):
            level = indicator[o, t, 0]
            if window_of[o, t] >= 0:
                level -= indicator[o, t, 1] * sums[window_of[o, t]]
            amount[o, t] = lines[t, piece[o, t], 0] + lines[t, piece[o, t], 1] * level
    return amount


@kernel
def payments(payoff: Payoff, sums: Floats) -> float:
    """Expected, discounted rewards less penalties when the windows have these values."""
    piece = pieces_at(payoff, sums)
    amount = assessed(payoff, sums, piece)
    stages, worth, horizon = payoff.stages, payoff.worth, piece.shape[1]
    total = 0.0
    for o in range(len(piece)):
        for t in range(horizon):
            weight = worth[t, horizon]
            if piece[o, t] < stages[t, 0]:
                weight = worth[t, t]
                for later in range(t + 1, horizon):
                    if worth[t, later] == 0.0 or piece[o, later] >= stages[later, 1]:
                        break
                    weight += worth[t, later]
            total += payoff.probability[o] * weight * amount[o, t]
    return total


@kernel
def separate(payoff: Payoff, worst: Ints, best: Ints, least: Floats) -> tuple[Floats, Floats]:
    """Untie the years within a box, in the distributor's favour.

    `worst` and `best` are the pieces at the box's corners, and `least` the amounts at the best.
    Returns, by outcome and year, the worth of the instalments that nothing in the box cancels,
    and a debt that is paid unless that year meets its standard. An instalment that exactly one
    year may cancel goes into that year's debt, at its least; one that several may, is dropped.
    """
    stages, worth, horizon = payoff.stages, payoff.worth, worst.shape[1]
    certain, debt = np.empty(worst.shape), np.zeros(worst.shape)
    for o in range(len(worst)):
        for t in range(horizon):
            certain[o, t], deciding = worth[t, t], NONE
            for later in range(t + 1, horizon):
                if worth[t, later] == 0.0 or worst[o, later] >= stages[later, 1]:
                    break
                if best[o, later] >= stages[later, 1]:
                    if deciding != NONE:
                        break
                    deciding = later
                if deciding == NONE:
                    certain[o, t] += worth[t, later]
                else:
                    debt[o, deciding] += worth[t, later] * max(0.0, -least[o, t])
    return certain, debt


@kernel
def lift(corners: Floats, count: int, at: float, height: float) -> int:
    """Add a corner on the right of a concave hull of `count` corners; returns the new count."""
    if count and at <= corners[count - 1, 0] + 1e-12 * at:
        count -= 1
        at, height = corners[count, 0], max(height, corners[count, 1])
    while count > 1:
        x0, y0 = corners[count - 2, 0], corners[count - 2, 1]
        x1, y1 = corners[count - 1, 0], corners[count - 1, 1]
        if (y1 - y0) * (at - x0) > (height - y0) * (x1 - x0):
            break
        count -= 1
    corners[count, 0], corners[count, 1] = at, height
    return count + 1


@kernel
def nearest_break(payoff: Payoff, low: Floats, high: Floats, axis: int, target: float) -> float:
    """Where concavity breaks along an axis, within (low, high] and nearest the target, or NaN."""
    years, found = len(low) - len(payoff.windows), np.nan
    if axis < years:
        spend, gain = payoff.spend, payoff.gain
        for k in range(1, len(spend) - 1):
            before = (gain[k] - gain[k - 1]) / (spend[k] - spend[k - 1])
            rises = (gain[k + 1] - gain[k]) / (spend[k + 1] - spend[k]) > before
            is_inside = low[axis] + 1e-7 < spend[k] < high[axis] - 1e-7
            if rises and is_inside and not abs(found - target) <= abs(spend[k] - target):
                found = spend[k]
        return found
    event_at, events = payoff.event_at, payoff.events
    for e in range(payoff.windows[axis - years, 3], payoff.windows[axis - years, 4]):
        is_inside = low[axis] + NEAR_MIN < event_at[e] <= high[axis] + NEAR_MIN
        if events[e, 2] and is_inside and not abs(found - target) <= abs(event_at[e] - target):
            found = event_at[e]
    return found


@kernel
def end_before(split: float, is_window: bool) -> float:
    """The top of the lower part of a split: a window must stop short of the event."""
    return split - 3 * NEAR_MIN if is_window else split
