"""The handle through which an algorithm hears of its limits and hands over what it finds."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.base import PlanT
from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.loading import Case
from gridwright.problems.optimality import Optimality
from gridwright.problems.result import plain
from gridwright.tables import InputError
from gridwright.v1.runner_pb2 import Infeasibility, Offer, Signal

_COUNT_INTERVAL_SECONDS = 0.5
UNSOLVED = "_unsolved"
"""The entry of the details in which the message of `Run.unsolved` travels."""


class Run(Generic[PlanT]):
    """One run of one algorithm. Its methods may be called from several threads.

    Attributes
    ----------
    seed, threads, time_limit
        As the user asked.
    start
        The user's starting plan, or None. It may be infeasible, and has been offered already.
    stop_flag
        An array whose one element becomes 1 on a cancel or at the time limit, for kernels to read.
    best_plan, best_objective, best_bound
        The best feasible plan offered and the tightest bound reported, or None.
    optimality
        The rule by which `is_proven` and the result compare a plan with a bound.
    offer_seconds
        How long the last `offering` block took, or 0. Keep that much time for a last offer.
    """

    def __init__(
        self,
        case: Case[Any, PlanT],
        *,
        seed: int = 0,
        threads: int = 1,
        time_limit: float = 60.0,
        start: PlanT | None = None,
        stop_flag: NDArray[np.uint8] | None = None,
        send: Callable[[Signal], None] = lambda signal: None,
    ) -> None:
        self.seed = seed
        self.threads = threads
        self.time_limit = time_limit
        self.start = start
        self.stop_flag = np.zeros(1, dtype=np.uint8) if stop_flag is None else stop_flag
        self.best_plan: PlanT | None = None
        self.best_objective: float | None = None
        self.best_bound: float | None = None
        self.evaluations = 0
        self.optimality = Optimality(case.problem, case.instance)
        self.offer_seconds = 0.0
        self._offer_began = 0.0
        self._case = case
        self._send = send
        self._lock = threading.RLock()
        self._last_signal = 0.0
        self._started = time.monotonic()

    @property
    def elapsed(self) -> float:
        """Seconds since the clock started."""
        return time.monotonic() - self._started

    @property
    def time_left(self) -> float:
        """Seconds until the time limit; 0 once cancelled."""
        return 0.0 if self.stop_flag[0] else max(0.0, self.time_limit - self.elapsed)

    @property
    def should_stop(self) -> bool:
        """Whether to offer the best plan now and return."""
        return self.time_left <= 0.0

    @property
    def is_proven(self) -> bool:
        """Whether the best plan and bound meet. A bound that the plan refutes proves nothing."""
        if self.best_objective is None or self.best_bound is None:
            return False
        return self.optimality.proves(self.best_objective, self.best_bound)

    def offer(self, plan: PlanT) -> Evaluation:
        """Evaluate a plan, and keep a copy if it is the best so far.

        Offer improvements as they come: a run that is killed keeps only what it offered.
        """
        # What is judged is the plan as it will be written and read back.
        data = self._case.plan_data(plan)
        try:
            written = self._case.read_plan(data)
        except InputError as refusal:  # The algorithm's fault, not the user's.
            raise RuntimeError(f"it offered a plan that cannot be read: {refusal}") from None
        evaluation = self._case.evaluate(written)
        objective = evaluation.objective
        feasible = evaluation.is_feasible
        with self._lock:
            if self.best_objective is None or (
                feasible and self._case.problem.is_better(objective, self.best_objective)
            ):
                if feasible:
                    self.best_plan, self.best_objective = written, objective
                self.signal(offer=Offer(plan=data, objective=objective, feasible=feasible))
        return evaluation

    @contextlib.contextmanager
    def offering(self) -> Iterator[None]:
        """Time a block that makes a plan and offers it, for `is_offer_due`."""
        began = self.elapsed
        yield
        with self._lock:
            self._offer_began = began
            self.offer_seconds = self.elapsed - began

    def is_offer_due(self, *, max_share: float = 0.05, min_pause_seconds: float = 0.0) -> bool:
        """Whether a search that improves often should offer its best plan again.

        Offers that wait for this take at most `max_share` of the time. The pause counts from the
        end of the last `offering` block, or else from the start of the run.
        """
        with self._lock:
            interval = max(self.offer_seconds / max_share, self.offer_seconds + min_pause_seconds)
            return self.elapsed >= self._offer_began + interval

    def bound(self, value: float) -> None:
        """State that no feasible plan is better than this. A plan that beats it fails the run."""
        with self._lock:
            if math.isfinite(value) and (
                self.best_bound is None or self._case.problem.is_better(self.best_bound, value)
            ):
                self.best_bound = float(value)
                self.signal(bound=self.best_bound)

    def infeasible(self, message: str, conflicts: Sequence[Violation] = ()) -> None:
        """State, with proof only, that no feasible plan exists, and name what conflicts."""
        self.signal(infeasible=Infeasibility(message=message, conflicts=plain(conflicts)))

    def unsolved(self, message: str) -> None:
        """Say why no feasible plan was found, without claiming that none exists.

        It becomes the result's message if the status is `no_solution`, and is dropped otherwise.
        """
        self.signal(details={UNSOLVED: message})

    def count(self, evaluations: int = 1) -> None:
        """Add to the number of plans or moves evaluated, for the throughput metrics."""
        with self._lock:
            self.evaluations += int(evaluations)
            if self.elapsed - self._last_signal > _COUNT_INTERVAL_SECONDS:
                self.signal()

    def detail(self, **values: object) -> None:
        """Add entries of the algorithm's own to the result. A later value replaces an earlier."""
        self.signal(details=plain(values))

    def nested(self, instance: Any, take: Callable[[PlanT], object]) -> "Run[PlanT]":
        """A run inside this one, on this instance or on a variant with the same decisions.

        It has the time that is left, and starts from the best plan. Each better plan that it gets
        goes to `take`, not to the result. Its bounds and proofs count only for this very instance.
        """
        counted = 0

        def relay(signal: Signal) -> None:
            nonlocal counted
            self.count(signal.evaluations - counted)
            counted = signal.evaluations
            if signal.offer.feasible:
                take(self._case.read_plan(signal.offer.plan))
            elif signal.HasField("details"):
                self.signal(details=signal.details)
            elif instance is self._case.instance and signal.HasField("bound"):
                self.bound(signal.bound)
            elif instance is self._case.instance and signal.HasField("infeasible"):
                self.signal(infeasible=signal.infeasible)

        inner = Run(
            dataclasses.replace(self._case, instance=instance),
            seed=self.seed,
            threads=self.threads,
            time_limit=self.time_left,
            start=self.best_plan,
            stop_flag=self.stop_flag,
            send=relay,
        )
        if self.best_plan is not None:
            inner.offer(self.best_plan)
        return inner

    def signal(self, **content: Any) -> None:
        """Send a message to the runner. Algorithms use the methods above."""
        with self._lock:
            self._last_signal = self.elapsed
            gap = self.optimality.gap(self.best_objective, self.best_bound)
            self._send(
                Signal(seconds=self._last_signal, evaluations=self.evaluations, gap=gap, **content)
            )
