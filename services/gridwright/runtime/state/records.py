"""A KV bucket of protobuf records, changed only by compare-and-set.

On a cluster any read may be stale: a leader that has been deposed goes on answering for some
seconds. So a read counts only once a write has confirmed it, unless its caller says that an older
record would do no harm.
"""

import asyncio
import secrets
from collections.abc import AsyncGenerator, Callable, Sequence
from typing import Any, Generic, TypeVar

from google.protobuf.message import Message
from nats.js.api import RawStreamMsg

from gridwright.runtime.errors import NotNow
from gridwright.runtime.state.bus import PROBE, Bus, Stale, persist
from gridwright.runtime.state.sharing import SharedReads

R = TypeVar("R", bound=Message)
Trust = Callable[[R | None], bool]
"""Whether a record, or its absence, may be acted on although it may be out of date."""

FORMAT_VERSION = 1
# A body just under NATS's 1 MiB closes the connection for good, so records stay far smaller.
_MAX_RECORD_BYTES = 512 * 1024
_READ_BATCH = 100
_WRITER = "Gridwright-Writer"


def never(record: object) -> bool:
    return False


def if_present(record: object) -> bool:
    return record is not None


def always(record: object) -> bool:
    return True


class Records(Generic[R]):
    """Keys are ids and hashes, never a user's text. `trust` holds for every read of the bucket."""

    def __init__(
        self, bus: Bus, bucket: str, record_type: type[R], trust: Trust[R] = never
    ) -> None:
        self.stream = f"KV_{bucket}"
        self.prefix = f"$KV.{bucket}."
        self._bus, self._type, self._trust = bus, record_type, trust
        self._confirmed = SharedReads(self._read_confirmed)

    async def get(self, key: str, trust: Trust[R] = never) -> R | None:
        return (await self.get_with_revision(key, trust))[0]

    async def get_with_revision(self, key: str, trust: Trust[R] = never) -> tuple[R | None, int]:
        async def attempt() -> tuple[R | None, int]:
            if not self._bus.is_clustered or trust is not never or self._trust is not never:
                data, revision = await self._read(key)
                record = None if data is None else self.parse(data)
                if not self._bus.is_clustered or trust(record) or self._trust(record):
                    return record, revision
            data, revision = await self._confirmed.read(key)
            return None if data is None else self.parse(data), revision

        return await persist(attempt)

    async def keys(self) -> list[str]:
        reached = 0 if self._trust is always else await self.mark()
        subjects = await self._bus.subjects(self.stream, f"{self.prefix}>", reached)
        return sorted({subject.removeprefix(self.prefix) for subject in subjects} - {PROBE})

    async def mark(self) -> int:
        """A sequence beyond every write so far. A reader that has not reached it is stale."""
        return await persist(lambda: self._bus.confirm(self.prefix + PROBE))

    async def scan(
        self, keys: Sequence[str] | None = None, trust: Trust[R] = if_present
    ) -> AsyncGenerator[tuple[str, R], None]:
        """The records of these keys, or of all, in order. None is missing, but some may be old."""
        keys = await self.keys() if keys is None else keys
        for start in range(0, len(keys), _READ_BATCH):
            batch = keys[start : start + _READ_BATCH]
            records = await asyncio.gather(*(self.get(key, trust) for key in batch))
            for key, record in zip(batch, records, strict=True):
                if record is not None:
                    yield key, record

    async def create(self, key: str, record: R) -> R:
        """Store a record unless the key has one; return whichever stands."""
        data = _serialize(record)

        async def attempt() -> R:
            if await self._bus.publish_if(self.prefix + key, data, 0):
                return record
            present, revision = await self._read(key)
            if present is None:
                raise Stale
            if self._trust is not always:
                await self._confirm(key, revision)
            return self.parse(present)

        return await persist(attempt)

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
        # A write may land although it timed out, or although a deposed leader refused it.
        # Another writer may store the same bytes, so only a mark tells whose write it is.
        mark = secrets.token_hex(8)

        async def attempt() -> tuple[R | None, bool]:
            refused = None
            while True:
                message = await self._bus.latest(self.stream, self.prefix + key)
                data, revision = _content(message)
                if revision == refused:
                    raise Stale
                record = self.parse(data or b"") if data or create else None
                if message and (message.headers or {}).get(_WRITER) == mark:
                    return record, True
                try:
                    is_changed = record is not None and change(record)
                except Exception:
                    await self._confirm(key, revision)
                    raise
                if not is_changed:
                    if not self._trust(record):
                        await self._confirm(key, revision)
                    return record, False
                data = _serialize(record)
                if await self._bus.publish_if(self.prefix + key, data, revision, {_WRITER: mark}):
                    return record, True
                refused = revision

        return await persist(attempt)

    async def delete(self, key: str) -> None:
        """Remove a key without leaving a marker, so that deleted keys cost nothing."""
        await self._bus.purge(self.stream, self.prefix + key)

    async def delete_if(self, key: str, is_meant: Callable[[R], bool]) -> None:
        """Remove a key's record if it is the one that is meant, and never a later one."""
        record, revision = await self.get_with_revision(key)
        if record is not None and is_meant(record):
            await self._bus.purge(self.stream, self.prefix + key, up_to=revision)

    def parse(self, data: bytes) -> R:
        record = self._type.FromString(data)
        if (version := getattr(record, "format_version")) > FORMAT_VERSION:  # noqa: B009
            raise NotNow(f"a stored record has format {version}; upgrade this service to read it")
        return record

    async def _read(self, key: str) -> tuple[bytes | None, int]:
        return _content(await self._bus.latest(self.stream, self.prefix + key))

    async def _read_confirmed(self, key: str) -> tuple[bytes | None, int]:
        data, revision = await self._read(key)
        await self._confirm(key, revision)
        return data, revision

    async def _confirm(self, key: str, revision: int) -> None:
        await self._bus.confirm(self.prefix + PROBE, self.prefix + key, revision)


def _content(message: RawStreamMsg | None) -> tuple[bytes | None, int]:
    return (message.data or None, message.seq or 0) if message else (None, 0)


def _serialize(record: Any) -> bytes:
    record.format_version = FORMAT_VERSION
    data: bytes = record.SerializeToString(deterministic=True)
    if len(data) > _MAX_RECORD_BYTES:
        raise NotNow(f"the record would pass its limit of {_MAX_RECORD_BYTES // 1024} kB")
    return data
