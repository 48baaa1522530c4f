"""Whether this process can write to NATS, and its entry in the directory, which is the proof."""

import asyncio
import contextlib
import logging
import math
import secrets
import time
from collections.abc import Callable

from gridwright import __version__
from gridwright.runtime import metrics
from gridwright.runtime.config import Config
from gridwright.runtime.contract import STORE_IS_STUCK
from gridwright.runtime.errors import Refusal
from gridwright.runtime.state import State, layout, queues, relay
from gridwright.runtime.state.bus import PROBE, REQUEST_SECONDS, patience, wait_for
from gridwright.runtime.state.clock import seconds_of
from gridwright.v1.storage_pb2 import EndpointRecord

log = logging.getLogger(__name__)

_BEAT_SECONDS = 1.0
_FRESH_SECONDS = 6.0
"""A write that succeeded longer ago than this proves nothing."""
_CHECK_SECONDS = 10.0
_EVENTS = "gridwright.events"
_QUEUES = (*queues.ALL.values(), queues.RECHECKS, relay.JOB_CHANGES, relay.PLUGIN_CHANGES)


class Health:
    def __init__(self, state: State, config: Config, address: str) -> None:
        self.process = secrets.token_hex(8)
        """Its key in the directory. Replicas may all advertise one address."""
        self.entry = EndpointRecord(service=config.service, address=address, version=__version__)
        self.busy_slots: Callable[[], int] = lambda: 0
        self._state, self._bus, self._config = state, state.bus, config
        self._failure = "no write to NATS has succeeded yet"
        self._written_at = self._steady_since = -math.inf
        self._connection = self._bus.connection_number
        self._needs_check = asyncio.Event()
        self._whole_at = math.inf
        """When all streams and queues were last known to be there."""
        self._last_listed: dict[str, EndpointRecord] = {}

    @property
    def trouble(self) -> str:
        """Why writes do not succeed; empty if they do. Any thread may ask."""
        jetstream = self._bus.jetstream
        if not self._bus.client.is_connected:
            return "there is no connection to NATS"
        if cause := jetstream.refusal or jetstream.diagnosis or self._failure:
            return cause
        is_stale = time.monotonic() - self._written_at > _FRESH_SECONDS
        return "NATS does not answer writes" if is_stale or jetstream.unanswered else ""

    @property
    def steady_seconds(self) -> float:
        """How long NATS has been there for this process without a break."""
        now = time.monotonic()
        is_fresh = now - self._written_at < 3 * _BEAT_SECONDS
        is_same = self._connection == self._bus.connection_number
        return now - self._steady_since if is_fresh and is_same and not self._failure else 0.0

    def outage_seconds(self) -> float:
        """How long this process's own writes have been failing."""
        return time.monotonic() - self._written_at if self._failure else 0.0

    async def endpoints(self) -> list[EndpointRecord]:
        """The running services. While nobody can renew an entry, those that were seen last."""
        if not self.trouble:
            self._last_listed = {key: record async for key, record in self._state.directory.scan()}
        listed = self._last_listed | {self.process: self.entry}
        return [record for record in listed.values() if record.service]

    async def start(self) -> None:
        await self._bus.jetstream.listen()
        # Every queue exists from the start, so that its depth shows even with no worker.
        lease = self._config.lease_seconds
        await asyncio.gather(*(queues.declare(self._bus, queue, lease) for queue in _QUEUES))
        self._whole_at = self._bus.clock.now()
        await self.beat()

    async def keep_beating(self) -> None:
        reported = ""
        while True:
            await asyncio.sleep(_BEAT_SECONDS)
            await self.beat()
            if (trouble := self.trouble) != reported:
                log.warning("%s", f"not ready: {trouble}" if trouble else "ready again")
                reported = trouble

    async def keep_probing(self) -> None:
        """Try each store that left a write unanswered, until it takes one."""
        jetstream, readable_since = self._bus.jetstream, math.inf
        while True:
            await asyncio.sleep(_BEAT_SECONDS)
            await asyncio.gather(*map(self._probe, list(jetstream.unanswered)))
            # On a cluster, an election looks the same as a write error.
            if jetstream.unanswered and not self._bus.is_clustered and await self._can_read():
                readable_since = min(readable_since, time.monotonic())
            else:
                readable_since = math.inf
            # Only a write that began while NATS was there shows more than an outage.
            names = sorted(
                store
                for store, failed_at in jetstream.unanswered.items()
                if failed_at - REQUEST_SECONDS >= readable_since
            )
            jetstream.diagnosis = (
                f"{STORE_IS_STUCK}: it answers reads, but no write to {', '.join(names)}. "
                "Its disk may be full; once there is room, it needs a restart"
                if names
                else ""
            )

    async def keep_checking(self) -> None:
        """Put back the streams and queues that NATS has lost."""
        while True:
            await wait_for(self._needs_check, _CHECK_SECONDS)
            self._needs_check.clear()
            try:
                if lost := await self._put_back():
                    log.error("NATS had lost %s; restore a backup", ", ".join(dict.fromkeys(lost)))
                    metrics.STORE_LOSSES.inc()
                    self._whole_at = self._bus.clock.now()
                await self._bus.set_clock(layout.CLOCK)
                await self.endpoints()
            except Exception as error:
                log.warning("the streams cannot be checked: %s", error)

    async def beat(self) -> None:
        """Renew this process's entry, once."""
        self.entry.busy_slots = self.busy_slots()
        try:
            with patience(0):
                await self._state.directory.put(self.process, self.entry)
        except Exception as error:
            self._failure = str(error)
            self._needs_check.set()
            return
        if not self.steady_seconds:
            self._steady_since = time.monotonic()
        if self._connection != self._bus.connection_number:
            self._needs_check.set()
        self._failure, self._written_at = "", time.monotonic()
        self._connection = self._bus.connection_number

    async def unlist(self) -> None:
        """Send clients elsewhere. The entry stays, to show that this process still has its jobs."""
        self.entry = EndpointRecord()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.beat(), _BEAT_SECONDS)

    async def leave(self) -> None:
        with contextlib.suppress(TimeoutError, Refusal):
            await asyncio.wait_for(self._state.directory.delete(self.process), _BEAT_SECONDS)

    async def _put_back(self) -> list[str]:
        """Create what is missing, and name what was lost: "not found" alone may be stale."""
        bus, lost = self._bus, []
        for stream in await layout.create(bus, self._config.bus.storage_mb):
            if seconds_of((await bus.stream_info(stream))["created"]) > self._whole_at:
                lost.append(stream)
        for queue in _QUEUES:
            if await queues.created_at(bus, queue) is None:
                await queues.declare(bus, queue, self._config.lease_seconds)
                if (await queues.created_at(bus, queue) or 0.0) > self._whole_at:
                    lost.append(f"the consumers of {queue.stream}")
        return lost

    async def _probe(self, store: str) -> None:
        jetstream = self._bus.jetstream
        if store == _EVENTS:
            # Subscribers would see a probe. The relay never stops trying, so its silence will do.
            if time.monotonic() - jetstream.unanswered.get(store, 0.0) > _FRESH_SECONDS:
                jetstream.unanswered.pop(store, None)
        else:
            subject = f"{store}.C.{PROBE}" if store.startswith("$O.") else f"{store}.{PROBE}"
            with contextlib.suppress(Exception):
                stream = (await jetstream.publish(subject, b"")).stream
                # On a cluster, a reader of a bucket may be waiting to reach its last probe.
                if not (self._bus.is_clustered and store.startswith("$KV.")):
                    await jetstream.purge_stream(stream, subject=subject)

    async def _can_read(self) -> bool:
        with contextlib.suppress(Exception):
            await asyncio.wait_for(self._bus.jetstream.account_info(), _BEAT_SECONDS)
            return True
        return False
