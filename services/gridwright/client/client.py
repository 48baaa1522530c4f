"""Solve, evaluate and simulate through the services."""

import copy
import os
import secrets
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from gridwright.client.connection import Connection, require_changes
from gridwright.client.instances import Instance, Instances
from gridwright.client.jobs import Jobs
from gridwright.client.plugins import Plugins
from gridwright.local import PlanSource, Values, read_plan, sample_count
from gridwright.problems.loading import Case, as_text
from gridwright.problems.result import Progress, Result, progress_from
from gridwright.runner.limits import DEFAULT_TIME_LIMIT
from gridwright.runner.readings import stored_reading
from gridwright.runtime.contract import JOB_ID, SOLVERS, chunks
from gridwright.solution import Solution
from gridwright.tables import InputError
from gridwright.v1 import result_pb2
from gridwright.v1.directory_pb2 import (
    Endpoint,
    GetCallerRequest,
    GetCallerResponse,
    ListQueuesRequest,
    ListServicesRequest,
    QueueInfo,
)
from gridwright.v1.directory_pb2_grpc import DirectoryServiceStub
from gridwright.v1.events_pb2 import ListEventsRequest, StoredEvent
from gridwright.v1.events_pb2_grpc import EventServiceStub
from gridwright.v1.jobs_pb2 import Job, JobRequest
from gridwright.v1.simulation_pb2 import EvaluateRequest, SimulateRequest
from gridwright.v1.simulation_pb2_grpc import SimulationServiceStub
from gridwright.v1.solver_pb2 import SubmitRequest
from gridwright.v1.solver_pb2_grpc import SolverServiceStub

_SIMULATION = ("simulation",)


