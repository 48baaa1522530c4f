"""One supervised process."""

import json
import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from gridwright.runner.parentage import end_with_parent

_STOP_SECONDS = 5.0
_RESTART_PAUSE_SECONDS = 1.0
_MAX_LOG_BYTES = 50 * 2**20


class Member:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        log: Path,
        environment: Mapping[str, str],
        niceness: int = 0,
    ) -> None:
        self.name, self.log = name, log
        self._command, self._environment = command, environment
        self._niceness = niceness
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
                preexec_fn=self._before_exec if os.name == "posix" else None,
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

    def restart(self) -> None:
        self.process.terminate()
        self.wait_or_kill(time.monotonic() + _STOP_SECONDS)
        self.start()

    def kill_group(self) -> None:
        """End it at once, with all that it has started."""
        if self.is_alive and os.name == "posix":
            os.killpg(self.process.pid, signal.SIGKILL)
        self.wait_or_kill(0.0)

    def _before_exec(self) -> None:
        end_with_parent(signal.SIGTERM)  # Even a supervisor that is killed leaves nothing behind.
        os.nice(self._niceness)
