"""Finds the columns that would improve the master LP, and from their values a bound."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright_plugins.quality._auto.master import Column, Mix, Scope
from gridwright_plugins.quality._shared.model import Model, Timing

_MAX_TIMINGS, _FEW_TIMINGS = 3000, 5
_MAX_REMEMBERED = 200_000
_MIN_GAIN_KEUR = 1e-7
"""A schedule must beat the known ones by more than rounding, or it would be found for ever."""


@dataclass(frozen=True)
class Effort:
    """How hard to look. Only a thorough look, at every timing of upgrades, gives a bound."""

    tolerance_keur: float
    max_nodes: int
    is_thorough: bool


@dataclass(frozen=True)
class Offer:
    """A district's improving columns, and a bound on the priced value of all of its columns."""

    columns: list[Column]
    bound: float
    gain: float = 0.0
    """By how much the best of them beats the columns in use."""


class Pricer:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._bounds: dict[tuple[int, Timing, bytes], tuple[list[float], float]] = {}

    def price(self, district: int, scope: Scope, mix: Mix, effort: Effort) -> Offer:
        model = self._model
        price = model.discount + mix.budget_price + mix.region_price[model.region_of[district]]
        best = float(mix.district_price[district])
        reliance = mix.reliance_price[district].tolist()
        in_use = [column.timing for column, _ in mix.columns[district]]
        timings, is_complete = self._timings(district, scope, in_use, effort.is_thorough)
        box = scope.boxes.get(district)
        columns: list[Column] = []
        bound = best if is_complete else math.inf
        uppers: dict[Timing, float] = {}
        for timing in timings:
            if model.run.should_stop:
                return Offer(columns, math.inf)
            charge = sum([prices[year] for prices, year in zip(reliance, timing, strict=True)])
            key = (district, timing, b"" if box is None else box.tobytes())
            upper = min(self._remembered(key, price), _bound_from_earlier(timing, uppers))
            if upper - charge > best + effort.tolerance_keur:
                found = model.best_schedule(
                    district,
                    timing,
                    price,
                    tolerance=effort.tolerance_keur,
                    max_nodes=effort.max_nodes,
                    to_beat=best + charge + _MIN_GAIN_KEUR,
                    box=box,
                )
                upper = min(upper, found.bound)
                self._bounds[key] = price.tolist(), upper
                if found.point is not None:
                    best = found.value - charge
                    columns.append(self.column(district, timing, found.point))
            uppers[timing] = upper
            bound = max(bound, upper - charge)
        return Offer(columns, bound, best - float(mix.district_price[district]))

    def first_column(self, district: int, scope: Scope, max_nodes: int) -> Offer:
        """Any column within a scope. If the earliest upgrades allow none, no timing does."""
        model = self._model
        timing = tuple(scope.years(model, upgrade)[0] for upgrade in model.upgrades_of[district])
        box = scope.boxes.get(district)
        found = model.best_schedule(
            district, timing, model.discount, tolerance=1e30, max_nodes=1, box=box
        )
        if found.point is None and found.bound > -math.inf:
            found = model.best_schedule(
                district, timing, model.discount, tolerance=0.0, max_nodes=max_nodes, box=box
            )
        columns = [] if found.point is None else [self.column(district, timing, found.point)]
        return Offer(columns, found.bound)

    def column(self, district: int, timing: Timing, point: Floats) -> Column:
        return Column(district, timing, point, self._model.payments(district, timing, point))

    def bound(self, scope: Scope, mix: Mix, offers: Iterable[Offer]) -> float:
        """The Lagrangian bound, which holds at any prices, given every district's offer."""
        model = self._model
        total = sum(offer.bound for offer in offers) - model.sunk_keur
        for price, budget in (
            (mix.budget_price, model.budget_keur),
            (mix.region_price, model.region_budget_keur),
        ):
            total += float(price[price > 0] @ budget[price > 0])
        worth = -np.outer(model.cost_keur, np.append(model.discount + mix.budget_price, 0.0))
        for upgrades, prices in zip(model.upgrades_of, mix.reliance_price, strict=True):
            if upgrades:
                worth[upgrades] += prices
        return total + sum(float(row[scope.years(model, u)].max()) for u, row in enumerate(worth))

    def _timings(
        self, district: int, scope: Scope, in_use: list[Timing], is_thorough: bool
    ) -> tuple[list[Timing], bool]:
        """Those in use first; then all others, or the ones that move a single upgrade."""
        choices = [scope.years(self._model, u) for u in self._model.upgrades_of[district]]
        if math.prod(map(len, choices)) <= (_MAX_TIMINGS if is_thorough else _FEW_TIMINGS):
            return list(dict.fromkeys([*in_use, *itertools.product(*choices)])), True
        neighbours = [
            (*timing[:place], year, *timing[place + 1 :])
            for timing in in_use
            for place, years in enumerate(choices)
            for year in years
        ]
        return list(dict.fromkeys([*in_use, *neighbours])), False

    def _remembered(self, key: tuple[int, Timing, bytes], price: Floats) -> float:
        """The last bound found, plus the most that the fall in prices since then can save."""
        if len(self._bounds) > _MAX_REMEMBERED:
            self._bounds.clear()
        if (known := self._bounds.get(key)) is None:
            return math.inf
        caps = self._model.cap_keur[key[0]].tolist()
        saving = 0.0
        steepest = 0.0
        for old, new, cap in zip(known[0], price.tolist(), caps, strict=True):
            if old > new:
                saving = saving + (old - new) * cap
                steepest = max(steepest, old - new)
        max_spent = float(self._model.programmes[key[0]].spend_keur[-1])
        return float(known[1] + min(saving, steepest * max_spent))


def _bound_from_earlier(timing: Timing, uppers: dict[Timing, float]) -> float:
    """The least of the bounds, at the same prices and box, that have one upgrade a year earlier.

    An earlier upgrade lowers the CML of every outcome and year, or leaves it, since no gain or
    factor is negative. So a schedule that keeps the ceilings under this timing keeps them under
    that one, with the same tolerance. And it is paid no less, since no payment falls as the CML
    does, which `relaxation` also rests on. Upgrades are paid for in the master, not here. On a
    sample of outcomes this holds only roughly, but a sample gives no bound.
    """
    earlier = (
        (*timing[:place], year - 1, *timing[place + 1 :]) for place, year in enumerate(timing)
    )
    return min((uppers.get(each, math.inf) for each in earlier), default=math.inf)
