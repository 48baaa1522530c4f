"""A route's Pareto frontier: for each setting, the plans seen that no other plan beats.

Plans are compared by loss, and also by cost if there is a budget and by CML if there is a target.
Here a plan's loss includes its cost, and neither includes a shared device or a Lagrange price.
"""

import threading
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.automation.faults.fault_data import Records, record
from gridwright.problems.numerics.kernels import ZERO, inner_kernel, lean_kernel

_POINT = record(setting=int, cost=float, loss=float, cml=float)
_RULES = record(
    cml_value_eur=float,
    indicator_value_eur=float,
    by_cost=bool,
    by_cml=bool,
    count=int,
    has_overflowed=bool,
)
_CAPACITY = 4096


class Recorder(NamedTuple):
    """Room for the frontier that one search finds. With no room, nothing is recorded."""

    rules: Records
    points: Records
    plans: Flags


class Frontier:
    """Several threads may add to it. It stays empty unless plans are compared by cost or CML."""

    def __init__(self, rules: Records, num_items: int) -> None:
        self.points = np.zeros(0, _POINT)
        self.plans: Flags = np.zeros((0, num_items), dtype=np.bool_)
        self._rules = rules
        self._lock = threading.Lock()
        self._capacity = _CAPACITY if rules["by_cost"][0] or rules["by_cml"][0] else 0
        self._idle = self._recorder(0)

    def recorder(self, listed: Ints | None = None) -> Recorder:
        """For a search on all items, or on the listed ones."""
        if not self._capacity:
            return self._idle
        return self._recorder(self._capacity, None if listed is None else len(listed))

    def absorb(self, found: Recorder, listed: Ints | None = None) -> None:
        if not self._capacity:
            return
        if listed is not None:
            plans = np.zeros((found.rules["count"][0], self.plans.shape[1]), dtype=np.bool_)
            plans[:, listed] = found.plans[: len(plans)]
            found = found._replace(plans=plans)
        with self._lock:
            count = len(self.points)
            merged = self._recorder(count + int(found.rules["count"][0]) + 1)
            merged.points[:count], merged.plans[:count] = self.points, self.plans
            count = _merge(merged, count, found)
            self.points = merged.points[:count]
            self.plans = merged.plans[:count]

    def _recorder(self, capacity: int, num_items: int | None = None) -> Recorder:
        plans = np.empty((capacity, num_items or self.plans.shape[1]), dtype=np.bool_)
        return Recorder(self._rules.copy(), np.empty(capacity, _POINT), plans)


def new_rules(
    cml_value_eur: float, indicator_value_eur: float, *, by_cost: bool, by_cml: bool
) -> Records:
    return np.array([(cml_value_eur, indicator_value_eur, by_cost, by_cml, 0, False)], _RULES)


@inner_kernel
def remember(recorder: Recorder, items: Records, cml: float, superfluous: int) -> None:
    """Record the plan of the items that are bought, unless a recorded one is as good."""
    rules = recorder.rules[0]
    setting = ZERO
    cost = 0.0
    for index in range(len(items)):
        if items[index].is_bought:
            setting |= items[index].bit
            cost += items[index].cost
    loss = cost + rules.cml_value_eur * cml - rules.indicator_value_eur * superfluous
    place = _insert(recorder, setting, cost, loss, cml)
    for index in range(len(items) if place >= 0 else 0):
        recorder.plans[place, index] = items[index].is_bought


@lean_kernel
def _merge(recorder: Recorder, count: int, found: Recorder) -> int:
    recorder.rules[0].count = count
    for other in range(found.rules[0].count):
        point = found.points[other]
        place = _insert(recorder, point.setting, point.cost, point.loss, point.cml)
        for index in range(found.plans.shape[1] if place >= 0 else 0):
            recorder.plans[place, index] = found.plans[other, index]
    return int(recorder.rules[0].count)


@inner_kernel
def _insert(recorder: Recorder, setting: int, cost: float, loss: float, cml: float) -> int:
    """Add a point and drop those that it beats; return its place, or -1 if it is beaten."""
    rules = recorder.rules[0]
    points = recorder.points
    for place in range(rules.count - 1, -1, -1):
        point = points[place]
        if point.setting != setting:
            continue
        more_cost, more_cml = (cost - point.cost) * rules.by_cost, (cml - point.cml) * rules.by_cml
        if loss >= point.loss and more_cost >= 0 and more_cml >= 0:
            return -1
        if loss <= point.loss and more_cost <= 0 and more_cml <= 0:
            rules.count -= 1
            points[place] = points[rules.count]
            for index in range(recorder.plans.shape[1]):
                recorder.plans[place, index] = recorder.plans[rules.count, index]
    if rules.count == len(points):
        rules.has_overflowed = True
        rules.count -= 1
    point = points[rules.count]
    point.setting = setting
    point.cost, point.loss = cost, loss
    point.cml = cml
    rules.count += 1
    return int(rules.count - 1)
