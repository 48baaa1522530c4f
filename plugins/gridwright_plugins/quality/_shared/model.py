"""What is still to decide, as the searches see it. Years here count from the first open year."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.loading import load
from gridwright.problems.quality import regulation
from gridwright.problems.quality.instance import MONEY_TOLERANCE_KEUR, Instance, Outcomes, Plan
from gridwright.problems.quality.problem import PROBLEM
from gridwright.sdk import Run
from gridwright_plugins.quality._shared import payoff as payoffs
from gridwright_plugins.quality._shared.ceilings import spending_floor
from gridwright_plugins.quality._shared.payments import fill_windows, payments
from gridwright_plugins.quality._shared.payoff import Payoff
from gridwright_plugins.quality._shared.schedule import SLACK_KEUR, best_schedule

Timing = tuple[int, ...]
"""The year of each of a district's upgrades that can still be built."""

_MAX_CACHED_CELLS = 12_000_000  # Of 32 bytes each.
# A kernel cannot read the clock, so one call may visit only so many outcome-years.
_MAX_WORK, _WORK_A_VARIABLE = 10_000_000, 30


@dataclass(frozen=True)
class Decisions:
    """Cumulative local spending [district, year], and each upgrade's year or `Model.never`."""

    spent_keur: Floats
    upgrade_year: Ints

    def copy(self) -> "Decisions":
        return Decisions(self.spent_keur.copy(), self.upgrade_year.copy())


class Found(NamedTuple):
    """A district's best point, if it beats what it had to; its value; a bound on all points."""

    point: Floats | None
    value: float
    bound: float


def yearly(cumulative: Floats) -> Floats:
    amounts = cumulative.copy()
    amounts[..., 1:] -= cumulative[..., :-1]
    return amounts


