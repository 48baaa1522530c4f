"""Holds the number of unfinished jobs to its limit, however many callers submit at once."""

import asyncio
import contextlib
import math
import secrets
import time
from collections.abc import AsyncIterator

from gridwright.runtime.contract import UNFINISHED
from gridwright.runtime.errors import QueueFull, Refusal
from gridwright.runtime.state import State, layout, queues
from gridwright.runtime.state.bus import persist
from gridwright.runtime.state.job_index import in_state
from gridwright.v1.storage_pb2 import EndpointRecord

_ADMISSIONS_AT_ONCE = 16
_MARGIN = 2048
"""More than all processes together admit while one rough count is in use."""
_ESTIMATE_SECONDS = 0.5
_LOCK = "admission-lock"
_UNFINISHED = [in_state(state) for state in UNFINISHED]


class Room:
    """Far from the limit, a rough count will do. Near it, callers take turns and count exactly."""

    def __init__(self, state: State, max_queue: int) -> None:
        self._state, self._max_queue = state, max_queue
        self._at_once, self._turn = asyncio.Semaphore(_ADMISSIONS_AT_ONCE), asyncio.Lock()
        self._far_until = -math.inf

    @contextlib.asynccontextmanager
    async def for_one_job(self) -> AsyncIterator[None]:
        """Create the job's record within this context. Raises `QueueFull`."""
        async with self._at_once:
            if await self._is_far_from_limit():
                yield
                return
            await self._require_room()  # A full queue refuses without the lock.
            async with self._turn, self._locked():
                await self._require_room()
                yield

    async def _is_far_from_limit(self) -> bool:
        if (now := time.monotonic()) < self._far_until:
            return True
        if self._max_queue <= _MARGIN or await self._estimate() + _MARGIN >= self._max_queue:
            return False
        self._far_until = now + _ESTIMATE_SECONDS
        return True

    async def _estimate(self) -> int:
        jetstream, (verify,) = self._state.bus.jetstream, queues.SOLVED.lanes
        work, solved = await asyncio.gather(
            self._state.bus.stream_info(layout.WORK),
            persist(lambda: jetstream.consumer_info(layout.EVENTS, verify)),
        )
        return int(work["state"]["messages"]) + (solved.num_pending or 0)

    async def _require_room(self) -> None:
        if len(await self._state.jobs.index.find(*_UNFINISHED)) >= self._max_queue:
            raise QueueFull(f"the queue is full: the limit is {self._max_queue} unfinished jobs")

    @contextlib.asynccontextmanager
    async def _locked(self) -> AsyncIterator[None]:
        """Entries of the directory expire, so the lock of a process that dies frees itself."""
        directory, mine = self._state.directory, EndpointRecord(address=secrets.token_hex(8))
        while (await directory.create(_LOCK, mine)).address != mine.address:
            await asyncio.sleep(0.01)
        try:
            yield
        finally:
            with contextlib.suppress(Refusal):
                await directory.delete_if(_LOCK, lambda lock: lock == mine)
