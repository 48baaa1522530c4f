"""The typed instance and plan. Arrays run over actions, then years, then resources."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints


@dataclass(frozen=True)
class Plan:
    """`units[j, t]` of action j are carried out in the t-th year."""

    units: Ints


class Dependency(NamedTuple):
    action: int
    requires: int
    ratio: float
    lag_years: int


def allowance(right: Floats | float) -> Floats:
    """The most that the left side of a rule may be, given its right side."""
    return np.asarray(right + 1e-6 + 1e-9 * np.abs(right))


@dataclass(frozen=True)
class Instance:
    """What is unlimited, and a goal that is blank or ignored, is infinite."""

    years: Sequence[int]
    actions: Sequence[str]
    names: Sequence[str]
    resources: Sequence[str]
    goal_mwh: Floats
    limit: Floats
    price: Floats
    amount: Floats
    energy_mwh: Floats
    """By action and age."""
    energy_value: Floats
    market: Floats
    min_units: Ints
    max_units: Floats
    dependencies: Sequence[Dependency]
    """Those of a prerequisite come before those that need it."""
    discount_rate: float
    goal_is_limit: bool
    count_after_horizon: bool
    optimality_gap: float

    @property
    def num_years(self) -> int:
        return len(self.years)

    @property
    def has_unpaid_excess(self) -> bool:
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
    def unit_npv(self) -> Floats:
        """What one unit adds, by action and year, if all its recovery is paid."""
        ahead = np.lib.stride_tricks.sliding_window_view(self.discount, self.energy_mwh.shape[1])
        revenue = self.energy_value[:, None] * (self.energy_mwh @ ahead.T)
        return np.asarray(revenue - np.outer(self.amount @ self.price, ahead[:, 0]))

    @cached_property
    def most_units(self) -> Floats:
        """By action and year: what the market, the cap and each budget allow on their own."""
        with np.errstate(divide="ignore"):
            affordable = np.floor(allowance(self.limit) / self.amount[:, None, :]).min(axis=2)
        return np.asarray(np.minimum(np.minimum(self.max_units, self.market[:, None]), affordable))

    @cached_property
    def value_classes(self) -> tuple[Floats, Ints]:
        """The distinct energy values, rising, and each action's place among them."""
        values, classes = np.unique(self.energy_value, return_inverse=True)
        return values, classes

    def empty_plan(self) -> Plan:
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
