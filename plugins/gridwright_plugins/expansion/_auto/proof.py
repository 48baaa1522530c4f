"""The side of `auto` that raises the bound."""

import math

from gridwright.problems.arrays import Flags
from gridwright.problems.expansion import Instance, Plan, State
from gridwright.sdk import Run
from gridwright_plugins.expansion._auto.lazy_milp import solve_lazily
from gridwright_plugins.expansion._auto.tree import Memory, Tree
from gridwright_plugins.expansion._shared.infeasibility import declare_infeasible

_MIN_WORK, _MAX_WORK = 20_000_000, 1_000_000_000
_MAX_CANDIDATES, _MAX_COLUMNS = 1500, 5000
_BOUND_INTERVAL_SECONDS = 0.25
_OPTIMISM = 2.0


class Proof:
    """The branch and bound over all candidates, with HiGHS for what that cannot close."""

    def __init__(self, instance: Instance, state: State, fenced: Flags, run: Run[Plan]) -> None:
        self.is_refuted = False
        self.seconds = 0.0
        self._instance, self._state, self._fenced, self._run = instance, state, fenced, run
        is_small = (instance.circuits.max_new > 0).sum() <= _MAX_CANDIDATES
        self._tree = Tree(instance, state, fenced, Memory(instance)) if is_small else None
        self._bounds = [(0.0, 0.0)]
        self._reported_at = -math.inf

    @property
    def can_branch(self) -> bool:
        tree = self._tree
        return tree is not None and not tree.is_finished and tree.num_columns <= _MAX_COLUMNS

    def is_promising(self) -> bool:
        """Whether the gap may close in time, if each doubling of work gains what the last did."""
        best, bound = self._run.best_objective, self._bounds[-1][1]
        if best is None:
            return False
        earlier = max(value for seconds, value in self._bounds if seconds <= self.seconds / 4)
        doublings = math.log2(1.0 + self._run.time_left / max(self.seconds, 1e-3))
        return _OPTIMISM * doublings * (bound - earlier) / 2 >= best - bound

    def branch(self) -> None:
        """Advance the branch and bound by one slice. Slices grow, to keep open nodes few."""
        tree, run = self._tree, self._run
        assert tree is not None
        started, nodes = run.elapsed, tree.nodes
        if run.best_objective is not None:
            tree.ceiling = min(tree.ceiling, run.best_objective)
        if not tree.is_finished:
            found = tree.advance(min(_MIN_WORK + tree.work // 100, _MAX_WORK), run.stop_flag)
            if found is not None:
                run.offer(Plan(found))
        run.count(tree.nodes - nodes)
        self.seconds += run.elapsed - started
        self._bounds.append((self.seconds, tree.bound))
        if math.isinf(tree.bound):
            declare_infeasible(self._instance, run)
            self.is_refuted = True
        elif tree.is_finished or run.elapsed - self._reported_at > _BOUND_INTERVAL_SECONDS:
            self.report()

    def report(self) -> None:
        self._reported_at = self._run.elapsed
        self._run.bound(self._bounds[-1][1])

    def hand_to_solver(self, seconds: float) -> None:
        self.report()
        states = [self._state] if self._tree is None else self._tree.relaxation.states
        self.is_refuted = solve_lazily(self._instance, states, self._fenced, self._run, seconds)
