"""Solve, evaluate and simulate through the services."""

import copy
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from gridwright.client.connection import Connection, KnownRoutes
from gridwright.client.engine import RemoteEngine
from gridwright.client.instances import Instance, Instances
from gridwright.client.jobs import Jobs
from gridwright.client.plugins import Plugins
from gridwright.client.probing import probe
from gridwright.engine.requests import (
    PlanSource,
    SimulationRequest,
    SolveOptions,
    SolveRequest,
    StudyRequest,
    Values,
    Watch,
)
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.problems.loading import Case
from gridwright.problems.result import Progress
from gridwright.runner.limits import DEFAULT_TIME_LIMIT
from gridwright.solution import Solution
from gridwright.tables import InputError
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
from gridwright.v1.jobs_pb2 import Job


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

    def probe(self) -> str:
        """Why no known service is ready; empty if one is. Later calls try the ready ones first."""
        routes = self._connection.routes
        channels = {
            address: routes.channel(address) for address in (*routes.services, *routes.seeds)
        }
        return probe(channels, routes.demote, routes.restore)

    def known_routes(self) -> KnownRoutes:
        """What this client has learnt of the services, for another process on this machine."""
        return self._connection.routes.known()

    def adopt_routes(self, known: KnownRoutes) -> None:
        """Take over another client's `known_routes`."""
        self._connection.routes.adopt(known)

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
        options = SolveOptions(
            algorithm=algorithm,
            time_limit=time_limit,
            threads=threads,
            seed=seed,
            parameters=parameters,
            start=start,
            priority=priority,
            key=key,
            labels=labels,
        )
        changes = TypedChanges(settings, edits, pins)
        return self.engine.submit_instance(problem, instance, changes, options)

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
        return self.engine.solve(SolveRequest(case, **options), Watch(on_progress, cancel=cancel))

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
        return self.engine.evaluate(case, plan)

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
        options: dict[str, Any] = {"priority": priority, "key": key, "labels": labels}
        request = SimulationRequest(
            case, plan, samples, seed=seed, parameters=parameters, **options
        )
        return self.engine.submit_simulation(request)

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
        request = SimulationRequest(
            case, plan, samples, seed=seed, parameters=parameters, priority=priority, labels=labels
        )
        return self.engine.simulate(request, Watch(cancel=cancel))

    def submit_study(
        self,
        problem: str,
        instance: Instance,
        plan: PlanSource,
        *,
        settings: Values = None,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
        **options: Any,
    ) -> Job:
        """Queue a study of a plan.

        The options are `parameters`, `time_limit`, `threads`, `seed`, `priority`, `labels`, `key`.
        """
        case = self.instances.open(problem, instance, settings, edits=edits, pins=pins)
        return self.engine.submit_study(StudyRequest(case, plan, **options))

    def study(
        self,
        problem: str,
        instance: Instance,
        plan: PlanSource,
        *,
        settings: Values = None,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
        on_progress: Callable[[Progress], None] | None = None,
        cancel: threading.Event | None = None,
        **options: Any,
    ) -> Solution:
        """`submit_study` with these options, and wait. Setting `cancel` keeps what was studied."""
        case = self.instances.open(problem, instance, settings, edits=edits, pins=pins)
        request = StudyRequest(case, plan, **options)
        return self.engine.study(request, Watch(on_progress, cancel=cancel))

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
        return self.jobs.follow(job_id, case, Watch(on_progress, cancel=cancel), timeout)

    def _attach(self, connection: Connection) -> None:
        self._connection = connection
        self.instances = Instances(connection)
        self.jobs = Jobs(connection)
        self.plugins = Plugins(connection)
        self.engine = RemoteEngine(connection)
