"""The side of `auto` that finds plans: a first one, then two local searches in turn."""

import dataclasses
import math

import numpy as np

from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.limits import Limits
from gridwright.problems.expansion.reinforcement import reinforce_quickly
from gridwright.sdk import Run
from gridwright_plugins.expansion._auto.incumbent import Incumbent
from gridwright_plugins.expansion._auto.neighbourhood import NeighbourhoodSearch
from gridwright_plugins.expansion._auto.rebuilding import RebuildingSearch
from gridwright_plugins.expansion._auto.tree import suits_tree

_MAX_BUSES_FOR_LPS = 600
_MAX_SUSCEPTANCE, _MIN_SUSCEPTANCE = 3e4, 1e-2
_RETRIES = 4
_RETRY_NOISE = 0.5
_MIN_BUSES_FOR_LP_START = 30
"""On a smaller network, those LPs take about as long as the whole proof."""
_HANDICAP, _REWARD = 3.0, 0.2
"""A search's time counts this many times against it: if it suits the network less, or if it gains.
Branch and bound is the better one for new routes, and rebuilding for doubling what stands."""


def new_route_share(instance: Instance, limits: Limits) -> float:
    """The share of the candidates beside which no circuit of their type is sure to stand."""
    is_new = (instance.circuits.existing + limits.low == 0)[limits.high > limits.low]
    return float(is_new.sum() / max(len(is_new), 1))


class Improver:
    """For one thread. The search that has been charged less time takes the next step."""

    def __init__(
        self, instance: Instance, limits: Limits, incumbent: Incumbent, run: Run[Plan], stream: int
    ) -> None:
        instance = _well_conditioned(instance)
        self._instance = instance
        self._limits = limits
        self._incumbent = incumbent
        self._run = run
        self.rebuilding = RebuildingSearch(instance, limits, incumbent, run, stream)
        self._searches: list[RebuildingSearch | NeighbourhoodSearch] = [self.rebuilding]
        if instance.num_buses <= _MAX_BUSES_FOR_LPS and suits_tree(instance, limits):
            self._searches.insert(0, NeighbourhoodSearch(instance, limits, incumbent, run, stream))
        self._charged = [0.0] * len(self._searches)
        self._has_new_routes = new_route_share(instance, limits) > 0
        self.seconds = 0.0
        self.idle_steps = 0

    def start(self) -> bool:
        """Construct a plan, from the user's start if there is one. Says whether that worked."""
        instance = self._instance
        limits = self._limits
        start = self._run.start
        if start is not None and self.rebuilding.complete(instance.built(start.new)):
            return True
        built = limits.low.copy()
        # Prices see one circuit at a time, where an LP sees a whole new route.
        is_plain = len(built) == 1 and suits_tree(instance, limits)
        pays_off = _MIN_BUSES_FOR_LP_START <= instance.num_buses <= _MAX_BUSES_FOR_LPS
        if self._has_new_routes and is_plain and pays_off:
            reinforce_quickly(instance, built[0], self._incumbent.is_late)
        return self.rebuilding.complete(built)

    def retry(self) -> None:
        """After a dead end, where the voltage law overloads a circuit that cannot be doubled."""
        for start in [self._limits.low] * _RETRIES + [self._limits.high]:
            if math.isinf(self._incumbent.objective):
                self.rebuilding.complete(start, _RETRY_NOISE)

    def step(self) -> None:
        """There must be an incumbent."""
        turn = int(np.argmin(self._charged))
        started = self._run.elapsed
        before = self._incumbent.objective
        self._searches[turn].step()
        seconds = self._run.elapsed - started
        has_gained = self._incumbent.objective < before
        charge = (
            _HANDICAP if (self._searches[turn] is self.rebuilding) == self._has_new_routes else 1.0
        )
        self._charged[turn] += seconds * charge * (_REWARD if has_gained else 1.0)
        self.seconds += seconds
        self.idle_steps = 0 if has_gained else self.idle_steps + 1


def _well_conditioned(instance: Instance) -> Instance:
    """A close likeness, on which quick LPs work. It serves to find plans, never to bound them."""
    circuits = instance.circuits
    if not circuits.is_ill_conditioned:
        return instance
    size = np.abs(circuits.susceptance)
    factor = size / size.clip(_MIN_SUSCEPTANCE, _MAX_SUSCEPTANCE)
    likeness = dataclasses.replace(
        circuits, reactance_pu=circuits.reactance_pu * factor, shift_mw=circuits.shift_mw / factor
    )
    return dataclasses.replace(instance, circuits=likeness)
