"""The operating cost of schedules, for the searches."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import Instance, State
from gridwright.problems.expansion.diagnosis import relaxed_operator
from gridwright.problems.expansion.limits import Limits
from gridwright.problems.expansion.power_flow.screening import Prices, Screen

_MAX_CACHED_COUNTS = 10_000_000


def min_operating_cost(instance: Instance, limits: Limits) -> float:
    """A lower bound: that of the relaxed network, with all the shed that the evaluator accepts."""
    operator = relaxed_operator(instance, limits)
    total = 0.0
    for index, weight in instance.operating_weights.items():
        total += weight * operator.least_cost(index, instance.shed_limit_mw).cost_per_hour
    return total


def relief(instance: Instance, counts: Ints, prices: Prices, state: State) -> Floats:
    """By type: about how far one more circuit would lower the objective of a state's LP."""
    circuits = instance.circuits
    forward_mw, back_mw = instance.directed_ratings_mw(state)
    ratings_mw = np.maximum(forward_mw, back_mw)
    difference = prices.bus[circuits.from_bus] - prices.bus[circuits.to_bus]
    # A new circuit closes the angle across it, and so takes less than that angle now calls for.
    flow_mw = prices.flow_mw / (1.0 + 0.7 / np.maximum(counts, 0.5))
    flow_mw = np.where(np.isinf(flow_mw), np.copysign(np.inf, difference), flow_mw)
    gain: Floats = difference * flow_mw.clip(-back_mw, forward_mw)
    old = circuits.replaces[circuits.replacing]
    uprating_mw = ratings_mw[circuits.replacing] - ratings_mw[old]
    gain[circuits.replacing] += np.abs(prices.limit[old]) * uprating_mw.clip(min=0.0)
    return gain


class OperatingCost:
    """Discounted, and remembered by stage. For one thread."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._screen = Screen(instance, "cost")
        weights = instance.operating_weights
        self._states = [
            [State(index) for index in weights if instance.scenarios[index].stage == stage]
            for stage in range(len(instance.stages))
        ]
        self._weights = [np.array([weights[s.scenario] for s in each]) for each in self._states]
        self._known: dict[tuple[int, bytes], float] = {}

    def total(self, counts: Ints) -> float:
        if len(self._known) * counts.shape[1] > _MAX_CACHED_COUNTS:
            self._known.clear()
        return sum(self._of_stage(counts, stage) for stage in range(len(counts)))

    def savings(self, counts: Ints) -> Floats:
        """By stage and type: an estimate of what one more circuit in service would save."""
        savings = np.zeros(counts.shape)
        for stage, states in enumerate(self._states):
            for state, weight in zip(states, self._weights[stage], strict=True):
                if np.isfinite(self._screen.solve(counts, [state])[0]):
                    prices = self._screen.prices()
                    savings[stage] += weight * relief(self._instance, counts[stage], prices, state)
        return savings

    def _of_stage(self, counts: Ints, stage: int) -> float:
        key = (stage, counts[stage].astype(np.int16).tobytes())
        states = self._states[stage]
        if key not in self._known:
            self._known[key] = float(self._weights[stage] @ self._screen.costs(counts, states))
        return self._known[key]
