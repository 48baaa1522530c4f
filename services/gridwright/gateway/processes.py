"""Helper processes for slow work, and a cache of what they made.

Reading tables and drawing charts hold Python's global lock, and drawing is not thread-safe, so
neither happens in the process that answers requests. Work ends when nobody waits for it.
"""

import asyncio
import contextlib
import pickle
import threading
from collections import OrderedDict
from collections.abc import AsyncIterator, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from gridwright.gateway import scratch
from gridwright.gateway.config import GatewayConfig
from gridwright.gateway.helper import Helper, Order, Task
from gridwright.gateway.upstream import Upstream

T = TypeVar("T")

_MAX_PROCESSES = 4
_CACHE_BYTES = 128 * 2**20  # As pickled; unpickled, a table of texts takes several times more.


@dataclass
class _Shared:
    """Work that several callers may wait for."""

    work: asyncio.Task[Any]
    num_callers: int = 0


class Processes:
    def __init__(self, config: GatewayConfig, upstream: Upstream) -> None:
        self._upstream = upstream
        self._helpers = [Helper(config) for _ in range(_MAX_PROCESSES)]
        self._idle = list(self._helpers)
        self._threads = ThreadPoolExecutor(_MAX_PROCESSES, "helper")
        self._pending: dict[Hashable, _Shared] = {}
        self._cache: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._slots = asyncio.Semaphore(_MAX_PROCESSES)
        # Reports may take half of the processes, so that the others stay free for quicker work.
        self._slow_slots = asyncio.Semaphore(_MAX_PROCESSES // 2)

    async def run(self, token: str | None, task: Task[..., T], *arguments: Any) -> T:
        result: T = (await self._run(token, task, arguments))[0]
        return result

    async def cached(
        self, token: str | None, task: Task[..., T], arguments: tuple[Hashable, ...], is_slow: bool
    ) -> T:
        """As `run`, for what never changes. The caller must have been admitted already."""
        key = (task, arguments)
        result: T
        if key in self._cache:
            self._cache.move_to_end(key)
            result = self._cache[key][0]
            return result
        if key not in self._pending:
            work = asyncio.create_task(self._fill(token, task, arguments, is_slow))
            self._pending[key] = _Shared(work)
        shared = self._pending[key]
        shared.num_callers += 1
        try:
            result = await asyncio.shield(shared.work)
            return result
        finally:
            shared.num_callers -= 1
            if not shared.num_callers:
                del self._pending[key]
                shared.work.cancel()

    def close(self) -> None:
        self._threads.shutdown()
        for helper in self._helpers:
            helper.kill()

    async def _fill(
        self, token: str | None, task: Task[..., T], arguments: tuple[Any, ...], is_slow: bool
    ) -> Any:
        async with self._turn(self._slow_slots) if is_slow else contextlib.nullcontext():
            result, _ = self._cache[task, arguments] = await self._run(token, task, arguments)
        while sum(size for _, size in self._cache.values()) > _CACHE_BYTES:
            self._cache.popitem(last=False)
        return result

    async def _run(
        self, token: str | None, task: Task[..., T], arguments: tuple[Any, ...]
    ) -> tuple[Any, int]:
        """A task's result, and its size in bytes."""
        await self._upstream.unless_away(self._slots.acquire())
        # The last to be used is the warmest, and those never used have no process.
        helper, is_abandoned = self._idle.pop(), threading.Event()

        def carry_out() -> bytes:
            with scratch.folder() as folder:
                order = Order(task, arguments, token, self._upstream.client.known_routes(), folder)
                return helper.carry_out(order, is_abandoned)

        def free(work: asyncio.Future[bytes]) -> None:
            work.exception()  # Its caller may have left, and then it is no fault to be logged.
            self._idle.append(helper)
            self._slots.release()

        work = asyncio.get_running_loop().run_in_executor(self._threads, carry_out)
        work.add_done_callback(free)
        try:
            await asyncio.wait([work])
        finally:
            is_abandoned.set()
        if isinstance(result := pickle.loads(work.result()), Exception):
            raise result
        return result, len(work.result())

    @contextlib.asynccontextmanager
    async def _turn(self, slots: asyncio.Semaphore) -> AsyncIterator[None]:
        await self._upstream.unless_away(slots.acquire())
        try:
            yield
        finally:
            slots.release()
