"""Durable consumers, from which a process takes one message whenever it has a free slot."""

import asyncio
import contextlib
import enum
import json
import logging
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial

import nats.errors
from nats.aio.msg import Msg
from nats.js import api
from nats.js import errors as js_errors

from gridwright.runtime.contract import PRIORITIES, RESERVED
from gridwright.runtime.state import layout
from gridwright.runtime.state.bus import REQUEST_SECONDS, Bus, patience, persist, wait_for
from gridwright.v1.storage_pb2 import JobRecord

log = logging.getLogger(__name__)

_IDLE_POLL_SECONDS = 1.0
_SECOND_LOOK_SECONDS = 0.02
"""On a cluster a hint can outrun its message, so an empty lane is asked again soon after one."""
_MAX_RETRY_SECONDS = 10


class Reply(enum.Enum):
    """What becomes of a message after its handler."""

    DONE = enum.auto()
    AGAIN = enum.auto()
    """It comes again after a second for each time that it has come, up to a limit."""
    NOT_MINE = enum.auto()
    """NATS obeys an ack or a nak from anyone who ever had the message, so it gets neither."""


Handler = Callable[[Msg], Awaitable[Reply]]


@dataclass(frozen=True)
class Queue:
    """`lanes` maps durable names to subjects, most urgent first. Several lanes need `hints`."""

    stream: str
    lanes: Mapping[str, str]
    hints: str = ""


SOLVED = Queue(layout.EVENTS, {"verify": "gridwright.events.*.*.solved"})
RECHECKS = Queue(layout.WORK, {"recheck": "gridwright.work.recheck.*.solved"})
"""Jobs that may have been left verifying with their "solved" event acknowledged."""


def work_queue(kind: str) -> Queue:
    levels = [priority + suffix for priority in PRIORITIES for suffix in ("", RESERVED)]
    lanes = {f"{kind}-{level}": f"gridwright.work.{kind}.{level}.*" for level in levels}
    return Queue(layout.WORK, lanes, f"gridwright.hints.work.{kind}.>")


ALL = {kind: work_queue(kind) for kind in ("exact", "heuristic", "simulation")} | {"verify": SOLVED}


def work_subject(record: JobRecord) -> str:
    job = record.job
    return f"gridwright.work.{job.kind}.{job.priority}.{job.id}"


def recheck_subject(record: JobRecord) -> str:
    return f"gridwright.work.recheck.{record.job.id}.solved"


async def declare(bus: Bus, queue: Queue, lease_seconds: float) -> None:
    """Deliveries are unlimited: past a limit, NATS would keep a message and never show it again."""
    for name, subject in queue.lanes.items():
        config = api.ConsumerConfig(
            durable_name=name,
            filter_subject=subject,
            ack_policy=api.AckPolicy.EXPLICIT,
            ack_wait=lease_seconds,
            max_deliver=-1,
            max_ack_pending=-1,
        )
        await persist(partial(bus.jetstream.add_consumer, queue.stream, config), 60.0)


async def created_at(bus: Bus, queue: Queue) -> float | None:
    """When the youngest of its lanes was created; None if one is missing."""
    try:
        infos = [await bus.jetstream.consumer_info(queue.stream, name) for name in queue.lanes]
    except js_errors.NotFoundError:
        return None
    return float(max(info.created.timestamp() for info in infos))


@dataclass
class _Lane:
    """A lane that was empty is asked again after a hint, or else after a growing pause."""

    name: str
    rank: int
    last_sequence: int = 0
    ask_at: float = 0.0
    pause: float = _IDLE_POLL_SECONDS


