"""The kernel of the paper's tabu search (Algorithm 2)."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.kernels import kernel
from gridwright_plugins.portfolio._shared.working_plan import (
    Ledger,
    allows,
    forfeited,
    gain_of_one,
    shift,
)

MAX_STEPS = 3


@kernel
def take_moves(
    ledger: Ledger,
    best: Floats,
    standing: Floats,
    tabu: Ints,
    keys: Ints,
    iterations: int,
    neighbours: int,
    rng: np.random.Generator,
) -> None:
    """`standing` is the current NPV, the best NPV and the moves taken; `best` the best units.

    A move is known by the sum of its steps' `keys`, so its reverse is the negative of that.
    """
    columns, changes = np.zeros(MAX_STEPS, np.int64), np.zeros(MAX_STEPS)
    chosen_columns, chosen_changes = columns.copy(), changes.copy()
    count = len(ledger.units)
    for _ in range(iterations):
        most, chosen_key = -np.inf, 0
        for candidate in range(count + neighbours):
            changes[:] = 0.0
            if candidate < count:
                if ledger.profit[candidate] <= most or not allows(ledger, candidate, 1.0):
                    continue
                columns[0], changes[0], gain = candidate, 1.0, gain_of_one(ledger, candidate)
            else:
                for step in range(1 + int(rng.random() * MAX_STEPS)):
                    columns[step] = int(rng.random() * count)
                    changes[step] = 1.0 if rng.random() < 0.5 else -1.0
                gain = _gain(ledger, columns, changes, most)
            key = 0
            for step in range(MAX_STEPS):
                key += keys[columns[step]] * int(changes[step])
            if gain > most and key and (standing[0] + gain > standing[1] + 1e-9 or key not in tabu):
                most, chosen_key = gain, key
                for step in range(MAX_STEPS):
                    chosen_columns[step], chosen_changes[step] = columns[step], changes[step]
        if not chosen_key:
            continue
        for step in range(MAX_STEPS):
            shift(ledger, chosen_columns[step], chosen_changes[step])
        tabu[int(standing[2]) % len(tabu)] = -chosen_key
        standing[2] += 1
        standing[0] += most
        if standing[0] > standing[1] + 1e-9:
            standing[1] = standing[0]
            for column in range(count):
                best[column] = ledger.units[column]


@kernel
def _gain(ledger: Ledger, columns: Ints, changes: Floats, to_beat: float) -> float:
    """Minus infinity for a move that breaks a rule, or that cannot be the best."""
    gain = 0.0
    for step in range(MAX_STEPS):
        gain += changes[step] * ledger.profit[columns[step]]
    if gain <= to_beat and not len(ledger.by_class_mwh):
        return -np.inf
    gain += forfeited(ledger)
    for step in range(MAX_STEPS):
        shift(ledger, columns[step], changes[step])
    gain -= forfeited(ledger)
    for step in range(MAX_STEPS):
        if not allows(ledger, columns[step], 0.0):
            gain = -np.inf
    for step in range(MAX_STEPS):
        shift(ledger, columns[step], -changes[step])
    return gain
