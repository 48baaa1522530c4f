"""The mixed-integer model of Bemporad et al., equations 5 to 19, on nominal profit.

Each logical condition has a binary and a big-M, taken from the range that its indicator can reach.
The paper ties each binary to its condition both ways. Here a binary may only claim a reward, or
spare a penalty, if the condition holds; maximising does the rest. Thresholds, budgets and pins have
the evaluator's tolerances, so the model admits every accepted plan and its bound is valid.

Each district's payments are counted in the price of its dearest minute, so that every big-M is a
number of minutes whatever the rates are.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.quality import regulation
from gridwright.problems.quality.instance import District, Plan, Tariff
from gridwright.sdk.milp import LinearModel
from gridwright_plugins.quality._shared.model import Decisions
from gridwright_plugins.quality._shared.normalised import Normalised

_MARGIN_KEUR = 1e-4
"""Added to budgets and pins. A solver may miss plans that fit by less than its own tolerance."""
_MIN_CAP_MIN = 1e-3
"""A cap worth fewer minutes is lost in the solver's tolerances, beside a big-M."""


@dataclass(frozen=True)
class _Judged:
    """One district's year: the variables of its indicator and of its value, and their ranges."""

    indicator: int
    value: int
    low_min: float
    high_min: float
    low_keur: float
    high_keur: float


