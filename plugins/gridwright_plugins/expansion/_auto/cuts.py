"""Benders cuts that hold for every plan, from the prices of one plan's congestion.

Take any price pi at each bus, and let d be its difference across a circuit type. In any operation,
pi . injection = sum of n d p over the types, where n circuits each carry p. Take also any m for
which m x susceptance is a circulation; the voltage law makes the sum of m p a constant c. Then

    sum of P |n d - m|  >=  (the least pi . injection that the state allows)  -  c

where P bounds p in the direction of n d - m: the rating or, with no circuit in service, the limit
of the angle. The left side is a function of each count on its own, and the LP's duals make it
tight at the plan that gave them. The cut does not rely on their accuracy: the circulation is
checked, and shed is allowed for.
"""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import Instance, State
from gridwright.problems.expansion.limits import Limits, sure_counts
from gridwright.problems.expansion.power_flow.screening import Prices
from gridwright.problems.expansion.power_flow.topology import outflow
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright_plugins.expansion._shared.angles import angle_limits, full_load_angles

_NEGLECTED_SHARE = 0.2
"""The smallest terms are left out, until they add up to this share of the cut's violation."""
_MIN_VIOLATION = 1e-3
"""A cut that is violated by less moves the bound too little to be worth its row."""


class Cut(NamedTuple):
    """The sum over `types` of gain[type, circuits built by `stage` beyond the limit] >= 1."""

    stage: int
    types: Ints
    gain: Floats

    def reached(self, beyond: Ints) -> float:
        return float(self.gain[np.arange(len(self.types)), beyond[self.stage, self.types]].sum())


class CutMaker:
    def __init__(self, instance: Instance, limits: Limits) -> None:
        self._instance = instance
        self._limits = limits
        self._sure = sure_counts(instance, limits)
        self._open_flows: dict[State, Floats] = {}

    def cut(self, state: State, built: Ints, counts: Ints, prices: Prices) -> Cut | None:
        """A cut that the schedule `built`, with `counts` in service, violates; or None."""
        instance = self._instance
        circuits = self._instance.circuits
        limits = self._limits
        demand = instance.scenario_in(state)
        price = prices.bus
        stage = demand.stage
        start, end = circuits.from_bus, circuits.to_bus
        difference = price[start] - price[end]
        in_service = instance.after_outage(counts[stage], state)
        loop = (in_service * difference - prices.limit) * instance.obeys_kvl
        pull = loop * circuits.susceptance
        leak = outflow(len(price), start, end, pull)
        need = np.minimum(price * demand.low_mw, price * demand.high_mw).sum()
        need += loop @ circuits.shift_mw - self._max_shed_gain(state, price)
        need -= np.abs(leak).sum() * full_load_angles(instance, state).sum()

        types = np.flatnonzero((difference != 0) | (loop != 0))
        if not len(types):
            return Cut(stage, types, np.zeros((0, 1))) if need > 0 else None
        low = limits.low[stage, types]
        spare = (limits.high - limits.low)[stage, types]
        beyond = np.minimum(np.arange(spare.max() + 1), spare[:, None])
        terms = np.zeros(beyond.shape)
        ratings = instance.directed_ratings_mw(state)[:, types, None]
        # Existing circuits that may be replaced count as kept or as removed, whichever gives more.
        for sure in (self._sure[stage, types], circuits.existing[types] + low):
            n = np.maximum(sure[:, None] + beyond - instance.lost(state)[types, None], 0)
            max_mw = ratings
            if ((n[:, 0] == 0) & (loop[types] != 0)).any():
                max_mw = np.where(n > 0, ratings, self._open_flow(state)[types, None])
            pressure = n * difference[types, None] - loop[types, None]
            terms = np.maximum(terms, np.maximum(max_mw[0] * pressure, -max_mw[1] * pressure))
        need -= (1 + NOISE_SHARE) * terms.min(axis=1).sum()
        if not need > 0:
            return None
        gain = np.minimum((terms - terms.min(axis=1, keepdims=True)) / need, 1.0)
        violation = 1.0 - Cut(stage, types, gain).reached(built - limits.low)
        if violation < _MIN_VIOLATION:
            return None
        order = np.argsort(gain.max(axis=1))
        neglected = np.append(0.0, gain.max(axis=1)[order].cumsum())
        count = int(np.searchsorted(neglected, _NEGLECTED_SHARE * violation)) - 1
        kept = np.sort(order[count:])
        return Cut(stage, types[kept], np.minimum(gain[kept] / (1.0 - neglected[count]), 1.0))

    def _max_shed_gain(self, state: State, price: Floats) -> float:
        """The most by which accepted shed and spill can lower pi . injection."""
        demand = self._instance.scenario_in(state)
        rate = np.concatenate([-price, price]).clip(min=0.0)
        amount_mw = np.concatenate([demand.sheddable_mw, demand.spillable_mw])
        max_shed_mw = min(self._instance.max_shed_mw(state), amount_mw.sum())
        at_best_bus = max_shed_mw * rate[amount_mw > 0].max(initial=0.0)
        return float(min(rate @ amount_mw, at_best_bus))

    def _open_flow(self, state: State) -> Floats:
        """A bound on the flow that the angles call for, for a type with no circuit in service."""
        if state not in self._open_flows:
            instance = self._instance
            circuits = self._instance.circuits
            stage = instance.scenarios[state.scenario].stage
            standing = instance.obeys_kvl & (instance.after_outage(self._sure[stage], state) > 0)
            possible = instance.obeys_kvl & (circuits.existing + self._limits.high[stage] > 0)
            angle, _ = angle_limits(instance, state, standing, possible)
            self._open_flows[state] = np.abs(circuits.susceptance) * angle + np.abs(
                circuits.shift_mw
            )
        return self._open_flows[state]