class Client:
    """A connection to the services, safe to share between threads.

    `server` is the address of any one of them, or several separated by commas; an entry
    SERVICE=ADDRESS stands in for the address that a service advertises. Each argument
    falls back on its variable: GRIDWRIGHT_SERVER, GRIDWRIGHT_TOKEN and GRIDWRIGHT_TLS_CA.
    Calls are repeated through an outage of up to `retry_seconds`.

    Wherever an instance is taken, the id, name or `InstanceInfo` of a stored one will do. Only an
    `InstanceInfo` is never read as a path. Bad input raises `InputError`, and any other failure
    `ServiceError`.
    """

    def __init__(
        self,
        server: str | None = None,
        *,
        token: str | None = None,
        tls: bool = False,
        tls_ca: str | os.PathLike[str] | None = None,
        retry_seconds: float = 60.0,
    ) -> None:
        if not (server := server or os.environ.get("GRIDWRIGHT_SERVER")):
            raise InputError("no server was given: pass --server, or set GRIDWRIGHT_SERVER")
        token = token or os.environ.get("GRIDWRIGHT_TOKEN")
        tls_ca = tls_ca or os.environ.get("GRIDWRIGHT_TLS_CA")
        self._attach(Connection(server, token, tls, tls_ca, retry_seconds))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def acting_as(self, token: str | None) -> Self:
        """A client on the same channels whose calls carry this token, or none at all."""
        other = copy.copy(self)
        other._attach(self._connection.acting_as(token))
        return other

    def caller(self) -> GetCallerResponse:
        """The name and role of this client's token."""
        return self._connection.call(
            lambda channel, options: DirectoryServiceStub(channel).GetCaller(
                GetCallerRequest(), **options
            )
        )

    def services(self) -> Sequence[Endpoint]:
        """The running processes, with their slots."""
        return self._connection.call(
            lambda channel, options: DirectoryServiceStub(channel).ListServices(
                ListServicesRequest(), **options
            )
        ).endpoints

    def queues(self) -> Sequence[QueueInfo]:
        """How many jobs wait and run, for each kind of work."""
        return self._connection.call(
            lambda channel, options: DirectoryServiceStub(channel).ListQueues(
                ListQueuesRequest(), **options
            )
        ).queues

    def events(self, after: int = 0, size: int = 100) -> Sequence[StoredEvent]:
        """Up to `size` events after a sequence number, oldest first."""
        request = ListEventsRequest(after=after, page_size=size)
        return self._connection.call(
            lambda channel, options: EventServiceStub(channel).ListEvents(request, **options)
        ).events

    def submit(
        self,
        problem: str,
        instance: Instance,
        *,
        algorithm: str | None = None,
        time_limit: float = DEFAULT_TIME_LIMIT,
        threads: int | None = None,
        seed: int = 0,
        parameters: Values = None,
        settings: Values = None,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
        start: "PlanSource | None" = None,
        priority: str = "normal",
        key: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Job:
        """Queue a solve. `start` may also be a finished job's id; `key` makes this idempotent."""
        request = SubmitRequest(algorithm=algorithm or "", time_limit=time_limit, threads=threads)
        if isinstance(start, str) and JOB_ID.fullmatch(start):
            request.start_job, start = start, None
        rest = []
        is_as_stored = start is None and not (settings or edits or pins)
        if is_as_stored and (stored := self.instances.stored(problem, instance)):
            asked = JobRequest(instance=stored.id, reading=stored_reading(stored, instance))
        else:
            case = self.instances.open(problem, instance, settings, edits=edits, pins=pins)
            if start is not None:
                request.start_chunk = b""
                plan = case.plan_data(read_plan(case, start))
                rest = [SubmitRequest(start_chunk=chunk) for chunk in chunks(plan)]
            asked = JobRequest(**self.instances.refer_to(case))
        request.job.CopyFrom(_completed(asked, parameters, seed, priority, key, labels))
        job = self._connection.call(
            lambda channel, options: SolverServiceStub(channel).Submit(
                iter([request, *rest]), **options
            ),
            SOLVERS,
        ).job
        require_changes(asked, job)
        return job

    def solve(
        self,
        problem: str,
        instance: Instance,
        *,
        settings: Values = None,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
        on_progress: Callable[[Progress], None] | None = None,
        cancel: threading.Event | None = None,
        **options: Any,
    ) -> Solution:
        """`submit` with these options, and wait. Setting `cancel` stops the job."""
        case = self.instances.open(problem, instance, settings, edits=edits, pins=pins)
        job = self.submit(problem, case, **options)
        return self.follow(job.id, case=case, on_progress=on_progress, cancel=cancel)

    def evaluate(
        self,
        problem: str,
        instance: Instance,
        plan: PlanSource,
        *,
        settings: Values = None,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
    ) -> Solution:
        """Have the simulation service evaluate a plan."""
        case = self.instances.open(problem, instance, settings, edits=edits, pins=pins)
        typed = read_plan(case, plan)
        requests = [EvaluateRequest(**self.instances.refer_to(case))]
        requests += [EvaluateRequest(plan_chunk=chunk) for chunk in chunks(case.plan_data(typed))]
        data = self._connection.call(
            lambda channel, options: b"".join(
                part.result_chunk
                for part in SimulationServiceStub(channel).Evaluate(iter(requests), **options)
            ),
            _SIMULATION,
        )
        result = Result.from_message(result_pb2.Result.FromString(data))
        require_changes(requests[0], result)
        return Solution(case, result.with_warnings(case.warnings), typed)

    def submit_simulation(
        self,
        problem: str,
        instance: Instance,
        plan: PlanSource,
        *,
        samples: int | None = None,
        seed: int = 0,
        parameters: Values = None,
        settings: Values = None,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
        priority: str = "normal",
        key: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Job:
        """Queue a simulation of a plan."""
        case = self.instances.open(problem, instance, settings, edits=edits, pins=pins)
        data = case.plan_data(read_plan(case, plan))
        asked = JobRequest(**self.instances.refer_to(case))
        asked = _completed(asked, parameters, seed, priority, key, labels)
        requests = [SimulateRequest(job=asked, samples=sample_count(case, samples))]
        requests += [SimulateRequest(plan_chunk=chunk) for chunk in chunks(data)]
        job = self._connection.call(
            lambda channel, options: SimulationServiceStub(channel).Simulate(
                iter(requests), **options
            ),
            _SIMULATION,
        ).job
        require_changes(asked, job)
        return job

    def simulate(
        self,
        problem: str,
        instance: Instance,
        plan: PlanSource,
        *,
        samples: int | None = None,
        seed: int = 0,
        parameters: Values = None,
        settings: Values = None,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
        priority: str = "normal",
        labels: Mapping[str, str] | None = None,
        cancel: threading.Event | None = None,
    ) -> Solution:
        """Run a simulation as a job, and wait for it."""
        case = self.instances.open(problem, instance, settings, edits=edits, pins=pins)
        job = self.submit_simulation(
            problem,
            case,
            plan,
            samples=samples,
            seed=seed,
            parameters=parameters,
            priority=priority,
            labels=labels,
        )
        return self.follow(job.id, case=case, cancel=cancel)

    def follow(
        self,
        job_id: str,
        *,
        case: Case[Any, Any] | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        cancel: threading.Event | None = None,
        timeout: float | None = None,
    ) -> Solution:
        """Wait for a job, and return its solution.

        After `timeout` seconds this raises `TimeoutError`, and the job goes on.
        """
        has_ended = threading.Event()

        def pass_on_cancel(cancel: threading.Event) -> None:
            while not has_ended.is_set():
                if cancel.wait(0.1):
                    self.jobs.cancel(job_id)
                    return

        def on_change(job: Job) -> None:
            if on_progress and job.attempts:
                on_progress(progress_from(job.progress))

        if cancel:
            threading.Thread(target=pass_on_cancel, args=(cancel,), daemon=True).start()
        try:
            self.jobs.wait(job_id, on_change, timeout=timeout)
        finally:
            has_ended.set()
        return self.jobs.result(job_id, case)

    def _attach(self, connection: Connection) -> None:
        self._connection = connection
        self.instances = Instances(connection)
        self.jobs = Jobs(connection)
        self.plugins = Plugins(connection)


def _completed(
    request: JobRequest,
    parameters: Values,
    seed: int,
    priority: str,
    key: str | None,
    labels: Mapping[str, str] | None,
) -> JobRequest:
    request.parameters.update(as_text(parameters))
    request.labels.update(as_text(labels))
    request.seed, request.priority = seed, priority
    # With a key, a submission can be repeated when its answer is lost.
    request.key = key or secrets.token_hex(16)
    return request
