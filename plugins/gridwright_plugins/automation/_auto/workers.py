"""Threads that run kernels, each with a scorer of its own, and that can be halted."""

import math
import queue
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from gridwright.problems.automation.instance import Instance
from gridwright.sdk import Run
from gridwright_plugins.automation._shared.route_loss import Scorer, new_scorer, tallies

T = TypeVar("T")
R = TypeVar("R")
_POLL_SECONDS = 0.05
_MAX_THREADS = 64


class Workers:
    """`halt` is the flag that kernels read. It rises at a deadline or when the run must stop."""

    def __init__(self, instance: Instance, run: Run[Any]) -> None:
        self.count = min(run.threads, _MAX_THREADS)
        self.halt = np.zeros(1, dtype=np.uint8)
        self._run = run
        self._scorers = [new_scorer(instance) for _ in range(self.count)]
        self._idle: queue.LifoQueue[Scorer] = queue.LifoQueue()
        for scorer in self._scorers:
            self._idle.put(scorer)
        self._pool = ThreadPoolExecutor(self.count)
        self._counted = 0

    def map(
        self, work: Callable[[Scorer, T], R], tasks: Sequence[T], deadline: float = math.inf
    ) -> list[R]:
        """Each task's result. `deadline` is on the run's clock."""
        results: dict[int, R] = {}
        waiting = iter(enumerate(tasks))

        def drain() -> None:
            scorer = self._idle.get()
            try:
                for place, task in waiting:
                    results[place] = work(scorer, task)
            finally:
                self._idle.put(scorer)

        def seconds_left() -> float:
            return min(self._run.time_left, deadline - self._run.elapsed)

        self.halt[0] = seconds_left() <= 0
        futures = [self._pool.submit(drain) for _ in range(min(self.count, len(tasks)))]
        while wait(futures, None if self.halt[0] else min(_POLL_SECONDS, seconds_left())).not_done:
            self.halt[0] = seconds_left() <= 0
            self._count()
        for future in futures:
            future.result()
        return [results[place] for place in range(len(tasks))]

    def close(self) -> None:
        """End the threads, and report the work done."""
        self.halt[0] = 1
        self._pool.shutdown()
        self._count()
        done = tallies(self._scorers)
        self._run.detail(
            simulations=done["simulations"], fresh_simulations=done["fresh_simulations"]
        )

    def _count(self) -> None:
        evaluations = tallies(self._scorers)["evaluations"]
        self._run.count(evaluations - self._counted)
        self._counted = evaluations
