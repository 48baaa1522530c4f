"""Bytes of any size: instances, plans, results and plugins."""

import asyncio
import base64
import hashlib
import io
import json
import secrets
from collections import OrderedDict

from nats.js import errors as js_errors
from nats.js.api import RawStreamMsg
from nats.js.object_store import ObjectStore

from gridwright.runtime.errors import NotFound
from gridwright.runtime.state import layout
from gridwright.runtime.state.bus import PROBE, Bus, Stale, persist
from gridwright.v1.storage_pb2 import Blob

_MAX_INLINE_BYTES = 16 * 1024
_MAX_CACHED_BYTES, _MAX_CACHED = 2**20, 16
_STREAM, _META = f"OBJ_{layout.OBJECTS}", f"$O.{layout.OBJECTS}.M."
_CHUNKS = f"$O.{layout.OBJECTS}.C."


class Blobs:
    """An object is named by its hash and a random suffix, and never changes.

    The suffix keeps two writers of the same content apart: NATS leaks the chunks of concurrent
    puts to one name. Whoever loses the race for the record deletes their own object.
    """

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        # The usual way asks for the bucket, and fails while another process is creating it.
        self._objects = ObjectStore(layout.OBJECTS, _STREAM, bus.jetstream)
        self._cache: OrderedDict[str, bytes] = OrderedDict()

    async def put(self, data: bytes, *, inline: bool = True) -> Blob:
        if inline and len(data) <= _MAX_INLINE_BYTES:
            return Blob(inline=data)
        digest = hashlib.sha256(data).hexdigest()
        # A write that timed out may land after the next one, so each gets a name of its own.
        stored = await persist(lambda: self._objects.put(f"{digest}.{secrets.token_hex(4)}", data))
        return Blob(object=stored.name)

    async def get(self, blob: Blob) -> bytes:
        if not blob.object:
            return blob.inline
        data = self._cache.pop(blob.object, None) or await self.read(blob.object)
        if len(data) <= _MAX_CACHED_BYTES:
            self._cache[blob.object] = data
            if len(self._cache) > _MAX_CACHED:
                self._cache.popitem(last=False)
        return data

    async def delete(self, blob: Blob) -> None:
        """This only purges: the usual way writes a marker, which a full store refuses."""
        if blob.object and (entry := await persist(lambda: self._entry(blob.object))):
            await self._bus.purge(_STREAM, _CHUNKS + json.loads(entry.data or b"")["nuid"])
            await self._bus.purge(_STREAM, _subject_of(blob.object))

    async def write(self, name: str, data: bytes) -> None:
        await persist(lambda: self._objects.put(name, data))

    async def read(self, name: str) -> bytes:
        async def attempt() -> bytes:
            entry = await self._entry(name)
            info = json.loads(entry.data or b"") if entry else {}
            if not info or info.get("deleted"):
                sequence = (entry and entry.seq) or 0
                await self._bus.confirm(_CHUNKS + PROBE, _subject_of(name), sequence)
                raise NotFound(f"the stored object {name} is gone")
            return await self._download(name, info.get("size") or 0)

        return await persist(attempt)

    async def names(self) -> list[str]:
        """On a cluster, the newest may be missing."""
        subjects = await self._bus.subjects(_STREAM, f"{_META}>")
        return [base64.urlsafe_b64decode(s.removeprefix(_META)).decode() for s in subjects]

    async def age_seconds(self, name: str) -> float:
        """By the store's clock. 0 if it is not found, since it may be too new for this node."""
        entry = await persist(lambda: self._entry(name))
        return self._bus.clock.now() - entry.time.timestamp() if entry and entry.time else 0.0

    async def _entry(self, name: str) -> RawStreamMsg | None:
        return await self._bus.latest(_STREAM, _subject_of(name))

    async def _download(self, name: str, size: int) -> bytes:
        buffer = io.BytesIO()  # Without `writeinto`, the time grows with the size squared.
        # A transfer that a restart of the server interrupts would wait for ever.
        async with asyncio.timeout(10 + size / 2**20):
            try:
                await self._objects.get(name, writeinto=buffer)
            except (js_errors.NotFoundError, js_errors.DigestMismatchError):
                if buffer.tell() < size:  # It is being deleted, or this node lacks its end.
                    raise Stale from None
                raise
        return buffer.getvalue()


def _subject_of(name: str) -> str:
    return _META + base64.urlsafe_b64encode(name.encode()).decode()
