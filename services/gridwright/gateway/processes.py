"""Helper processes for slow work, and a cache of what they made.

Reading tables and drawing charts hold Python's global lock, and drawing is not thread-safe, so
neither happens in the process that answers requests.
"""

import asyncio
import contextlib
import multiprocessing
import os
import pickle
import signal
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, Concatenate, ParamSpec, TypeVar

from starlette.concurrency import run_in_threadpool

from gridwright.client import Client
from gridwright.gateway.config import GatewayConfig
from gridwright.gateway.errors import HttpError, foreseen

P = ParamSpec("P")
T = TypeVar("T")
Task = Callable[Concatenate[Client, P], T]
"""A function of a module's top level. It gets a client that has the caller's token."""

_MAX_PROCESSES = 4
_CACHE_BYTES = 128 * 2**20  # As pickled; unpickled, a table of texts takes several times more.

_client: Client


class Processes:
    """They start when they are first needed."""

    def __init__(self, config: GatewayConfig) -> None:
        self._config = config
        self._pool: ProcessPoolExecutor | None = None
        self._pending: dict[Hashable, asyncio.Task[Any]] = {}
        self._cache: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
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
            self._pending[key] = asyncio.create_task(self._fill(token, task, arguments, is_slow))
        result = await asyncio.shield(self._pending[key])
        return result

    def close(self) -> None:
        for process in multiprocessing.active_children():
            process.kill()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    async def _fill(
        self, token: str | None, task: Task[..., T], arguments: tuple[Any, ...], is_slow: bool
    ) -> Any:
        key = (task, arguments)
        try:
            async with self._slow_slots if is_slow else contextlib.nullcontext():
                result, _ = self._cache[key] = await self._run(token, task, arguments)
        finally:
            del self._pending[key]
        while sum(size for _, size in self._cache.values()) > _CACHE_BYTES:
            self._cache.popitem(last=False)
        return result

    async def _run(
        self, token: str | None, task: Task[..., T], arguments: tuple[Any, ...]
    ) -> tuple[Any, int]:
        """A task's result, and its size in bytes."""
        pool = self._pool = self._pool or _new_pool(self._config)
        try:
            # Submitting may start a process, which blocks.
            future = await run_in_threadpool(pool.submit, _carry_out, token, task, arguments)
            data = await asyncio.wrap_future(future)
        except BrokenExecutor:
            if self._pool is pool:
                self._pool = None
            raise HttpError(503, "a helper process of the gateway died; try again") from None
        return pickle.loads(data), len(data)


def _new_pool(config: GatewayConfig) -> ProcessPoolExecutor:
    # Never "fork": the child would inherit live gRPC channels.
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    if can_fork:
        context.set_forkserver_preload(["gridwright.gateway.preload"])
    return ProcessPoolExecutor(_MAX_PROCESSES, context, _prepare, (config,))


def _prepare(config: GatewayConfig) -> None:
    global _client
    _client = config.connect()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The gateway drains first, and then ends us.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _carry_out(token: str | None, task: Task[..., Any], arguments: tuple[Any, ...]) -> bytes:
    try:
        return pickle.dumps(task(_client.acting_as(token), *arguments))
    except Exception as error:
        if refusal := foreseen(error):
            raise refusal from None
        raise
