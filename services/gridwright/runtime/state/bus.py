"""The connection to NATS, and patience with its outages."""

import asyncio
import contextlib
import json
import logging
import math
import re
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import nats.errors
from nats.aio.client import Srv
from nats.aio.msg import Msg
from nats.js import errors as js_errors
from nats.js.api import RawStreamMsg

from gridwright.runtime.config import BusConfig
from gridwright.runtime.contract import NATS_IS_AWAY
from gridwright.runtime.errors import StoreFull, Unavailable
from gridwright.runtime.state.clock import Clock
from gridwright.runtime.state.credentials import Login, connection_options
from gridwright.runtime.state.link import Link
from gridwright.runtime.state.writes import WatchedJetStream

T = TypeVar("T")
log = logging.getLogger(__name__)

REQUEST_SECONDS = 3.0
PROBE = "probe"
"""The last part of the subject, in any store, that takes the writes which only prove something."""
_CONFIRMING_VERSION = (2, 11)
"""From this version on, NATS can make a write depend on another subject than its own."""
_CONNECT_SECONDS = 20.0
_PING_SECONDS, _CLUSTER_PING_SECONDS = 5, 1
"""The third ping without an answer ends a connection. On a cluster, another node is waiting."""
_WRONG_SEQUENCE = 10071
_NO_STREAM, _NO_CONSUMER, _WRITE_UNDER_WAY = 10059, 10014, 10164
_patience: ContextVar[float] = ContextVar("patience", default=30.0)
_OUTAGES = (
    TimeoutError,
    ConnectionError,
    nats.errors.NoRespondersError,
    nats.errors.OutboundBufferLimitError,
    nats.errors.ConnectionReconnectingError,
    js_errors.NoStreamResponseError,
)


class LoginRefused(Unavailable):
    pass


class Stale(ConnectionError):
    """An answer came from a node that is behind. Like an outage, that passes."""

    def __init__(self) -> None:
        super().__init__("its nodes disagree")


