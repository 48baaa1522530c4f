"""The engine that works through the services."""

import contextlib
import dataclasses
import secrets
import threading
from collections.abc import Callable, Sequence
from typing import Any

import grpc

from gridwright.client.connection import Connection, ServiceError, require_changes
from gridwright.client.instances import Instance, Instances, as_asked
from gridwright.client.jobs import Jobs
from gridwright.client.plugins import Plugins
from gridwright.engine.base import Batch, Engine
from gridwright.engine.requests import (
    UNWATCHED,
    PlanSource,
    RunOptions,
    SimulationRequest,
    SolveOptions,
    SolveRequest,
    StudyRequest,
    Watch,
    read_plan,
    sample_count,
)
from gridwright.problems.changes.parsed import NO_CHANGES, GivenChanges
from gridwright.problems.loading import Case, as_text
from gridwright.problems.result import Result
from gridwright.runner import catalog
from gridwright.runner.readings import stored_reading
from gridwright.runner.receipts import features_of
from gridwright.runtime.contract import JOB_ID, SOLVERS, chunks
from gridwright.solution import Solution
from gridwright.tables import InputError
from gridwright.v1 import result_pb2, simulation_pb2
from gridwright.v1.jobs_pb2 import Job, JobRequest
from gridwright.v1.plugins_pb2 import AlgorithmVersion
from gridwright.v1.result_pb2 import AlgorithmInfo
from gridwright.v1.simulation_pb2 import EvaluateRequest, SimulateRequest
from gridwright.v1.simulation_pb2_grpc import SimulationServiceStub
from gridwright.v1.solver_pb2 import SubmitRequest
from gridwright.v1.solver_pb2_grpc import SolverServiceStub

_SIMULATION = ("simulation",)