class Model:
    """Districts, which only budgets and upgrades tie together.

    A district with more than `most_outcomes` joint outcomes is valued on an even sample of its
    upgrades' outcomes, and `is_exact` is then false.
    """

    def __init__(
        self, instance: Instance, run: Run[Plan], *, expected: bool, most_outcomes: int
    ) -> None:
        self.instance, self.run = instance, run
        closed, count = instance.num_closed, len(instance.districts)
        self.num_years = self.never = instance.num_years - closed
        self.districts = range(count)
        self.discount = instance.discount[closed:].copy()
        self.budget_keur = instance.budget_keur[closed:]
        # A last, endless budget serves the districts of regions that have none.
        budgets = [region.budget_keur[closed:] for region in instance.regions]
        self.region_budget_keur = np.vstack([*budgets, np.full(self.num_years, np.inf)])
        self.region_of = np.full(count, len(budgets))
        for index, region in enumerate(instance.regions):
            self.region_of[region.districts] = index
        self.cost_keur = instance.upgrade_cost_keur
        self.building_years = [self._affordable_years(u) for u in range(len(instance.upgrades))]
        self.upgrades_of = [
            [u for u in district.upgrades.tolist() if self.building_years[u]]
            for district in instance.districts
        ]
        self.districts_of: list[list[int]] = [[] for _ in instance.upgrades]
        for district, upgrades in enumerate(self.upgrades_of):
            for upgrade in upgrades:
                self.districts_of[upgrade].append(district)
        self.programmes = [instance.remaining_programme(district) for district in self.districts]
        limits = np.minimum(self.budget_keur, self.region_budget_keur[self.region_of])
        self.cap_keur = np.minimum(limits, [[each.spend_keur[-1]] for each in self.programmes])
        self.sunk_keur = float(instance.yearly_spend_keur(instance.committed) @ instance.discount)

        self._outcomes = instance.outcomes if expected else Outcomes.nominal(instance.num_years)
        self._windows = payoffs.find_windows(instance, self._outcomes)
        self.point_size = self.num_years + len(self._windows[0])
        each, most_upgrades = len(self._outcomes.probability), max(map(len, self.upgrades_of))
        self._most_upgrade_outcomes = max(most_outcomes // each, 1)
        self.is_exact = each**most_upgrades <= self._most_upgrade_outcomes
        self._payoffs: dict[tuple[int, Timing], Payoff] = {}
        self._cached_cells = 0
        self.floor_keur = lru_cache(100_000)(self._floor_keur)
        self._pieces = cache(lambda d: payoffs.find_pieces(instance, instance.districts[d]))

    @cached_property
    def idle_keur(self) -> Floats:
        """Each district's payments if nothing more is done."""
        point, never = np.zeros(self.point_size), self.nothing().upgrade_year
        return np.array([self.payments(d, self.timing(d, never), point) for d in self.districts])

    def payoff(self, district: int, timing: Timing) -> Payoff:
        """Kept while memory allows; the least recently used go first."""
        payoff = self._payoffs.pop((district, timing), None)
        if payoff is None:
            payoff = self._make_payoff(district, timing)
            self._cached_cells += _cells(payoff)
            while self._cached_cells > _MAX_CACHED_CELLS and self._payoffs:
                self._cached_cells -= _cells(self._payoffs.pop(next(iter(self._payoffs))))
        self._payoffs[district, timing] = payoff
        return payoff

    def nothing(self) -> Decisions:
        spent = np.zeros((len(self.districts), self.num_years))
        return Decisions(spent, np.full(len(self.cost_keur), self.never))

    def timing(self, district: int, upgrade_year: Ints) -> Timing:
        return tuple([int(upgrade_year[upgrade]) for upgrade in self.upgrades_of[district]])

    def whole_box(self) -> Floats:
        return np.array([np.zeros(self.point_size), np.full(self.point_size, np.inf)])

    def best_schedule(
        self,
        district: int,
        timing: Timing,
        price: Floats,
        *,
        tolerance: float,
        most_nodes: int,
        to_beat: float = -np.inf,
        cap_keur: Floats | None = None,
        box: Floats | None = None,
    ) -> Found:
        """The schedule with the most payments less priced spending that keeps the ceilings."""
        floor = self.floor_keur(district, timing)
        if np.isinf(floor[-1]):
            return Found(None, -np.inf, -np.inf)
        payoff, years = self.payoff(district, timing), self.num_years
        box = self.whole_box() if box is None else box.copy()
        box[0, :years] = np.maximum(box[0, :years], floor)
        box[1, :years] = np.minimum(box[1, :years], payoff.spend[-1])
        cap = self.cap_keur[district]
        if cap_keur is not None:
            cap = np.minimum(np.maximum(cap_keur, 0.0), cap)
        work = payoff.window_of.size + _WORK_A_VARIABLE * self.point_size * years // 4
        most_nodes = min(most_nodes, max(1, _MAX_WORK // work))
        point, value, bound, nodes = best_schedule(
            payoff, price, cap, box, to_beat, tolerance, most_nodes
        )
        self.run.count(nodes)
        return Found(point if value > to_beat else None, value, bound)

    def point(self, district: int, timing: Timing, spent_keur: Floats) -> Floats:
        point = np.zeros(self.point_size)
        point[: self.num_years] = spent_keur
        fill_windows(self.payoff(district, timing), point)
        return point

    def payments(self, district: int, timing: Timing, point: Floats) -> float:
        return payments(self.payoff(district, timing), point[self.num_years :])

    def value(self, district: int, timing: Timing, spent_keur: Floats) -> float:
        """A district's payments less its discounted spending."""
        point = self.point(district, timing, spent_keur)
        return self.payments(district, timing, point) - float(self.discount @ yearly(spent_keur))

    def keeps_ceilings(self, district: int, timing: Timing, spent_keur: Floats) -> bool:
        return bool((spent_keur >= self.floor_keur(district, timing) - SLACK_KEUR).all())

    def upgrade_spend_keur(self, upgrade_year: Ints) -> Floats:
        return np.bincount(upgrade_year, self.cost_keur, self.never + 1)[:-1].astype(np.float64)

    def money_left_keur(self, decisions: Decisions) -> tuple[Floats, Floats]:
        """What is left of the total budgets, and of each region's."""
        spend, regional = yearly(decisions.spent_keur), self.region_budget_keur.copy()
        np.subtract.at(regional, self.region_of, spend)
        upgrades = self.upgrade_spend_keur(decisions.upgrade_year)
        return self.budget_keur - spend.sum(axis=0) - upgrades, regional

    def profit(self, decisions: Decisions) -> float:
        """The objective, or minus infinity if a budget or ceiling is broken."""
        if any(
            (left < -MONEY_TOLERANCE_KEUR / 2).any() for left in self.money_left_keur(decisions)
        ):
            return -np.inf
        total = -self.sunk_keur - self.discount @ self.upgrade_spend_keur(decisions.upgrade_year)
        for district, spent in enumerate(decisions.spent_keur):
            timing = self.timing(district, decisions.upgrade_year)
            if not self.keeps_ceilings(district, timing, spent):
                return -np.inf
            total += self.value(district, timing, spent)
        return float(total)

    def decisions(self, plan: Plan) -> Decisions:
        """The open years of a feasible plan."""
        closed = self.instance.num_closed
        ends = [[programme.spend_keur[-1]] for programme in self.programmes]
        spent = np.minimum(plan.spend_keur[:, closed:].cumsum(axis=1), ends)
        years = [
            year - closed if year - closed in allowed else self.never
            for year, allowed in zip(plan.upgrade_year, self.building_years, strict=True)
        ]
        return Decisions(spent, np.array(years, dtype=np.int64))

    def _affordable_years(self, upgrade: int) -> list[int]:
        instance = self.instance
        least_keur = self.cost_keur[upgrade] - MONEY_TOLERANCE_KEUR / 4
        years = instance.building_years(upgrade)
        return [t - instance.num_closed for t in years if instance.budget_keur[t] >= least_keur]

    def _upgrade_gains(self, district: int, timing: Timing) -> Floats:
        """[built upgrade, year of the horizon]: its stated gain."""
        data = self.instance.districts[district]
        gain = data.upgrade_gain_min[np.isin(data.upgrades, self.upgrades_of[district])]
        years = np.arange(-self.instance.num_closed, self.num_years)
        built_in = np.array(timing, dtype=np.int64)
        return np.asarray(gain[:, None] * (years >= built_in[:, None]))[built_in < self.never]

    def _floor_keur(self, district: int, timing: Timing) -> Floats:
        data = self.instance.districts[district]
        if np.isinf(data.ceiling_min).all():
            return np.zeros(self.num_years)
        gain = self._upgrade_gains(district, timing).sum(axis=0)
        return spending_floor(self.instance, data, self.programmes[district], gain)

    def _make_payoff(self, district: int, timing: Timing) -> Payoff:
        instance, outcomes = self.instance, self._outcomes
        gains = self._upgrade_gains(district, timing)
        chance, total = np.ones(1), np.zeros((1, instance.num_years))
        for gain in gains:
            own_chance, own = _distinct(outcomes.probability, outcomes.factor * gain)
            chance = np.outer(chance, own_chance).ravel()
            total = (total[:, None] + own).reshape(len(chance), -1)
            if len(chance) > self._most_upgrade_outcomes:
                chance, total = _thin(chance, total, max(1, self._most_upgrade_outcomes // 6))
        _, level = regulation.trajectory(instance, instance.districts[district], total)
        programme, pieces = self.programmes[district], self._pieces(district)
        return payoffs.make_payoff(
            instance, programme, pieces, self._windows, outcomes, chance, level
        )


def _cells(payoff: Payoff) -> int:
    return payoff.window_of.size + len(payoff.event_at) + 100


def _distinct(chance: Floats, gains: Floats) -> tuple[Floats, Floats]:
    """Merge equal outcomes: a failure that ends before an upgrade is built changes nothing."""
    merged: dict[tuple[float, ...], float] = {}
    for probability, row in zip(chance.tolist(), map(tuple, gains.tolist()), strict=True):
        merged[row] = merged.get(row, 0.0) + probability
    return np.array(list(merged.values())), np.array(list(merged))


def _thin(chance: Floats, gains: Floats, count: int) -> tuple[Floats, Floats]:
    """Outcomes at evenly spaced quantiles of the total gain."""
    order = np.argsort(gains.sum(axis=1), kind="stable")
    picks = np.searchsorted(np.cumsum(chance[order]), (np.arange(count) + 0.5) / count)
    return np.full(count, 1 / count), gains[order[picks]]


def warm() -> None:
    """Compile the kernels, by using them on the smallest example."""
    case = load(PROBLEM, PROBLEM.example(PROBLEM.tiny_example))
    model = Model(case.instance, Run(case), expected=False, most_outcomes=1)
    timing = model.timing(0, model.nothing().upgrade_year)
    model.best_schedule(0, timing, model.discount, tolerance=1.0, most_nodes=1)
    model.value(0, timing, np.zeros(model.num_years))
