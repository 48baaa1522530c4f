"""A branch and bound that can be paused, and that takes in states as plans violate them."""

import heapq
import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import INTACT, Instance, State
from gridwright.problems.expansion.limits import Limits
from gridwright.problems.expansion.power_flow import simplex
from gridwright.problems.expansion.power_flow.screening import Screen
from gridwright.problems.numerics.tolerances import TINY
from gridwright_plugins.expansion._auto import branching
from gridwright_plugins.expansion._auto.relaxation import Relaxation, SingularError
from gridwright_plugins.expansion._shared.investment import standing_cost

_DEPTH = 400
_BUFFER_ENTRIES = 8_000_000
_RELATIVE_GAP = 5e-7
"""Half of the gap at which a plan counts as optimal; the other half is for rounding."""
_MAX_COST_RATIO = 1e7
_STEP_ROUNDING = 1e-4
"""Of a cost step. A ceiling this little above a multiple of the step is that multiple."""
_NEARLY_A_STEP = 0.999
"""A cheaper plan is a whole step cheaper; the rest is room for the LP's rounding."""
_CENT_ROUNDING = 1e-8
"""Of a cent. A cost this near a whole number of cents is that number."""


@dataclass(order=True)
class _OpenNode:
    bound: float
    age: int
    low: NDArray[np.int16] = field(compare=False)
    high: NDArray[np.int16] = field(compare=False)


class Workspace:
    """What one thread's trees share: pseudo-costs by stage and type, a screen and a buffer."""

    def __init__(self, instance: Instance) -> None:
        self.history = np.zeros((len(instance.stages), len(instance.circuits), 2, 2))
        self.screen = Screen(instance)
        self.buffer = np.empty(_BUFFER_ENTRIES)


def suits_tree(instance: Instance, limits: Limits) -> bool:
    """Whether the assumptions of the branch and bound hold.

    Its objective is the investment alone, which never falls as more is built or built sooner. It
    removes no circuit, and rounding hides neither a flow in its angles nor a cost in its sums.
    """
    circuits = instance.circuits
    costs = circuits.cost[limits.is_free & (circuits.cost > 0)]
    return not (
        instance.operating_weights
        or costs.max(initial=0.0) > _MAX_COST_RATIO * costs.min(initial=math.inf)
        or (standing_cost(instance) < 0).any()
        or limits.high[:, circuits.replacing].any()
        or circuits.is_ill_conditioned
        or len({scenario.stage for scenario in instance.scenarios}) < len(instance.stages)
    )


