"""The life of a service process: listen, register, work, and drain on SIGTERM."""

import asyncio
import contextlib
import hashlib
import logging
import signal
import socket
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from gridwright.runner.limits import available_cores
from gridwright.runner.runner import Runner
from gridwright.runtime import logs, metrics
from gridwright.runtime.api.directory import DirectoryService, EventService
from gridwright.runtime.api.guard import Guard
from gridwright.runtime.api.jobs import JobService
from gridwright.runtime.auth import Tokens
from gridwright.runtime.config import Config, require_secure
from gridwright.runtime.errors import Unavailable
from gridwright.runtime.state import State, layout, queues, relay
from gridwright.runtime.state.bus import wait_for
from gridwright.runtime.worker import Worker
from gridwright.tables import InputError
from gridwright.v1 import directory_pb2_grpc, events_pb2_grpc, jobs_pb2_grpc
from gridwright.v1.storage_pb2 import EndpointRecord

log = logging.getLogger(__name__)

_RELAY_SLOTS = 8
_REFRESH_SECONDS = 4.0
_HAND_BACK_SECONDS = 10.0


class Service:
    """What a service's own module builds on: it adds servicers, consumers and chores."""

    def __init__(self, config: Config, state: State, server: grpc.aio.Server) -> None:
        self.config, self.state = config, state
        self.slots = config.slots or available_cores()
        self.runner = Runner(most_idle=self.slots + 2)
        self.refreshers: list[Callable[[], Awaitable[None]]] = [self._measure_queues]
        """Bring gauges up to date, at each scrape."""
        self._server = server
        self._health = health.aio.HealthServicer()
        self._service_names: list[str] = []
        self._loops: list[Coroutine[Any, Any, None]] = []
        self._stopping, self._overdue = asyncio.Event(), asyncio.Event()
        self._is_serving = False

    def answer(self, add_to_server: Callable[[Any, Any], None], servicer: object) -> None:
        """Serve a gRPC service. The servicer's class is named as the service is."""
        add_to_server(servicer, self._server)
        self._service_names.append(f"gridwright.v1.{type(servicer).__name__}")

    def consume(self, queue: queues.Queue, handler: queues.Handler, slots: int) -> queues.Consumer:
        consumer = queues.Consumer(self.state.bus, queue, handler, slots, self.config.lease_seconds)
        self._loops.append(consumer.run(self._stopping))
        return consumer

    def work_on(self, kind: str) -> None:
        """Run the jobs of a kind."""
        worker = Worker(self.state, self.runner, self.config.limits, self._overdue)
        consumer = self.consume(queues.work_queue(kind), worker.on_message, self.slots)
        metrics.SLOTS.labels(kind, "busy").set_function(lambda: len(consumer.tasks))
        metrics.SLOTS.labels(kind, "free").set_function(lambda: self.slots - len(consumer.tasks))

    def repeat(self, chore: Callable[[], Awaitable[object]], seconds: float) -> None:
        """Do something now and then until the service stops."""

        async def loop() -> None:
            while not await wait_for(self._stopping, seconds):
                try:
                    await chore()
                except Exception:
                    log.exception("a chore failed, and will be tried again")

        self._loops.append(loop())

    async def run(self, address: str) -> None:
        """Serve until a signal comes, or until the connection to NATS closes for good."""
        loop, bus = asyncio.get_running_loop(), self.state.bus
        loop.set_default_executor(ThreadPoolExecutor(2 * self.slots + 8))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._stopping.set))
        await self._add_common_parts()
        await self._server.start()
        key = hashlib.sha256(address.encode()).hexdigest()[:16]
        endpoint = EndpointRecord(service=self.config.service, address=address)
        await self.state.directory.put(key, endpoint)
        self.repeat(lambda: self.state.directory.put(key, endpoint), layout.DIRECTORY_SECONDS / 4)
        tasks = [asyncio.create_task(coroutine) for coroutine in self._loops]
        await self._set_serving(True)
        metrics_address = _serve_metrics(self.config.metrics, self, loop)
        log.info("ready: gRPC on %s, metrics on %s", address, metrics_address)

        ends = [asyncio.create_task(event.wait()) for event in (self._stopping, bus.closed)]
        await asyncio.wait([*tasks, *ends], return_when=asyncio.FIRST_COMPLETED)
        was_asked = self._stopping.is_set()
        await self._drain(tasks, key)
        if not was_asked:
            causes = [task.exception() for task in tasks if task.done() and task.exception()]
            raise Unavailable(f"the service has lost NATS: {causes or 'the connection closed'}")

    @property
    def is_ready(self) -> bool:
        return self._is_serving and self.state.bus.client.is_connected

    async def refresh(self) -> None:
        metrics.BUS_CONNECTED.set(self.state.bus.client.is_connected)
        if not self.is_ready:
            return
        refreshing = asyncio.gather(*(r() for r in self.refreshers), return_exceptions=True)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(refreshing, _REFRESH_SECONDS)

    async def _add_common_parts(self) -> None:
        state = self.state
        self.answer(jobs_pb2_grpc.add_JobServiceServicer_to_server, JobService(state))
        self.answer(
            directory_pb2_grpc.add_DirectoryServiceServicer_to_server, DirectoryService(state)
        )
        self.answer(events_pb2_grpc.add_EventServiceServicer_to_server, EventService(state))
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        names = [*self._service_names, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._server)
        self.consume(relay.JOB_CHANGES, state.relay.on_job, _RELAY_SLOTS)
        self.consume(relay.PLUGIN_CHANGES, state.relay.on_plugin, 1)
        # Every queue exists from the start, so that its depth shows even with no worker.
        await asyncio.gather(
            *(queues.declare(state.bus, q, self.config.lease_seconds) for q in queues.ALL.values())
        )

    async def _measure_queues(self) -> None:
        for kind, queue in queues.ALL.items():
            metrics.QUEUE_DEPTH.labels(kind).set(await queues.depth(self.state.bus, queue))

    async def _set_serving(self, is_serving: bool) -> None:
        self._is_serving = is_serving
        statuses = health_pb2.HealthCheckResponse
        for name in ("", *self._service_names):
            await self._health.set(name, statuses.SERVING if is_serving else statuses.NOT_SERVING)

    async def _drain(self, tasks: list[asyncio.Task[None]], key: str) -> None:
        """Take no more work; let jobs finish for a while, and give the rest back."""
        log.info("draining")
        self._stopping.set()
        await self._set_serving(False)
        with contextlib.suppress(Exception):
            await asyncio.wait_for(self.state.directory.delete(key), 1.0)
        stopped = asyncio.create_task(self._server.stop(grace=1.0))
        await asyncio.wait(tasks, timeout=self.config.drain_seconds)
        self._overdue.set()
        await asyncio.wait([*tasks, stopped], timeout=_HAND_BACK_SECONDS)
        self.runner.close()
        await self.state.bus.close()


def serve(config: Config, equip: Callable[[Service], None]) -> None:
    """Run a service in the foreground; `equip` adds what is particular to it."""

    async def main() -> None:
        server, address = _listen(config)
        service = Service(config, await State.open(config.bus), server)
        equip(service)
        await service.run(address)

    logs.configure(config.service)
    asyncio.run(main())


def _listen(config: Config) -> tuple[grpc.aio.Server, str]:
    """A server that is bound but not started, and the address that clients should use."""
    security = config.security
    require_secure(config.listen, security)
    server = grpc.aio.server(
        interceptors=[Guard(Tokens(security))],
        options=[
            ("grpc.so_reuseport", 0),  # Or a second server would share a busy port in silence.
            ("grpc.http2.min_ping_interval_without_data_ms", 5000),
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
        return metrics.serve(address, lambda: service.is_ready, refresh)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot serve metrics on {address}: {error}") from None
