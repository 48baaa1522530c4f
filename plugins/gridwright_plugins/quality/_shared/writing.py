"""From a search's numbers to a plan that a planner can read and the evaluator accepts.

A search that gives a bound uses every tolerance of the evaluator to the full, so its solution lies
on their very edge. A small LP moves the spending as little as it can, until the plan keeps the
budgets, pins and ceilings as they are stated, and still passes the same thresholds.
"""

import contextlib
import math

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics import linear
from gridwright.problems.quality.evaluator import optimality_tolerance
from gridwright.problems.quality.instance import Plan
from gridwright_plugins.quality._shared.model import Decisions, Model, yearly
from gridwright_plugins.quality._shared.payoff import (
    IS_HARD,
    OUTCOME,
    RATE,
    ROUNDING_MIN,
    usable_tolerance,
)

_STEP = 1e-6
"""The LP counts money in these steps, so that its own tolerances are of no account."""
_USABLE_SHARE = 0.999
_PASSED_MIN = 2e-7
"""A threshold that a solution misses by less than this was meant to be passed."""
_MARGIN_MIN, _MARGIN_KEUR = 1e-9, 1e-7
"""How far to step past a threshold or ceiling where no tolerance absorbs rounding."""
_CORNER_COST, _REMAINDER_COST, _TOLERANCE_COST, _THRESHOLD_COST, _RULE_COST = 3, 30, 1e3, 1e5, 1e6
_LP_SECONDS = 10.0
_NEAR_KEUR = 1e-3
"""Spending this near a corner, or near 0, was meant to be there. A budget's tolerance adds to
it."""


def offer(
    model: Model, decisions: Decisions, profit: float, max_loss_keur: float = math.inf
) -> bool:
    """Offer the decisions as a plan; false if that is worth notably less than their `profit`.

    The plan uses a tolerance only where it must, or where doing without would lose more than half
    of what the rule for `optimal` allows, or more than `max_loss_keur` in the user's unit.
    """
    original = model.normalised.original
    profit = profit * model.normalised.unit_keur
    max_loss_keur = min(max_loss_keur, optimality_tolerance(profit, original.money_scale_keur) / 2)
    wanted = profit - max_loss_keur if model.is_exact else -math.inf
    metric = "expected_profit_keur" if model.expected else "profit_keur"

    def suffices(spent: Floats) -> bool:
        evaluation = model.run.offer(_plan(model, spent, decisions.upgrade_year))
        return evaluation.is_feasible and (evaluation.metrics[metric] or 0.0) >= wanted

    return (
        suffices(_Adjustment(model, decisions, tolerant=False).solve())
        or suffices(_Adjustment(model, decisions, tolerant=True).solve())
        or suffices(decisions.spent_keur)
    )


def _plan(model: Model, spent_keur: Floats, upgrade_year: Ints) -> Plan:
    """The closed years as committed, then the open years in the user's unit, to 13 digits."""
    normalised = model.normalised
    original = model.normalised.original
    spent = np.maximum.accumulate(spent_keur.clip(0.0), axis=1) * normalised.unit_keur
    decimals = 12 - np.floor(np.log10(np.maximum(spent[:, -1], normalised.unit_keur))).astype(int)
    spend = original.committed.spend_keur.copy()
    for district in np.flatnonzero(spent[:, -1]):
        amounts = yearly(spent[district].round(decimals[district])).round(decimals[district])
        is_open = normalised.max_spend.stated[district, :-1] > 0
        spend[district, original.num_closed :] = amounts * is_open
    built_in = np.minimum(original.committed.upgrade_year, upgrade_year + original.num_closed)
    return Plan(spend, built_in)