class Tree:
    """The search within `limits` for a plan cheaper than `ceiling`, which the caller may lower.

    It models only the states that some plan has violated. Every bound is valid all the same, so
    the open nodes carry over when a state is added. `fenced` holds the regions to fence.
    """

    def __init__(
        self, instance: Instance, limits: Limits, fenced: Flags, workspace: Workspace
    ) -> None:
        self.instance = instance
        self._limits = limits
        self._workspace = workspace
        self.ceiling = math.inf
        self.nodes = self.work = self.num_columns = 0
        self.relaxation = Relaxation(instance, limits, fenced)
        self._types = self.relaxation.types
        self._sure_cost = float((standing_cost(instance) * limits.low).sum())
        self._cost_step = cost_step(np.append(self.relaxation.cost, self._sure_cost))
        self._ages = itertools.count(step=-1)
        self._open: list[_OpenNode] = []
        self._abandoned_bound = math.inf
        high = (limits.high - limits.low)[:, self._types].ravel()
        self._push(self._sure_cost, np.zeros_like(high), high)
        self._stack = branching.allocate(_DEPTH, len(high), workspace.buffer)

    @property
    def is_finished(self) -> bool:
        return not self._open or self._open[0].bound > self._cutoff

    @property
    def bound(self) -> float:
        """No plan within the limits costs less. Infinite if there is none."""
        closed = self.ceiling if self._cost_step else self._cutoff
        bound = min(self._open[0].bound if self._open else math.inf, self._abandoned_bound)
        return closed if bound > self._cutoff else bound

    def advance(self, work: int, stop_flag: NDArray[np.uint8]) -> Ints | None:
        """Search depth first below the best open node, for about `work` tableau entries.

        Returns early with any cheaper schedule that serves every state; that is the new ceiling.
        """
        node = heapq.heappop(self._open)
        stack = self._stack
        unit = self.relaxation.cost_unit
        if not self.relaxation.states:
            return self._judge(node.bound, node.low.astype(np.int64), node.high.astype(np.int64))
        stack.low[0], stack.high[0] = node.low, node.high
        stack.nodes["bound"][0] = (node.bound - self._sure_cost) / unit
        known = self._workspace.history
        units = np.array([unit, 1.0])
        history = np.ascontiguousarray(known[:, self._types] / units).reshape(-1, 2)
        cutoff = (self._cutoff - self._sure_cost) / unit
        reason, size, solved = branching.search(
            self._lp, self._network, stack, history, cutoff, work, stop_flag
        )
        known[:, self._types] = history.reshape(len(known), -1, 2, 2) * units
        self.nodes += solved
        self.work += int(self._lp.counts[simplex.WORK])
        bounds = stack.nodes["bound"][:size] * unit + self._sure_cost
        left = list(zip(bounds.tolist(), stack.low, stack.high, strict=False))
        found = None
        if reason == branching.STUCK:
            self._abandoned_bound = min(self._abandoned_bound, left.pop()[0])
        elif reason == branching.AT_PLAN:
            found = self._judge(*left.pop())
        for bound, low, high in left:
            self._push(bound, low, high)
        return found

    @property
    def _cutoff(self) -> float:
        """The most that a plan may cost and still count as cheaper than the ceiling."""
        if math.isinf(self.ceiling):
            return math.inf
        if self._cost_step:
            return self._cost_step * (
                math.ceil(self.ceiling / self._cost_step - _STEP_ROUNDING) - _NEARLY_A_STEP
            )
        return self.ceiling - max(_RELATIVE_GAP * self.ceiling, TINY)

    def _push(self, bound: float, low: Ints, high: Ints) -> None:
        node = _OpenNode(float(bound), next(self._ages), *np.array([low, high], np.int16))
        heapq.heappush(self._open, node)

    def _judge(self, bound: float, low: Ints, high: Ints) -> Ints | None:
        """Close a node whose cheapest plan serves every state, or else keep searching it."""
        built = self._limits.low.copy()
        cost = self._sure_cost + float(self.relaxation.cost @ low)
        built[:, self._types] += low.reshape(len(built), len(self._types))
        if cost >= self.ceiling:
            return None
        if len(built) == 1 or (self._limits.raised(built) == built).all():
            state = self._state_to_model(built)
            if state is None:
                self.ceiling = cost
                return built
            if state not in self.relaxation.states and len(low):
                self._add_state(state, bound, low, high)
                return None
        # The LP was content within its tolerances, so search all of the node but this one plan.
        for k in np.flatnonzero(high > low):
            self._push(bound, low + (np.arange(len(low)) == k), high)
            high[k] = low[k]
        return None

    def _add_state(self, state: State, bound: float, low: Ints, high: Ints) -> None:
        """Model a state and reopen the node that violated it, or abandon the node."""
        relaxation = self.relaxation
        scenarios = self.instance.scenarios
        firsts = {scenarios[i].stage: State(i) for i in reversed(range(len(scenarios)))}
        firsts[scenarios[state.scenario].stage] = state
        try:
            for each in [state] if relaxation.states else firsts.values():
                relaxation.add_state(each)
        except SingularError:
            self._abandoned_bound = min(self._abandoned_bound, bound)
            return
        self._network = relaxation.network()
        self._lp = relaxation.allocate(self._network)
        self.num_columns = len(self._lp.cost)
        self._push(bound, low, high)

    def _state_to_model(self, built: Ints) -> State | None:
        """A state that a schedule fails, or None. It is the worst of those likeliest to fail."""
        screen = self._workspace.screen
        counts = self.instance.counts_with(built)
        is_likely = {INTACT, *self._types.tolist()}
        states = self.instance.states_with(counts)
        if violated := screen.violated(counts, [s for s in states if s.outage in is_likely]):
            return violated[0][0]
        return screen.any_violated(counts, [s for s in states if s.outage not in is_likely])


def cost_step(costs: Floats) -> float:
    """The amount of which every plan's cost is a multiple, or 0 if there is none to speak of."""
    cents = np.rint(costs * 100)
    if (np.abs(cents - costs * 100) > _CENT_ROUNDING * cents.clip(max=1)).any() or (
        cents > 2**50
    ).any():
        return 0.0
    step = float(np.gcd.reduce(cents.astype(np.int64), initial=0)) / 100
    return step if step > _RELATIVE_GAP * costs.max(initial=0.0) else 0.0
