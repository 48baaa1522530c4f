"""Says when the embedded NATS server needs a restart to write again."""

import shutil
import time
from collections.abc import Sequence
from pathlib import Path

from gridwright.runtime.contract import STORE_IS_FULL, STORE_IS_STUCK
from gridwright.stack.probes import first_readiness

_POLL_SECONDS = 1.0
_CONFIRM_SECONDS = 2.0
"""A disk that is only slow gets this much longer than the services give it."""
_MIN_FREE_BYTES = 2**20


class StoreWatch:
    """NATS keeps a write error until it is restarted, and sets its storage limit by the room that
    it finds at its start. The services' readiness shows both.
    """

    def __init__(self, store: Path, metrics_ports: Sequence[int]) -> None:
        self._store, self._ports = store, metrics_ports
        self.note_start()

    def note_start(self) -> None:
        self._free_at_start = self._free_bytes()
        self._polled_at = self._well_at = time.monotonic()

    def needs_restart(self) -> bool:
        now = time.monotonic()
        if now - self._polled_at < _POLL_SECONDS:
            return False
        self._polled_at, text = now, first_readiness(self._ports)
        if STORE_IS_STUCK not in text and STORE_IS_FULL not in text:
            self._well_at = now
            return False
        needed = 2 * self._free_at_start if STORE_IS_FULL in text else 0
        has_room = self._free_bytes() > max(needed, _MIN_FREE_BYTES)
        return has_room and now - self._well_at > _CONFIRM_SECONDS

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self._store if self._store.exists() else self._store.parent).free
