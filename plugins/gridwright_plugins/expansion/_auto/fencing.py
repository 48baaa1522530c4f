"""Fences that a fractional plan breaks, in any scenario and after any single outage."""

from collections.abc import Iterator

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.expansion import INTACT, Instance, State
from gridwright.problems.expansion.limits import Limits
from gridwright_plugins.expansion._auto import fence_growth
from gridwright_plugins.expansion._auto.fence_growth import Demand, Sides
from gridwright_plugins.expansion._shared.fences import distinct

_NOISE = 0.15
"""Of a typical rating. It makes each search grow other regions."""
_SEARCHES = 2


class FenceFinder:
    """Its fences hold for every feasible plan. Circuits that may be replaced count as standing."""

    def __init__(self, instance: Instance, limits: Limits, seed: int) -> None:
        circuits = instance.circuits
        self._instance = instance
        self._limits = limits
        self._rng = np.random.default_rng(abs(seed))
        self._noise_mw = _NOISE * float(np.median(instance.ratings_mw(State(0))))
        near = np.concatenate([circuits.to_bus, circuits.from_bus])
        far = np.concatenate([circuits.from_bus, circuits.to_bus])
        order = np.argsort(near, kind="stable")
        self._inward, circuit = np.divmod(order, len(circuits))
        first = np.searchsorted(near[order], np.arange(instance.num_buses + 1))
        self._sides = Sides(first, circuit, far[order])
        self._demands = [list(self._demands_in(stage)) for stage in range(len(instance.stages))]

    def broken(self, stage: int, built: Floats) -> Floats:
        """Rows of weights . (circuits beyond `limits.low`) >= 1 that a stage's circuits break."""
        sides = self._sides
        buses = self._instance.num_buses
        found = [np.empty((0, len(built)))]
        for demand, outward_mw in self._demands[stage] * _SEARCHES:
            counts = (demand.standing + built)[sides.circuit]
            inflow = np.column_stack([demand.rating, outward_mw]) * counts[:, None]
            noise = self._rng.normal(0.0, self._noise_mw, 2 * buses)
            weights, depth = np.zeros((buses, len(built))), np.zeros(buses)
            work = fence_growth.allocate(sides, demand)
            fence_growth.grow_fences(sides, demand, built, inflow, noise, work, weights, depth)
            found.append(weights[depth > 0])
        return distinct(np.vstack(found))

    def _demands_in(self, stage: int) -> Iterator[tuple[Demand, Floats]]:
        """Imports and exports, intact and in an outage, each with the ratings the other way."""
        instance = self._instance
        limits = self._limits
        scenarios = [
            index
            for index, scenario in enumerate(instance.scenarios)
            if scenario.stage == stage and not instance.is_priced(index)
        ]
        standing = (instance.circuits.existing + limits.low[stage]).astype(np.float64)
        is_free = limits.high[stage] > limits.low[stage]
        for outage in (INTACT, 0)[: 1 + instance.n_minus_1] if scenarios else ():
            states = [State(index, outage) for index in scenarios]
            ratings = np.max([instance.directed_ratings_mw(state) for state in states], axis=0)
            by_side = ratings[[self._inward, 1 - self._inward], self._sides.circuit]
            ranges = [instance.scenario_in(state).useful_range_mw for state in states]
            low, high = np.stack(ranges, axis=-1)
            is_at_risk = instance.circuits.contingency & (outage != INTACT)
            # A region takes in what it cannot generate, and what the rest cannot consume.
            for way, (own, rest) in enumerate([(-high, low), (low, -high)]):
                by_bus = np.hstack([own, -rest])
                base = np.append(np.zeros(len(states)), rest.sum(axis=0)) - instance.shed_limit_mw
                rating = np.ascontiguousarray(by_side[way])
                yield Demand(by_bus, base, rating, standing, is_free, is_at_risk), by_side[1 - way]
