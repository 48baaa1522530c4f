"""The kernel of the paper's tabu search (Algorithm 2)."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.kernels import inner_kernel, lean_kernel
from gridwright_plugins.portfolio._shared.working_plan import (
    WorkingPlan,
    allows,
    forfeited,
    gain_of,
    shift,
)

MAX_STEPS = 3
MAX_DRAWS = 1 + 2 * MAX_STEPS
"""The most random numbers that one neighbour takes."""


@lean_kernel
def take_moves(
    working: WorkingPlan,
    best: Floats,
    standing: Floats,
    tabu: Ints,
    keys: Ints,
    iterations: int,
    neighbours: int,
    draws: Floats,
    columns: Ints,
    changes: Floats,
) -> int:
    """`standing` is the current NPV, the best NPV and the moves taken; `best` the best units.

    A move is known by the sum of its steps' `keys`, so its reverse is the negative of that.
    `draws` are uniform random numbers; the count of those used is returned. `columns` and
    `changes` have room for two moves: the candidate, then the best so far.
    """
    count = len(working.units)
    drawn = 0
    for _ in range(iterations):
        best_gain = -np.inf
        chosen_key = 0
        for candidate in range(count + neighbours):
            for step in range(MAX_STEPS):
                changes[step] = 0.0
            if candidate < count:
                if working.profit[candidate] <= best_gain or not allows(working, candidate, 1.0):
                    continue
                columns[0], changes[0] = candidate, 1.0
                gain = gain_of(working, candidate, 1.0)
            else:
                steps = 1 + int(draws[drawn] * MAX_STEPS)
                for step in range(steps):
                    columns[step] = int(draws[drawn + 1 + 2 * step] * count)
                    changes[step] = 1.0 if draws[drawn + 2 + 2 * step] < 0.5 else -1.0
                drawn += 1 + 2 * steps
                gain = _gain(working, columns, changes, best_gain)
            key = 0
            for step in range(MAX_STEPS):
                key += keys[columns[step]] * int(changes[step])
            if gain <= best_gain or not key:
                continue
            is_tabu = False
            for place in range(min(int(standing[2]), len(tabu))):
                is_tabu |= tabu[place] == key
            # The aspiration rule: a tabu move is allowed if it gives a new best plan.
            if not is_tabu or standing[0] + gain > standing[1] + working.min_gain:
                best_gain = gain
                chosen_key = key
                for step in range(MAX_STEPS):
                    columns[MAX_STEPS + step] = columns[step]
                    changes[MAX_STEPS + step] = changes[step]
        if not chosen_key:
            continue
        for step in range(MAX_STEPS, 2 * MAX_STEPS):
            shift(working, columns[step], changes[step])
        tabu[int(standing[2]) % len(tabu)] = -chosen_key
        standing[2] += 1
        standing[0] += best_gain
        if standing[0] > standing[1] + working.min_gain:
            standing[1] = standing[0]
            for column in range(count):
                best[column] = working.units[column]
    return drawn


@inner_kernel
def _gain(working: WorkingPlan, columns: Ints, changes: Floats, to_beat: float) -> float:
    """Minus infinity for a move that breaks a rule, or that cannot be the best."""
    gain = 0.0
    for step in range(MAX_STEPS):
        gain += changes[step] * working.profit[columns[step]]
    if gain <= to_beat and not len(working.by_class_mwh):
        return -np.inf
    gain += forfeited(working)
    for step in range(MAX_STEPS):
        shift(working, columns[step], changes[step])
    gain -= forfeited(working)
    for step in range(MAX_STEPS):
        if not allows(working, columns[step], 0.0):
            gain = -np.inf
    for step in range(MAX_STEPS):
        shift(working, columns[step], -changes[step])
    return gain
