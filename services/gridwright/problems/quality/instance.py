"""The typed instance and plan. Years are indices from 0; arrays are by district, then year."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.changes.pins import Pin

MONEY_TOLERANCE_KEUR = 1e-4
"""What `Instance.money_tolerance_keur` gives for amounts of ordinary size."""
ROUNDING_GAIN_MIN = 1e-9
"""By how much two ways of summing a district's gains may differ."""
_CORNER_MARGIN_MIN = 1e-10
"""Rounding must not carry a need across a stage that gains nothing."""
_SMALL_MONEY_SHARE = 1e-7
"""Where all amounts are small, this share of their scale is the tolerance on money."""
_LARGE_MONEY_SHARE = 1e-10
"""The share of a large limit to which sums of spending can be trusted."""


@dataclass(frozen=True)
class Programme:
    """A district's local programme: the corners of total gain against total spending."""

    spend_keur: Floats
    """Total spending at each corner, rising from 0."""
    gain_min: Floats
    """The total fall in CML at each corner."""

    def gain(self, spent_keur: Floats) -> Floats:
        """The fall in CML for this total spending."""
        return np.asarray(np.interp(spent_keur, self.spend_keur, self.gain_min))

    def spending_for(self, gain_min: float) -> float:
        """The least total spending that gains this much, or else that gains all it can."""
        wanted = min(gain_min, self.gain_min[-1])
        corner = int(np.searchsorted(self.gain_min, wanted - _CORNER_MARGIN_MIN))
        stage = slice(max(corner - 1, 0), corner + 1)
        return float(np.interp(wanted, self.gain_min[stage], self.spend_keur[stage]))

    def after(self, spent_keur: float) -> "Programme":
        """What is left once this much is spent, counted from there."""
        spend = np.append(spent_keur, self.spend_keur[self.spend_keur > spent_keur])
        gain = self.gain(spend)
        return Programme(spend - spent_keur, gain - gain[0])


@dataclass(frozen=True)
class Tariff:
    """The bands in which a district's minutes are priced, with its loads already applied."""

    from_min: Floats
    """Where each band starts, rising from 0."""
    keur_per_min: Floats
    """The price of a minute in each band."""

    def value(self, minutes: Floats) -> Floats:
        """The price of all minutes from 0 up to these."""
        total = np.zeros(np.shape(minutes))
        for start, width, price in self._bands:
            total += price * np.minimum(np.maximum(minutes - start, 0.0), width)
        return total

    @cached_property
    def _bands(self) -> list[list[float]]:
        widths = np.diff(self.from_min, append=np.inf)
        return list(np.column_stack([self.from_min, widths, self.keur_per_min]).tolist())


@dataclass(frozen=True)
class District:
    """One district, with the regulator's terms by year. What has no limit is infinite."""

    id: str
    """The district's id."""
    programme: Programme
    """Its whole local programme, closed years included."""
    tariff: Tariff
    """The price of its minutes."""
    known_cml_min: Floats
    """The years before the horizon that the first average reaches, then the closed years."""
    start_cml_min: float
    """The CML of every open year if nothing more is done."""
    standard_min: Floats
    """The indicator that the regulator asks for."""
    reward_edge_min: Floats
    """The lower edge of the dead band."""
    penalty_edge_min: Floats
    """The upper edge of the dead band."""
    max_reward_keur: Floats
    """The cap on the reward."""
    max_penalty_keur: Floats
    """The cap on the penalty."""
    ceiling_min: Floats
    """The hard limit on the year's CML."""
    upgrades: Ints
    """The upgrades that lower its CML."""
    upgrade_gain_min: Floats
    """What each of `upgrades` gains here."""
    name: str = ""
    """Its name; empty if it has none."""


@dataclass(frozen=True)
class Region:
    """A region with a budget."""

    id: str
    """The region's id."""
    districts: Ints
    """The districts whose local spending counts against the budget."""
    budget_keur: Floats
    """By year; infinite in the years that have none."""


@dataclass(frozen=True)
class Upgrade:
    """A large project, built at most once."""

    id: str
    """The upgrade's id."""
    cost_keur: float
    """Paid in full in the year of building."""
    first: int
    """The first year in which it may be built, which may lie outside the horizon."""
    last: int
    """The last such year."""
    name: str = ""
    """Its name; empty if it has none."""