class BigM:
    """`spend` [district, open year] and `build` [upgrade, open year] are the decisions.

    A solver's bound may be trusted only while `is_well_scaled`.
    """

    def __init__(self, normalised: Normalised) -> None:
        self._normalised = normalised
        self.model = LinearModel(maximise=True)
        instance = self._instance = normalised.instance
        self._open_years = range(instance.num_closed, instance.num_years)
        self.model.offset = -float(
            instance.yearly_spend_keur(instance.committed) @ instance.discount
        )
        self.is_well_scaled = True
        self._minute_keur = 1.0
        self._define_decisions()
        self._define_budgets()

    def add_district(self, index: int, *, payments: bool = True) -> None:
        """Its gains and ceilings, and its payments, which rule out no plan."""
        instance = self._instance
        gains = self._define_gains(index)
        if not payments:
            return
        district = instance.districts[index]
        unit = self._minute_keur = float(district.tariff.keur_per_min.max()) or 1.0
        district = dataclasses.replace(
            district,
            tariff=Tariff(district.tariff.from_min, district.tariff.keur_per_min / unit),
            max_reward_keur=district.max_reward_keur / unit,
            max_penalty_keur=district.max_penalty_keur / unit,
        )
        caps = np.append(district.max_reward_keur, district.max_penalty_keur)
        self.is_well_scaled &= bool(caps[caps > 0].min(initial=np.inf) >= _MIN_CAP_MIN)
        years = self._define_indicators(district, gains)
        meets = [self._define_test(year, district.standard_min[t]) for t, year in enumerate(years)]
        reward_from, penalty_from = regulation.reference_values(instance, district)
        for t, year in enumerate(years):
            self._define_reward(district, t, year, reward_from[t])
            self._define_instalments(
                t, *self._define_penalty(district, t, year, penalty_from[t]), meets
            )

    def decisions(self, values: Floats) -> Decisions:
        is_built = values[self.build].cumsum(axis=1) > 0.5
        spent = values[self.spend].clip(0.0).cumsum(axis=1)
        return Decisions(spent, (~is_built).sum(axis=1))

    def hint(self, plan: Plan) -> tuple[Ints, Floats]:
        is_built = plan.upgrade_year[:, None] == np.array(self._open_years)
        spend = plan.spend_keur[:, self._instance.num_closed :] / self._normalised.unit_keur
        variables = np.append(self.spend, self.build)
        model = self.model
        return variables, np.append(spend, is_built).clip(
            model.lower[variables], model.upper[variables]
        )

    def _binary(self) -> int:
        return int(self.model.add_variables(1, 0.0, 1.0, integer=True)[0])

    def _payment(self, upper: float, worth: float) -> int:
        """A payment of the district in hand."""
        return int(self.model.add_variables(1, 0.0, upper, worth * self._minute_keur)[0])

    def _define_decisions(self) -> None:
        instance = self._instance
        model = self.model
        years = len(self._open_years)
        discount = instance.discount[instance.num_closed :]
        count = len(instance.districts)
        low = (self._normalised.min_spend.tolerated - _MARGIN_KEUR).clip(0.0)
        high = self._normalised.max_spend.tolerated
        high = high + _MARGIN_KEUR * (high > 0)
        self.spend = model.add_variables(
            count * years, low[:, :-1].ravel(), high[:, :-1].ravel(), -np.tile(discount, count)
        ).reshape(count, years)
        for index in np.flatnonzero((low[:, -1] > 0) | np.isfinite(high[:, -1])).tolist():
            model.add_row(self.spend[index], 1.0, low[index, -1], high[index, -1])
        self.build = np.empty((len(instance.upgrades), years), dtype=np.int64)
        for index, options in enumerate(self._normalised.upgrade_options):
            allowed = np.isin(np.arange(years), options)
            cost = -instance.upgrade_cost_keur[index] * discount * allowed
            self.build[index] = model.add_variables(years, 0.0, allowed, cost, integer=True)
            model.add_row(self.build[index], 1.0, float(years not in options), 1.0)

    def _define_budgets(self) -> None:
        instance = self._instance
        model = self.model
        budgets = self._normalised.budgets.tolerated + _MARGIN_KEUR
        for year, (spend, build) in enumerate(zip(self.spend.T, self.build.T, strict=True)):
            costs = np.append(np.ones(len(spend)), instance.upgrade_cost_keur * model.upper[build])
            model.add_row(np.append(spend, build), costs, upper=budgets[-1, year])
            for region, budget in zip(instance.regions, budgets[:, year], strict=False):
                model.add_row(spend[region.districts], 1.0, upper=budget)

    def _define_fills(self, lengths: Floats) -> Ints:
        """Variables of these lengths, each of which starts only once the one before is full."""
        model = self.model
        rest = max(len(lengths) - 1, 0)
        fills = model.add_variables(len(lengths), 0.0, lengths)
        is_full = model.add_variables(rest, 0.0, 1.0, integer=True)
        rows = np.arange(rest)
        ones = np.ones(rest)
        model.add_rows(rest, rows, [fills[:-1], is_full], [-ones, lengths[:-1]], upper=0.0)
        model.add_rows(rest, rows, [fills[1:], is_full], [ones, -lengths[1:]], upper=0.0)
        return fills

    def _define_gains(self, index: int) -> Ints:
        """Each open year's fall in CML, from the stages filled and the upgrades built."""
        instance = self._instance
        model = self.model
        district = self._instance.districts[index]
        programme = self._normalised.programmes[index]
        lengths = np.diff(programme.spend_keur)
        slopes = np.diff(programme.gain_min) / lengths
        can_build = model.upper[self.build[district.upgrades]].any(axis=1)
        high = programme.gain_min[-1] + district.upgrade_gain_min @ can_build
        gains = model.add_variables(len(self._open_years), 0.0, high)
        for column, year in enumerate(self._open_years):
            fills = self._define_fills(lengths)
            spent = self.spend[index, : column + 1]
            signs = np.append(np.ones(len(fills)), -np.ones(len(spent)))
            model.add_row(np.append(fills, spent), signs, 0.0, 0.0)
            built = self.build[district.upgrades, : column + 1].ravel()
            weights = [-np.ones(1), slopes, np.repeat(district.upgrade_gain_min, column + 1)]
            variables = np.concatenate([gains[column : column + 1], fills, built])
            model.add_row(variables, np.concatenate(weights), 0.0, 0.0)
            excess = district.start_cml_min - district.ceiling_min[year] - instance.tolerance_min
            if excess > 0:
                model.add_row(gains[column], instance.ceiling_factor[year], lower=excess)
        return gains

    def _define_indicators(self, district: District, gains: Ints) -> list[_Judged]:
        instance = self._instance
        model = self.model
        tariff = district.tariff
        extremes = np.outer([0.0, model.upper[gains[0]]], np.ones(instance.num_years))
        highest, lowest = regulation.trajectory(instance, district, extremes)[1]
        years = []
        for year, (low, high) in enumerate(zip(lowest, highest, strict=True)):
            indicator, value = model.add_variables(2).tolist()
            end = max(0, year + 1 - instance.num_closed)
            window = gains[max(0, end - instance.average_years) : end]
            shares = np.append(np.full(len(window), 1 / instance.average_years), 1.0)
            model.add_row(np.append(window, indicator), shares, high, high)
            corners = np.unique(np.append(tariff.from_min, [low, high]).clip(low, high))
            values = tariff.value(corners)
            fills = self._define_fills(np.diff(corners))
            prices = tariff.keur_per_min[np.searchsorted(tariff.from_min, corners[1:]) - 1]
            for total, weights, base in (
                (indicator, np.ones(len(fills)), low),
                (value, prices, values[0]),
            ):
                model.add_row(np.append(fills, total), np.append(-weights, 1.0), base, base)
            years.append(_Judged(indicator, value, low, high, values[0], values[-1]))
        return years

    def _define_test(self, year: _Judged, threshold_min: float) -> int:
        """A binary that may be 1 only if the indicator is at most the threshold."""
        holds = self._binary()
        if (big := year.high_min - threshold_min - self._instance.tolerance_min) > 0:
            self.model.add_row([year.indicator, holds], [1.0, big], upper=year.high_min)
        return holds

    def _define_reward(self, district: District, t: int, year: _Judged, from_keur: float) -> None:
        high = min(district.max_reward_keur[t], max(0.0, from_keur - year.low_keur))
        reward = self._payment(high, self._instance.reward_worth[t])
        earns = self._define_test(year, district.reward_edge_min[t])
        big = max(0.0, year.high_keur - from_keur)
        self.model.add_row([reward, earns], [1.0, -high], upper=0.0)
        self.model.add_row([reward, year.value, earns], [1.0, 1.0, big], upper=from_keur + big)

    def _define_penalty(
        self, district: District, t: int, year: _Judged, from_keur: float
    ) -> tuple[int, float]:
        """The penalty's variable and its largest value."""
        big = max(0.0, year.high_keur - from_keur)
        high = min(district.max_penalty_keur[t], big)
        penalty = self._payment(high, -self._instance.instalment_worth[t, t])
        is_spared = self._define_test(year, district.penalty_edge_min[t])
        is_capped = self._binary()
        variables = [penalty, year.value, is_spared, is_capped]
        self.model.add_row(variables, [1.0, -1.0, big, big], lower=-from_keur)
        self.model.add_row([penalty, is_capped], [1.0, -high], lower=0.0)
        return penalty, high

    def _define_instalments(self, t: int, penalty: int, high_keur: float, meets: list[int]) -> None:
        for later, worth in enumerate(self._instance.instalment_worth[t]):
            if later > t and worth > 0:
                due = self._payment(high_keur, -worth)
                cancelling = meets[t + 1 : later + 1]
                weights = [1.0, -1.0, *[high_keur] * len(cancelling)]
                self.model.add_row([due, penalty, *cancelling], weights, lower=0.0)