class Consumer:
    """Hands a queue's messages to a handler, and holds their lease while it works."""

    def __init__(
        self, bus: Bus, queue: Queue, handler: Handler, slots: int, lease_seconds: float
    ) -> None:
        self.slots = slots
        self.tasks: set[asyncio.Task[None]] = set()
        self._bus, self.queue, self._handler = bus, queue, handler
        self._lease_seconds = lease_seconds
        names = list(queue.lanes)
        self._lanes = [_Lane(name, names.index(name.removesuffix(RESERVED))) for name in names]

    async def run(self, stopping: asyncio.Event) -> None:
        """Take messages until `stopping` is set, then finish those in hand."""
        await declare(self._bus, self.queue, self._lease_seconds)
        async with contextlib.AsyncExitStack() as stack:
            hint = asyncio.Event()
            if self.queue.hints:
                hints = self._bus.hints(self.queue.hints, self._on_hint)
                hint = await stack.enter_async_context(hints)
            while not stopping.is_set():
                if len(self.tasks) >= self.slots:
                    await asyncio.wait(self.tasks, return_when=asyncio.FIRST_COMPLETED)
                    continue
                hint.clear()
                if message := await self._fetch():
                    task = asyncio.create_task(self._handle(message))
                    self.tasks.add(task)
                    task.add_done_callback(self.tasks.discard)
                elif self.queue.hints:
                    soonest = min(lane.ask_at for lane in self._lanes)
                    await wait_for(hint, soonest - time.monotonic())
        await asyncio.gather(*self.tasks)

    def _on_hint(self, subject: str) -> None:
        name = "-".join(subject.split(".")[-3:-1])
        for lane in self._lanes:
            if lane.name == name:
                lane.ask_at, lane.pause = 0.0, _SECOND_LOOK_SECONDS

    async def _fetch(self) -> Msg | None:
        """One message from the most urgent lane that has one.

        Of two lanes that are as urgent, the one that is further behind comes first.
        """
        if not self._bus.client.is_connected:
            await asyncio.sleep(0.1)
            return None
        for lane in sorted(self._lanes, key=lambda lane: (lane.rank, lane.last_sequence)):
            if self.queue.hints and time.monotonic() < lane.ask_at:
                continue
            pause = lane.pause
            lane.ask_at, lane.pause = time.monotonic() + pause, min(4 * pause, _IDLE_POLL_SECONDS)
            try:
                message = await self._pull(lane.name)
            except (nats.errors.Error, ConnectionError, TimeoutError):
                await asyncio.sleep(0.25)
                return None
            if message:
                lane.ask_at, lane.last_sequence = 0.0, message.metadata.sequence.stream
                return message
        return None

    async def _pull(self, lane: str) -> Msg | None:
        """Each pull has a reply subject of its own and ends by itself, so no message can be sent to
        a process that has stopped listening or has no slot for it.
        """
        wait = {"no_wait": True} if self.queue.hints else {"expires": int(1e9)}
        reply = await self._bus.client.request(
            f"$JS.API.CONSUMER.MSG.NEXT.{self.queue.stream}.{lane}",
            json.dumps({"batch": 1, **wait}).encode(),
            timeout=REQUEST_SECONDS,
            old_style=True,
        )
        if not reply.reply and (reply.headers or {}).get("Status") not in ("404", "408"):
            await asyncio.sleep(0.1)
        return reply if reply.reply else None

    async def _handle(self, message: Msg) -> None:
        renewing = asyncio.create_task(self._renew(message))
        connection = self._bus.connection_number
        try:
            with patience(math.inf):  # Work that is done must not be lost to a long outage.
                reply = await self._handler(message)
        except Exception:
            log.exception("%s will be tried again when its lease runs out", message.subject)
            return
        finally:
            renewing.cancel()
        # A server that has come back without its store has given this number to another message.
        if not self._bus.client.is_connected or not await self._is_same(message, connection):
            return
        # If this is lost, the message comes again, and every handler can bear that.
        with contextlib.suppress(nats.errors.Error, ConnectionError):
            if reply is Reply.AGAIN:
                await message.nak(delay=min(message.metadata.num_delivered, _MAX_RETRY_SECONDS))
            elif reply is not Reply.NOT_MINE:
                await message.ack()

    async def _is_same(self, message: Msg, connection: int) -> bool:
        if connection == self._bus.connection_number:
            return True
        with contextlib.suppress(nats.errors.Error, ConnectionError, TimeoutError):
            sequence = message.metadata.sequence.stream
            stored = await self._bus.jetstream.get_msg(self.queue.stream, sequence)
            return stored.subject == message.subject
        return False

    async def _renew(self, message: Msg) -> None:
        while True:
            await asyncio.sleep(self._lease_seconds / 5)
            if self._bus.client.is_connected:
                with contextlib.suppress(nats.errors.Error, ConnectionError):
                    await message.in_progress()
