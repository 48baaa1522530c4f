"""The services as the gateway sees them: whether any is ready, and calls that do not pile up.

The client blocks, so a call in flight has a thread. A caller who waits for a turn has none, and
leaves with 503 when the services stay away, however many callers are ahead.
"""

import asyncio
import contextvars
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gridwright.client import Client
from gridwright.gateway.config import GatewayConfig
from gridwright.gateway.errors import HttpError
from gridwright.v1.directory_pb2 import GetCallerResponse

log = logging.getLogger(__name__)
T = TypeVar("T")

_MAX_CALLS = 40
_PROBE_SECONDS, _UNREADY_PROBE_SECONDS = 1.0, 0.25
_SECOND_TRY_SECONDS = 2.0
"""By then a probe has put a frozen service last, so a second try goes to another."""
_PATIENCE_SECONDS = 7.0
"""How long a caller waits while no service is ready. A NATS cluster mostly elects sooner."""


class Upstream:
    def __init__(self, config: GatewayConfig) -> None:
        self.client = config.connect()
        self.trouble = "the services have not been asked yet"
        """Why no service is ready; empty if one is. Any thread may read it."""
        self._calls = ThreadPoolExecutor(_MAX_CALLS, "call")
        # Apart, since these need no NATS, and must not queue behind calls that wait for it.
        self._admissions = ThreadPoolExecutor(_MAX_CALLS, "admission")

    async def keep_probing(self) -> None:
        while True:
            trouble = await asyncio.to_thread(self.client.probe)
            if trouble != self.trouble:
                log.info("%s", f"not ready: {trouble}" if trouble else "a service is ready")
            self.trouble = trouble
            await asyncio.sleep(_UNREADY_PROBE_SECONDS if trouble else _PROBE_SECONDS)

    async def call(self, function: Callable[[], T]) -> T:
        return await self.unless_away(_in_thread(self._calls, function))

    async def caller(self, client: Client) -> GetCallerResponse:
        """Every request starts with this, so it must leave time for the request's own calls."""
        tries = [_in_thread(self._admissions, client.caller)]
        try:
            done, _ = await asyncio.wait(tries, timeout=_SECOND_TRY_SECONDS)
            if not done:
                tries.append(_in_thread(self._admissions, client.caller))
                first = asyncio.wait(tries, return_when=asyncio.FIRST_COMPLETED)
                done, _ = await self.unless_away(first, _PATIENCE_SECONDS - _SECOND_TRY_SECONDS)
            return min(done, key=lambda one: one.exception() is not None).result()
        finally:
            for one in tries:
                one.cancel()

    async def unless_away(self, waited: Awaitable[T], seconds: float = _PATIENCE_SECONDS) -> T:
        """Wait for as long as it takes, but only for `seconds` while no service is ready."""

        timer: asyncio.TimerHandle

        def look() -> None:
            nonlocal timer
            if self.trouble:
                limit.reschedule(0)
            else:
                timer = loop.call_later(_UNREADY_PROBE_SECONDS, look)

        loop = asyncio.get_running_loop()
        timer = loop.call_later(seconds, look)
        try:
            async with asyncio.timeout(None) as limit:
                return await waited
        except TimeoutError:
            if not limit.expired():
                raise
            raise HttpError(503, self.trouble or "the services were away; try again") from None
        finally:
            timer.cancel()

    def close(self) -> None:
        for threads in (self._calls, self._admissions):
            threads.shutdown(wait=False, cancel_futures=True)
        self.client.close()


def _in_thread(threads: ThreadPoolExecutor, function: Callable[[], T]) -> asyncio.Future[T]:
    context = contextvars.copy_context()
    return asyncio.get_running_loop().run_in_executor(threads, context.run, function)
