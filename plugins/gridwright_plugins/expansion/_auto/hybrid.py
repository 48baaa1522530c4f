"""The intact network of one scenario, relaxed: new circuits are free of the voltage law.

Every plan's own operation keeps these rows, so a model made of them gives a lower bound.
"""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import Instance, State
from gridwright.problems.expansion.limits import Limits, sure_counts
from gridwright.problems.expansion.power_flow.operation import NetworkBlock
from gridwright.problems.numerics.linear import LinearModel
from gridwright_plugins.expansion._shared.disjunctive import MAX_SUSCEPTANCE, limit_or_price_shed


class HybridBlock:
    """Circuits that may be replaced stand, free of the law too. Call `operate` or `allow_shed`.

    `types` are those with a choice, and `flows` those of their new circuits, by direction.
    `circuits_per_mw` turns each flow into the share of a circuit that it takes up.
    """

    def __init__(self, model: LinearModel, instance: Instance, limits: Limits, index: int) -> None:
        circuits = instance.circuits
        self.model = model
        self._instance = instance
        self._index = index
        self._block = block = NetworkBlock(model, instance, index)
        stage = instance.scenarios[index].stage
        ratings = instance.directed_ratings_mw(State(index))
        sure = sure_counts(instance, limits)[stage]
        spare = (limits.high - limits.low)[stage]
        size = np.abs(circuits.susceptance)
        is_tied = instance.obeys_kvl & (size >= 1 / MAX_SUSCEPTANCE) & (size <= MAX_SUSCEPTANCE)
        standing = block.add_circuits(sure * circuits.susceptance, sure * ratings, is_tied)
        old = np.flatnonzero(circuits.is_replaceable)
        block.add_priced_flows(old, (circuits.existing * ratings)[:, old], np.zeros(len(old)))
        self.types = types = np.flatnonzero(spare)
        self.ratings_mw = ratings[:, types]
        limit_mw = spare[types] * self.ratings_mw
        self.flows = block.add_priced_flows(types, limit_mw, np.zeros(len(types)))
        self.circuits_per_mw = 1.0 / np.where(self.ratings_mw > 0, self.ratings_mw, np.inf)
        self._limit_counterflows(standing[types], (sure * is_tied)[types], spare[types])

    def operate(self, cost_unit: float | None) -> None:
        """Limit the shed as the evaluator does and, given a unit, pay for the operation."""
        instance = self._instance
        weight = instance.operating_weights[self._index] / cost_unit if cost_unit else 0.0
        limit_or_price_shed(self._block, instance, self._index, weight)
        if weight:
            self._block.price_generation(weight)
        self._block.balance()

    def allow_shed(self, built: Floats) -> None:
        """Minimise the shed, with these new circuits by type."""
        self.model.cost[self._block.unserved] = self.model.cost[self._block.spilled] = 1.0
        self.model.upper[self.flows] = built[self.types] * self.ratings_mw
        self._block.balance()

    def _limit_counterflows(self, standing: Ints, sure: Ints, spare: Ints) -> None:
        """New circuits carry little against a heavy flow on those that stand beside them.

        With p on each standing circuit and up to n new ones, this side of McCormick's envelope is
        p + (1 + rating / opposite rating) x (the new flow in the opposite direction) / n <= rating.
        """
        beside = np.flatnonzero((sure > 0) & (self.ratings_mw.min(axis=0) > 0))
        each = np.arange(len(beside))
        for way, sign in enumerate((1.0, -1.0)):
            own_mw, opposite_mw = self.ratings_mw[way, beside], self.ratings_mw[1 - way, beside]
            flows = [standing[beside], self.flows[1 - way, beside]]
            weights = [sign / sure[beside], (1 + own_mw / opposite_mw) / spare[beside]]
            self.model.add_rows(len(each), each, flows, weights, upper=own_mw)
