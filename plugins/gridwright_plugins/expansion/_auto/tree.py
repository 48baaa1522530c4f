"""A branch and bound that can be paused, and that takes in states as plans violate them."""

import heapq
import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import INTACT, Instance, State, simplex
from gridwright.problems.expansion.evaluator import any_violated, violated_states
from gridwright_plugins.expansion._auto import branching
from gridwright_plugins.expansion._auto.relaxation import Relaxation

_DEPTH = 400
_BUFFER_ENTRIES = 8_000_000
_RELATIVE_GAP = 5e-7


@dataclass(order=True)
class _OpenNode:
    bound: float
    age: int
    least: NDArray[np.int16] = field(compare=False)
    most: NDArray[np.int16] = field(compare=False)


class Memory:
    """What one thread's searches pass on: pseudo-costs by circuit row, and scratch space."""

    def __init__(self, instance: Instance) -> None:
        self.gain = np.zeros((len(instance.circuits), 2))
        self.trials = np.zeros((len(instance.circuits), 2))
        self.buffer = np.empty(_BUFFER_ENTRIES)


class Tree:
    """The search for a plan cheaper than `ceiling`, which the caller may lower at any time.

    It models only the states that some plan has violated. Every bound is valid all the same, so
    the open nodes carry over when a state is added. `fenced` holds the regions to fence.
    """

    def __init__(self, instance: Instance, state: State, fenced: Flags, memory: Memory) -> None:
        self.instance = instance
        self.ceiling = math.inf
        self.nodes = 0
        self.work = 0
        self.relaxation = Relaxation(instance, fenced)
        self._memory = memory
        self._rows = self.relaxation.rows
        self._cost_step = cost_step(instance.circuits.cost[self._rows])
        self._ages = itertools.count(step=-1)
        self._open: list[_OpenNode] = []
        self._abandoned_bound = math.inf
        most = instance.circuits.max_new[self._rows]
        self._push(0.0, instance.min_new[self._rows], most)
        self._stack = branching.allocate(_DEPTH, len(most), memory.buffer)
        self._add_state(state)

    @property
    def is_finished(self) -> bool:
        return not self._open or self._open[0].bound > self._cutoff

    @property
    def bound(self) -> float:
        """No plan costs less. Infinite if there is none."""
        bound = min(self._open[0].bound if self._open else math.inf, self._abandoned_bound)
        return self.ceiling if bound > self._cutoff else bound

    @property
    def num_columns(self) -> int:
        return len(self._lp.cost)

    def advance(self, work: int, stop_flag: NDArray[np.uint8]) -> Ints | None:
        """Search depth first below the best open node, for about `work` tableau entries.

        Returns early with any cheaper plan that serves every state; that is the new ceiling.
        """
        node, stack, unit = heapq.heappop(self._open), self._stack, self.relaxation.cost_unit
        stack.least[0], stack.most[0], stack.bound[0] = node.least, node.most, node.bound / unit
        memory, rows = self._memory, self._rows
        history = branching.History(memory.gain[rows].ravel() / unit, memory.trials[rows].ravel())
        reason, size, solved = branching.search(
            self._lp, self._network, stack, history, self._cutoff / unit, work, stop_flag
        )
        memory.gain[rows] = history.gain.reshape(-1, 2) * unit
        memory.trials[rows] = history.trials.reshape(-1, 2)
        self.nodes += solved
        self.work += int(self._lp.counts[simplex.WORK])
        left = [(stack.bound[i] * unit, stack.least[i], stack.most[i]) for i in range(size)]
        found = None
        if reason == branching.STUCK:
            self._abandoned_bound = min(self._abandoned_bound, left.pop()[0])
        elif reason == branching.AT_PLAN:
            found = self._judge(*left.pop())
        for bound, least, most in left:
            self._push(bound, least, most)
        return found

    @property
    def _cutoff(self) -> float:
        """The most that a plan may cost and still count as cheaper than the ceiling."""
        if math.isinf(self.ceiling):
            return math.inf
        return self.ceiling - max(0.999 * self._cost_step, _RELATIVE_GAP * self.ceiling, 1e-10)

    def _push(self, bound: float, least: Ints, most: Ints) -> None:
        node = _OpenNode(float(bound), next(self._ages), *np.array([least, most], np.int16))
        heapq.heappush(self._open, node)

    def _judge(self, bound: float, least: Ints, most: Ints) -> Ints | None:
        """Close a node whose cheapest plan serves every state, or else keep searching it."""
        new = self.instance.empty_plan().new
        new[self._rows] = least
        if self.instance.cost(new) >= self.ceiling:
            return None
        state = state_to_model(self.instance, new)
        if state is None:
            self.ceiling = self.instance.cost(new)
            return new
        if state not in self.relaxation.states:
            self._add_state(state)
            self._push(bound, least, most)
            return None
        # The LP was content within its tolerances, so search all of the node but this one plan.
        for k in np.flatnonzero(most > least):
            self._push(bound, least + (np.arange(len(least)) == k), most)
            most[k] = least[k]
        return None

    def _add_state(self, state: State) -> None:
        self.relaxation.add_state(state)
        self._network = self.relaxation.network()
        self._lp = self.relaxation.allocate(self._network)


def state_to_model(instance: Instance, new: Ints) -> State | None:
    """A state that these circuits fail, or None. It is the worst of those likeliest to fail."""
    likely: list[State] = []
    others: list[State] = []
    is_candidate = (instance.circuits.max_new > 0).tolist()
    for state in instance.states(new):
        (likely if state.outage == INTACT or is_candidate[state.outage] else others).append(state)
    if violated := violated_states(instance, new, likely):
        return violated[0][0]
    return any_violated(instance, new, others) if others else None


def cost_step(costs: Floats) -> float:
    """The amount of which every plan's cost is a multiple, or 0 if there is none to speak of."""
    cents = np.rint(costs * 100)
    if (np.abs(cents - costs * 100) > 1e-6 * cents.clip(max=1)).any() or (cents > 2**50).any():
        return 0.0
    return float(np.gcd.reduce(cents.astype(np.int64), initial=0)) / 100
