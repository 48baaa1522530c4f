"""The best spending schedule of one district at given prices of money, by branch and bound.

Boxes are split only where concavity breaks: at a stage that gains more than the one before it, or
at a threshold of the regulation. There are finitely many, so the search ends with an exact answer.
"""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.kernels import inner_kernel, lean_kernel
from gridwright_plugins.quality._shared.payments import (
    NEAR_MIN,
    NONE,
    WINDOW_GAP_MIN,
    assessed,
    fill_windows,
    interpolate,
    nearest_break,
    payments,
    pieces_at,
)
from gridwright_plugins.quality._shared.payoff import (
    FIRST_YEAR,
    INTERCEPT,
    LAST_YEAR,
    MEETS_STANDARD,
    SLOPE,
    Payoff,
)
from gridwright_plugins.quality._shared.relaxation import relax, tighten, window_lines
from gridwright_plugins.quality._shared.scratch import Scratch, Separated

SLACK_KEUR = 1e-6
"""By how much rounding may take spending past a limit that it was meant to meet."""


@lean_kernel
def best_schedule(
    payoff: Payoff,
    price: Floats,
    need: Floats,
    cap: Floats,
    box: Floats,
    to_beat: float,
    tolerance: float,
    max_nodes: int,
    best: Floats,
    scratch: Scratch,
) -> tuple[float, float, int]:
    """Maximise payments less `price` . yearly spending, which lies from `need` to `cap`.

    `box` holds the lowest and highest point allowed. Fills in the `best` point, and returns its
    value, a bound on every point's value and the number of boxes solved. The point is meaningless
    unless its value exceeds `to_beat`.
    """
    years = len(cap)
    boxes, bounds, splits, axes, children = scratch.tree
    _copy(box, children[0])
    value = to_beat
    closed = -np.inf
    parent = np.inf
    num_open = 0
    num_children = 1
    nodes = 0
    while True:
        for child in range(num_children):
            low, high = children[child, 0], children[child, 1]
            if not tighten(payoff, need, cap, low, high, scratch.point, scratch.error):
                continue
            nodes += 1
            bound = relax(payoff, price, need, cap, low, high, scratch)
            bound = min(bound, parent)
            axis = NONE
            split = np.nan
            if bound > value:
                value = _round(payoff, price, need, cap, box, best, value, scratch)
            if bound > value + tolerance:
                axis, split = _choose_split(payoff, price, low, high, scratch)
            if axis == NONE:
                closed = max(closed, bound)
            else:
                _copy(children[child], boxes[num_open])
                bounds[num_open] = bound
                axes[num_open] = axis
                splits[num_open] = split
                num_open += 1
        top = 0
        parent = -np.inf
        for node in range(num_open):
            if bounds[node] > parent:
                top = node
                parent = bounds[node]
        if parent <= value + tolerance or nodes >= max_nodes:
            return value, max(closed, parent, value if value > to_beat else -np.inf), nodes
        num_children = 2
        num_open = num_open - 1
        axis = axes[top]
        _copy(boxes[top], children[0])
        _copy(boxes[top], children[1])
        children[0, 1, axis] = splits[top] - (WINDOW_GAP_MIN if axis >= years else 0.0)
        children[1, 0, axis] = splits[top]
        _copy(boxes[num_open], boxes[top])
        bounds[top], axes[top], splits[top] = bounds[num_open], axes[num_open], splits[num_open]


@inner_kernel
def _copy(source: Floats, target: Floats) -> None:
    """Slice assignment would do, but takes seconds to compile."""
    for j in range(source.shape[1]):
        target[0, j], target[1, j] = source[0, j], source[1, j]


