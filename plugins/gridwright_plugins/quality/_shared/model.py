"""What is still to decide, as the searches see it. Years here count from the first open year.

Money is in the unit of `Normalised`, also where a name ends in `_keur`.
"""

import operator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.loading import load
from gridwright.problems.quality import regulation
from gridwright.problems.quality.instance import Outcomes, Plan
from gridwright.problems.quality.problem import PROBLEM
from gridwright.sdk import Run
from gridwright_plugins.quality._shared import payoff as payoffs
from gridwright_plugins.quality._shared.ceilings import min_spending
from gridwright_plugins.quality._shared.normalised import Normalised
from gridwright_plugins.quality._shared.payments import fill_windows, payments
from gridwright_plugins.quality._shared.payoff import Payoff
from gridwright_plugins.quality._shared.schedule import SLACK_KEUR, best_schedule
from gridwright_plugins.quality._shared.scratch import Scratch, make_scratch

Timing = tuple[int, ...]
"""The year of each of a district's upgrades that can still be built."""

_MAX_CACHED_CELLS = 12_000_000  # Of 32 bytes each.
# A kernel cannot read the clock, so one call may visit only so many outcome-years.
_MAX_WORK, _WORK_A_VARIABLE = 10_000_000, 30
LP_NOISE_KEUR = 1e-5
"""By how much an LP's solution may pass a budget. Writing the plan takes that back."""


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

    A district with more than `max_outcomes` joint outcomes is valued on an even sample of its
    upgrades' outcomes, and `is_exact` is then false.

    A `tolerant` model admits all that the evaluator accepts, so only such a model gives bounds.
    The other kind keeps to the thresholds and budgets as they are stated.
    """

    def __init__(
        self,
        normalised: Normalised,
        run: Run[Plan],
        *,
        expected: bool,
        max_outcomes: int,
        tolerant: bool,
    ) -> None:
        self.normalised = normalised
        self.run = run
        self.expected = expected
        self.tolerant = tolerant
        instance = self.instance = normalised.instance
        self.num_years = self.never = normalised.never
        self.districts = range(len(instance.districts))
        self.discount = instance.discount[instance.num_closed :].copy()
        self.lean_min = payoffs.usable_tolerance(instance, tolerant=tolerant)
        budgets = normalised.budgets.get(tolerant=tolerant)
        self.region_budget_keur, self.budget_keur = budgets[:-1], budgets[-1]
        self.region_of = normalised.region_of
        self.cost_keur = instance.upgrade_cost_keur
        self.options = normalised.upgrade_options
        self.building_years = [[t for t in years if t < self.never] for years in self.options]
        self.upgrades_of = [
            [u for u in district.upgrades.tolist() if self.building_years[u]]
            for district in instance.districts
        ]
        self.districts_of: list[list[int]] = [[] for _ in instance.upgrades]
        for district, upgrades in enumerate(self.upgrades_of):
            for upgrade in upgrades:
                self.districts_of[upgrade].append(district)
        self.programmes = normalised.programmes
        low = normalised.min_spend.get(tolerant=tolerant)
        high = normalised.max_spend.get(tolerant=tolerant)
        self._need_keur = low[:, :-1].copy()
        self._min_total_keur = low[:, -1]
        ends = [each.spend_keur[-1] for each in self.programmes]
        self._max_total_keur = np.minimum(high[:, -1], ends)
        limits = np.minimum(self.budget_keur, self.region_budget_keur[self.region_of])
        self.cap_keur = np.minimum(np.minimum(limits, high[:, :-1]), self._max_total_keur[:, None])
        self.sunk_keur = float(instance.yearly_spend_keur(instance.committed) @ instance.discount)

        self._outcomes = instance.outcomes if expected else Outcomes.nominal(instance.num_years)
        self._windows = payoffs.find_windows(instance, self._outcomes)
        self.point_size = self.num_years + len(self._windows[0])
        each = len(self._outcomes.probability)
        max_upgrades = max(map(len, self.upgrades_of))
        self._max_upgrade_outcomes = max(max_outcomes // each, 1)
        self.is_exact = each**max_upgrades <= self._max_upgrade_outcomes
        self._payoffs: dict[tuple[int, Timing], Payoff] = {}
        self._cached_cells = 0
        self._scratch_sizes: tuple[int, ...] = (0, 0, 0, 0)
        self._min_spent = lru_cache(100_000)(self._find_min_spent)
        self._pieces = cache(
            lambda d: payoffs.find_pieces(instance, instance.districts[d], self.lean_min)
        )

    @cached_property
    def idle_keur(self) -> Floats:
        """Each district's payments if nothing more is done."""
        point = np.zeros(self.point_size)
        never = np.full(len(self.cost_keur), self.never)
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
        """No spending, and only the upgrades that pins force, as late as they allow."""
        spent = np.zeros((len(self.districts), self.num_years))
        return Decisions(spent, np.array([years[-1] for years in self.options], dtype=np.int64))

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
        max_nodes: int,
        to_beat: float = -np.inf,
        cap_keur: Floats | None = None,
        box: Floats | None = None,
    ) -> Found:
        """The allowed schedule with the most payments less priced spending."""
        min_spent = self._min_spent(district, timing)
        need = self._need_keur[district]
        cap = self.cap_keur[district]
        years = self.num_years
        if cap_keur is not None:
            cap = np.minimum(np.maximum(cap_keur, 0.0), cap)
        if np.isinf(min_spent[-1]) or (need > cap + SLACK_KEUR).any():
            return Found(None, -np.inf, -np.inf)
        payoff = self.payoff(district, timing)
        cap = np.maximum(cap, need)
        box = self.whole_box() if box is None else box.copy()
        box[0, :years] = np.maximum(box[0, :years], min_spent)
        box[1, :years] = np.minimum(box[1, :years], self._max_total_keur[district])
        work = payoff.window_of.size + _WORK_A_VARIABLE * self.point_size * years // 4
        max_nodes = min(max_nodes, max(1, _MAX_WORK // work))
        point = np.zeros(self.point_size)
        scratch = self._scratch_for(payoff, max_nodes)
        value, bound, nodes = best_schedule(
            payoff, price, need, cap, box, to_beat, tolerance, max_nodes, point, scratch
        )
        self.run.count(nodes)
        return Found(point if value > to_beat else None, value, bound)

    def point(self, district: int, timing: Timing, spent_keur: Floats) -> Floats:
        point = np.zeros(self.point_size)
        point[: self.num_years] = spent_keur
        fill_windows(self.payoff(district, timing), point)
        return point

    def payments(self, district: int, timing: Timing, point: Floats) -> float:
        scratch = self._scratch_for(payoff := self.payoff(district, timing), 0)
        return payments(payoff, point[self.num_years :], scratch.piece, scratch.amount)

    def value(self, district: int, timing: Timing, spent_keur: Floats) -> float:
        """A district's payments less its discounted spending."""
        point = self.point(district, timing, spent_keur)
        return self.payments(district, timing, point) - float(self.discount @ yearly(spent_keur))

    def is_allowed(self, district: int, timing: Timing, spent_keur: Floats) -> bool:
        """Whether a schedule keeps the district's ceilings and pins, and each budget on its own."""
        spend = yearly(spent_keur)
        return bool(
            (spent_keur >= self._min_spent(district, timing) - SLACK_KEUR).all()
            and (spend >= self._need_keur[district] - SLACK_KEUR).all()
            and (spend <= self.cap_keur[district] + LP_NOISE_KEUR).all()
            and spent_keur[-1] <= self._max_total_keur[district] + LP_NOISE_KEUR
        )

    def ceiling_spending(self, district: int, timing: Timing, *, tolerant: bool) -> Floats:
        """The least cumulative spending that keeps the district's ceilings."""
        data = self.instance.districts[district]
        programme = self.programmes[district]
        if np.isinf(data.ceiling_min).all():
            return np.zeros(self.num_years)
        gain = self._upgrade_gains(district, timing).sum(axis=0)
        return min_spending(self.instance, data, programme, gain, tolerant=tolerant)

    def upgrade_spend_keur(self, upgrade_year: Ints) -> Floats:
        return np.bincount(upgrade_year, self.cost_keur, self.never + 1)[:-1].astype(np.float64)

    def money_left_keur(self, decisions: Decisions) -> tuple[Floats, Floats]:
        """What is left of the total budgets, and of each region's."""
        spend = yearly(decisions.spent_keur)
        regional = self.region_budget_keur.copy()
        np.subtract.at(regional, self.region_of, spend)
        upgrades = self.upgrade_spend_keur(decisions.upgrade_year)
        return self.budget_keur - spend.sum(axis=0) - upgrades, regional

    def profit(self, decisions: Decisions) -> float:
        """The objective, or minus infinity if a budget, ceiling or pin is broken."""
        if any((left < -LP_NOISE_KEUR).any() for left in self.money_left_keur(decisions)):
            return -np.inf
        total = -self.sunk_keur - self.discount @ self.upgrade_spend_keur(decisions.upgrade_year)
        for district, spent in enumerate(decisions.spent_keur):
            timing = self.timing(district, decisions.upgrade_year)
            if not self.is_allowed(district, timing, spent):
                return -np.inf
            total += self.value(district, timing, spent)
        return float(total)

    def decisions(self, plan: Plan) -> Decisions:
        """The open years of a feasible plan."""
        closed = self.instance.num_closed
        ends = [[programme.spend_keur[-1]] for programme in self.programmes]
        spent = np.minimum(
            plan.spend_keur[:, closed:].cumsum(axis=1) / self.normalised.unit_keur, ends
        )
        years = [
            year - closed if year - closed in allowed else self.never
            for year, allowed in zip(plan.upgrade_year, self.building_years, strict=True)
        ]
        return Decisions(spent, np.array(years, dtype=np.int64))

    def _scratch_for(self, payoff: Payoff, max_nodes: int) -> Scratch:
        """The last one, unless this search needs more room."""
        stages = len(payoff.spend)
        sizes = self._scratch_sizes
        needs = (
            len(payoff.probability),
            len(payoff.event_at) + stages + 2,
            stages,
            max_nodes // 2 + 3,
        )
        if any(map(operator.gt, needs, sizes)):
            self._scratch_sizes = tuple(map(max, needs, sizes))
            shape = self.num_years, self.instance.num_years, self.point_size
            self._scratch: Scratch = make_scratch(*shape, *self._scratch_sizes)
        return self._scratch

    def _upgrade_gains(self, district: int, timing: Timing) -> Floats:
        """[built upgrade, year of the horizon]: its stated gain."""
        data = self.instance.districts[district]
        can_be_built = [bool(self.building_years[upgrade]) for upgrade in data.upgrades.tolist()]
        gain = data.upgrade_gain_min[np.array(can_be_built, dtype=np.bool_)]
        years = np.arange(-self.instance.num_closed, self.num_years)
        built_in = np.array(timing, dtype=np.int64)
        return np.asarray(gain[:, None] * (years >= built_in[:, None]))[built_in < self.never]

    def _find_min_spent(self, district: int, timing: Timing) -> Floats:
        min_spent = self.ceiling_spending(district, timing, tolerant=self.tolerant)
        min_spent[-1] = max(min_spent[-1], self._min_total_keur[district])
        return min_spent

    def _make_payoff(self, district: int, timing: Timing) -> Payoff:
        instance = self.instance
        outcomes = self._outcomes
        gains = self._upgrade_gains(district, timing)
        chance = np.ones(1)
        total = np.zeros((1, instance.num_years))
        for gain in gains:
            own_chance, own = _distinct(outcomes.probability, outcomes.factor * gain)
            chance = np.outer(chance, own_chance).ravel()
            total = (total[:, None] + own).reshape(len(chance), -1)
            if len(chance) > self._max_upgrade_outcomes:
                chance, total = _thin(chance, total, max(1, self._max_upgrade_outcomes // 6))
        _, level = regulation.trajectory(instance, instance.districts[district], total)
        programme = self.programmes[district]
        pieces = self._pieces(district)
        return payoffs.make_payoff(
            instance, programme, pieces, self._windows, outcomes, chance, level, self.lean_min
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
    model = Model(
        Normalised(case.instance), Run(case), expected=False, max_outcomes=1, tolerant=True
    )
    timing = model.timing(0, model.nothing().upgrade_year)
    model.best_schedule(0, timing, model.discount, tolerance=1.0, max_nodes=1)
    model.profit(model.nothing())
