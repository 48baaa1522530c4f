"""The best units of every action at given worths, if no budget or goal links the actions.

A *family* is a prerequisite with all that depend on it, directly or not. A prerequisite with few
units has few *schedules*, which are listed. Under each of them, a dependant that nothing needs
takes its best years first, and a dependant that is itself a prerequisite takes its best schedule
that fits. Both are exact: the first because limits on running totals are nested, so that they form
a polymatroid, and the second by dynamic programming from the last dependants up.

That needs a tree. So an action keeps one dependency: its first on a prerequisite whose schedules
can be listed. The others are *loose*, and are not kept here.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.numerics.kernels import inner_kernel, lean_kernel
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import ROUNDING, allowance

MAX_SCHEDULES = 6000
"""Of one prerequisite. Three units in thirty years have 5,456."""
_MEMBER = np.dtype(
    [
        ("requires", np.int64),  # or -1
        ("ratio", np.float64),
        ("lag_years", np.int64),
        ("min_total", np.float64),
        ("max_total", np.float64),
        ("first_schedule", np.int64),  # a row of `totals`
        ("num_schedules", np.int64),  # 0 unless it is a prerequisite
        ("first_value", np.int64),  # an entry of `values`
        ("chosen", np.int64),
    ]
)


class _Forest(NamedTuple):
    members: NDArray[Any]
    order: Ints
    """Each prerequisite comes before its dependants."""
    lower: Floats
    upper: Floats
    totals: Floats
    """By schedule: 0, and then the units so far in each year."""
    supports: Floats
    """The same with the evaluator's tolerance, as `units_within` adds it."""
    values: Floats
    """For each prerequisite and schedule, the worth of itself and of all that depend on it."""
    room: Floats