class RemoteEngine(Engine):
    """`Client.engine`. Each run is a job, and a batch is queued at once."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._instances = Instances(connection)
        self._jobs = Jobs(connection)

    def open(
        self, problem: str, instance: Instance, changes: GivenChanges = NO_CHANGES
    ) -> Case[Any, Any]:
        """As `Engine.open`. The instance may be a stored one."""
        return self._instances.case(problem, instance, changes)

    def solve(self, request: SolveRequest, watch: Watch = UNWATCHED) -> Solution:
        return self._jobs.follow(self.submit(request).id, request.case, watch)

    def evaluate(self, case: Case[Any, Any], plan: PlanSource) -> Solution:
        typed = read_plan(case, plan)
        requests = [EvaluateRequest(**self._instances.refer_to(case))]
        requests += [EvaluateRequest(plan_chunk=chunk) for chunk in chunks(case.plan_data(typed))]
        data = self._connection.call(
            lambda channel, options: b"".join(
                part.result_chunk
                for part in SimulationServiceStub(channel).Evaluate(iter(requests), **options)
            ),
            _SIMULATION,
        )
        result = Result.from_message(result_pb2.Result.FromString(data))
        if not result.gridwright_version and (features := features_of(case)):
            text = f"the simulation service may have skipped {', '.join(features)}; upgrade it"
            raise ServiceError(grpc.StatusCode.UNIMPLEMENTED, text)
        return Solution(case, as_asked(result, case), typed)

    def simulate(self, request: SimulationRequest, watch: Watch = UNWATCHED) -> Solution:
        return self._jobs.follow(self.submit_simulation(request).id, request.case, watch)

    def study(self, request: StudyRequest, watch: Watch = UNWATCHED) -> Solution:
        return self._jobs.follow(self.submit_study(request).id, request.case, watch)

    def result(self, job_id: str) -> Solution:
        return self._jobs.result(job_id)

    def algorithms(
        self, problem: str = "", on_failure: Callable[[str], None] | None = None
    ) -> Sequence[AlgorithmVersion]:
        return Plugins(self._connection).list(problem)

    def submit(self, request: SolveRequest, batch_size: int = 0) -> Job:
        """Queue a solve."""
        _refuse_plugin(request)
        start = self._start_of(request)
        asked = JobRequest(**self._instances.refer_to(request.case), batch_size=batch_size)
        return self._submit(asked, request, start)

    def submit_instance(
        self, problem: str, instance: Instance, changes: GivenChanges, options: SolveOptions
    ) -> Job:
        """Queue a solve. A stored instance is not downloaded, unless a change or plan needs it."""
        start = _job_id(options.start)
        is_as_stored = not changes and options.start is start
        if is_as_stored and (stored := self._instances.stored(problem, instance)):
            asked = JobRequest(instance=stored.id, reading=stored_reading(stored, instance))
            return self._submit(asked, options, start)
        return self.submit(options.on(self.open(problem, instance, changes)))

    def submit_many(
        self,
        requests: Sequence[SolveRequest],
        on_queued: Callable[[Job], None] | None = None,
        *,
        is_resumable: bool = False,
    ) -> list[Job]:
        """Check and queue a batch, and do not wait. An error cancels the jobs queued before it.

        With `is_resumable` they go on instead: repeating the call with the same keys then adds
        the rest.
        """
        batch = _Jobs(self, self._jobs, self.checked(requests), on_queued)
        with contextlib.ExitStack() as on_error:
            if not is_resumable:
                on_error.callback(batch.cancel_rest)
            batch.queue(UNWATCHED)
            on_error.pop_all()
        return batch.queued

    def submit_simulation(self, request: SimulationRequest) -> Job:
        """Queue a simulation."""
        case = request.case
        data = case.plan_data(read_plan(case, request.plan))
        asked = _completed(JobRequest(**self._instances.refer_to(case)), request)
        requests = [SimulateRequest(job=asked, samples=sample_count(case, request.samples))]
        requests += [SimulateRequest(plan_chunk=chunk) for chunk in chunks(data)]
        job = self._connection.call(
            lambda channel, options: SimulationServiceStub(channel).Simulate(
                iter(requests), **options
            ),
            _SIMULATION,
        ).job
        require_changes(asked, job)
        return job

    def submit_study(self, request: StudyRequest) -> Job:
        """Queue a study."""
        case = request.case
        case.problem.check_study(case.instance)
        data = case.plan_data(read_plan(case, request.plan))
        asked = _completed(JobRequest(**self._instances.refer_to(case)), request)
        part = simulation_pb2.StudyRequest
        requests = [
            part(job=asked, time_limit=request.time_limit or 0, threads=request.threads or 0)
        ]
        requests += [part(plan_chunk=chunk) for chunk in chunks(data)]
        return self._connection.call(
            lambda channel, options: SimulationServiceStub(channel).Study(
                iter(requests), **options
            ),
            _SIMULATION,
        ).job

    def _submit(self, asked: JobRequest, search: SolveOptions, start: bytes | str | None) -> Job:
        head = SubmitRequest(
            job=_completed(asked, search),
            algorithm=search.algorithm or "",
            time_limit=search.time_limit,
            threads=search.threads,
        )
        requests = [head]
        if isinstance(start, str):
            head.start_job = start
        elif start is not None:
            head.start_chunk = b""
            requests += [SubmitRequest(start_chunk=chunk) for chunk in chunks(start)]
        job = self._connection.call(
            lambda channel, options: SolverServiceStub(channel).Submit(iter(requests), **options),
            SOLVERS,
        ).job
        require_changes(asked, job)
        return job

    def _batch(self, requests: Sequence[SolveRequest]) -> Batch:
        return _Jobs(self, self._jobs, requests)

    def _declarations(self, requests: Sequence[SolveRequest]) -> list[list[AlgorithmInfo]]:
        for request in requests:
            _refuse_plugin(request)
        problems = {request.case.problem.name for request in requests}
        known = {problem: self.algorithms(problem) for problem in problems}
        return [_versions(request, known[request.case.problem.name]) for request in requests]

    def _start_of(self, request: SolveRequest) -> bytes | str | None:
        """The serialized plan to start from, or the id of the job that has it."""
        return _job_id(request.start) or super()._start_of(request)


class _Jobs(Batch):
    def __init__(
        self,
        engine: RemoteEngine,
        jobs: Jobs,
        requests: Sequence[SolveRequest],
        on_queued: Callable[[Job], None] | None = None,
    ) -> None:
        self.queued: list[Job] = []
        self._engine, self._jobs, self._on_queued = engine, jobs, on_queued
        self._requests = [dataclasses.replace(r, key=r.key or _new_key()) for r in requests]
        self._open: list[str] = []
        self._cancelling = threading.Lock()
        self._interrupted: SolveRequest | None = None

    def queue(self, watch: Watch) -> None:
        for request in self._requests:
            if self.queued and watch.is_cancelled:
                return
            self._interrupted = request
            try:
                job = self._engine.submit(request, len(self._requests))
            except Exception:
                self._interrupted = None
                raise
            self._open.append(job.id)
            self._interrupted = None
            self.queued.append(job)
            if self._on_queued:
                self._on_queued(job)

    def solution(self, index: int, request: SolveRequest, watch: Watch) -> Solution | None:
        if index >= len(self.queued):
            return None
        job_id = self.queued[index].id
        job = self._jobs.watch(job_id, watch, on_cancel=self._cancel_open)
        with self._cancelling:
            self._open = [other for other in self._open if other != job_id]
        return self._jobs.result(job_id, request.case) if job.attempts or not index else None

    def cancel_rest(self) -> None:
        # The error that ends the batch says more than one from services that are away.
        with contextlib.suppress(ServiceError, InputError):
            self._cancel_open()
            if self._interrupted:  # It may have arrived. Its key finds the job.
                self._jobs.cancel(self._engine.submit(self._interrupted, len(self._requests)).id)

    def _cancel_open(self) -> None:
        # The last first, or each would start on the slot that the one before it gave up.
        with self._cancelling:
            while self._open:
                self._jobs.cancel(self._open.pop())


def _versions(request: SolveRequest, known: Sequence[AlgorithmVersion]) -> list[AlgorithmInfo]:
    name, version = catalog.split_reference(request.algorithm or "auto")
    if not (named := [entry for entry in known if entry.algorithm.name == name]):
        names = (entry.algorithm.name for entry in known)
        raise catalog.unknown_algorithm(request.case.problem.name, name, names)
    if not version:
        if not (active := [entry.algorithm for entry in named if entry.share]):
            raise catalog.inactive(name)
        return active
    versions = {entry.algorithm.version: entry.algorithm for entry in named}
    if version not in versions:
        raise catalog.unknown_version(name, version, versions)
    return [versions[version]]


def _refuse_plugin(options: SolveOptions) -> None:
    if options.plugin:
        raise InputError(
            "--plugin runs on this machine; for a server, use `gridwright plugins add`"
        )


def _job_id(start: object) -> str | None:
    return start if isinstance(start, str) and JOB_ID.fullmatch(start) else None


def _completed(request: JobRequest, options: RunOptions) -> JobRequest:
    request.parameters.update(as_text(options.parameters))
    request.labels.update(as_text(options.labels))
    request.seed = options.seed
    request.priority = options.priority
    request.key = options.key or _new_key()
    return request


def _new_key() -> str:
    """With a key, a submission can be repeated when its answer is lost."""
    return secrets.token_hex(16)
