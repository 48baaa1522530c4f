"""Large neighbourhood search: replan one part of the network at a time, by branch and bound."""

import math

import numpy as np

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.instance import additions
from gridwright.problems.expansion.limits import Limits
from gridwright.sdk import Run
from gridwright_plugins.expansion._auto.incumbent import Incumbent
from gridwright_plugins.expansion._auto.locality import remoteness
from gridwright_plugins.expansion._auto.tree import Tree, Workspace
from gridwright_plugins.expansion._shared.fences import regions

_MIN_WORK, _MAX_DOUBLINGS = 40_000_000, 4
_FIRST_SIZE, _MIN_SIZE = 24.0, 8.0
_GROWTH = 1.04
_SHRINKAGE = 0.9
_EXTRA_CIRCUITS = 2
_PULL_OF_BUILT_TYPES = 0.7
_KICK_CHANCE = 0.5
_TEMPERATURE = 0.15
"""How far uphill a kick may go at first, on average, in costs of one circuit."""


class NeighbourhoodSearch:
    """A walk among feasible plans, for instances that suit the branch and bound.

    It goes round the circuit types that the plan builds, and replans as many types near each as a
    fixed amount of work can close. After a round without gain it doubles the work and starts to
    *kick*: a circuit is banned, and the best plan without it is taken even if it costs a bit more.
    """

    def __init__(
        self, instance: Instance, limits: Limits, incumbent: Incumbent, run: Run[Plan], stream: int
    ) -> None:
        self._instance = instance
        self._limits = limits
        self._incumbent = incumbent
        self._run = run
        self._fenced = regions(instance, 1)
        self._rng = np.random.default_rng([abs(run.seed), stream])
        self._workspace = Workspace(instance)
        self._size = _FIRST_SIZE
        self._current = limits.low
        self._best_cost = math.inf
        self._centres: list[int] = []
        self._idle_rounds = 0
        self._has_gained = True

    def step(self) -> None:
        """Replan one neighbourhood. There must be an incumbent."""
        limits = self._limits
        best = self._incumbent.built
        if best is not None and self._cost(best) < self._best_cost:
            self._current, self._best_cost = best, self._cost(best)
            self._has_gained = True
        current = self._current
        centre = self._next_centre()
        if centre is None:
            return
        free = self._types_near(centre)
        ceiling = self._cost(current)
        low = np.where(free, limits.low, current)
        high = np.where(free, current + _EXTRA_CIRCUITS, current)
        if self._idle_rounds and self._rng.random() < _KICK_CHANCE:
            stage = self._rng.choice(np.flatnonzero(current[:, centre] > low[:, centre]))
            high[stage, centre] = current[stage, centre] - 1
            heat = _TEMPERATURE * (1.0 - self._run.elapsed / self._run.time_limit)
            ceiling += heat * self._rng.exponential() * self._cost(current) / current[-1].sum()
        found = self._replan(limits.within(low, high), ceiling)
        if found is not None:
            self._current = found
            self._incumbent.propose(found, self._cost(found))

    def _cost(self, built: Ints) -> float:
        return self._instance.cost(additions(built))

    def _next_centre(self) -> int | None:
        is_chosen = self._limits.exceeded_by(self._current)
        self._centres = [circuit for circuit in self._centres if is_chosen[circuit]]
        if not self._centres:
            if not self._has_gained:
                self._idle_rounds += 1
            self._has_gained = False
            self._centres = self._rng.permutation(np.flatnonzero(is_chosen)).tolist()
        return self._centres.pop() if self._centres else None

    def _types_near(self, centre: int) -> Flags:
        limits = self._limits
        distance = remoteness(self._instance, centre, self._rng)
        distance[self._current[-1] > limits.low[-1]] *= _PULL_OF_BUILT_TYPES
        distance[~limits.is_free] = np.inf
        free = np.zeros(len(distance), dtype=np.bool_)
        free[np.argsort(distance)[: round(self._size)]] = True
        return free

    def _replan(self, limits: Limits, ceiling: float) -> Ints | None:
        """The best schedule found within the limits and below the ceiling."""
        instance = self._instance
        touched = instance.circuits.from_bus[limits.is_free]
        fenced = self._fenced[self._fenced[:, touched].any(axis=1)]
        tree = Tree(instance, limits, fenced, self._workspace)
        tree.ceiling = ceiling
        # Each further state makes a node dearer, so many states are given more work.
        work = _MIN_WORK * 2 ** min(self._idle_rounds + 2 * instance.n_minus_1, _MAX_DOUBLINGS)
        best = None
        while not tree.is_finished and tree.work < work and not self._incumbent.is_late():
            found = tree.advance(work - tree.work, self._run.stop_flag)
            best = best if found is None else found
        self._run.count(tree.nodes)
        self._size *= _GROWTH if tree.is_finished else _SHRINKAGE
        self._size = min(max(self._size, _MIN_SIZE), len(instance.circuits))
        return best