class _Adjustment:
    """Its variables raise and lower each cumulative amount, within one stage of its programme."""

    def __init__(self, model: Model, decisions: Decisions, *, tolerant: bool) -> None:
        self._model = model
        self._decisions = decisions
        self._tolerant = tolerant
        normalised = model.normalised
        self._spent = decisions.spent_keur.copy()
        tolerance = float(normalised.original.money_tolerance_keur(0.0)) / normalised.unit_keur
        self._near = _NEAR_KEUR + 4 * tolerance
        self._radius = 0.1 + 10 * tolerance
        self._is_exact = model.instance.tolerance_min < ROUNDING_MIN / 10
        self._margin_keur = _MARGIN_KEUR if self._is_exact else 0.0
        self._margin_min = _MARGIN_MIN if self._is_exact else 0.0
        shape = (2, *self._spent.shape)
        self._variable = np.arange(math.prod(shape)).reshape(shape)
        self._room = np.zeros(shape)
        self._slope = np.zeros(shape)
        self._cost = np.ones(shape)
        self._rows: list[tuple[Ints, Floats, float, float, float]] = []
        spenders = np.flatnonzero(self._spent[:, -1] > 0)
        for district in spenders.tolist():
            self._define_moves(district)
            self._keep_pins(district)
            self._keep_ceilings(district)
            self._keep_thresholds(district)
        self._keep_budgets(spenders)

    def solve(self) -> Floats:
        """The new cumulative spending."""
        lp = linear.LinearModel()
        count = len(self._rows)
        if not count:
            return self._spent
        lp.add_variables(self._room.size, 0.0, self._room.ravel() / _STEP, self._cost.ravel())
        variables, weights, shortfall, tolerance, cost = zip(*self._rows, strict=True)
        usable = _USABLE_SHARE * np.array(tolerance) / _STEP
        tolerated = lp.add_variables(count, 0.0, usable, 0.0 if self._tolerant else _TOLERANCE_COST)
        missed = lp.add_variables(count, 0.0, np.inf, cost)
        rows = np.arange(count)
        lp.add_rows(
            count,
            np.concatenate([rows.repeat(list(map(len, variables))), rows, rows]),
            np.concatenate([*variables, tolerated, missed]),
            np.concatenate([*weights, np.ones(2 * count)]),
            lower=np.array(shortfall) / _STEP,
        )
        with contextlib.suppress(linear.SolverError):
            values = linear.solve(lp, linear.Options(time_limit=_LP_SECONDS)).values
            if values is not None:
                up, down = values[self._variable]
                return np.asarray(self._spent + (up - down) * _STEP)
        return self._spent

    def _define_moves(self, district: int) -> None:
        """An amount near a corner of the programme starts on it, and is dearer to move."""
        programme = self._model.programmes[district]
        spent = self._spent[district]
        corners = programme.spend_keur
        last = len(programme.spend_keur) - 1
        slopes = np.concatenate([[0.0], np.diff(programme.gain_min) / np.diff(corners), [0.0]])
        nearest = corners[np.abs(corners - spent[:, None]).argmin(axis=1)]
        is_near = np.abs(nearest - spent) <= self._near
        was_above = spent > nearest
        if not self._tolerant:
            spent[is_near] = nearest[is_near]
            self._cost[:, district, is_near] = _CORNER_COST
        above, below = (np.searchsorted(corners, spent, side) for side in ("right", "left"))
        up, down = slopes[above], slopes[below]
        # Where the next stage is steeper, one line must serve both ways, or moves would add gain.
        line = np.where(was_above | (spent == 0), up, down)
        self._slope[:, district] = np.where(up > down, line, [up, down])
        room = corners[above.clip(0, last)] - spent, spent - corners[(below - 1).clip(0, last)]
        self._room[:, district] = np.clip(room, 0.0, self._radius)
        # Next to no spending in a year is a rounding remainder, from a budget's tolerance.
        is_remainder = (yearly(spent) <= self._near) & (not self._tolerant)
        remainder_cost = np.where(is_remainder, _REMAINDER_COST, 0)
        pull = remainder_cost - np.append(remainder_cost[1:], 0.0)
        self._cost[:, district] += [pull, -pull]

    def _keep_pins(self, district: int) -> None:
        low, high = self._model.normalised.min_spend, self._model.normalised.max_spend
        for place, weights in enumerate(
            [*self._yearly_weights(), np.eye(self._model.num_years)[-1]]
        ):
            at = district, place
            self._require_spending([district], weights, low.stated[at], low.tolerated[at])
            self._require_spending([district], -weights, -high.stated[at], -high.tolerated[at])

    def _keep_ceilings(self, district: int) -> None:
        model = self._model
        timing = model.timing(district, self._decisions.upgrade_year)
        edge = model.ceiling_spending(district, timing, tolerant=True)
        if 0 < edge[-1] < np.inf:
            # Without the tolerance, a ceiling may lie beyond a whole stage that gains nothing.
            stated = model.ceiling_spending(district, timing, tolerant=False)
            target = np.minimum(stated, edge + self._radius / 10) + self._margin_keur
            for year in np.flatnonzero(edge):
                weights = np.eye(model.num_years)[year]
                tolerated = edge[year] + self._margin_keur
                self._require_spending([district], weights, target[year], tolerated)

    def _keep_thresholds(self, district: int) -> None:
        model = self._model
        instance = self._model.instance
        payoff = model.payoff(district, model.timing(district, self._decisions.upgrade_year))
        programme = model.programmes[district]
        found = programme.gain(self._decisions.spent_keur[district])
        gain = programme.gain(self._spent[district])
        to_stated = model.lean_min - usable_tolerance(instance, tolerant=False)
        to_edge = model.lean_min - usable_tolerance(instance, tolerant=True)
        for first, last, year, start, end in payoff.windows.tolist():
            span = slice(first, last + 1)
            at = payoff.event_at[start:end]
            events = payoff.events[start:end]
            is_kept = (at <= found[span].sum() + _PASSED_MIN) & (events[:, IS_HARD] > 0)
            slopes = self._slope[:, district, span]
            if is_kept.any() and (steepest := slopes.max()) > 0:
                rate = payoff.indicator[events[is_kept, OUTCOME], year, RATE]
                stated, edge = (
                    (at[is_kept] + shift / rate).max() for shift in (to_stated, to_edge)
                )
                self._require(
                    self._variable[:, district, span],
                    slopes * [[1.0], [-1.0]] / steepest,
                    (stated + self._margin_min - gain[span].sum()) / steepest,
                    (stated - edge) / steepest,
                    _THRESHOLD_COST,
                )

    def _keep_budgets(self, spenders: Ints) -> None:
        model = self._model
        budgets = self._model.normalised.budgets
        upgrades = model.upgrade_spend_keur(self._decisions.upgrade_year)
        weights = self._yearly_weights()
        for row, year in np.argwhere(np.isfinite(budgets.stated)).tolist():
            is_total = row == len(budgets.stated) - 1
            members = spenders if is_total else spenders[model.region_of[spenders] == row]
            taken = upgrades[year] * is_total
            limits = taken - budgets.stated[row, year], taken - budgets.tolerated[row, year]
            self._require_spending(members.tolist(), -weights[year], *limits)

    def _yearly_weights(self) -> Floats:
        """Row t turns cumulative amounts into the spending of year t."""
        return np.eye(self._model.num_years) - np.eye(self._model.num_years, k=-1)

    def _require_spending(
        self, districts: list[int], weights: Floats, stated: float, tolerated: float
    ) -> None:
        """The districts' weighted cumulative amounts add up to at least `stated`."""
        shortfall = stated - float((self._spent[districts] @ weights).sum())
        if districts and shortfall > -2 * self._radius * len(districts):
            variables = self._variable[:, districts]
            signed = np.broadcast_to([[weights], [-weights]], variables.shape)
            self._require(variables, signed, shortfall, stated - tolerated, _RULE_COST)

    def _require(
        self, variables: Ints, weights: Floats, shortfall: float, tolerance: float, cost: float
    ) -> None:
        """The weighted moves make up the shortfall, or all but `tolerance` of it, or pay `cost`."""
        if shortfall > -self._radius * weights.size:
            self._rows.append((variables.ravel(), weights.ravel(), shortfall, tolerance, cost))
