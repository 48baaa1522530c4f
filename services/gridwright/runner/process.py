"""The runner's end of one child process."""

import contextlib
import os
import queue
import re
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import psutil
from google.protobuf.message import DecodeError

from gridwright.runner import wire
from gridwright.v1.result_pb2 import AlgorithmInfo
from gridwright.v1.runner_pb2 import Signal

_PRIVATE_VARIABLE = re.compile(
    r"^GRIDWRIGHT_(?!CACHE_DIR$)|^NATS|TOKEN|SECRET|PASSWORD|CREDENTIAL", re.IGNORECASE
)
_MAX_PRINTED_LINES = 200
_OUTPUT_SECONDS = 0.5
_TREE_REFRESH_SECONDS = 1.0


class Child:
    """A process that runs `gridwright.runner.child`, in a process group of its own."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self.declared = AlgorithmInfo()
        self.has_started = False
        """Whether it has loaded, and begun a task."""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridwright.runner.child", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=child_environment(),
            process_group=0 if os.name == "posix" else None,
        )
        self._signals: queue.Queue[Signal | None] = queue.Queue(maxsize=256)
        self._writer = ThreadPoolExecutor(1)
        self._last_lines: deque[str] = deque(maxlen=3)
        self._printed = 0
        self._killed = False
        self._output_read = threading.Semaphore(0)
        self._watched = {self._process.pid}
        self._watched_at = time.monotonic()
        for target in (self._read_signals, self._read_output):
            threading.Thread(target=target, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def send(self, data: bytes) -> None:
        """Queue a frame; a child that does not read cannot block the caller."""
        assert self._process.stdin
        self._writer.submit(wire.write_frame, self._process.stdin.fileno(), data)

    def receive(self, timeout: float) -> Signal | None:
        """The next signal, or None if none comes in time. Raises `EOFError` after the last."""
        try:
            message = self._signals.get(timeout=timeout)
        except queue.Empty:
            if not self.is_alive:
                self._kill_group()  # Whatever it started may still hold the pipe open.
            return None
        if message is None:
            raise EOFError
        if message.started:
            self.has_started = True
            self._watched, self._watched_at = {message.started}, time.monotonic()
        return message

    def memory_mb(self) -> float:
        """Resident memory of the running task and of the processes that it started."""
        with contextlib.suppress(psutil.Error):
            if time.monotonic() - self._watched_at > _TREE_REFRESH_SECONDS:
                descendants = psutil.Process(self._process.pid).children(recursive=True)
                self._watched = {process.pid for process in descendants} or {self._process.pid}
                self._watched_at = time.monotonic()
        total = 0
        for pid in self._watched:
            with contextlib.suppress(psutil.Error):
                total += psutil.Process(pid).memory_info().rss
        return total / 2**20

    def cause_of_death(self) -> str:
        """How a process ended that was not asked to."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1.0)
        code = self._process.returncode or 0
        number = -code if code < 0 else code - 128
        killed = number in signal.valid_signals()
        cause = f"signal {number}, {signal.strsignal(number)}" if killed else f"exit code {code}"
        return "; ".join([cause, *self._last_lines])

    def kill(self) -> None:
        """End the process and all that it started."""
        if self._killed:
            return
        self._killed = True
        self._kill_group()
        self._process.wait()
        self._reap_group()
        self._writer.shutdown(cancel_futures=True)
        assert self._process.stdin
        self._process.stdin.close()

    def _kill_group(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if os.name == "posix":
                os.killpg(self._process.pid, signal.SIGKILL)
            else:
                self._process.kill()

    def _reap_group(self) -> None:
        """As PID 1 of a container, this process inherits the child's orphans."""
        if os.name == "posix":
            with contextlib.suppress(ChildProcessError):
                while True:
                    os.waitpid(-self._process.pid, 0)

    def _put(self, message: Signal | None) -> None:
        while not self._killed:
            with contextlib.suppress(queue.Full):
                self._signals.put(message, timeout=0.5)
                return

    def _read_signals(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe, contextlib.suppress(EOFError, DecodeError):
            while True:
                message = Signal.FromString(wire.read_frame(pipe.fileno()))
                if message.HasField("exited"):
                    self._output_read.acquire(timeout=_OUTPUT_SECONDS)
                self._put(message)
        self._output_read.acquire(timeout=_OUTPUT_SECONDS)
        self._put(None)

    def _read_output(self) -> None:
        """Pass printed lines on. A task's last line must come before the signal of its end."""
        assert self._process.stderr
        with self._process.stderr as pipe:
            while raw := pipe.readline(2000):
                if line := raw.removesuffix(wire.END_OF_OUTPUT).decode(errors="replace").rstrip():
                    self._print(line)
                if raw.endswith(wire.END_OF_OUTPUT):
                    self._printed = 0
                    self._last_lines.clear()
                    self._output_read.release()
        self._output_read.release()

    def _print(self, line: str) -> None:
        self._last_lines.append(line)
        self._printed += 1
        if self._printed <= _MAX_PRINTED_LINES:
            self._put(Signal(notice=line))
        elif self._printed == _MAX_PRINTED_LINES + 1:
            self._put(Signal(notice=f"[the lines after {_MAX_PRINTED_LINES} are left out]"))


def child_environment() -> dict[str, str]:
    """This process's environment without its secrets, and with linear algebra on one thread."""
    public = {name: text for name, text in os.environ.items() if not _PRIVATE_VARIABLE.search(name)}
    return public | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
