"""For one year of several resources, or few columns: tabu search where the LP is unsure."""

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.numerics.kernels import lean_kernel
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import allowance
from gridwright_plugins.portfolio._auto.incumbent import Incumbent

_MOVES = 6000
_MIN_CORE, _MAX_CORE = 40, 90
_VISITED_BITS = 20
_MIN_WORTH = 1e-9
"""Of a typical unit's worth. It keeps weights and noise above 0 where the LP prices nothing."""
_ROUNDING_EXCESS = 1e-9
"""By how much the running sums of the weighted rows may pass a limit through rounding."""


def applies(formulation: Formulation) -> bool:
    instance = formulation.instance
    is_plain = not (instance.dependencies or instance.has_unpaid_excess)
    is_wide = instance.num_years == 1 and np.isfinite(instance.limit).sum() > 1
    is_small = len(formulation.profit) <= _MIN_CORE
    return is_plain and (is_wide or is_small)


def search(
    best: Incumbent,
    reduced_costs: Floats,
    duals: Floats,
    seconds: float,
    patience: float,
    seed: int,
) -> None:
    """Restart on a new core until the time is up, or this many in a row have gained nothing."""
    formulation = best.builder.formulation
    run = best.run
    rng = np.random.default_rng([run.seed, seed, run.evaluations])
    deadline = run.elapsed + seconds
    # With one year, markets and pins are bounds.
    skipped = ("market", "pin") if formulation.instance.num_years == 1 else ()
    rows = [row for row, label in enumerate(formulation.labels) if label[0] not in skipped]
    # Money is counted in the worth of a typical unit, and each row at about its price.
    unit = formulation.instance.money_scale
    profit = formulation.profit / unit
    scale = allowance(np.abs(formulation.rhs[rows]))
    worth = np.abs(duals[rows]) * scale / unit
    weights = (worth + 0.2 * worth.sum() / max(len(rows), 1) + _MIN_WORTH) / scale
    use = formulation.matrix[rows].toarray().T * weights
    limit = formulation.capacity[rows] * weights
    free = np.flatnonzero(formulation.upper > formulation.lower)
    if not len(free):
        return
    doubt = np.abs(reduced_costs[free]) / unit
    noise = np.sort(doubt)[min(len(doubt) - 1, _MIN_CORE)] + _MIN_WORTH
    failures = 0
    while failures < patience and run.elapsed < deadline and not best.is_done:
        order = free[np.argsort(doubt + noise * rng.random(len(doubt)))]
        core = order[: rng.integers(_MIN_CORE, _MAX_CORE)]
        core = core[np.argsort(-profit[core])]
        units = best.units.copy()
        # Outside the core, half of the restarts follow the LP and not the best plan.
        if rng.random() < 0.5:
            settled = np.where(reduced_costs > 0, formulation.upper, formulation.lower)
            units = np.where(np.isin(np.arange(len(units)), core), units, settled)
        found = units[core]
        bounds = formulation.lower[core], formulation.upper[core]
        keys = rng.integers(1, 2**40, len(core))
        gain = _search_core(profit[core], use[core], limit - units @ use, *bounds, found, keys)
        run.count(_MOVES)
        failures += 1
        if (profit @ units + gain) * unit > best.worth + best.builder.min_gain:
            units[core] = found
            if best.consider(units):
                failures = 0


def _search_core(
    profit: Floats,
    use: Floats,
    slack: Floats,
    lower: Floats,
    upper: Floats,
    best: Floats,
    keys: Ints,
) -> float:
    seen = np.zeros(1 << _VISITED_BITS, np.bool_)
    return _walk(profit, use, slack, lower, upper, best, keys, best.copy(), slack.copy(), seen)


@lean_kernel(fastmath={"reassoc", "contract", "nsz"})
def _walk(
    profit: Floats,
    use: Floats,
    slack: Floats,
    lower: Floats,
    upper: Floats,
    best: Floats,
    keys: Ints,
    units: Floats,
    freed: Floats,
    seen: Flags,
) -> float:
    """Add, drop or swap a unit each move, never to a plan seen before; return the best gain.

    Overspending is allowed at a penalty, which rises while it lasts. Items come by falling profit.
    `units` starts as `best` does, `freed` is room for a slack, and `seen` is an empty hash table.
    """
    count, num_rows = use.shape
    key = 0
    gain, best_gain = 0.0, -np.inf
    penalty = 2.0
    mask = len(seen) - 1
    for _ in range(_MOVES):
        top = -np.inf
        dropped = -1
        added = -1
        top_over = 0.0
        for out in range(count, -1, -1):  # `count` stands for no item.
            if out < count and units[out] <= lower[out]:
                continue
            base, out_key = (-profit[out], key - keys[out]) if out < count else (0.0, key)
            for row in range(num_rows):
                freed[row] = slack[row] + (use[out, row] if out < count else 0.0)
            for item in range(count + 1):
                change = base + (profit[item] if item < count else 0.0)
                if change <= top and item < count:
                    break
                if item == out or (item < count and units[item] >= upper[item]):
                    continue
                over = 0.0
                if item < count:
                    for row in range(num_rows):
                        over += max(use[item, row] - freed[row], 0.0)
                else:
                    for row in range(num_rows):
                        over += max(-freed[row], 0.0)
                value = change - penalty * over
                if value > top and not seen[(out_key + (keys[item] if item < count else 0)) & mask]:
                    top = value
                    dropped = out
                    added = item
                    top_over = over
        if dropped < 0:
            break
        for item, sign in ((dropped, -1), (added, 1)):
            if item < count:
                units[item] += sign
                gain = gain + sign * profit[item]
                key = key + sign * keys[item]
                for row in range(num_rows):
                    slack[row] -= sign * use[item, row]
        seen[key & mask] = True
        is_feasible = top_over <= _ROUNDING_EXCESS
        penalty *= 0.9 if is_feasible else 1.01
        if is_feasible and gain > best_gain:
            best_gain = gain
            for item in range(count):
                best[item] = units[item]
    return best_gain


def warm() -> None:
    one = np.ones(1)
    _search_core(one, np.ones((1, 1)), one.copy(), one, one, one.copy(), np.ones(1, np.int64))
