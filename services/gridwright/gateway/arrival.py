"""A request's body as it arrives: unpacked, and refused as soon as it stalls or passes a limit."""

import asyncio
import zlib
from collections.abc import AsyncIterator

from starlette.requests import Request

from gridwright.gateway.errors import HttpError
from gridwright.tables import InputError
from gridwright.tables.findings import quote
from gridwright.tables.sources.grid import Unreadable, require_size

_PIECE_BYTES = 2**18
_GZIP = zlib.MAX_WBITS | 16


async def pieces(request: Request, max_bytes: int) -> AsyncIterator[bytes]:
    """The limit holds both as the body was sent, and as it is unpacked."""
    coding = ",".join(request.headers.getlist("content-encoding")).strip().lower()
    if coding not in ("", "identity", "gzip", "x-gzip"):
        raise HttpError(415, f"the Content-Encoding {quote(coding)} cannot be read; gzip can")
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise _too_large(max_bytes)
    body = _limited(_as_sent(request), max_bytes)
    async for piece in _limited(_unpacked(body), max_bytes) if "gzip" in coding else body:
        yield piece


class JsonSize:
    """Counts a JSON text's rows and cells piece by piece, as the reader will count them."""

    def __init__(self) -> None:
        self.rows = self.cells = 0
        self._is_in_text = False
        self._escape = b""

    def add(self, piece: bytes) -> None:
        plain = (self._escape + piece).replace(b"\\\\", b"").replace(b'\\"', b"")
        self._escape = b"\\" if plain.endswith(b"\\") else b""
        parts = plain.split(b'"')
        bare = b"".join(parts[int(self._is_in_text) :: 2])
        self._is_in_text ^= len(parts) % 2 == 0
        self.rows += bare.count(b"{") + bare.count(b"[")
        self.cells += bare.count(b",")
        try:
            require_size(self.rows, self.cells)
        except Unreadable as error:
            raise InputError(f"the body, as far as it was read: {error}") from None


async def _as_sent(request: Request) -> AsyncIterator[bytes]:
    seconds, has_more = request.app.state.config.stall_seconds, True
    while has_more:
        try:
            async with asyncio.timeout(seconds):
                message = await request.receive()
        except TimeoutError:
            raise HttpError(408, f"no more of the body came for {seconds:g} s") from None
        if message["type"] == "http.disconnect":
            raise InputError("the connection closed before the end of the body")
        has_more = message.get("more_body", False)
        if piece := message.get("body"):
            yield piece


async def _limited(body: AsyncIterator[bytes], max_bytes: int) -> AsyncIterator[bytes]:
    size = 0
    async for piece in body:
        if (size := size + len(piece)) > max_bytes:
            raise _too_large(max_bytes)
        yield piece


async def _unpacked(body: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    member = None
    async for packed in body:
        while packed:
            if member is None or member.eof:
                member = zlib.decompressobj(_GZIP)
            try:
                piece = member.decompress(packed, _PIECE_BYTES)
            except zlib.error:
                raise InputError("the body is not valid gzip") from None
            packed = member.unused_data if member.eof else member.unconsumed_tail
            if piece:
                yield piece
            await asyncio.sleep(0)  # Little input may unpack to much, while others wait.
    if member and not member.eof:
        raise InputError("the body is not valid gzip: its end is missing")


def _too_large(max_bytes: int) -> HttpError:
    return HttpError(413, f"the body is larger than the limit of {max_bytes // 2**20} MB")
