"""Ties a process's life to its parent's."""

import ctypes
import sys

_PR_SET_PDEATHSIG = 1
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def end_with_parent(signal_number: int) -> None:
    """On Linux, have this signal sent when the thread that started this process ends."""
    if _LIBC:
        _LIBC.prctl(_PR_SET_PDEATHSIG, signal_number)