class Families:
    """`is_loose` is by dependency. `root` is the first prerequisite of each action's family."""

    def __init__(self, formulation: Formulation) -> None:
        instance = formulation.instance
        lower = formulation.lower.reshape(instance.min_units.shape)
        upper = formulation.upper.reshape(lower.shape)
        members = np.zeros(len(lower), _MEMBER)
        members["requires"] = -1
        members["max_total"] = instance.market
        for pin in instance.pins:
            # The bounds hold a pin on one year, and a ban, which may cover several actions.
            if pin.max > 0 and len(pin.members) == instance.num_years:
                member = members[pin.members[0] // instance.num_years]
                member["min_total"] = max(member["min_total"], np.ceil(pin.min))
                member["max_total"] = min(member["max_total"], np.floor(pin.max))
        listed = [np.zeros((0, instance.num_years + 1))]

        @cache
        def rows_of(*limits: Any) -> tuple[int, int]:
            first = sum(map(len, listed))
            listed.append(_schedules(*limits))
            return first, len(listed[-1])

        self.root: Ints = np.arange(len(members))
        self.is_loose: Flags = np.ones(len(instance.dependencies), np.bool_)
        depth = np.zeros(len(members), np.int64)
        for index, (action, requires, ratio, lag_years) in enumerate(instance.dependencies):
            member, above = members[action], members[requires]
            total = above["min_total"], above["max_total"]
            rows = rows_of(tuple(lower[requires].tolist()), tuple(upper[requires].tolist()), *total)
            if rows[1] and member["requires"] < 0:
                above["first_schedule"], above["num_schedules"] = rows
                member["requires"] = requires
                member["ratio"] = ratio
                member["lag_years"] = min(lag_years, instance.num_years)
                depth[action] = depth[requires] + 1
                self.root[action] = self.root[requires]
                self.is_loose[index] = False
        counts = members["num_schedules"]
        members["first_value"] = counts.cumsum() - counts
        self.is_prerequisite: Flags = counts > 0
        totals = np.concatenate(listed)
        self._forest = _Forest(
            members,
            np.argsort(depth, kind="stable"),
            lower,
            upper,
            totals,
            supports=allowance(totals) * (1 + ROUNDING),
            values=np.zeros(counts.sum()),
            room=np.zeros(instance.num_years),
        )

    def best_units(self, worth: Floats) -> tuple[float, Floats]:
        """The greatest total worth, and its units. Both arrays are by action and year."""
        units = np.zeros_like(worth)
        total = _choose(self._forest, worth, np.argsort(-worth, axis=1), units)
        return total, units

    def regrets(self, worth: Floats, units: Floats) -> Floats:
        """For each action and year, the least worth that is lost by moving a unit in or out.

        The prerequisites stay as they are, so that the regret is infinite where they allow no move.
        """
        forest = self._forest
        members = forest.members
        horizon = units.shape[1]
        totals = np.pad(units.cumsum(axis=1), ((0, 0), (1, 0)))
        years = np.maximum(np.arange(1, horizon + 1) - members["lag_years"][:, None], 0)
        needs = np.flatnonzero(members["requires"] >= 0)
        present = totals[members["requires"][needs, None], years[needs]]
        most = np.repeat(members["max_total"][:, None], horizon, axis=1)
        most[needs] = np.minimum(most[needs], allowance(present) / members["ratio"][needs, None])
        has_room = totals[:, 1:] + 1 <= most
        # A unit that is not carried out stands in one more year, where it is worth nothing.
        after = ((0, 0), (0, 1))
        worth = np.pad(worth, after)
        can_give = np.pad(units > forest.lower, after, constant_values=True)
        can_take = np.pad(units < forest.upper, after, constant_values=True)
        regrets = np.full(worth.shape, np.inf)
        for year in range(horizon + 1):
            is_open = can_give & can_take[:, [year]]
            is_open[:, year] = False
            is_open[:, year + 1 :] &= np.logical_and.accumulate(has_room[:, year:], axis=1)
            lost = np.where(is_open, np.abs(worth - worth[:, [year]]), np.inf)
            regrets = np.minimum(regrets, lost)
            regrets[:, year] = np.minimum(regrets[:, year], lost.min(axis=1))
        return regrets[:, :horizon]


def _schedules(
    lower: tuple[float, ...], upper: tuple[float, ...], min_total: float, max_total: float
) -> Floats:
    """Rows of `totals` for every schedule within the limits, or no rows if they are too many."""
    totals = np.zeros((1, 1))
    for low, high in zip(lower, upper, strict=True):
        counts = np.maximum(np.minimum(high, max_total - totals[:, -1]) - low + 1, 0)
        if counts.sum() > MAX_SCHEDULES:
            return np.zeros((0, len(lower) + 1))
        rows = np.repeat(np.arange(len(totals)), counts.astype(np.int64))
        units = low + np.arange(len(rows)) - np.searchsorted(rows, rows)
        totals = np.column_stack([totals[rows], totals[rows, -1] + units])
    return np.asarray(totals[totals[:, -1] >= min_total])


@lean_kernel
def _choose(forest: _Forest, worth: Floats, best_years: Ints, units: Floats) -> float:
    """Value the schedules from the last dependants up, and then choose from the roots down."""
    members = forest.members
    for action in range(len(members)):
        member = members[action]
        for schedule in range(member.num_schedules):
            row = member.first_schedule + schedule
            value = 0.0
            for year in range(worth.shape[1]):
                count = forest.totals[row, year + 1] - forest.totals[row, year]
                value += worth[action, year] * count
            forest.values[member.first_value + schedule] = value
    for place in range(len(members) - 1, -1, -1):
        action = forest.order[place]
        if members[action].requires >= 0:
            above = members[members[action].requires]
            for schedule in range(above.num_schedules):
                row = above.first_schedule + schedule
                value = _best_under(forest, action, row, worth, best_years, units)
                forest.values[above.first_value + schedule] += value
    total = 0.0
    for place in range(len(members)):
        action = forest.order[place]
        requires = members[action].requires
        row = members[requires].chosen if requires >= 0 else -1
        value = _best_under(forest, action, row, worth, best_years, units)
        if requires < 0:
            total += value
        member = members[action]
        for year in range(worth.shape[1] if member.num_schedules else 0):
            totals = forest.totals[member.chosen]
            units[action, year] = totals[year + 1] - totals[year]
    return total


@inner_kernel(forceinline=True)
def _best_under(
    forest: _Forest, action: int, row: int, worth: Floats, best_years: Ints, units: Floats
) -> float:
    """The worth of an action and its dependants, under a schedule of its prerequisite, or -1.

    It sets the action's `chosen` schedule or else its `units`. Minus infinity if nothing fits.
    """
    member = forest.members[action]
    room = forest.room
    horizon = len(room)
    for year in range(horizon):
        room[year] = member.max_total
        if row >= 0:
            present = forest.supports[row, max(year + 1 - member.lag_years, 0)]
            room[year] = min(room[year], np.floor(present / member.ratio))
    if member.num_schedules:
        best = -np.inf
        for schedule in range(member.num_schedules):
            value = forest.values[member.first_value + schedule]
            if value > best:
                own = member.first_schedule + schedule
                year = 0
                while year < horizon and forest.totals[own, year + 1] <= room[year]:
                    year += 1
                if year == horizon:
                    best = value
                    member.chosen = own
        return best

    total = value = 0.0
    for year in range(horizon):
        units[action, year] = forest.lower[action, year]
        total += units[action, year]
        value += units[action, year] * worth[action, year]
        room[year] -= total
        if room[year] < 0:
            return -np.inf
    for rank in range(horizon):
        year = best_years[action, rank]
        count = forest.upper[action, year] - units[action, year]
        if worth[action, year] <= 0:
            count = min(count, member.min_total - total)
        if room[horizon - 1] <= 0 or (worth[action, year] <= 0 and total >= member.min_total):
            break
        for later in range(year, horizon):
            count = min(count, room[later])
        for later in range(year, horizon):
            room[later] -= count
        units[action, year] += count
        total += count
        value += count * worth[action, year]
    return value if total >= member.min_total else -np.inf
