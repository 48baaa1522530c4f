"""Ruin and recreate: a local search that suits every feature and any size of network."""

import math

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.evaluator import building_violations
from gridwright.problems.expansion.instance import additions
from gridwright.problems.expansion.limits import Limits
from gridwright.sdk import Run
from gridwright_plugins.expansion._auto.incumbent import Incumbent
from gridwright_plugins.expansion._auto.locality import remoteness
from gridwright_plugins.expansion._auto.reinforcing import Reinforcer

_NEAR_TYPES, _NEAR_OUTAGES = 60, 30
_MAX_REMOVED = 4
_FIRST_TRIALS, _PRICED_TRIALS = 10, 3
"""The additions that may fail to pay before no more are tried: in a whole plan, and in a step."""
_NOISE = 0.3
_BAN_CHANCE, _FORCE_CHANCE = 0.7, 0.4
_TEMPERATURE = 0.1
"""How far uphill a step may go at first, on average, in costs of one circuit."""
_MAX_WORK_FOR_FULL_CHECKS = 30_000
"""In states times buses. Beyond it, a change is tried in the outages near it before the rest."""
_BANNED_APPEAL = 1e-3
"""A banned type keeps this share of its appeal, so it is still built if nothing else helps."""


class RebuildingSearch:
    """Removes a few circuits that lie close together, repairs the plan and prunes it."""

    def __init__(
        self, instance: Instance, limits: Limits, incumbent: Incumbent, run: Run[Plan], stream: int
    ) -> None:
        self._instance = instance
        self._limits = limits
        self._incumbent = incumbent
        self._run = run
        self._rng = np.random.default_rng([abs(run.seed), stream])
        self._reinforcer = Reinforcer(instance, limits, incumbent.is_late)
        self._states = self._reinforcer.finder.states()
        self._is_large = len(self._states) * instance.num_buses > _MAX_WORK_FOR_FULL_CHECKS
        self._current = limits.low
        self._objective, self._best_objective = math.inf, math.inf
        self._near_outages: dict[int, list[int]] = {}

    def propose_as_it_is(self, built: Ints) -> bool:
        """Propose a schedule if it serves every state, and say whether it does."""
        congestion, _ = self._reinforcer.finder.first(
            self._instance.counts_with(built), self._states
        )
        if congestion is None and not self._incumbent.is_late():
            self._incumbent.propose(built, self._reinforcer.objective(built))
        return congestion is None

    def complete(self, start: Ints, noise: float = 0.0) -> bool:
        """Make a feasible plan from a schedule, and propose it. Says whether that worked."""
        reinforcer = self._reinforcer
        instance = self._instance
        limits = self._limits
        built = limits.raised(limits.lowered(start))
        if building_violations(instance, additions(built)):
            return False
        reinforcer.appeal = self._rng.lognormal(0.0, noise, size=len(built[0]))
        is_first = self._incumbent.built is None
        if is_first and instance.operating_weights:
            served = built.copy()
            if reinforcer.repair(served, self._states):
                self._incumbent.propose(served, reinforcer.objective(served))
        reinforcer.invest(built, _FIRST_TRIALS, self.propose_as_it_is)
        if not reinforcer.repair(built, self._states):
            return False
        self._incumbent.propose(built, reinforcer.objective(built))
        if is_first:
            self._incumbent.offer()
        self._prune(built, np.arange(built.shape[1]))
        if not self._is_large or reinforcer.repair(built, self._states):
            self._incumbent.propose(built, reinforcer.objective(built))
        return True

    def step(self) -> None:
        """Rebuild one part of the network. There must be an incumbent."""
        reinforcer = self._reinforcer
        rng = self._rng
        best = self._incumbent.built
        if best is not None and self._incumbent.objective < self._best_objective:
            self._current = best
            self._objective = self._best_objective = self._incumbent.objective
        self._run.count()
        built = self._current.copy()
        instance = self._instance
        heat = _TEMPERATURE * self._run.time_left / self._run.time_limit * rng.exponential()
        ceiling = self._objective + heat * instance.cost(additions(built)) / max(built[-1].sum(), 1)
        reinforcer.appeal = rng.lognormal(0.0, _NOISE, size=len(built[0]))
        near = self._ruin(built)
        if near is None:
            return
        states = self._states_for(*np.flatnonzero((built != self._current).any(axis=0)).tolist())
        if not reinforcer.repair(built, states):
            return
        if instance.operating_weights:
            # Each trial takes an LP for every scenario, so only the nearest types get one.
            reinforcer.appeal *= np.isin(np.arange(built.shape[1]), near)
            near = near[self._limits.exceeded_by(built)[near]][:_PRICED_TRIALS]
            reinforcer.invest(built, _PRICED_TRIALS)
            reinforcer.appeal[:] = 1.0
        added = np.flatnonzero((built > self._current).any(axis=0))
        self._prune(built, np.setdiff1d(near, added))
        self._prune(built, added)
        if (built == self._current).all() or reinforcer.objective(built) > ceiling:
            return
        max_cost = math.inf if instance.operating_weights else ceiling
        is_feasible = reinforcer.repair(built, self._states, max_cost)
        if is_feasible and (objective := reinforcer.objective(built)) <= ceiling:
            self._current = built
            self._objective = objective
            self._incumbent.propose(built, objective)

    def _ruin(self, built: Ints) -> Ints | None:
        """Remove circuits, or force one in for its savings. Returns the types near the change."""
        reinforcer = self._reinforcer
        rng = self._rng
        limits = self._limits
        is_removable = limits.exceeded_by(built)
        if self._instance.operating_weights and (
            rng.random() < _FORCE_CHANCE or not is_removable.any()
        ):
            merit = reinforcer.merits(built).clip(min=0.0).ravel()
            if not merit.any():
                return None
            stage, centre = divmod(
                int(rng.choice(len(merit), p=merit / merit.sum())), built.shape[1]
            )
            built[:] = reinforcer.with_one_more(built, stage, centre)
            return np.argsort(remoteness(self._instance, centre, rng))[:_NEAR_TYPES]
        if not is_removable.any():
            return None
        centre = int(rng.choice(np.flatnonzero(is_removable)))
        near = np.argsort(remoteness(self._instance, centre, rng))[:_NEAR_TYPES]
        removed = near[is_removable[near]][: rng.integers(1, _MAX_REMOVED + 1)]
        built[:, removed] = limits.low[:, removed]
        reinforcer.appeal[centre] *= _BANNED_APPEAL if rng.random() < _BAN_CHANCE else 1.0
        return near

    def _prune(self, built: Ints, types: Ints) -> None:
        types = types[self._limits.exceeded_by(built)[types]]
        cost = self._instance.circuits.cost[types] * self._rng.lognormal(0.0, _NOISE, len(types))
        self._reinforcer.prune(built, types[np.argsort(-cost)], self._states_for)

    def _states_for(self, *types: int) -> Ints:
        """The states in which a change to these types is likely to matter, the likeliest first."""
        if not self._is_large:
            return self._states
        outages = [outage for circuit in types for outage in self._reinforcer.needed_for[circuit]]
        for circuit in types if self._instance.n_minus_1 else ():
            if circuit not in self._near_outages:
                order = np.argsort(remoteness(self._instance, circuit, self._rng))
                self._near_outages[circuit] = order[:_NEAR_OUTAGES].tolist()
            outages += self._near_outages[circuit]
        return self._reinforcer.finder.states(np.array(list(dict.fromkeys(outages)), np.int64))
