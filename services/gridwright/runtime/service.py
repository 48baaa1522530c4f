"""The life of a service process: listen, register, work, and drain on SIGTERM."""

import asyncio
import contextlib
import logging
import signal
import socket
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from nats.aio.msg import Msg

from gridwright.runner.limits import available_cores
from gridwright.runner.runner import Runner
from gridwright.runtime import gauges, logs, metrics
from gridwright.runtime.api.directory import DirectoryService, EventService
from gridwright.runtime.api.guard import Guard
from gridwright.runtime.api.jobs import JobService
from gridwright.runtime.auth import Tokens
from gridwright.runtime.config import Config, require_secure
from gridwright.runtime.contract import HAND_BACK_SECONDS, PRIORITIES, READINESS_METHOD
from gridwright.runtime.errors import Unavailable
from gridwright.runtime.health import Health
from gridwright.runtime.leases import Leases
from gridwright.runtime.state import State, queues, relay
from gridwright.runtime.state.scouting import Scout
from gridwright.runtime.worker import Worker
from gridwright.tables import InputError
from gridwright.v1 import directory_pb2_grpc, events_pb2_grpc, jobs_pb2_grpc

log = logging.getLogger(__name__)

_RELAY_SLOTS = 8
_REFRESH_SECONDS = 4.0
_HEALTH_SECONDS = 0.25


class Service:
    """What a service's own module builds on: it adds servicers, consumers and chores."""

    def __init__(self, config: Config, state: State, server: grpc.aio.Server, address: str) -> None:
        self.config, self.state = config, state
        self.slots = config.slots or available_cores()
        self.runner = Runner(max_idle=self.slots + 2)
        self.refreshers: list[Callable[[], Awaitable[None]]] = [
            partial(gauges.measure_queues, state),
            partial(gauges.measure_storage, state),
        ]
        """Bring gauges up to date, at each scrape."""
        self.closers: list[Callable[[], None]] = [self.runner.close]
        self._stopping, self.overdue = asyncio.Event(), asyncio.Event()
        """Set when a drain has run out of time, and all work must be given back."""
        self.health = Health(state, config, address)
        self.leases = Leases(state.bus, self.health, config.lease_seconds, self._stopping)
        self._server, self._address = server, address
        self._grpc_health = health.aio.HealthServicer()
        self._reported: int | None = None
        self._service_names: list[str] = []
        self._consumers: list[queues.Consumer] = []
        self._chores: list[Callable[[], Coroutine[Any, Any, object]]] = []
        self._subscriptions: dict[str, Callable[[Msg], Awaitable[None]]] = {}

    def answer(self, add_to_server: Callable[[Any, Any], None], servicer: object) -> None:
        """Serve a gRPC service. The servicer's class is named as the service is."""
        add_to_server(servicer, self._server)
        self._service_names.append(f"gridwright.v1.{type(servicer).__name__}")

    def consume(self, queue: queues.Queue, handler: queues.Handler, slots: int) -> queues.Consumer:
        consumer = queues.Consumer(self.state.bus, queue, handler, slots, self.config.lease_seconds)
        self._consumers.append(consumer)
        return consumer

    def listen(self, subject: str, handler: Callable[[Msg], Awaitable[None]]) -> None:
        """Hear the messages on a subject, of which any may be missed."""
        self._subscriptions[subject] = handler

    def work_on(self, kind: str) -> None:
        """Run the jobs of a kind."""
        limits, process = self.config.limits, self.health.process
        worker = Worker(self.state, self.runner, limits, self.leases, process, self.overdue)
        consumer = self.consume(queues.work_queue(kind), worker.on_message, self.slots)
        self.health.entry.slots, self.health.busy_slots = self.slots, lambda: len(consumer.tasks)
        metrics.SLOTS.labels(kind, "busy").set_function(lambda: len(consumer.tasks))
        metrics.SLOTS.labels(kind, "free").set_function(lambda: self.slots - len(consumer.tasks))
        for priority in PRIORITIES:  # A series that starts above 0 hides its first rise.
            metrics.QUEUE_WAIT_SECONDS.labels(kind, priority)

    def repeat(self, chore: Callable[[], Awaitable[object]], seconds: float) -> None:
        """Do something now and then until the service stops."""

        async def loop() -> None:
            while True:
                await asyncio.sleep(seconds)
                try:
                    await chore()
                except Unavailable:
                    pass  # The log already says that NATS is away.
                except Exception:
                    log.exception("a chore failed, and will be tried again")

        self._chores.append(loop)

    async def run(self) -> None:
        """Serve until a signal comes, or until the connection to NATS closes for good."""
        loop, bus, own = asyncio.get_running_loop(), self.state.bus, self.health
        loop.set_default_executor(ThreadPoolExecutor(2 * self.slots + 8))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._stopping.set))
        self._add_common_parts()
        await self._server.start()
        await self.leases.start()
        for subject, handler in self._subscriptions.items():
            await bus.client.subscribe(subject, cb=handler)
        await own.start()
        await self._report_health()
        scout = Scout(bus, [consumer.queue for consumer in self._consumers])
        watches = [own.keep_beating, own.keep_probing, own.keep_checking, scout.keep_watch]
        chores = [*self._chores, *watches]
        background = [asyncio.create_task(chore()) for chore in chores]
        work = [asyncio.create_task(consumer.run(self._stopping)) for consumer in self._consumers]
        metrics_address = _serve_metrics(self.config.metrics, self, loop)
        log.info("ready: gRPC on %s, metrics on %s", self._address, metrics_address)

        ends = [asyncio.create_task(event.wait()) for event in (self._stopping, bus.closed)]
        done, _ = await asyncio.wait(
            [*work, *background, *ends], return_when=asyncio.FIRST_COMPLETED
        )
        was_asked = self._stopping.is_set()
        await self._drain(work, background)
        if not was_asked:
            causes = [task.exception() for task in done if task.exception()]
            raise Unavailable(f"the service has lost NATS: {causes or 'the connection closed'}")

    @property
    def trouble(self) -> str:
        """Why this process is not ready; empty if it is."""
        return "it is draining" if self._stopping.is_set() else self.health.trouble

    async def refresh(self) -> None:
        metrics.BUS_CONNECTED.set(self.state.bus.client.is_connected)
        metrics.WRITABLE.set(not self.health.trouble)
        if not self.state.bus.client.is_connected:
            return
        refreshing = asyncio.gather(*(r() for r in self.refreshers), return_exceptions=True)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(refreshing, _REFRESH_SECONDS)

    def _add_common_parts(self) -> None:
        state = self.state
        directory = DirectoryService(state, self.health)
        self.answer(jobs_pb2_grpc.add_JobServiceServicer_to_server, JobService(state))
        self.answer(directory_pb2_grpc.add_DirectoryServiceServicer_to_server, directory)
        self.answer(events_pb2_grpc.add_EventServiceServicer_to_server, EventService(state))
        health_pb2_grpc.add_HealthServicer_to_server(self._grpc_health, self._server)
        _, name, method = READINESS_METHOD.split("/")
        readiness: Any = {method: grpc.unary_unary_rpc_method_handler(self._tell_readiness)}
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(name, readiness)]
        )
        names = [*self._service_names, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._server)
        self.consume(relay.JOB_CHANGES, state.relay.on_job, _RELAY_SLOTS)
        self.consume(relay.PLUGIN_CHANGES, state.relay.on_plugin, 1)
        self.repeat(self._report_health, _HEALTH_SECONDS)

    async def _tell_readiness(self, request: bytes, context: object) -> bytes:
        return b"" if self.trouble else b"ready"

    async def _report_health(self) -> None:
        statuses = health_pb2.HealthCheckResponse
        status = statuses.NOT_SERVING if self.trouble else statuses.SERVING
        if status != self._reported:
            self._reported = status
            for name in ("", *self._service_names):
                await self._grpc_health.set(name, status)

    async def _drain(
        self, work: list[asyncio.Task[None]], background: list[asyncio.Task[object]]
    ) -> None:
        """Take no more work; let jobs finish for a while, and give the rest back."""
        log.info("draining")
        self._stopping.set()
        await self._report_health()
        await self.health.unlist()
        stopped = asyncio.create_task(self._server.stop(grace=1.0))
        await asyncio.wait(work, timeout=self.config.drain_seconds)
        self.overdue.set()
        await asyncio.wait([*work, stopped], timeout=HAND_BACK_SECONDS)
        for task in background:
            task.cancel()
        await self.health.leave()
        for close in self.closers:
            close()
        await self.state.bus.close()


