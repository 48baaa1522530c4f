"""What every engine does, and the one loop that runs a batch."""

import contextlib
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from gridwright import problems
from gridwright.engine.requests import (
    UNWATCHED,
    InstanceSource,
    PlanSource,
    SimulationRequest,
    SolveRequest,
    StudyRequest,
    Watch,
    read_plan,
)
from gridwright.problems.changes.parsed import NO_CHANGES, GivenChanges
from gridwright.problems.features import require_features
from gridwright.problems.loading import Case, load_changed
from gridwright.runner.catalog import check_parameters
from gridwright.runner.limits import check_task
from gridwright.solution import Solution
from gridwright.tables import InputError
from gridwright.v1.plugins_pb2 import AlgorithmVersion
from gridwright.v1.result_pb2 import AlgorithmInfo

BetterStart = Callable[[Case[Any, Any], Sequence[Solution]], "PlanSource | None"]
"""A plan for a case to start from, given the solutions so far."""


class Batch(ABC):
    """Solves that belong together, whose requests have all been checked."""

    @abstractmethod
    def queue(self, watch: Watch) -> None:
        """Begin what can run ahead of its turn."""

    @abstractmethod
    def solution(self, index: int, request: SolveRequest, watch: Watch) -> Solution | None:
        """Finish one solve. None if the batch was cancelled before it began."""

    @abstractmethod
    def cancel_rest(self) -> None:
        """Leave nothing running."""


class Engine(ABC):
    """Carries out requests. Bad input raises `InputError`; an algorithm's fault is a result."""

    def open(
        self, problem: str, instance: InstanceSource, changes: GivenChanges = NO_CHANGES
    ) -> Case[Any, Any]:
        """Read and check an instance. A case keeps its own changes, and takes these on top."""
        return open_case(problem, instance, changes)

    @abstractmethod
    def solve(self, request: SolveRequest, watch: Watch = UNWATCHED) -> Solution:
        """Find a plan, and check it."""

    @abstractmethod
    def evaluate(self, case: Case[Any, Any], plan: PlanSource) -> Solution:
        """Give a plan's objective, metrics and violations."""

    @abstractmethod
    def simulate(self, request: SimulationRequest, watch: Watch = UNWATCHED) -> Solution:
        """Draw what may come of a plan."""

    @abstractmethod
    def study(self, request: StudyRequest, watch: Watch = UNWATCHED) -> Solution:
        """Check a plan in finer physics, and mend it if asked. A cancel keeps what was studied."""

    @abstractmethod
    def result(self, job_id: str) -> Solution:
        """The solution of a job that has ended."""

    @abstractmethod
    def algorithms(
        self, problem: str = "", on_failure: Callable[[str], None] | None = None
    ) -> Sequence[AlgorithmVersion]:
        """The algorithms of one problem, or of all. `on_failure` hears of any that do not load."""

    def solve_many(
        self,
        requests: Sequence[SolveRequest],
        watch: Watch = UNWATCHED,
        *,
        on_solution: Callable[[int, Solution], None] | None = None,
        better_start: BetterStart | None = None,
    ) -> dict[int, Solution]:
        """Solve a batch, and give each solution by the index of its request.

        Every request is checked before any begins. An error or Ctrl-C cancels the rest. After
        `watch.cancel`, those that had not begun are missing. An engine that takes one request at a
        time asks `better_start` before each.
        """
        requests = self.checked(requests)
        solutions: dict[int, Solution] = {}
        with contextlib.ExitStack() as on_error:
            batch = self._batch(requests)
            on_error.callback(batch.cancel_rest)
            batch.queue(watch)
            for index, request in enumerate(requests):
                if better_start and self._takes_turns and not watch.is_cancelled:
                    start = better_start(request.case, [*solutions.values()])
                    if start is not None:
                        request = dataclasses.replace(request, start=start)
                if (solution := batch.solution(index, request, watch)) is not None:
                    solutions[index] = solution
                    if on_solution:
                        on_solution(index, solution)
            on_error.pop_all()
        return solutions

    def checked(self, requests: Sequence[SolveRequest]) -> list[SolveRequest]:
        """The requests with their starting plans read; raises `InputError` for any refusal."""
        declared = self._declarations(requests)
        for request, versions in zip(requests, declared, strict=True):
            case = request.case
            task = request.task(case, request.time_limit, request.threads or 1)
            check_task(task)
            for info in versions:
                check_parameters(task, info.parameters)
                require_features(info.name, info.features, case.problem.features(case.instance))
        return [dataclasses.replace(r, start=self._start_of(r)) for r in requests]

    _takes_turns = False
    """Whether a batch runs one request at a time, so that each may learn from those before it."""

    @abstractmethod
    def _batch(self, requests: Sequence[SolveRequest]) -> Batch: ...

    @abstractmethod
    def _declarations(self, requests: Sequence[SolveRequest]) -> list[list[AlgorithmInfo]]:
        """For each request, the versions that may run it. An unknown one is an `InputError`."""

    def _start_of(self, request: SolveRequest) -> bytes | str | None:
        """The serialized plan to start from."""
        if request.start is None:
            return None
        return request.case.plan_data(read_plan(request.case, request.start))


def open_case(problem: str, instance: InstanceSource, changes: GivenChanges) -> Case[Any, Any]:
    """The case of files, tables or an earlier case."""
    if not isinstance(instance, Case):
        return load_changed(problems.get(problem), instance, changes)
    if instance.problem.name != problem:
        raise InputError(f"the instance is one of {instance.problem.name}, not of {problem}")
    return instance.with_changes(changes)
