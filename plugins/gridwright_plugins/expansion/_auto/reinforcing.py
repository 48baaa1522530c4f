"""Add the circuits that a schedule needs or that pay for themselves, and drop the others."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import INTACT, Instance
from gridwright.problems.expansion.limits import Limits
from gridwright_plugins.expansion._auto.congestion import Congestion, CongestionFinder
from gridwright_plugins.expansion._auto.operating import OperatingCost, relief
from gridwright_plugins.expansion._shared.investment import standing_cost

_MAX_BATCH = 12
_MIN_COST_SHARE = 1e-6
"""A free circuit is given this share of another's cost, since merits divide by cost."""
_MIN_RELIEF_SHARE = 1e-4
"""Of the overload. A circuit that relieves less is no help, however cheap it is."""


class Reinforcer:
    """Changes schedules in place, within the limits. For one thread.

    `appeal` multiplies each type's merit as an addition: noise varies it, and 0 bans it.
    `needed_for` holds, by type, the outages for which it has been found necessary.
    """

    def __init__(self, instance: Instance, limits: Limits, stop: Callable[[], bool]) -> None:
        self.instance = instance
        self.limits = limits
        self.stop = stop
        self.finder = CongestionFinder(instance, stop)
        self.appeal: Floats = np.ones(len(instance.circuits))
        self.needed_for: defaultdict[int, set[int]] = defaultdict(set)
        self._operating = OperatingCost(instance) if instance.operating_weights else None
        self._standing_cost = standing_cost(instance)
        cost = instance.discounted_cost.reshape(self._standing_cost.shape)
        self._cost = np.maximum(cost, _MIN_COST_SHARE * (cost.max() or 1.0))

    def objective(self, built: Ints) -> float:
        investment = float((self._standing_cost * built).sum())
        if self._operating is None:
            return investment
        return investment + self._operating.total(self.instance.counts_with(built))

    def repair(self, built: Ints, states: Ints, max_cost: float = np.inf) -> bool:
        """Add circuits until these states are served. Says whether they are, within `max_cost`."""
        remaining = states
        is_changed = False
        while not self.stop() and (self._standing_cost * built).sum() <= max_cost:
            congestion, rest = self.finder.first(self.instance.counts_with(built), remaining)
            if congestion is not None:
                if not self._relieve(built, congestion):
                    return False
                remaining = np.vstack([congestion.state, rest])
                is_changed = True
            elif is_changed:
                remaining = states
                is_changed = False
            else:
                return not self.stop()
        return False

    def prune(self, built: Ints, types: Ints, states_for: Callable[[int], Ints]) -> None:
        """Drop or postpone circuits of these types, in order, wherever that pays.

        A change is checked only in the states that `states_for` gives for its type.
        """
        objective = self.objective(built)
        for circuit in types.tolist():
            stage = len(built) - 1
            while stage >= 0 and not self.stop():
                if built[stage, circuit] > self.limits.low[stage, circuit]:
                    trial = built.copy()
                    trial[stage, circuit] -= 1
                    trial = self.limits.lowered(trial)
                    if self._serves(trial, circuit, states_for) and (
                        (value := self.objective(trial)) <= objective
                    ):
                        built[:] = trial
                        objective = value
                        continue
                stage -= 1

    def invest(
        self, built: Ints, max_failures: int, on_gain: Callable[[Ints], object] = lambda built: None
    ) -> None:
        """Add the circuits that save more operating cost than they cost, several at a time.

        A batch that does not pay is halved, and a single circuit that does not is set aside.
        """
        if self._operating is None:
            return
        size = _MAX_BATCH
        set_aside: list[int] = []
        merit = self.merits(built)
        while len(set_aside) < max_failures and not self.stop():
            merit[:, set_aside] = 0.0
            if not (batch := self._apart(merit, size)):
                return
            trial = built
            for circuit in batch:
                trial = self.with_one_more(trial, int(merit[:, circuit].argmax()), circuit)
            if self.objective(trial) < self.objective(built):
                built[:] = trial
                on_gain(built)
                merit = self.merits(built)
                size = min(2 * len(batch), _MAX_BATCH)
            elif len(batch) > 1:
                size = len(batch) // 2
            else:
                set_aside += batch

    def merits(self, built: Ints) -> Floats:
        """By stage and type: the estimated saving of one more circuit, over its cost."""
        assert self._operating is not None
        savings = self._operating.savings(self.instance.counts_with(built))
        saved = np.zeros(built.shape)
        cost = np.full(built.shape, _MIN_COST_SHARE * self._cost.min())
        for stage in range(len(built)):
            gains_one = built[stage:] == built[stage]
            saved[stage] = (savings[stage:] * gains_one).sum(axis=0)
            cost[stage] += (self._standing_cost[stage:] * gains_one).sum(axis=0).clip(min=0.0)
        merit: Floats = saved / cost * self._is_open(built) * self.appeal
        return merit

    def with_one_more(self, built: Ints, stage: int, circuit: int) -> Ints:
        wanted = built.copy()
        wanted[stage, circuit] += 1
        return self.limits.raised(wanted)

    def _apart(self, merit: Floats, count: int) -> list[int]:
        """The best types that promise to pay, of which no two share a bus or replace one type."""
        circuits = self.instance.circuits
        best = merit.max(axis=0)
        chosen: list[int] = []
        while len(chosen) < count and best.max() > 1.0:
            chosen.append(circuit := int(best.argmax()))
            for bus in (circuits.from_bus[circuit], circuits.to_bus[circuit]):
                best[(circuits.from_bus == bus) | (circuits.to_bus == bus)] = 0.0
            best[(circuits.replaces == circuits.replaces[circuit]) & (circuits.replaces >= 0)] = 0.0
        return chosen

    def _serves(self, built: Ints, circuit: int, states_for: Callable[[int], Ints]) -> bool:
        congestion, _ = self.finder.first(self.instance.counts_with(built), states_for(circuit))
        if congestion is not None and congestion.state.outage != INTACT:
            self.needed_for[circuit].add(congestion.state.outage)
        return congestion is None and not self.stop()

    def _relieve(self, built: Ints, congestion: Congestion) -> bool:
        """Add the circuit that eases the congestion most for its cost, if any does."""
        instance = self.instance
        state, overload, prices = congestion
        if prices is None:
            return False
        stage = instance.scenarios[state.scenario].stage
        counts = instance.counts_with(built)[stage]
        eased = np.minimum(relief(instance, counts, prices, state), overload)
        merit = eased / self._cost[stage] * self._is_open(built)[stage] * self.appeal
        merit[eased < _MIN_RELIEF_SHARE * overload] = 0.0
        circuit = int(merit.argmax())
        if merit[circuit] > 0:
            built[:] = self.with_one_more(built, stage, circuit)
            self.needed_for[circuit].update({state.outage} - {INTACT})
        return bool(merit[circuit] > 0)

    def _is_open(self, built: Ints) -> np.ndarray:
        """By stage and type: whether one more circuit is allowed."""
        is_open: np.ndarray = built < self.limits.high
        replaces = self.instance.circuits.replaces
        is_built = built[-1] > 0
        if len(self.instance.circuits.replacing):
            is_open &= is_built | ~np.isin(replaces, replaces[is_built & (replaces >= 0)])
        return is_open
