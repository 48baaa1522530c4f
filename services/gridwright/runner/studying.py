"""A study in a child process: its progress, its use of the cores, and its result."""

import dataclasses
import importlib
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, wait
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridwright import __version__
from gridwright.problems.loading import Case
from gridwright.problems.parameters import construct
from gridwright.problems.result import Result
from gridwright.problems.studying import STUDY, R, Study, StudyProgress, T
from gridwright.runner.targets import installed
from gridwright.sdk import Algorithm, Run
from gridwright.sdk.outcome import evaluated
from gridwright.v1 import result_pb2
from gridwright.v1.jobs_pb2 import Steps
from gridwright.v1.runner_pb2 import Outcome, Signal, Task

_PROGRESS_SECONDS = 0.25
_FORKS = sys.platform == "linux"

_work_on: Callable[[int], list[Any]]
"""What the workers of `StudyRunner.each` do. A fork inherits it, so it need not be pickled."""


def study_parameters(case: Case[Any, Any], task: Task) -> Any:
    """The parameters of a study. Raises `InputError` if they are wrong, or the case allows none."""
    case.problem.check_study(case.instance)
    return construct(case.problem.study_parameters, task.parameters, case.tables.schema.settings)


def perform_study(
    case: Case[Any, Any],
    plan: Any,
    task: Task,
    stop_flag: NDArray[np.uint8],
    send: Callable[[Signal], None],
) -> None:
    """Each finding is sent as it comes, so that a study that is killed keeps the last."""
    parameters = study_parameters(case, task)
    send(Signal(started=os.getpid()))
    runner = StudyRunner(case, task.threads, task.seed, stop_flag, send)
    for study in case.problem.study(case.instance, plan, parameters, runner):
        result = dataclasses.replace(
            result_of(case, study),
            parameters=dataclasses.asdict(parameters),
            solver_version=__version__,
            seed=task.seed,
            threads=task.threads,
            time_limit=task.time_limit,
            solve_seconds=runner.seconds,
        )
        data = case.plan_data(study.plan)
        send(Signal(simulated=result.to_message(), studied_plan=data, seconds=runner.seconds))
    send(Signal(finished=True))


def result_of_study(outcome: Outcome) -> result_pb2.Result:
    """The last finding of a study, with how the study ended."""
    result = outcome.simulated
    result.error = outcome.failure.message
    if result.error or result.status != "feasible":  # A stop that comes too late changes nothing.
        result.stop_reason = outcome.stop_reason
    result.warnings.extend(outcome.warnings)
    return result


def progress_of_study(seconds: float, steps: Steps) -> StudyProgress:
    return StudyProgress(seconds, None, None, steps.activity, steps.done, steps.total)


class StudyRunner:
    """Fulfils `StudyRun`. On Linux it forks its workers; elsewhere they are threads."""

    def __init__(
        self,
        case: Case[Any, Any],
        threads: int = 1,
        seed: int = 0,
        stop_flag: NDArray[np.uint8] | None = None,
        send: Callable[[Signal], None] = lambda signal: None,
    ) -> None:
        self._case = case
        self._threads = threads
        self._seed = seed
        self._stop_flag = np.zeros(1, dtype=np.uint8) if stop_flag is None else stop_flag
        self._send = send
        self._started = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def should_stop(self) -> bool:
        return bool(self._stop_flag[0])

    def each(
        self,
        activity: str,
        work: Callable[[Sequence[T]], Iterator[R]],
        groups: Sequence[Sequence[T]],
    ) -> list[R]:
        global _work_on
        if not (total := sum(map(len, groups))):
            return []
        done = multiprocessing.RawArray("q", len(groups))

        def work_on(index: int) -> list[R]:
            results: list[R] = []
            running = work(groups[index])
            while len(results) < len(groups[index]) and not self.should_stop:
                results.append(next(running))
                done[index] += 1
            return results

        _work_on = work_on
        self._tell(activity, 0, total)
        with _pool(min(self._threads, len(groups))) as pool:
            futures = [pool.submit(_in_worker, index) for index in range(len(groups))]
            while wait(futures, _PROGRESS_SECONDS).not_done:
                self._tell(activity, sum(done), total)
        self._tell(activity, sum(done), total)
        return [result for future in futures for result in future.result()]

    def solve(self, activity: str, variant: Any, start: Any, seconds: float) -> Any | None:
        self._tell(activity)
        self._auto.admit(variant)
        run: Run[Any] = Run(
            dataclasses.replace(self._case, instance=variant),
            seed=self._seed,
            threads=self._threads,
            time_limit=seconds,
            start=start,
            stop_flag=self._stop_flag,
        )
        self._auto.execute(variant, self._auto.parameters(), run)
        return run.best_plan

    @cached_property
    def _auto(self) -> Algorithm:
        module, _, name = installed()[self._case.problem.name, "auto"].partition(":")
        algorithm: Algorithm = getattr(importlib.import_module(module), name)
        if algorithm.warm:
            algorithm.warm()
        return algorithm

    def _tell(self, activity: str, done: int = 0, total: int = 0) -> None:
        steps = Steps(activity=activity, done=done, total=total)
        self._send(Signal(steps=steps, seconds=self.seconds))


def _pool(workers: int) -> Executor:
    if _FORKS and workers > 1:
        return ProcessPoolExecutor(workers, multiprocessing.get_context("fork"))
    return ThreadPoolExecutor(workers)


def _in_worker(index: int) -> list[Any]:
    return _work_on(index)


def result_of(case: Case[Any, Any], study: Study) -> Result:
    """The plan must pass the evaluator too."""
    result = evaluated(case, case.evaluate(study.plan))
    summary = study.summary
    if result.violations:
        failure = f"fails the usual check: {result.violations[0].message}."
        if study.violations:
            summary = f"{summary} The plan also {failure}"
        else:  # Good news must not come first.
            summary = f"The plan {failure} Apart from that: {summary}"
    violations = [*study.violations, *result.violations]
    return dataclasses.replace(
        result,
        status="infeasible" if violations else "feasible" if study.is_complete else "no_solution",
        message=summary,
        metrics=result.metrics | dict(study.metrics),
        violations=violations,
        details={STUDY: dict(study.details)},
    )
