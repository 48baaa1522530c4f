"""Keeps what a solver prints from C out of the user's terminal.

HiGHS prints a line of debugging with `printf`, whatever its options say. Python writes to the file
descriptor itself, so replacing the C library's stream, and not the descriptor, loses nothing that
other threads print meanwhile.
"""

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Iterator

_LOCK = threading.Lock()
_replaced: list[int | None] = []
"""For each solve that is under way, the stream that it found. The first is the real one."""


@contextlib.contextmanager
def without_c_output() -> Iterator[None]:
    """Several threads may be within it at once. It does nothing where the stream is not found."""
    if not (streams := _streams()):
        yield
        return
    stdout, nowhere = streams
    with _LOCK:
        _replaced.append(stdout.value)
        stdout.value = nowhere
    try:
        yield
    finally:
        with _LOCK:
            stdout.value = _replaced.pop()


@functools.cache
def _streams() -> tuple[ctypes.c_void_p, int] | None:
    """The C library's variable `stdout`, and a stream that discards."""
    if sys.platform != "linux":
        return None
    library = ctypes.CDLL(None)
    if not hasattr(library, "gnu_get_libc_version"):  # In musl the variable is read-only.
        return None
    library.fopen.restype = ctypes.c_void_p
    nowhere = library.fopen(os.devnull.encode(), b"we")
    return (ctypes.c_void_p.in_dll(library, "stdout"), nowhere) if nowhere else None
