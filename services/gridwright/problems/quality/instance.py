"""The typed instance and plan. Years are indices from 0; arrays are by district, then year."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridwright.problems.arrays import Floats, Ints

MONEY_TOLERANCE_KEUR = 1e-4


@dataclass(frozen=True)
class Programme:
    """A district's local programme: the corners of total gain against total spending."""

    spend_keur: Floats
    gain_min: Floats

    def gain(self, spent_keur: Floats) -> Floats:
        return np.asarray(np.interp(spent_keur, self.spend_keur, self.gain_min))

    def after(self, spent_keur: float) -> "Programme":
        """What is left once this much is spent, counted from there."""
        spend = np.append(spent_keur, self.spend_keur[self.spend_keur > spent_keur])
        gain = self.gain(spend)
        return Programme(spend - spent_keur, gain - gain[0])


@dataclass(frozen=True)
class Tariff:
    """The bands in which a district's minutes are priced, with its loads already applied."""

    from_min: Floats
    keur_per_min: Floats

    def value(self, minutes: Floats) -> Floats:
        """The price of all minutes from 0 up to these."""
        widths = np.append(np.diff(self.from_min), np.inf)
        total = np.zeros(np.shape(minutes))
        for start, width, price in zip(self.from_min, widths, self.keur_per_min, strict=True):
            total += price * np.minimum(np.maximum(minutes - start, 0.0), width)
        return total


@dataclass(frozen=True)
class District:
    """One district, with the regulator's terms by year. What has no limit is infinite."""

    id: str
    programme: Programme
    tariff: Tariff
    known_cml_min: Floats
    """The years before the horizon that the first average reaches, then the closed years."""
    start_cml_min: float
    """The CML of every open year if nothing more is done."""
    standard_min: Floats
    reward_edge_min: Floats
    penalty_edge_min: Floats
    max_reward_keur: Floats
    max_penalty_keur: Floats
    ceiling_min: Floats
    upgrades: Ints
    upgrade_gain_min: Floats
    """What each of `upgrades` gains here."""


@dataclass(frozen=True)
class Region:
    """A region with a budget, which is infinite in the years that have none."""

    id: str
    districts: Ints
    budget_keur: Floats


@dataclass(frozen=True)
class Upgrade:
    """It may be built from year `first` to year `last`, which may lie outside the horizon."""

    id: str
    cost_keur: float
    first: int
    last: int


@dataclass(frozen=True)
class Outcomes:
    """How a project may turn out: its gain is multiplied by `factor[outcome, year]`."""

    probability: Floats
    factor: Floats

    @classmethod
    def nominal(cls, num_years: int) -> "Outcomes":
        return cls(np.ones(1), np.ones((1, num_years)))


@dataclass(frozen=True)
class Plan:
    """Local spending, and each upgrade's year. The number of years stands for never."""

    spend_keur: Floats
    upgrade_year: Ints

    def before(self, year: int) -> "Plan":
        """This plan up to a year, and nothing from that year on."""
        never = self.spend_keur.shape[1]
        return Plan(
            np.where(np.arange(never) < year, self.spend_keur, 0.0),
            np.where(self.upgrade_year < year, self.upgrade_year, never),
        )


@dataclass(frozen=True)
class Instance:
    """The first `num_closed` years are over, and `committed` is what was done in them."""

    years: tuple[int, ...]
    budget_keur: Floats
    instalments: Ints
    districts: tuple[District, ...]
    regions: tuple[Region, ...]
    upgrades: tuple[Upgrade, ...]
    num_closed: int
    committed: Plan
    outcomes: Outcomes
    maximises_expectation: bool
    discount_rate: float
    average_years: int
    payment_lag_years: float
    pays_from_band_edge: bool
    limits_worst_case: bool
    tolerance_min: float
    samples: int
    sample_seed: int
    cvar_level: float

    @property
    def num_years(self) -> int:
        return len(self.years)

    @cached_property
    def upgrade_cost_keur(self) -> Floats:
        return np.array([upgrade.cost_keur for upgrade in self.upgrades])

    @cached_property
    def discount(self) -> Floats:
        """What 1 k€ spent in each year is worth in the first."""
        return (1.0 + self.discount_rate) ** -np.arange(self.num_years, dtype=np.float64)

    @cached_property
    def reward_worth(self) -> Floats:
        """What 1 k€ earned in each year is worth, given that it is paid late."""
        return np.asarray(self.discount * (1.0 + self.discount_rate) ** -self.payment_lag_years)

    @cached_property
    def instalment_worth(self) -> Floats:
        """[year, later]: the worth of the part of 1 k€ of penalty that falls due in a later year.

        Instalments past the horizon are counted with its last year, the last that can cancel them.
        """
        worth = np.zeros((self.num_years, self.num_years))
        for year, count in enumerate(self.instalments):
            for delay in range(count):
                share = (1.0 + self.discount_rate) ** -delay / count
                worth[year, min(year + delay, self.num_years - 1)] += (
                    self.reward_worth[year] * share
                )
        return worth

    @cached_property
    def ceiling_factor(self) -> Floats:
        """The share of its stated gain with which a project counts towards each year's ceiling."""
        if self.limits_worst_case:
            return np.asarray(self.outcomes.factor.min(axis=0))
        return np.ones(self.num_years)

    def upgrade_spend_keur(self, plan: Plan) -> Floats:
        """What a plan's upgrades cost in each year."""
        by_year = np.bincount(plan.upgrade_year, self.upgrade_cost_keur, self.num_years + 1)
        return by_year[:-1].astype(np.float64)

    def yearly_spend_keur(self, plan: Plan) -> Floats:
        return np.asarray(plan.spend_keur.sum(axis=0) + self.upgrade_spend_keur(plan))

    def building_years(self, upgrade: int) -> range:
        """The open years in which an upgrade may still be built."""
        if self.committed.upgrade_year[upgrade] < self.num_closed:
            return range(0)
        window = self.upgrades[upgrade]
        return range(max(window.first, self.num_closed), min(window.last + 1, self.num_years))

    def remaining_programme(self, district: int) -> Programme:
        """A district's programme from where the closed years left it."""
        spent = float(self.committed.spend_keur[district].sum())
        return self.districts[district].programme.after(spent)
