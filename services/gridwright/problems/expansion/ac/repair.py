"""The DC problem whose plan should hold in AC: with lower ratings, and with losses as load."""

import dataclasses

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.expansion.ac.limits import OVERLOAD, flows_at
from gridwright.problems.expansion.ac.network import Network
from gridwright.problems.expansion.ac.survey import Finding, Survey
from gridwright.problems.expansion.evaluator import least_sheds
from gridwright.problems.expansion.instance import INTACT, MIN_DIVISOR_MW, Instance, State
from gridwright.problems.expansion.parts import Circuits, Scenario

_AIMED_LOADING = 0.99
_SHARES = (0.25, 0.5, 0.75, 1.0)
_MIN_RATING_SHARE = 0.05
"""A circuit that its charging overloads carries little in DC, and must not be rated at nothing."""


class Derating:
    """Ratings only fall from round to round."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        circuits = instance.circuits
        self._stated_mw = np.array([circuits.intact_ratings_mw, circuits.outage_ratings_mw])
        self._ratings_mw = self._stated_mw.copy()
        """Intact and during an outage, by direction and type."""

    def lower(self, survey: Survey, least_share: float) -> bool:
        """Lower the ratings of overloaded circuits, and say whether any fell.

        The whole fall often asks for more circuits than AC needs. So each state takes the least
        share of it, from `least_share` up, with which the plan fails that state in DC too.
        """
        before_mw = self._ratings_mw
        with_losses = self.variants(survey)[0]
        shares = [share for share in _SHARES if share >= least_share]
        for finding in survey.violated:
            fall_mw = self._fall_mw(finding, before_mw, survey.grid.ac.base_mva)
            if not fall_mw.any():
                continue
            for share in shares:
                lowered_mw = before_mw - share * fall_mw
                variant = dataclasses.replace(with_losses, circuits=self._circuits(lowered_mw))
                if least_sheds(variant, survey.grid.new, [finding.state]) > variant.shed_limit_mw:
                    break
            self._ratings_mw = np.minimum(self._ratings_mw, lowered_mw)
        return bool((self._ratings_mw < before_mw).any())

    def variants(self, survey: Survey) -> list[Instance]:
        """With the survey's losses, and then without, in case generation cannot cover them."""
        instance = self._instance
        lossless = dataclasses.replace(
            instance, circuits=self._circuits(self._ratings_mw), obeys_kvl=~instance.circuits.is_dc
        )
        scenarios = [_with_losses(survey, index) for index in range(len(instance.scenarios))]
        return [dataclasses.replace(lossless, scenarios=scenarios), lossless]

    def _fall_mw(self, finding: Finding, ratings_mw: Floats, base_mva: float) -> Floats:
        """Down to the DC flow with which each overloaded circuit would just have fitted in AC."""
        fall_mw = np.zeros_like(ratings_mw)
        is_even = np.isnan(self._instance.circuits.reverse_mw)
        during_outage = int(finding.state.outage != INTACT)
        for k in [breach.place for breach in finding.breaches if breach.kind == OVERLOAD]:
            assert finding.dispatch is not None
            where = during_outage, [0, 1] if is_even[k] else [int(finding.power[k].real < 0)], k
            flow_mw = ratings_mw[where].clip(max=abs(finding.dispatch.flow[k]) * base_mva)
            fitting_mw = _AIMED_LOADING * flow_mw / finding.loading[k]
            least_mw = _MIN_RATING_SHARE * self._stated_mw[where]
            fall_mw[where] = (ratings_mw[where] - np.maximum(fitting_mw, least_mw)).clip(min=0.0)
        return fall_mw

    def _circuits(self, ratings_mw: Floats) -> Circuits:
        circuits = self._instance.circuits
        (capacity_mw, reverse_mw), (emergency_mw, emergency_back_mw) = ratings_mw
        capacity_mw = np.minimum(capacity_mw, emergency_mw)
        # During an outage, a reverse rating rises as the forward one does.
        fall = np.divide(
            capacity_mw, emergency_mw, np.ones(len(circuits)), where=np.isfinite(emergency_mw)
        )
        reverse_mw = np.minimum(reverse_mw, fall * emergency_back_mw)
        return dataclasses.replace(
            circuits,
            capacity_mw=capacity_mw,
            emergency_mw=emergency_mw,
            reverse_mw=np.where(np.isnan(circuits.reverse_mw), np.nan, reverse_mw),
        )


def _with_losses(survey: Survey, index: int) -> Scenario:
    instance = survey.grid.instance
    scenario = instance.scenarios[index]
    losses_mw = _losses_mw(survey, index)
    # A bus with no load of its own may be cut off at no harm, and that must stay so.
    load_mw = scenario.load_mw.clip(min=0.0)
    is_bare = (load_mw == 0) & (scenario.max_generation_mw == 0)
    spread_mw = losses_mw[is_bare].sum() * load_mw / max(load_mw.sum(), MIN_DIVISOR_MW)
    loaded = dataclasses.replace(
        scenario, load_mw=scenario.load_mw + np.where(is_bare, 0.0, losses_mw + spread_mw)
    )
    units = scenario.units
    if instance.redispatch or units is None:
        return loaded
    headroom_mw = survey.grid.ac.max_mw[index] - units.max_mw
    share = min(losses_mw.sum() / max(headroom_mw.sum(), MIN_DIVISOR_MW), 1.0)
    units = dataclasses.replace(units, max_mw=units.max_mw + share * headroom_mw)
    return dataclasses.replace(loaded, **units.by_bus(instance.num_buses))


def _losses_mw(survey: Survey, index: int) -> Floats:
    """By bus: half of the intact losses of each circuit that ends there."""
    grid = survey.grid
    if (point := survey.findings[State(index)].point) is None:
        return np.zeros(grid.instance.num_buses)
    network = Network(grid, State(index))
    losses = (network.counts * flows_at(network, point).power.real.sum(axis=0)).clip(min=0.0)
    halves_mw = np.tile(losses, 2) * grid.ac.base_mva / 2
    return np.bincount(grid.ends.ravel(), halves_mw, network.size).astype(np.float64)
