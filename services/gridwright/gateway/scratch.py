"""Temporary folders that do not outlast a killed gateway.

Each has a lock file beside it. A lock ends with its process, so a free one marks a folder that
was left behind, whichever gateways share the machine.
"""

import contextlib
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

_PREFIX = "gridwright-scratch-"


@contextlib.contextmanager
def folder() -> Iterator[Path]:
    path = Path(tempfile.gettempdir(), _PREFIX + secrets.token_hex(16))
    with _owning(path):
        path.mkdir(mode=0o700)
        yield path


def sweep(parent: Path) -> None:
    """Remove the folders whose gateways have died."""
    for path in parent.glob(_PREFIX + "?" * 32):
        # The lock is taken, or the folder is another user's.
        with contextlib.suppress(OSError), _owning(path):
            pass


@contextlib.contextmanager
def _owning(path: Path) -> Iterator[None]:
    """Hold a folder's lock, and then remove both."""
    lock = FileLock(path.with_suffix(".lock"), timeout=0, mode=0o600)
    lock.acquire()
    try:
        yield
    finally:
        shutil.rmtree(path, ignore_errors=True)
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)