@inner_kernel
def _round(
    payoff: Payoff,
    price: Floats,
    need: Floats,
    cap: Floats,
    box: Floats,
    best: Floats,
    value: float,
    scratch: Scratch,
) -> float:
    """Try the LP's spending, then what its gains really cost. Updates `best`; returns its value."""
    years = len(cap)
    point = scratch.point
    solution = scratch.lp.solution
    for pays_for_gains in (False, True):
        spent = 0.0
        cost = 0.0
        differs = not pays_for_gains
        fits = True
        for t in range(years):
            wanted = solution[t]
            gained = interpolate(wanted, payoff.spend, payoff.gain)
            if pays_for_gains and solution[years + t] > gained + NEAR_MIN:
                wanted = interpolate(solution[years + t], payoff.gain, payoff.spend)
                differs = True
            point[t] = max(spent + need[t], min(wanted, spent + cap[t], box[1, t]))
            cost += price[t] * (point[t] - spent)
            spent = point[t]
            fits = fits and box[0, t] - SLACK_KEUR <= spent <= box[1, t] + SLACK_KEUR
        if not (differs and fits):
            continue
        fill_windows(payoff, point)
        for axis in range(years, len(point)):
            fits = fits and point[axis] >= box[0, axis] - NEAR_MIN
            point[axis] = min(point[axis], box[1, axis])
        found = payments(payoff, point[years:], scratch.piece, scratch.amount) - cost
        if fits and found > value:
            value = found
            for axis in range(len(point)):
                best[axis] = point[axis]
    return value


@inner_kernel
def _choose_split(
    payoff: Payoff, price: Floats, low: Floats, high: Floats, scratch: Scratch
) -> tuple[int, float]:
    """Split the axis along which the relaxation flatters the LP's solution most."""
    years = len(price)
    parts = scratch.separated
    solution = scratch.lp.solution
    point = scratch.point
    error = scratch.error
    piece = scratch.piece
    lines = scratch.lines
    for axis in range(len(low)):
        point[axis] = error[axis] = 0.0
    for t in range(years):
        point[t] = solution[t]
        if solution[years + t] > interpolate(point[t], payoff.spend, payoff.gain) + NEAR_MIN / 4:
            needed = interpolate(solution[years + t], payoff.gain, payoff.spend)
            error[t] = price[t] * (needed - point[t])
    for w in range(len(payoff.windows)):
        for t in range(payoff.windows[w, FIRST_YEAR], payoff.windows[w, LAST_YEAR] + 1):
            point[years + w] += solution[years + t]
    pieces_at(payoff, point[years:], piece)
    assessed(payoff, point[years:], piece, scratch.amount)
    window_lines(payoff, parts, piece, lines)
    for w in range(len(payoff.windows)):
        error[years + w] = (
            solution[2 * years + w] - lines[w, INTERCEPT] - lines[w, SLOPE] * point[years + w]
        )
    _add_instalment_errors(payoff, parts, piece, scratch.amount, error[years:])
    chosen = NONE
    split = np.nan
    worst = 0.0
    for axis in range(len(low)):
        if error[axis] > worst:
            # Leaning towards the middle keeps a search from crawling along dense events.
            target = 0.7 * point[axis] + 0.15 * (low[axis] + high[axis])
            found = nearest_break(payoff, low, high, axis, target)
            if found == found:
                chosen = axis
                split = found
                worst = error[axis]
    return chosen, split


@inner_kernel
def _add_instalment_errors(
    payoff: Payoff, parts: Separated, piece: Ints, amount: Floats, error: Floats
) -> None:
    """Charge each instalment that `separate` undercounts to the first window that may cancel it."""
    stages = payoff.stages
    worth = payoff.worth
    horizon = piece.shape[1]
    for o in range(len(payoff.probability)):
        for t in range(horizon):
            deciding = NONE
            counted = max(0.0, -parts.best_amount[o, t])
            for later in range(t + 1, horizon if amount[o, t] < 0 else 0):
                if worth[t, later] == 0.0 or piece[o, later] >= stages[later, MEETS_STANDARD]:
                    break
                if parts.best[o, later] >= stages[later, MEETS_STANDARD]:
                    if deciding == NONE:
                        deciding = later
                    else:
                        counted = 0.0
                if deciding != NONE:
                    missing = worth[t, later] * (-amount[o, t] - counted)
                    error[payoff.window_of[o, deciding]] += payoff.probability[o] * missing