class Bus:
    def __init__(self) -> None:
        self.client = Link()
        self.clock = Clock()
        self._options: dict[str, Any] = {}
        self.jetstream = WatchedJetStream(self.client, REQUEST_SECONDS)
        self.closed = asyncio.Event()
        self._last_error = ""

    @property
    def connection_number(self) -> int:
        """Rises with each reconnection."""
        return self.client.stats["reconnects"]

    @property
    def is_clustered(self) -> bool:
        return self.client.is_clustered

    async def connect(self, config: BusConfig, login: Login) -> None:
        """Connect, and from then on reconnect for ever."""
        self._options = login.options | connection_options(config)
        connecting = asyncio.create_task(
            self.client.connect(
                list(login.urls),
                max_reconnect_attempts=-1,
                reconnect_time_wait=0.25,  # type: ignore[arg-type]
                ping_interval=_CLUSTER_PING_SECONDS,
                error_cb=self._on_error,
                closed_cb=self._on_closed,
                **self._options,
            )
        )
        deadline = time.monotonic() + _CONNECT_SECONDS
        while not (await asyncio.wait([connecting], timeout=0.1))[0]:
            if time.monotonic() > deadline or re.search("Authoriz|SSL|Secure", self._last_error):
                connecting.cancel()
                break
        else:
            if connecting.exception() is None:
                if not self.is_clustered:
                    self.client.options["ping_interval"] = _PING_SECONDS
                elif self.client.server_version < _CONFIRMING_VERSION:
                    log.warning("a NATS cluster before version 2.11 may give stale answers")
                return
        cause = self._last_error or "check the URL"
        error = LoginRefused if "Authoriz" in cause else Unavailable
        raise error(f"cannot connect to NATS at {', '.join(login.hosts)}: {cause}")

    async def visit(self, node: Srv) -> Link:
        """A second connection, to one node, which does not reconnect."""

        async def ignore(error: Exception) -> None:
            pass

        options = self._options | {"name": "visit", "tls_hostname": node.tls_name}
        link = Link()
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                url = node.uri.geturl()
                await link.connect([url], allow_reconnect=False, error_cb=ignore, **options)
        except Exception:
            await link.drop()
            raise
        return link

    async def close(self) -> None:
        with contextlib.suppress(*_OUTAGES, nats.errors.Error):
            await asyncio.wait_for(self.client.close(), REQUEST_SECONDS)

    async def publish_if(
        self, subject: str, data: bytes, last: int, headers: dict[str, str] | None = None
    ) -> int | None:
        """Store a message if `last` is its subject's latest (0: none). Its sequence, or None."""
        headers = {**(headers or {}), "Nats-Expected-Last-Subject-Sequence": str(last)}
        try:
            return (await self.jetstream.publish(subject, data, headers=headers)).seq
        except js_errors.APIError as error:
            if error.err_code == _WRONG_SEQUENCE:
                return None
            raise

    async def publish_once(self, subject: str, data: bytes) -> None:
        """Make sure that the subject has a message. Unlike a message id, this never expires."""
        await persist(lambda: self.publish_if(subject, data, 0))

    async def confirm(self, probe: str, subject: str = "", sequence: int = 0) -> int:
        """Write to `probe`, which only a stream's true leader can, and return the write's sequence.

        With `subject`, this raises `Stale` unless `sequence` is its latest (0: it has none).
        A single server is never stale, and in a full store nothing can have changed: both give 0.
        """
        if not self.is_clustered:
            return 0
        headers = {"Nats-Rollup": "sub"} if probe.startswith("$O.") else {}
        if subject and self.client.server_version >= _CONFIRMING_VERSION:
            headers["Nats-Expected-Last-Subject-Sequence"] = str(sequence)
            headers["Nats-Expected-Last-Subject-Sequence-Subject"] = subject
        try:
            return (await self.jetstream.publish(probe, b"", headers=headers or None)).seq
        except StoreFull:
            return 0
        except js_errors.APIError as error:
            raise (Stale() if error.err_code == _WRONG_SEQUENCE else error) from None

    async def latest(self, stream: str, subject: str) -> RawStreamMsg | None:
        """A subject's last message, as one node has it."""
        try:
            return await self.jetstream.get_msg(stream, subject=subject)
        except js_errors.NotFoundError as error:
            if is_outage(error):
                raise
            return None

    async def subjects(self, stream: str, pattern: str, reached: int = 0) -> list[str]:
        """The subjects that hold a message, from a node that has the sequence `reached`."""
        found: list[str] = []

        async def next_page() -> Any:
            request = json.dumps({"subjects_filter": pattern, "offset": len(found)}).encode()
            info = await self._ask(f"STREAM.INFO.{stream}", request)
            if info["state"]["last_seq"] < reached:
                raise Stale
            return info

        while True:
            info = await persist(next_page)
            page = list(info["state"].get("subjects") or ())
            found += page
            if not page or len(found) >= info["total"]:
                return found

    async def stream_info(self, stream: str) -> Any:
        """The server's description of a stream, as JSON."""
        return await persist(lambda: self._ask(f"STREAM.INFO.{stream}", b""))

    async def set_clock(self, stream: str) -> None:
        """Correct this process's idea of the time by that of a stream's leader."""

        async def compare() -> None:
            began = time.monotonic()
            if told := (await self._ask(f"STREAM.INFO.{stream}", b"")).get("ts"):
                self.clock.compare(told, time.monotonic() - began)

        await persist(compare)

    async def account_info(self) -> Any:
        """The account's use of storage and its limits, as JSON."""
        return await persist(lambda: self._ask("INFO", b""))

    async def messages(
        self,
        stream: str,
        after: int = 0,
        last: int | None = None,
        subject: str = ">",
        reached: int = 0,
    ) -> AsyncGenerator[RawStreamMsg, None]:
        """A stream's messages in order, from beyond the sequence `after` up to `last`.

        There is a message at `reached` or beyond, so a node that ends before it is asked again.
        """

        async def following() -> RawStreamMsg | None:
            try:
                return await self.jetstream.get_msg(stream, after + 1, subject, next=True)
            except js_errors.NotFoundError as error:
                if is_outage(error):
                    raise
                if after < reached:
                    raise Stale from error
                return None

        while (last is None or after < last) and (message := await persist(following)):
            after = message.seq or 0
            if last is None or after <= last:
                yield message

    async def purge(self, stream: str, subject: str, up_to: int | None = None) -> None:
        """Remove a subject's messages, or those up to a sequence. A full store allows this."""
        before = None if up_to is None else up_to + 1
        await persist(lambda: self.jetstream.purge_stream(stream, before, subject))

    async def hint(self, subject: str, data: bytes = b"") -> None:
        """Tell the other processes something that they can do without."""
        if self.client.is_connected:
            with contextlib.suppress(nats.errors.Error, ConnectionError):
                await self.client.publish(subject, data)

    @contextlib.asynccontextmanager
    async def hints(
        self, subject: str, note: Callable[[str], None] | None = None
    ) -> AsyncIterator[asyncio.Event]:
        """An event that is set by each message on a subject. `note` is told the subject first.

        Hints may be lost, so a listener also polls. They stand in for KV watches, which stay
        silent for 20 s after a server's restart; a plain subscription resumes at once.
        """
        hint = asyncio.Event()

        async def on_message(message: Msg) -> None:
            if note:
                note(message.subject)
            hint.set()

        subscription = await self.client.subscribe(subject, cb=on_message)
        try:
            yield hint
        finally:
            with contextlib.suppress(*_OUTAGES, nats.errors.Error):
                await subscription.unsubscribe()

    async def _ask(self, api: str, request: bytes) -> Any:
        reply = await self.client.request(f"$JS.API.{api}", request, timeout=REQUEST_SECONDS)
        content = json.loads(reply.data)
        if "error" in content:
            js_errors.APIError.from_error(content["error"])
        return content

    async def _on_error(self, error: Exception) -> None:
        text = f"{type(error).__name__}: {error}"
        if text != self._last_error:
            log.warning("NATS: %s", text)
        self._last_error = text

    async def _on_closed(self) -> None:
        self.closed.set()


