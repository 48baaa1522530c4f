"""One read for many callers, none of whom gets an answer that is older than their question."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class SharedReads(Generic[T]):
    """Callers who come while a key is being read wait for that read to end, and share the next.

    A caller who gives up does not stop the reading.
    """

    def __init__(self, read: Callable[[str], Coroutine[Any, Any, T]]) -> None:
        self._read = read
        self._reading: dict[str, asyncio.Task[T]] = {}

    async def read(self, key: str = "") -> T:
        if earlier := self._reading.get(key):
            await asyncio.wait([earlier])
        if (task := self._reading.get(key)) is None or task is earlier:
            task = self._reading[key] = asyncio.create_task(self._read(key))
            task.add_done_callback(lambda done: self._forget(key, done))
        return await asyncio.shield(task)

    def _forget(self, key: str, task: asyncio.Task[T]) -> None:
        if self._reading.get(key) is task:
            del self._reading[key]
        if not task.cancelled():
            task.exception()  # Its callers may all have gone.
