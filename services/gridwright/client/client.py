"""Solve, evaluate and simulate through the services."""

import os
import secrets
import threading
from collections.abc import Callable
from typing import Any, Self

from gridwright.client.connection import Connection
from gridwright.client.instances import Instances
from gridwright.client.jobs import Jobs
from gridwright.client.plugins import Plugins
from gridwright.local import InstanceSource, PlanSource, Values, read_plan, sample_count
from gridwright.problems.loading import Case, as_text
from gridwright.problems.result import Progress, Result, progress_from
from gridwright.runner.limits import DEFAULT_TIME_LIMIT
from gridwright.runtime.contract import JOB_ID, SOLVERS, chunks
from gridwright.solution import Solution
from gridwright.tables import InputError
from gridwright.v1 import result_pb2
from gridwright.v1.jobs_pb2 import Job, JobRequest
from gridwright.v1.simulation_pb2 import EvaluateRequest, SimulateRequest
from gridwright.v1.simulation_pb2_grpc import SimulationServiceStub
from gridwright.v1.solver_pb2 import SubmitRequest
from gridwright.v1.solver_pb2_grpc import SolverServiceStub

_SIMULATION = ("simulation",)


class Client:
    """A connection to the services, safe to share between threads.

    `server` is the address of any one of them, or several separated by commas. Each argument
    falls back on its variable: GRIDWRIGHT_SERVER, GRIDWRIGHT_TOKEN and GRIDWRIGHT_TLS_CA.
    Calls are repeated through an outage of up to `retry_seconds`.

    Wherever an instance is taken, the id or name of a stored one will do. Bad input raises
    `InputError`, and any other failure `ServiceError`.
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
        self._connection = Connection(server, token, tls, tls_ca, retry_seconds)
        self.instances = Instances(self._connection)
        self.jobs = Jobs(self._connection)
        self.plugins = Plugins(self._connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def submit(
        self,
        problem: str,
        instance: InstanceSource,
        *,
        algorithm: str | None = None,
        time_limit: float = DEFAULT_TIME_LIMIT,
        threads: int | None = None,
        seed: int = 0,
        parameters: Values = None,
        settings: Values = None,
        start: "PlanSource | None" = None,
        priority: str = "normal",
        key: str | None = None,
    ) -> Job:
        """Queue a solve. `start` may also be a finished job's id; `key` makes this idempotent."""
        request = SubmitRequest(algorithm=algorithm or "", time_limit=time_limit, threads=threads)
        if isinstance(start, str) and JOB_ID.fullmatch(start):
            request.start_job, start = start, None
        rest = []
        if start is None and (stored := self.instances.stored(problem, instance)):
            instance_id, overrides = stored.id, as_text(settings)
        else:
            case = self.instances.open(problem, instance, settings)
            if start is not None:
                request.start_chunk = b""
                plan = case.plan_data(read_plan(case, start))
                rest = [SubmitRequest(start_chunk=chunk) for chunk in chunks(plan)]
            instance_id, overrides = self.instances.ensure(case), dict(case.overrides)
        request.job.CopyFrom(_job_request(instance_id, overrides, parameters, seed, priority, key))
        return self._connection.call(
            lambda channel, options: SolverServiceStub(channel).Submit(
                iter([request, *rest]), **options
            ),
            SOLVERS,
        ).job

    def solve(
        self,
        problem: str,
        instance: InstanceSource,
        *,
        settings: Values = None,
        on_progress: Callable[[Progress], None] | None = None,
        cancel: threading.Event | None = None,
        **options: Any,
    ) -> Solution:
        """`submit` with these options, and wait. Setting `cancel` stops the job."""
        case = self.instances.open(problem, instance, settings)
        job = self.submit(problem, case, **options)
        return self.follow(job.id, case=case, on_progress=on_progress, cancel=cancel)

    def evaluate(
        self, problem: str, instance: InstanceSource, plan: PlanSource, *, settings: Values = None
    ) -> Solution:
        """Have the simulation service evaluate a plan."""
        case = self.instances.open(problem, instance, settings)
        typed = read_plan(case, plan)
        requests = [EvaluateRequest(instance=self.instances.ensure(case), settings=case.overrides)]
        requests += [EvaluateRequest(plan_chunk=chunk) for chunk in chunks(case.plan_data(typed))]
        data = self._connection.call(
            lambda channel, options: b"".join(
                part.result_chunk
                for part in SimulationServiceStub(channel).Evaluate(iter(requests), **options)
            ),
            _SIMULATION,
        )
        result = Result.from_message(result_pb2.Result.FromString(data))
        return Solution(case, result.with_warnings(case.warnings), typed)

    def simulate(
        self,
        problem: str,
        instance: InstanceSource,
        plan: PlanSource,
        *,
        samples: int | None = None,
        seed: int = 0,
        parameters: Values = None,
        settings: Values = None,
        priority: str = "normal",
        cancel: threading.Event | None = None,
    ) -> Solution:
        """Run a simulation as a job, and wait for it."""
        case = self.instances.open(problem, instance, settings)
        data = case.plan_data(read_plan(case, plan))
        instance_id = self.instances.ensure(case)
        asked = _job_request(instance_id, case.overrides, parameters, seed, priority, None)
        requests = [SimulateRequest(job=asked, samples=sample_count(case, samples))]
        requests += [SimulateRequest(plan_chunk=chunk) for chunk in chunks(data)]
        job = self._connection.call(
            lambda channel, options: SimulationServiceStub(channel).Simulate(
                iter(requests), **options
            ),
            _SIMULATION,
        ).job
        return self.follow(job.id, case=case, cancel=cancel)

    def follow(
        self,
        job_id: str,
        *,
        case: Case[Any, Any] | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        cancel: threading.Event | None = None,
    ) -> Solution:
        """Wait for a job, and return its solution."""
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
            self.jobs.wait(job_id, on_change)
        finally:
            has_ended.set()
        return self.jobs.result(job_id, case)


def _job_request(
    instance_id: str,
    settings: Values,
    parameters: Values,
    seed: int,
    priority: str,
    key: str | None,
) -> JobRequest:
    return JobRequest(
        instance=instance_id,
        settings=as_text(settings),
        parameters=as_text(parameters),
        seed=seed,
        priority=priority,
        # With a key, a submission can be repeated when its answer is lost.
        key=key or secrets.token_hex(16),
    )
