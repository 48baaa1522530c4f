"""Bytes of any size: instances, plans, results and plugins."""

import asyncio
import base64
import contextlib
import datetime
import hashlib
import io
import secrets
from collections import OrderedDict

from nats.js import errors as js_errors
from nats.js.object_store import ObjectStore

from gridwright.runtime.errors import NotFound
from gridwright.runtime.state import layout
from gridwright.runtime.state.bus import Bus, persist
from gridwright.v1.storage_pb2 import Blob

_MAX_INLINE_BYTES = 16 * 1024
_MAX_CACHED_BYTES, _MAX_CACHED = 2**20, 16
_STREAM, _META = f"OBJ_{layout.OBJECTS}", f"$O.{layout.OBJECTS}.M."


class Blobs:
    """An object is named by its hash and a random suffix, and never changes.

    The suffix keeps two writers of the same content apart: NATS leaks the chunks of concurrent
    puts to one name. Whoever loses the race for the record deletes their own object.
    """

    def __init__(self, bus: Bus, objects: ObjectStore) -> None:
        self._bus, self._objects = bus, objects
        self._cache: OrderedDict[str, bytes] = OrderedDict()

    async def put(self, data: bytes, *, inline: bool = True) -> Blob:
        if inline and len(data) <= _MAX_INLINE_BYTES:
            return Blob(inline=data)
        name = f"{hashlib.sha256(data).hexdigest()}.{secrets.token_hex(4)}"
        await self.write(name, data)
        return Blob(object=name)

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
        if blob.object:
            with contextlib.suppress(js_errors.NotFoundError):
                await persist(lambda: self._objects.delete(blob.object))
            marker = _META + base64.urlsafe_b64encode(blob.object.encode()).decode()
            await self._bus.purge(_STREAM, marker)

    async def write(self, name: str, data: bytes) -> None:
        await persist(lambda: self._objects.put(name, data))

    async def read(self, name: str) -> bytes:
        async def attempt() -> bytes:
            size = (await self._objects.get_info(name)).size or 0
            buffer = io.BytesIO()  # Without `writeinto`, the time grows with the size squared.
            # A transfer that a restart of the server interrupts would wait for ever.
            async with asyncio.timeout(10 + size / 2**20):
                try:
                    await self._objects.get(name, writeinto=buffer)
                except js_errors.DigestMismatchError:
                    await self._objects.get_info(name)  # It may have been deleted meanwhile.
                    raise
            return buffer.getvalue()

        try:
            return await persist(attempt)
        except js_errors.NotFoundError:
            raise NotFound(f"the stored object {name} is gone") from None

    async def names(self) -> list[str]:
        subjects = await self._bus.subjects(_STREAM, f"{_META}>")
        return [base64.urlsafe_b64decode(s.removeprefix(_META)).decode() for s in subjects]

    async def age_seconds(self, name: str) -> float:
        try:
            info = await persist(lambda: self._objects.get_info(name))
        except js_errors.NotFoundError:
            return float("inf")
        written = datetime.datetime.fromisoformat(str(info.mtime))
        return (datetime.datetime.now(datetime.UTC) - written).total_seconds()