@dataclass(frozen=True)
class Outcomes:
    """How a project may turn out."""

    probability: Floats
    """Of each outcome."""
    factor: Floats
    """By outcome and year: what the stated gain is multiplied by."""

    @classmethod
    def nominal(cls, num_years: int) -> "Outcomes":
        """The one outcome in which a project gains as stated."""
        return cls(np.ones(1), np.ones((1, num_years)))


@dataclass(frozen=True)
class Plan:
    """What is spent and built, and when."""

    spend_keur: Floats
    """Local spending, by district and year."""
    upgrade_year: Ints
    """Each upgrade's year. The number of years stands for never."""

    def before(self, year: int) -> "Plan":
        """This plan up to a year, and nothing from that year on."""
        never = self.spend_keur.shape[1]
        return Plan(
            np.where(np.arange(never) < year, self.spend_keur, 0.0),
            np.where(self.upgrade_year < year, self.upgrade_year, never),
        )


@dataclass(frozen=True)
class Instance:
    """A distributor's districts, projects and budgets, and the regulation that it works under."""

    years: tuple[int, ...]
    """The calendar years of the horizon, rising."""
    budget_keur: Floats
    """By year, for local programmes and upgrades together; infinite if there is none."""
    instalments: Ints
    """In how many yearly parts each year's penalty is paid."""
    districts: tuple[District, ...]
    """In the order of their table."""
    regions: tuple[Region, ...]
    """Those that have a budget."""
    upgrades: tuple[Upgrade, ...]
    """In the order of their table."""
    num_closed: int
    """How many of the first years are over."""
    committed: Plan
    """What was done in the closed years, and nothing after them."""
    outcomes: Outcomes
    """How each project may turn out, independently of the others."""
    maximises_expectation: bool
    """Whether the objective is expected profit, and not nominal profit."""
    discount_rate: float
    """The yearly rate, as a fraction."""
    average_years: int
    """The years in the moving average of CML that is the indicator."""
    payment_lag_years: float
    """From a year's performance to its reward or first instalment."""
    pays_from_band_edge: bool
    """Whether payments count from the dead band's edge, and not from the standard."""
    limits_worst_case: bool
    """Whether ceilings must hold in the worst outcome, and not only in the nominal one."""
    tolerance_min: float
    """By how much a threshold may be missed and still count as met."""
    samples: int
    """How many Monte Carlo samples the statistics of profit use."""
    sample_seed: int
    """The seed of those samples."""
    cvar_level: float
    """The share of lowest profits that CVaR averages."""
    pins: Sequence[Pin] = ()
    """The planner's own limits. Their members index `amounts`, flattened."""

    @property
    def num_years(self) -> int:
        """The length of the horizon, closed years included."""
        return len(self.years)

    @cached_property
    def upgrade_cost_keur(self) -> Floats:
        """What each upgrade costs."""
        return np.array([upgrade.cost_keur for upgrade in self.upgrades])

    @cached_property
    def money_scale_keur(self) -> float:
        """A typical amount: the price of all of a district's minutes, or of 20 stages if less.

        The lesser of the two is not misled by a huge number that stands for "no limit".
        """
        prices = [float(d.tariff.value(np.array(d.start_cml_min))) for d in self.districts]
        stages = [np.diff(district.programme.spend_keur) for district in self.districts]
        costs = 20 * np.concatenate([*stages, self.upgrade_cost_keur])
        positive = [sizes[sizes > 0] for sizes in (np.array(prices), costs)]
        return min((float(np.median(sizes)) for sizes in positive if len(sizes)), default=1000.0)

    def money_tolerance_keur(self, limit_keur: Floats | float) -> Floats:
        """By how much spending may miss a budget, a pin or a committed amount of this size.

        It grows with amounts too large to add up more exactly, and shrinks where all are small.
        """
        scale = self.money_scale_keur
        absolute = MONEY_TOLERANCE_KEUR if scale >= 10 else _SMALL_MONEY_SHARE * scale
        return np.asarray(
            np.maximum(absolute, _LARGE_MONEY_SHARE * np.nan_to_num(limit_keur, posinf=0.0))
        )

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

    def amounts(self, plan: Plan) -> Floats:
        """By project and year: each district's spending, then 1 where each upgrade is built."""
        is_built = plan.upgrade_year[:, None] == np.arange(self.num_years)
        return np.vstack([plan.spend_keur, is_built])

    def yearly_spend_keur(self, plan: Plan) -> Floats:
        """What a plan's local programmes and upgrades cost in each year."""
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
