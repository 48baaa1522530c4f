"""The greedy construction of Bemporad et al., section 4.2: fix the best ratio, and repeat."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.numerics.tolerances import MIN_DIVISOR
from gridwright.problems.quality.instance import Instance, Plan
from gridwright.sdk import Run
from gridwright_plugins.quality._shared.ceilings import prepare
from gridwright_plugins.quality._shared.model import Decisions, Model, yearly
from gridwright_plugins.quality._shared.writing import offer

_MIN_GAIN_KEUR = 1e-6
"""An option that adds less is no better than doing nothing, but for rounding."""
_SLACK_KEUR = 1e-7
"""By how much rounding may take an option past the money that is left."""
_MAX_NODES = 20_000
_MAX_OUTCOMES = 100_000
_OFFER_SECONDS = 2.0
_TRACE_KEUR = 1e-12
"""A free upgrade is given this cost, which marks its year."""


@dataclass(frozen=True)
class _Option:
    """Spending by year, and the profit that it adds."""

    spend_keur: Floats
    added_keur: float
    ratio: float


class Construction:
    """Options are kept from round to round, for as long as the money left pays for them."""

    def __init__(self, model: Model, max_nodes: int) -> None:
        self.decisions = model.nothing()
        self._model = model
        self._max_nodes = max_nodes
        self._unfixed = dict.fromkeys(model.districts)
        self._schedules: dict[int, _Option | None] = {}
        self._upgrades: dict[int, list[_Option]] = {}
        self._unsafe = [d for d in model.districts if not self._is_allowed(d)]

    def step(self) -> bool:
        """Fix one project; false if none is worth it, a rule cannot be kept or time is up."""
        model = self._model
        total, regional = model.money_left_keur(self.decisions)
        caps = np.minimum(total, regional)
        best: tuple[_Option, int, bool] | None = None
        for district in self._unsafe or self._unfixed:
            if model.run.should_stop:
                return False
            option = self._schedule(district, caps[model.region_of[district]])
            if option is None and self._unsafe:
                return False
            if option and (best is None or option.ratio > best[0].ratio):
                best = option, district, False
        unbuilt = np.flatnonzero(self.decisions.upgrade_year == model.never).tolist()
        for upgrade in [] if self._unsafe else unbuilt:
            if model.run.should_stop:
                return False
            option = self._upgrade(upgrade, total)
            if option and (best is None or option.ratio > best[0].ratio):
                best = option, upgrade, True
        if best is not None:
            (self._fix_upgrade if best[2] else self._fix_district)(best[1], best[0])
        return best is not None

    def _is_allowed(self, district: int) -> bool:
        timing = self._model.timing(district, self.decisions.upgrade_year)
        return self._model.is_allowed(district, timing, self.decisions.spent_keur[district])

    def _schedule(self, district: int, cap_keur: Floats) -> _Option | None:
        if district in self._schedules:
            known = self._schedules[district]
            if known is None or (known.spend_keur <= cap_keur + _SLACK_KEUR).all():
                return known
        model = self._model
        timing = model.timing(district, self.decisions.upgrade_year)
        idle = model.value(district, timing, self.decisions.spent_keur[district])
        found = model.best_schedule(
            district,
            timing,
            model.discount,
            tolerance=_MIN_GAIN_KEUR,
            max_nodes=self._max_nodes,
            to_beat=-np.inf if self._unsafe else idle + _MIN_GAIN_KEUR,
            cap_keur=cap_keur,
        )
        option = None
        if found.point is not None:
            spend = yearly(found.point[: model.num_years])
            added = found.value - idle
            option = _Option(spend, added, added / max(float(model.discount @ spend), MIN_DIVISOR))
        self._schedules[district] = option
        return option

    def _upgrade(self, upgrade: int, left_keur: Floats) -> _Option | None:
        if upgrade not in self._upgrades:
            years = self._model.building_years[upgrade]
            self._upgrades[upgrade] = [self._building(upgrade, year) for year in years]
        worthwhile = [
            option
            for option in self._upgrades[upgrade]
            if option.added_keur > _MIN_GAIN_KEUR
            and (option.spend_keur <= np.maximum(left_keur, 0.0) + _SLACK_KEUR).all()
        ]
        return max(worthwhile, key=lambda option: option.added_keur, default=None)

    def _building(self, upgrade: int, year: int) -> _Option:
        model = self._model
        before = self.decisions.upgrade_year
        after = before.copy()
        spend = np.zeros(model.num_years)
        after[upgrade], spend[year] = year, max(model.cost_keur[upgrade], _TRACE_KEUR)
        cost = float(model.discount @ spend)
        added = -cost
        for district in model.districts_of[upgrade]:
            spent = self.decisions.spent_keur[district]
            added += model.value(district, model.timing(district, after), spent)
            added -= model.value(district, model.timing(district, before), spent)
        return _Option(spend, added, added / cost)

    def _fix_district(self, district: int, option: _Option) -> None:
        self.decisions.spent_keur[district] = option.spend_keur.cumsum()
        del self._unfixed[district]
        if self._unsafe:
            self._unsafe.remove(district)
        self._forget(district)

    def _fix_upgrade(self, upgrade: int, option: _Option) -> None:
        self.decisions.upgrade_year[upgrade] = option.spend_keur.argmax()
        for district in self._model.districts_of[upgrade]:
            self._forget(district)

    def _forget(self, district: int) -> None:
        self._schedules.pop(district, None)
        for upgrade in self._model.upgrades_of[district]:
            self._upgrades.pop(upgrade, None)


def construct(model: Model, max_nodes: int) -> Decisions:
    construction = Construction(model, max_nodes)
    while construction.step():
        pass
    return construction.decisions


def run_greedy(instance: Instance, run: Run[Plan], *, expected: bool) -> None:
    if (normalised := prepare(instance, run)) is None:
        return
    model = Model(normalised, run, expected=expected, max_outcomes=_MAX_OUTCOMES, tolerant=False)
    construction = Construction(model, _MAX_NODES)
    decisions = construction.decisions
    is_growing = True
    while is_growing:
        is_growing = construction.step()
        if not is_growing or run.is_offer_due(max_share=1.0, min_pause_seconds=_OFFER_SECONDS):
            with run.offering():
                offer(model, decisions, model.profit(decisions))
