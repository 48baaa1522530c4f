"""The Lagrange prices on capital and on minutes that give the highest bound over known plans."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright_plugins.automation._auto.route_tables import CML, COST, LOSS, Prices

_MAX_CUTS = 60
_ROUNDING = 1e-10
"""Of its value. A plan this little below the line between two others lies on it."""


@dataclass(frozen=True)
class Goal:
    """The least loss within the limits. With a `minute_value`, each minute of CML adds that."""

    max_cost: float
    max_cml: float
    max_minute_price: float
    minute_value: float = 0.0

    def value(self, figures: Floats) -> Floats:
        return figures[..., LOSS] + self.minute_value * figures[..., CML]

    def offset(self, prices: Prices) -> float:
        """No plan within the limits has a value below its loss at the prices, less this."""
        minute = prices.minute - self.minute_value
        capital_eur = prices.capital * self.max_cost if prices.capital else 0.0
        return capital_eur + (minute * self.max_cml if minute else 0.0)

    def admits(self, figures: Floats) -> bool:
        return bool(figures[COST] <= self.max_cost and figures[CML] <= self.max_cml)


def find_prices(
    goal: Goal, cuts: list[Floats], best_at: Callable[[Prices], Floats | None], accuracy: float
) -> None:
    """Kelley's cutting planes. The last call of `best_at` is at the prices that are found.

    `best_at` gives the figures of the best plan at some prices, or None to stop. `cuts` holds those
    of known plans, among them one within the budget, and gains the new ones.
    """
    for _ in range(_MAX_CUTS):
        known = np.array(cuts)
        prices = _best_prices(goal, known)
        if (figures := best_at(prices)) is None:
            return
        cuts.append(figures)
        expected = prices.of(known).min()
        if prices.of(figures) >= expected - accuracy * abs(expected):
            return


def _best_prices(goal: Goal, known: Floats) -> Prices:
    """Maximise the bound over a few plans: for each price on minutes, the best one on capital."""

    def at_minute_price(extra: float) -> tuple[float, Floats]:
        minute = goal.minute_value + extra
        return _crossing(
            lambda capital: known[Prices(capital, minute).of(known).argmin()],
            lambda figures: figures[LOSS] + minute * figures[CML],
            (COST, goal.max_cost),
            known[known[:, COST].argmin()],
        )

    highest = at_minute_price(goal.max_minute_price)[1] if goal.max_cml < math.inf else known[0]
    extra = goal.max_minute_price
    if highest[CML] <= goal.max_cml:
        extra, _ = _crossing(
            lambda price: at_minute_price(price)[1],
            lambda figures: float(goal.value(figures)),
            (CML, goal.max_cml),
            highest,
        )
    return Prices(at_minute_price(extra)[0], goal.minute_value + extra)


def _crossing(
    best_at: Callable[[float], Floats],
    value: Callable[[Floats], float],
    limit: tuple[int, float],
    within: Floats,
) -> tuple[float, Floats]:
    """The price at which the best plan comes within a limit on one column of its figures.

    Also returns the mix of the two plans on either side that lies on the limit.
    """
    column, amount = limit
    beyond = best_at(0.0)
    price = 0.0
    if beyond[column] <= amount:
        return price, beyond
    for _ in range(_MAX_CUTS):
        price = max(0.0, float((value(within) - value(beyond)) / (beyond[column] - within[column])))
        between = best_at(price)
        line = value(beyond) + price * beyond[column]
        if value(between) + price * between[column] >= line - _ROUNDING * abs(line):
            break
        beyond, within = (beyond, between) if between[column] <= amount else (between, within)
    share = (amount - within[column]) / (beyond[column] - within[column])
    return price, within + share * (beyond - within)