def is_outage(error: BaseException) -> bool:
    """Whether trying again may help. The services put back a stream or consumer that is lost."""
    if isinstance(error, js_errors.APIError):
        passing = (_NO_STREAM, _NO_CONSUMER, _WRITE_UNDER_WAY)
        return error.code in (429, 500, 503) or error.err_code in passing
    return isinstance(error, _OUTAGES)


@contextlib.contextmanager
def patience(seconds: float) -> Iterator[None]:
    """Set how long `persist` tries, here and in the tasks that are started from here.

    Without end, it waits for room in a full store too.
    """
    before = _patience.get()
    _patience.set(seconds)
    try:
        yield
    finally:
        _patience.set(before)


async def persist(operation: Callable[[], Awaitable[T]], seconds: float | None = None) -> T:
    """Retry through an outage. A write that timed out may still land, so it must be repeatable."""
    deadline = time.monotonic() + (_patience.get() if seconds is None else seconds)
    pause = 0.005
    while True:
        try:
            return await operation()
        except StoreFull:
            if deadline < math.inf:
                raise
        except Exception as error:
            if not is_outage(error):
                raise
            if time.monotonic() >= deadline:
                cause = str(error).removeprefix("nats: ") or "it does not answer"
                raise Unavailable(f"{NATS_IS_AWAY}: {cause}") from error
        await asyncio.sleep(pause)
        pause = min(2 * pause, 0.5)


async def wait_for(event: asyncio.Event, seconds: float) -> bool:
    """Wait until an event is set, but no longer than this; say whether it is."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
