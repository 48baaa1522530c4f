"""The best plan so far: how it is polished, and when it is handed to the run."""

import math
from collections.abc import Iterable

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright_plugins.quality._shared.model import Decisions, Model, yearly
from gridwright_plugins.quality._shared.schedule import SLACK_KEUR
from gridwright_plugins.quality._shared.writing import offer

_MIN_GAIN_KEUR = 1e-5
"""A district keeps its schedule unless another earns this much more."""
_OFFER_SHARE = 0.1
"""Of the search's time, the most that goes into offering plans."""
_SAME_PROFIT_KEUR = 1e-9
"""A plan that earns less than this above the best is the best with other rounding."""


class Incumbent:
    """`fell_short` says that the evaluator did not confirm the worth of the last plan offered."""

    def __init__(self, model: Model, max_loss_keur: float) -> None:
        self._model = model
        self._max_loss_keur = max_loss_keur
        self.fell_short = False
        self.decisions: Decisions | None = None
        self.profit = -math.inf
        self._is_offered = True

    def consider(self, decisions: Decisions, *, is_offered: bool = False) -> bool:
        """Keep feasible decisions that beat the best."""
        profit = self._model.profit(decisions)
        if profit <= self.profit + _SAME_PROFIT_KEUR:
            return False
        self.decisions = decisions.copy()
        self.profit = profit
        self._is_offered = is_offered
        self.offer_if_due()
        return True

    def offer_if_due(self) -> None:
        if self._model.run.is_offer_due(max_share=_OFFER_SHARE):
            self.offer()

    def offer(self) -> None:
        if self._is_offered or self.decisions is None:
            return
        model = self._model
        with model.run.offering():
            self.fell_short = not offer(model, self.decisions, self.profit, self._max_loss_keur)
        self._is_offered = True


def reschedule(
    model: Model, decisions: Decisions, districts: Iterable[int], price: Floats, max_nodes: int
) -> None:
    """Give each district in turn its best schedule on its own money and whatever is left."""
    total, regional = model.money_left_keur(decisions)
    for district in districts:
        if model.run.should_stop:
            return
        timing = model.timing(district, decisions.upgrade_year)
        region = model.region_of[district]
        spent = decisions.spent_keur[district]
        spend = yearly(spent)
        to_beat = -math.inf
        cap = spend + np.minimum(total, regional[region])
        if model.is_allowed(district, timing, spent) and (spend <= cap + SLACK_KEUR).all():
            paid = model.payments(district, timing, model.point(district, timing, spent))
            to_beat = paid - float(price @ spend) + _MIN_GAIN_KEUR
        found = model.best_schedule(
            district,
            timing,
            price,
            tolerance=_MIN_GAIN_KEUR,
            max_nodes=max_nodes,
            to_beat=to_beat,
            cap_keur=cap,
        )
        if found.point is not None:
            spent[:] = found.point[: model.num_years]
            freed = spend - yearly(spent)
            total += freed
            regional[region] += freed
