"""The cheapest single route through each subset of a few customers, by label setting.

This is Held and Karp's recursion over subsets, which are bit masks. A *label* is a partial route:
its last stop, its clock, its km and whether it has had the break. A label is dropped if another is
no later and no longer. No triangle inequality is assumed, and the clock is summed in the
evaluator's order, so that both accept the same routes to the last digit.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.instance import (
    SHIFT_TOLERANCE_MINUTES,
    SUM_ROUNDING,
    Break,
    Instance,
)
from gridwright.problems.numerics.kernels import lean_kernel
from gridwright.sdk import InputError
from gridwright_plugins.inspection._auto.records import Records, record_type

_LABEL = np.dtype(
    [("minutes", "f8"), ("km", "f8"), ("parent", "i4"), ("last", "i2"), ("is_rested", "i2")]
)
_VISIT = record_type("earliest latest service")
_RULES = record_type("shift km_cost minute_cost break_minutes break_earliest break_latest")
_SUBSET = record_type("cost", "first_label best_label")
_MAX_LABELS = 80_000_000
_NO_BREAK = Break(math.inf, math.inf, math.inf)


def leg_matrices(instance: Instance, points: Ints) -> tuple[Floats, Floats]:
    """The minutes, with parking, and the km from each point to each other."""
    legs = instance.legs(np.repeat(points, len(points)), np.tile(points, len(points)))
    shape = (len(points), len(points))
    return (legs.minutes + legs.parking_minutes).reshape(shape), legs.km.reshape(shape)


class SingleRoutes:
    """`cost` is each subset's least cost as one route from one depot; infinite if none fits.

    `minutes` and `km` are square, with a last row for the depot's start and a last column for its
    end. A raised `stop_flag` leaves the later subsets at infinity.
    """

    def __init__(
        self,
        instance: Instance,
        depot: int,
        customers: Ints,
        legs: tuple[Floats, Floats],
        stop_flag: NDArray[np.uint8],
    ) -> None:
        rest = instance.crew_break or _NO_BREAK
        count = len(customers)
        visits = np.zeros(count, _VISIT)
        visits["earliest"], visits["latest"] = instance.windows[customers].T
        visits["latest"] += SHIFT_TOLERANCE_MINUTES
        visits["service"] = instance.customers.service_minutes[customers]
        rules = (
            instance.depot_shift_minutes[depot] + SHIFT_TOLERANCE_MINUTES,
            *(instance.cost_per_km, instance.cost_per_hour / 60),
            *(rest.minutes, rest.earliest_minute, rest.latest_minute + SHIFT_TOLERANCE_MINUTES),
        )
        # Where km cost nothing, they must not keep a label alive.
        minutes, km = legs[0], legs[1] * (instance.cost_per_km > 0)
        capacity = 4 * (count + 1) << count
        while True:
            self._labels = np.empty(min(capacity, _MAX_LABELS), _LABEL)
            self._subsets = np.zeros((1 << count) + 1, _SUBSET)
            self._subsets["cost"] = math.inf
            arrays = (np.array([rules], _RULES), self._subsets, self._labels, stop_flag)
            if _set_labels(minutes, km, visits, *arrays):
                break
            if capacity >= _MAX_LABELS:
                raise InputError("the instance has too many partial routes to be solved exactly")
            capacity *= 4
        self.cost: Floats = self._subsets["cost"][:-1] + instance.cost_per_route

    def order(self, subset: int) -> list[int]:
        """The members of a subset in the order of its cheapest route."""
        label = self._labels[self._subsets["best_label"][subset]]
        backwards = []
        while label["parent"] >= 0:
            backwards.append(int(label["last"]))
            label = self._labels[label["parent"]]
        return backwards[::-1]


def warm() -> None:
    arrays = (np.zeros(0, _VISIT), np.zeros(1, _RULES), np.zeros(2, _SUBSET), np.zeros(2, _LABEL))
    _set_labels(np.zeros((1, 1)), np.zeros((1, 1)), *arrays, np.zeros(1, np.uint8))


@lean_kernel
def _set_labels(
    minutes: Floats,
    km: Floats,
    visits: Records,
    rules: Records,
    subsets: Records,
    labels: Records,
    stop_flag: NDArray[np.uint8],
) -> bool:
    """Returns False if `labels` is too short."""
    depot = len(visits)
    rule = rules[0]
    used = 1 + (rule.break_earliest <= rule.break_latest < math.inf)
    for index in range(used):
        label = labels[index]
        label.minutes = rule.break_earliest + rule.break_minutes if index else 0.0
        label.km = 0.0
        label.parent = -1
        label.last = depot
        label.is_rested = index
    for subset in range(1, len(subsets) - 1):
        if stop_flag[0]:
            break
        own = subsets[subset]
        own.first_label = used
        for last in range(depot):
            if not subset >> last & 1:
                continue
            visit = visits[last]
            rivals = used
            rest = subset ^ (1 << last)
            for parent in range(subsets[rest].first_label, subsets[rest + 1].first_label):
                before = labels[parent]
                start = before.minutes + minutes[before.last, last]
                start = start if start > visit.earliest else visit.earliest
                length = before.km + km[before.last, last]
                is_on_time = start <= visit.latest
                clock = start + visit.service
                for is_rested in range(before.is_rested, 2):
                    if is_rested > before.is_rested:
                        start = clock if clock > rule.break_earliest else rule.break_earliest
                        clock = start + rule.break_minutes
                        is_on_time = start <= rule.break_latest
                    if not is_on_time or clock > rule.shift:
                        break
                    index = rivals
                    is_dominated = False
                    while index < used and not is_dominated:
                        rival = labels[index]
                        if rival.is_rested == is_rested:
                            is_dominated = rival.minutes <= clock and rival.km <= length * (
                                1 + SUM_ROUNDING
                            )
                            if not is_dominated and clock <= rival.minutes and length <= rival.km:
                                used = used - 1
                                index = index - 1
                                labels[index + 1] = labels[used]
                        index += 1
                    if not is_dominated:
                        if used == len(labels):
                            return False
                        label = labels[used]
                        used = used + 1
                        label.minutes, label.km = clock, length
                        label.parent = parent
                        label.last = last
                        label.is_rested = is_rested
        for index in range(own.first_label, used):
            label = labels[index]
            end = label.minutes + minutes[label.last, depot]
            if end <= rule.shift and (label.is_rested or end <= rule.break_latest):
                cost = rule.km_cost * (label.km + km[label.last, depot]) + rule.minute_cost * end
                if cost < own.cost:
                    own.cost = cost
                    own.best_label = index
    return True
