"""Large neighbourhood search: replan one part of the network at a time, by branch and bound."""

import dataclasses
import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.expansion import Instance, Plan
from gridwright.sdk import Run
from gridwright_plugins.expansion._auto.tree import Memory, Tree, state_to_model

_MIN_WORK, _MAX_DOUBLINGS = 40_000_000, 4
_FIRST_SIZE, _MIN_SIZE = 24.0, 8.0
_GROWTH, _SHRINKAGE = 1.04, 0.9
_EXTRA_CIRCUITS = 2
_PULL_OF_BUILT_ROWS = 0.7
_KICK_CHANCE = 0.5
_TEMPERATURE = 0.15
"""How far uphill a kick may go at first, on average, in costs of one circuit."""


class NeighbourhoodSearch:
    """A walk among feasible plans that serve every state.

    It goes round the rows on which the plan builds, and replans as many rows near each as a fixed
    amount of work can close. After a round without gain it doubles the work and starts to *kick*:
    a circuit is banned, and the best plan without it is taken even if it costs a little more.
    """

    def __init__(self, instance: Instance, fenced: Flags, run: Run[Plan], stream: int) -> None:
        self.instance = instance
        self._run = run
        self._fenced = fenced
        self._rng = np.random.default_rng([abs(run.seed), stream])
        self._memory = Memory(instance)
        self._size = _FIRST_SIZE
        self._current = instance.empty_plan().new
        self._best_cost = math.inf
        self._centres: list[int] = []
        self._idle_rounds = 0
        self._has_gained = True

    @property
    def is_settled(self) -> bool:
        """Whether some round has passed without gain."""
        return self._idle_rounds > 0

    def step(self) -> None:
        """Replan one neighbourhood. The run must have a feasible plan."""
        instance, circuits, best = self.instance, self.instance.circuits, self._run.best_plan
        if best is not None and instance.cost(best.new) < self._best_cost:
            self._current, self._best_cost = best.new, instance.cost(best.new)
            self._has_gained = True
        current, centre = self._current, self._next_centre()
        if centre is None:
            return
        free = self._rows_near(centre)
        fixed = np.where(free, instance.min_new, current)
        most = np.where(free, np.minimum(circuits.max_new, current + _EXTRA_CIRCUITS) - fixed, 0)
        ceiling = instance.cost(current - fixed)
        if self._idle_rounds and self._rng.random() < _KICK_CHANCE:
            most[centre] = max(current[centre] - fixed[centre] - 1, 0)
            heat = _TEMPERATURE * (1.0 - self._run.elapsed / self._run.time_limit)
            ceiling += heat * self._rng.exponential() * instance.cost(current) / current.sum()
        part = dataclasses.replace(circuits, existing=circuits.existing + fixed, max_new=most)
        found = self._replan(dataclasses.replace(instance, circuits=part, pins=()), ceiling)
        if found is not None:
            self._current = fixed + found
            if instance.cost(self._current) < self._best_cost:
                self._run.offer(Plan(self._current))

    def _next_centre(self) -> int | None:
        self._centres = [row for row in self._centres if self._current[row] > 0]
        if not self._centres:
            self._idle_rounds += not self._has_gained
            self._has_gained = False
            self._centres = self._rng.permutation(np.flatnonzero(self._current)).tolist()
        return self._centres.pop() if self._centres else None

    def _rows_near(self, centre: int) -> Flags:
        circuits, buses = self.instance.circuits, self.instance.num_buses
        start, end = circuits.from_bus, circuits.to_bus
        lengths = 0.3 + self._rng.exponential(size=len(circuits))
        graph = sparse.csr_array((lengths, (start, end)), shape=(buses, buses))
        distance = csgraph.dijkstra(
            graph, directed=False, indices=[start[centre], end[centre]], min_only=True
        )
        remoteness = distance[start] + distance[end]
        remoteness[self._current > 0] *= _PULL_OF_BUILT_ROWS
        remoteness[circuits.max_new == 0] = np.inf
        remoteness[centre] = -1.0
        free = np.zeros(len(circuits), dtype=np.bool_)
        free[np.argsort(remoteness)[: round(self._size)]] = True
        return free

    def _replan(self, part: Instance, ceiling: float) -> Ints | None:
        """The best plan found for `part` below the ceiling."""
        nothing = part.empty_plan().new
        state = state_to_model(part, nothing)
        if state is None:
            return nothing
        if not part.circuits.max_new.any():
            return None
        touched = part.circuits.from_bus[part.circuits.max_new > 0]
        tree = Tree(part, state, self._fenced[self._fenced[:, touched].any(axis=1)], self._memory)
        tree.ceiling = ceiling
        # Each further state makes a node dearer, so many states are given more work.
        work = _MIN_WORK * 2 ** min(self._idle_rounds + 2 * part.n_minus_1, _MAX_DOUBLINGS)
        best = None
        while not tree.is_finished and tree.work < work and not self._run.should_stop:
            found = tree.advance(work - tree.work, self._run.stop_flag)
            best = best if found is None else found
        self._run.count(tree.nodes)
        self._size *= _GROWTH if tree.is_finished else _SHRINKAGE
        self._size = min(max(self._size, _MIN_SIZE), len(nothing))
        return best
