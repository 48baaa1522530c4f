"""Messages over a pipe, each after its length."""

import os
import struct

_LENGTH = struct.Struct("<I")
_CHUNK_BYTES = 1 << 20
STOP = b""
"""The empty frame asks the running task to stop."""
END_OF_OUTPUT = b"\0end of task\0\n"
"""Follows all that a task has printed."""


def write_frame(descriptor: int, data: bytes) -> None:
    remaining = memoryview(_LENGTH.pack(len(data)) + data)
    while remaining:
        remaining = remaining[os.write(descriptor, remaining) :]


def read_frame(descriptor: int) -> bytes:
    """The next frame; raises `EOFError` once the other side has gone."""
    (length,) = _LENGTH.unpack(_read(descriptor, _LENGTH.size))
    return _read(descriptor, length)


def _read(descriptor: int, length: int) -> bytes:
    data = bytearray()
    while len(data) < length:
        chunk = os.read(descriptor, min(length - len(data), _CHUNK_BYTES))
        if not chunk:
            raise EOFError
        data += chunk
    return bytes(data)
