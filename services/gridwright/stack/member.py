"""One supervised process."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_RESTART_PAUSE_SECONDS = 1.0
_MAX_LOG_BYTES = 50 * 2**20


class Member:
    def __init__(
        self, name: str, command: Sequence[str], log: Path, environment: Mapping[str, str]
    ) -> None:
        self.name, self.log = name, log
        self._command, self._environment = command, environment
        self.start()

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                # In a group of its own, a Ctrl-C reaches only the supervisor, which stops in order.
                process_group=0 if os.name == "posix" else None,
                preexec_fn=_end_with_parent if sys.platform == "linux" else None,
            )
        self._started_at = time.monotonic()

    @property
    def is_alive(self) -> bool:
        return self.process.poll() is None

    @property
    def needs_restart(self) -> bool:
        return not self.is_alive and time.monotonic() - self._started_at > _RESTART_PAUSE_SECONDS

    def trim_log(self) -> None:
        """Keep one older part of a log that has grown large."""
        if self.log.exists() and self.log.stat().st_size > _MAX_LOG_BYTES:
            self.log.with_suffix(".log.1").write_bytes(self.log.read_bytes())
            os.truncate(self.log, 0)

    def last_words(self) -> str:
        lines = self.log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
        last = lines[-1] if lines else "it said nothing"
        try:
            return str(json.loads(last)["message"])
        except (ValueError, KeyError, TypeError):
            return last.removeprefix("error: ")

    def wait_or_kill(self, deadline: float) -> None:
        try:
            self.process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


if sys.platform == "linux":
    _prctl = ctypes.CDLL(None).prctl

    def _end_with_parent() -> None:
        """Even a supervisor that is killed leaves no process behind."""
        _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
