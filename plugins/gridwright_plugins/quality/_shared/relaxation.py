"""The linear relaxation of one district's schedule within a box of points.

Its variables are each open year's cumulative spending and gain, and each window's payment. A gain
stays under the concave hull of the programme, and a payment under the hull of its events.

The bound assumes that no payment falls as a window grows. That holds because rates, gains and
multipliers are never negative, which the checks on input make sure of.
"""

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, inner_kernel
from gridwright_plugins.quality._shared.payments import (
    NEAR_MIN,
    assessed,
    interpolate,
    lift,
    pieces_at,
    separate,
)
from gridwright_plugins.quality._shared.payoff import (
    END_EVENT,
    FIRST_EVENT,
    FIRST_YEAR,
    HORIZON_YEAR,
    INTERCEPT,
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
from gridwright_plugins.quality._shared.scratch import Scratch, Separated
from gridwright_plugins.quality._shared.simplex import maximise, put_row

_SLACK_KEUR = 1e-7
"""A box is empty only if its limits cross by more than rounding can explain."""
# Corners this near the start of a hull, as a share of its scale, are moved onto it: the hull
# stays above the function, and no row is too steep to pivot on.
_STEEP = 1e-6
_MIN_SCALE = 1e-9
"""Keeps the scale of an axis above 0 where a district can spend or gain nothing."""
_TRACE_KEUR = 1e-9
"""A trace of profit on gains keeps the dual from stalling, and only raises the bound."""


@inner_kernel
def tighten(
    payoff: Payoff,
    need: Floats,
    cap: Floats,
    low: Floats,
    high: Floats,
    min_gain: Floats,
    max_gain: Floats,
) -> bool:
    """Shrink a box to what yearly needs, caps and the programme allow; false if it is empty."""
    years = len(cap)
    spend = payoff.spend
    gain = payoff.gain
    for sweep in range(3):
        low[0], high[0] = max(low[0], need[0]), min(high[0], cap[0])
        for t in range(1, years):
            low[t] = max(low[t], low[t - 1] + need[t])
            high[t] = min(high[t], high[t - 1] + cap[t])
        for t in range(years - 1, 0, -1):
            low[t - 1] = max(low[t - 1], low[t] - cap[t])
            high[t - 1] = min(high[t - 1], high[t] - need[t])
        for t in range(years):
            if low[t] > high[t] + _SLACK_KEUR:
                return False
            low[t] = min(low[t], high[t])
            min_gain[t], max_gain[t] = (
                interpolate(low[t], spend, gain),
                interpolate(high[t], spend, gain),
            )
        for w in range(len(payoff.windows)):
            first, last = payoff.windows[w, FIRST_YEAR], payoff.windows[w, LAST_YEAR]
            axis = years + w
            min_sum = max_sum = 0.0
            for t in range(first, last + 1):
                min_sum, max_sum = min_sum + min_gain[t], max_sum + max_gain[t]
            low[axis], high[axis] = max(low[axis], min_sum), min(high[axis], max_sum)
            if low[axis] > high[axis] + NEAR_MIN:
                return False
            low[axis] = min(low[axis], high[axis])
            for t in range(first, last + 1 if sweep < 2 else first):
                needed = max(
                    low[axis] - max_sum + max_gain[t], low[axis] / (last - first + 1) * (t == last)
                )
                allowed = min(high[axis] - min_sum + min_gain[t], high[axis] / (last - t + 1))
                low[t] = max(low[t], interpolate(needed - 2 * NEAR_MIN, gain, spend))
                high[t] = min(high[t], interpolate(allowed + 2 * NEAR_MIN, gain, spend))
    return True


@inner_kernel
def relax(
    payoff: Payoff,
    price: Floats,
    need: Floats,
    cap: Floats,
    low: Floats,
    high: Floats,
    scratch: Scratch,
) -> float:
    """Bound payments less priced spending within a tightened box, and fill the LP's solution."""
    parts = scratch.separated
    lp = scratch.lp
    corners = scratch.corners
    lines = scratch.lines
    rows = lp.rows
    scale = lp.scale
    profit = lp.profit
    start = lp.solution
    years = len(cap)
    size = len(start)
    pieces_at(payoff, low[years:], parts.worst)
    pieces_at(payoff, high[years:], parts.best)
    assessed(payoff, high[years:], parts.best, parts.best_amount)
    separate(payoff, parts)
    for j in range(size):
        scale[j] = (payoff.gain[-1] if years <= j < 2 * years else payoff.spend[-1]) + _MIN_SCALE
    count = ZERO
    for t in range(years):
        profit[t] = (price[t + 1] if t + 1 < years else 0.0) - price[t]
        start[t] = high[t] if profit[t] > 0 else low[t]
        profit[years + t] = _TRACE_KEUR * (1 + t / years) / scale[years]
        start[years + t] = interpolate(high[t], payoff.spend, payoff.gain)
        count += _spending_rows(payoff, need, cap, low, high, t, scale, corners, rows[count:])
    window_lines(payoff, parts, parts.worst, lines)
    for w in range(size - 2 * years):
        first, last = years + payoff.windows[w, FIRST_YEAR], years + payoff.windows[w, LAST_YEAR]
        bottom, top = low[years + w], high[years + w]
        paid = 2 * years + w
        found = _payment_hull(payoff, parts, w, lines[w], bottom, top, corners)
        profit[paid], start[paid] = 1.0, corners[found - 1, 1]
        put_row(rows[count], scale, paid, 0.0, first, last, 1.0, top)
        put_row(rows[count + 1], scale, paid, 0.0, first, last, -1.0, -bottom)
        count += 2 + _hull_rows(corners[:found], paid, first, last, scale, rows[count + 2 :])
    unmoved: float = lines[-1, INTERCEPT]
    return unmoved + maximise(lp, count)


@inner_kernel
def window_lines(payoff: Payoff, parts: Separated, piece: Ints, lines: Floats) -> None:
    """Fill in the intercept and slope of each window's separated payments on these pieces.

    A last row holds what no window moves.
    """
    for w in range(len(lines)):
        lines[w, INTERCEPT] = lines[w, SLOPE] = 0.0
    for o in range(len(payoff.probability)):
        for t in range(piece.shape[1]):
            intercept, slope = _line(payoff, parts, o, t, piece[o, t])
            lines[payoff.window_of[o, t], INTERCEPT] += intercept
            lines[payoff.window_of[o, t], SLOPE] += slope


@inline_kernel
def _line(payoff: Payoff, parts: Separated, o: int, t: int, piece: int) -> tuple[float, float]:
    weight = parts.certain[o, t] if piece < payoff.stages[t, NO_PENALTY] else payoff.worth[t, -1]
    slope = weight * payoff.lines[t, piece, SLOPE]
    intercept = weight * payoff.lines[t, piece, INTERCEPT] + slope * payoff.indicator[o, t, LEVEL]
    intercept -= parts.debt[o, t] * (piece < payoff.stages[t, MEETS_STANDARD])
    chance = payoff.probability[o]
    return chance * intercept, -chance * slope * payoff.indicator[o, t, RATE]


@inner_kernel
def _payment_hull(
    payoff: Payoff, parts: Separated, w: int, line: Floats, low: float, high: float, corners: Floats
) -> int:
    intercept, slope = line[0], line[1]
    year = payoff.windows[w, HORIZON_YEAR]
    steep = low + _STEEP * payoff.gain[-1]
    count = lift(corners, ZERO, low, intercept + slope * low)
    for e in range(payoff.windows[w, FIRST_EVENT], payoff.windows[w, END_EVENT]):
        at = payoff.event_at[e]
        if at > high + NEAR_MIN:
            break
        if at > low + NEAR_MIN:
            o = payoff.events[e, OUTCOME]
            piece = payoff.events[e, PIECE]
            old, new = (
                _line(payoff, parts, o, year, piece - 1),
                _line(payoff, parts, o, year, piece),
            )
            intercept, slope = intercept + new[0] - old[0], slope + new[1] - old[1]
            at = min(at, high)
            count = lift(corners, count, at if at > steep else low, intercept + slope * at)
    return lift(corners, count, high if high > steep else low, intercept + slope * high)


@inner_kernel
def _spending_rows(
    payoff: Payoff,
    need: Floats,
    cap: Floats,
    low: Floats,
    high: Floats,
    t: int,
    scale: Floats,
    corners: Floats,
    rows: Floats,
) -> int:
    spend = payoff.spend
    gain = payoff.gain
    gained = len(cap) + t
    low_gain = interpolate(low[t], spend, gain)
    put_row(rows[0], scale, t, 1.0, t, t, 0.0, high[t])
    put_row(rows[1], scale, t, -1.0, t, t, 0.0, -low[t])
    put_row(rows[2], scale, gained, -1.0, t, t, 0.0, -low_gain)
    count = 3
    if t:
        put_row(rows[3], scale, t, -1.0, t - 1, t - 1, 1.0, -need[t])
        put_row(rows[4], scale, t, 1.0, t - 1, t - 1, -1.0, cap[t])
        put_row(rows[5], scale, gained, -1.0, gained - 1, gained - 1, 1.0, 0.0)
        count = 6
    found = lift(corners, ZERO, low[t], low_gain)
    for k in range(len(spend)):
        if low[t] < spend[k] < high[t]:
            found = lift(corners, found, spend[k], gain[k])
    found = lift(corners, found, high[t], interpolate(high[t], spend, gain))
    return count + _hull_rows(corners[:found], gained, t, t, scale, rows[count:])


@inner_kernel
def _hull_rows(
    corners: Floats, height: int, first: int, last: int, scale: Floats, rows: Floats
) -> int:
    """Keep variable `height` under a rising hull over the sum of variables `first` to `last`."""
    put_row(rows[0], scale, height, 1.0, first, last, 0.0, corners[-1, 1])
    for k in range(1, len(corners)):
        slope = (corners[k, 1] - corners[k - 1, 1]) / (corners[k, 0] - corners[k - 1, 0])
        limit = corners[k, 1] - slope * corners[k, 0]
        put_row(rows[k], scale, height, 1.0, first, last, -slope, limit)
    return len(corners)
