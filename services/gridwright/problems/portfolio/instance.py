"""The typed instance and plan. Arrays run over actions, then years, then resources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.changes.pins import Pin

ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE = 1e-6, 1e-9
"""By how much a budget, goal or dependency may be passed. Counts of units hold exactly."""
SMALL_LIMIT = 0.1
"""Of a smaller limit, the tolerance is more than a hundred-thousandth: too much for rounding."""
ROUNDING = 1e-13
"""The share by which two ways of summing the same amounts may differ."""


@dataclass(frozen=True)
class Plan:
    """What is carried out, and when."""

    units: Ints
    """`units[j, t]` of action j are carried out in the t-th year."""


class Dependency(NamedTuple):
    """Each unit of `action` needs `ratio` units of `requires`, at least `lag_years` earlier."""

    action: int
    requires: int
    ratio: float
    lag_years: int


def allowance(right: Floats | float) -> Floats:
    """The most that the left side of a budget, goal or dependency may be, given its right side."""
    return np.asarray(right + ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * np.abs(right))


def units_within(limit: Floats | float, use: Floats | float) -> Floats:
    """The most whole units of this use that keep a limit. Doubt from rounding counts in favour."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(np.floor(allowance(limit) * (1 + ROUNDING) / use))


@dataclass(frozen=True)
class Instance:
    """What is unlimited, and a goal that is blank or ignored, is infinite."""

    years: Sequence[int]
    """The years of the horizon, rising."""
    actions: Sequence[str]
    """Each action's id."""
    names: Sequence[str]
    """Each action's name; empty if it has none."""
    resources: Sequence[str]
    """Each resource's id."""
    goal_mwh: Floats
    """The regulator's goal for recovery, by year."""
    limit: Floats
    """The budget, by year and resource."""
    price: Floats
    """Money for one unit of each resource."""
    amount: Floats
    """What one unit uses, by action and resource."""
    energy_mwh: Floats
    """What one unit recovers, by action and age."""
    energy_value: Floats
    """What a recovered MWh earns, by action."""
    market: Floats
    """The most units over the whole horizon, by action."""
    min_units: Ints
    """The units already committed, by action and year."""
    max_units: Floats
    """The cap, by action and year."""
    dependencies: Sequence[Dependency]
    """Those of a prerequisite come before those that need it."""
    discount_rate: float
    """The yearly rate, as a fraction."""
    goal_is_limit: bool
    """Whether recovery above a goal is forbidden. Otherwise it earns nothing."""
    count_after_horizon: bool
    """Whether revenue after the last year counts."""
    optimality_gap: float
    """A plan within this share of a valid bound is optimal."""
    currency: str = ""
    """The name of the unit of money, if one is given."""
    pins: Sequence[Pin] = ()
    """The planner's own limits. Their members index `Plan.units`, flattened."""
    resource_names: Mapping[str, str] = field(default_factory=dict)
    """The name of each resource that has one, by id."""

    @property
    def num_years(self) -> int:
        """The length of the horizon."""
        return len(self.years)

    @property
    def has_unpaid_excess(self) -> bool:
        """Whether recovery can pass a goal, and then earns nothing."""
        return not self.goal_is_limit and bool(np.isfinite(self.goal_mwh).any())

    @cached_property
    def discount(self) -> Floats:
        """For each year in which anything can be recovered; 0 for one that is not counted."""
        count = self.num_years + self.energy_mwh.shape[1] - 1
        factors = (1.0 + self.discount_rate) ** -np.arange(1.0, count + 1)
        return np.asarray(
            factors * ((np.arange(count) < self.num_years) | self.count_after_horizon)
        )

    @cached_property
    def unit_cost(self) -> Floats:
        """What one unit costs, by action, not discounted."""
        return np.asarray(self.amount @ self.price)

    @cached_property
    def unit_npv(self) -> Floats:
        """What one unit adds, by action and year, if all its recovery is paid."""
        ahead = np.lib.stride_tricks.sliding_window_view(self.discount, self.energy_mwh.shape[1])
        revenue = self.energy_value[:, None] * (self.energy_mwh @ ahead.T)
        return np.asarray(revenue - np.outer(self.unit_cost, ahead[:, 0]))

    @cached_property
    def money_scale(self) -> float:
        """What one unit of a typical action earns, or else costs, discounted; 1 if nothing."""
        cost = self.unit_cost * self.discount[0]
        for sizes in (self.unit_npv[:, 0] + cost, cost):
            if len(sizes := np.sort(sizes[sizes > ROUNDING * cost])):
                return float(sizes[(len(sizes) - 1) // 2])
        return 1.0

    @cached_property
    def unit_limit(self) -> Floats:
        """By action and year: what the market, the cap and each budget allow on their own."""
        affordable = units_within(self.limit, self.amount[:, None, :]).min(axis=2)
        return np.asarray(np.minimum(np.minimum(self.max_units, self.market[:, None]), affordable))

    @property
    def most_units(self) -> Floats:
        """The earlier name of `unit_limit`."""
        return self.unit_limit

    @cached_property
    def value_classes(self) -> tuple[Floats, Ints]:
        """The distinct energy values, rising, and each action's place among them."""
        values, classes = np.unique(self.energy_value, return_inverse=True)
        return values, classes

    def empty_plan(self) -> Plan:
        """The plan that does nothing."""
        return Plan(np.zeros_like(self.min_units))

    def recovery_mwh(self, units: Ints | Floats) -> Floats:
        """By action and year, the years after the horizon included."""
        recovered = np.zeros((len(self.actions), len(self.discount)))
        for year in range(self.num_years):
            ages = slice(year, year + self.energy_mwh.shape[1])
            recovered[:, ages] += units[:, year, None] * self.energy_mwh
        return recovered

    def unpaid_value(self, by_class_mwh: Floats) -> Floats:
        """What the excess over each year's goal forfeits, cheapest energy first.

        The last two axes are value classes and the horizon's years; the class axis is summed away.
        """
        excess = np.maximum(by_class_mwh.sum(axis=-2, keepdims=True) - self.goal_mwh, 0.0)
        cheaper = by_class_mwh.cumsum(axis=-2) - by_class_mwh
        unpaid = np.clip(excess - cheaper, 0.0, by_class_mwh)
        return np.asarray((unpaid * self.value_classes[0][:, None]).sum(axis=-2))