def serve(config: Config, equip: Callable[[Service], None]) -> None:
    """Run a service in the foreground; `equip` adds what is particular to it."""

    async def main() -> None:
        guard = Guard(Tokens(config.security))
        server, address = _listen(config, guard)
        service = Service(config, await State.open(config.bus), server, address)
        guard.outage_seconds = service.health.outage_seconds
        equip(service)
        await service.run()

    logs.configure(config.service)
    asyncio.run(main())


def _listen(config: Config, guard: Guard) -> tuple[grpc.aio.Server, str]:
    """A server that is bound but not started, and the address that clients should use."""
    security = config.security
    require_secure(config.listen, security)
    server = grpc.aio.server(
        interceptors=[guard],
        options=[
            ("grpc.so_reuseport", 0),  # Or a second server would share a busy port in silence.
            ("grpc.http2.min_ping_interval_without_data_ms", 500),
        ],
    )
    try:
        if security.tls_certificate and security.tls_key:
            pair = (security.tls_key.read_bytes(), security.tls_certificate.read_bytes())
            port = server.add_secure_port(config.listen, grpc.ssl_server_credentials([pair]))
        else:
            port = server.add_insecure_port(config.listen)
    except RuntimeError:
        cause = "the port is busy, the address is not this machine's, or the TLS files are wrong"
        raise InputError(f"cannot listen on {config.listen}: {cause}") from None
    host = config.listen.rpartition(":")[0]
    is_wildcard = host in ("0.0.0.0", "[::]")
    return server, config.advertise or f"{socket.gethostname() if is_wildcard else host}:{port}"


def _serve_metrics(address: str, service: Service, loop: asyncio.AbstractEventLoop) -> str:
    def refresh() -> None:
        asyncio.run_coroutine_threadsafe(service.refresh(), loop).result(2 * _REFRESH_SECONDS)

    try:
        return metrics.serve(
            address, lambda: not service.trouble, refresh, cause=lambda: service.trouble
        )
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot serve metrics on {address}: {error}") from None
