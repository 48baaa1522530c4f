"""A KV bucket of protobuf records, changed only by compare-and-set."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Sequence
from typing import Any, Generic, TypeVar

from google.protobuf.message import Message
from nats.js import errors as js_errors

from gridwright.runtime.errors import NotNow
from gridwright.runtime.state.bus import Bus, is_outage, persist

R = TypeVar("R", bound=Message)

FORMAT_VERSION = 1
# A body just under NATS's 1 MiB closes the connection for good, so records stay far smaller.
_MAX_RECORD_BYTES = 512 * 1024
_READ_BATCH = 100


class Records(Generic[R]):
    """Keys are ids and hashes, never a user's text."""

    def __init__(self, bus: Bus, bucket: str, record_type: type[R]) -> None:
        self.stream = f"KV_{bucket}"
        self.prefix = f"$KV.{bucket}."
        self._bus = bus
        self._type = record_type

    async def get(self, key: str) -> R | None:
        data, _ = await persist(lambda: self._read(key))
        return None if data is None else self.parse(data)

    async def keys(self) -> list[str]:
        subjects = await self._bus.subjects(self.stream, f"{self.prefix}>")
        return sorted(subject.removeprefix(self.prefix) for subject in subjects)

    async def scan(self, keys: Sequence[str] | None = None) -> AsyncGenerator[tuple[str, R], None]:
        """The records of these keys, or of all, in order."""
        keys = await self.keys() if keys is None else keys
        for start in range(0, len(keys), _READ_BATCH):
            batch = keys[start : start + _READ_BATCH]
            for key, record in zip(batch, await asyncio.gather(*map(self.get, batch)), strict=True):
                if record is not None:
                    yield key, record

    async def create(self, key: str, record: R) -> R:
        """Store a record unless the key has one; return whichever stands."""
        data = _serialize(record)
        while not await persist(lambda: self._bus.publish_if(self.prefix + key, data, 0)):
            if (present := await self.get(key)) is not None:
                return present
        return record

    async def put(self, key: str, record: R) -> None:
        """Store a record whatever was there."""
        await persist(lambda: self._bus.jetstream.publish(self.prefix + key, _serialize(record)))

    async def update(
        self, key: str, change: Callable[[R], bool], *, create: bool = False
    ) -> tuple[R | None, bool]:
        """Apply `change` to the latest record, and store it if `change` says so.

        `change` runs again whenever another writer gets in between. Returns the record that
        stands, and whether this call changed it. With `create`, a missing record starts blank.
        """
        written: set[bytes] = set()

        async def attempt() -> tuple[R | None, bool]:
            while True:
                data, revision = await self._read(key)
                if data is None and not create:
                    return None, False
                record = self.parse(data or b"")
                if data in written:  # A write that had timed out landed after all.
                    return record, True
                if not change(record):
                    return record, False
                written.add(data := _serialize(record))
                if await self._bus.publish_if(self.prefix + key, data, revision):
                    return record, True
                written.discard(data)

        return await persist(attempt)

    async def delete(self, key: str) -> None:
        """Remove a key without leaving a marker, so that deleted keys cost nothing."""
        await self._bus.purge(self.stream, self.prefix + key)

    def parse(self, data: bytes) -> R:
        record = self._type.FromString(data)
        if (version := getattr(record, "format_version")) > FORMAT_VERSION:  # noqa: B009
            raise NotNow(f"a stored record has format {version}; upgrade this service to read it")
        return record

    async def _read(self, key: str) -> tuple[bytes | None, int]:
        try:
            message = await self._bus.jetstream.get_msg(self.stream, subject=self.prefix + key)
        except js_errors.NotFoundError as error:
            if is_outage(error):
                raise
            return None, 0
        return message.data or None, message.seq or 0


def _serialize(record: Any) -> bytes:
    record.format_version = FORMAT_VERSION
    data: bytes = record.SerializeToString(deterministic=True)
    if len(data) > _MAX_RECORD_BYTES:
        raise NotNow(f"the record would pass its limit of {_MAX_RECORD_BYTES // 1024} kB")
    return data
