"""The best schedule that the searches know, which the evaluator may not have seen yet."""

import math
import threading

from gridwright.problems.arrays import Ints
from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.instance import additions
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.sdk import Run

_QUICK_SECONDS = 0.02
"""An offer that takes less is never put off."""
_OFFER_SHARE = 1 / 9
_RESERVE_FACTOR = 2.0


class Incumbent:
    """Offers improvements to the run, but not so often that evaluating them takes the time."""

    def __init__(self, instance: Instance, run: Run[Plan]) -> None:
        self._instance = instance
        self._run = run
        self._pending: tuple[Ints, float] | None = None
        self._lock = threading.RLock()

    @property
    def objective(self) -> float:
        offered = math.inf if self._run.best_objective is None else self._run.best_objective
        pending = self._pending
        return offered if pending is None else min(offered, pending[1])

    @property
    def built(self) -> Ints | None:
        pending = self._pending
        plan = self._run.best_plan
        if pending is not None and pending[1] <= self.objective:
            return pending[0]
        return None if plan is None else self._instance.built(plan.new)

    @property
    def time_left(self) -> float:
        """The run's time, less what a last evaluation needs."""
        reserve = min(_RESERVE_FACTOR * self._run.offer_seconds, self._run.time_limit / 2)
        return max(0.0, self._run.time_left - reserve)

    @property
    def is_proven(self) -> bool:
        """Whether the evaluator has accepted a plan that meets the bound."""
        pending = self._pending
        bound = self._run.best_bound
        if pending and bound is not None and self._run.optimality.proves(pending[1], bound):
            self.offer()
        return self._run.is_proven

    def is_late(self) -> bool:
        return self.time_left <= 0.0

    def propose(self, built: Ints, objective: float) -> None:
        """Take a schedule that a search finds feasible, if it is the best."""
        with self._lock:
            if objective < self.objective - NOISE_SHARE * abs(objective):
                self._pending = built.copy(), objective
            is_due = self._run.is_offer_due(max_share=_OFFER_SHARE)
            if is_due or self._run.offer_seconds < _QUICK_SECONDS:
                self.offer()

    def offer(self) -> None:
        with self._lock:
            if self._pending is not None and self._pending[1] > self.objective:
                self._pending = None
            if self._pending is not None:
                with self._run.offering():
                    self._run.offer(Plan(additions(self._pending[0])))
                self._pending = None
