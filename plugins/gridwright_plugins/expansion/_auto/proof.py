"""The branch and bound over all candidates, as the side of `auto` that raises the bound."""

import math

from gridwright.problems.arrays import Flags
from gridwright.problems.expansion import Instance, Plan, State
from gridwright.problems.expansion.limits import Limits
from gridwright.sdk import Run
from gridwright_plugins.expansion._auto.incumbent import Incumbent
from gridwright_plugins.expansion._auto.tree import Tree, Workspace, suits_tree

_MIN_WORK, _MAX_WORK = 20_000_000, 1_000_000_000
_MAX_CANDIDATES = 1500
_MAX_COLUMNS = 5000
_MAX_BUSES = 1000
_BOUND_INTERVAL_SECONDS = 0.25
_OPTIMISM = 2.0
_MIN_WORK_SECONDS = 1e-3
"""Less work than this is too short to time, and counts as this much."""


def can_prove_by_tree(instance: Instance, limits: Limits) -> bool:
    candidates = len(limits.low) * limits.is_free.sum()
    is_small = candidates <= _MAX_CANDIDATES and instance.num_buses <= _MAX_BUSES
    return bool(is_small) and suits_tree(instance, limits)


class TreeProof:
    def __init__(
        self,
        instance: Instance,
        limits: Limits,
        fenced: Flags,
        incumbent: Incumbent,
        run: Run[Plan],
    ) -> None:
        self.seconds = 0.0
        self._incumbent = incumbent
        self._run = run
        self._tree = Tree(instance, limits, fenced, Workspace(instance))
        self._bounds = [(0.0, self._tree.bound)]
        self._reported_at = -math.inf

    @property
    def can_branch(self) -> bool:
        return not self._tree.is_finished and self._tree.num_columns <= _MAX_COLUMNS

    @property
    def is_refuted(self) -> bool:
        return math.isinf(self._tree.bound)

    @property
    def states(self) -> list[State]:
        """Those that the tree has needed so far."""
        return self._tree.relaxation.states

    def is_promising(self) -> bool:
        """Whether the gap may close in time, if each doubling of work gains what the last did."""
        best = self._incumbent.objective
        bound = self._bounds[-1][1]
        earlier = max(value for seconds, value in self._bounds if seconds <= self.seconds / 4)
        doublings = math.log2(1.0 + self._run.time_left / max(self.seconds, _MIN_WORK_SECONDS))
        return _OPTIMISM * doublings * (bound - earlier) / 2 >= best - bound

    def branch(self) -> None:
        """Advance by one slice. Slices grow, to keep open nodes few."""
        tree = self._tree
        run = self._run
        started = run.elapsed
        nodes = tree.nodes
        tree.ceiling = min(tree.ceiling, self._incumbent.objective)
        if not tree.is_finished:
            found = tree.advance(min(_MIN_WORK + tree.work // 100, _MAX_WORK), run.stop_flag)
            if found is not None:
                self._incumbent.propose(found, tree.ceiling)
        run.count(tree.nodes - nodes)
        self.seconds += run.elapsed - started
        self._bounds.append((self.seconds, tree.bound))
        if tree.is_finished or run.elapsed - self._reported_at > _BOUND_INTERVAL_SECONDS:
            self.report()

    def report(self) -> None:
        self._reported_at = self._run.elapsed
        self._run.bound(self._bounds[-1][1])
