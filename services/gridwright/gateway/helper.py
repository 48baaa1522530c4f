"""One helper process. It does one task at a time, so it can be killed at no cost to any other."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import psutil

from gridwright.client import Client
from gridwright.client.connection import KnownRoutes
from gridwright.gateway import scratch
from gridwright.gateway.config import GatewayConfig
from gridwright.gateway.errors import HttpError, foreseen

P = ParamSpec("P")
T = TypeVar("T")
Task = Callable[Concatenate[Client, P], T]
"""A function of a module's top level. It gets a client that has the caller's token."""

_LOOK_SECONDS = 0.05
_UNLOCK_SECONDS = 0.2
"""A process that is dying may still hold its locks when its children hear of it."""


@dataclass(frozen=True)
class Order:
    task: Task[..., Any]
    arguments: tuple[Any, ...]
    token: str | None
    routes: KnownRoutes
    """What the gateway knows of the services, so that a helper need not find a frozen one anew."""
    folder: Path
    """For the task's temporary files."""


class Helper:
    """It starts with its first task."""

    def __init__(self, config: GatewayConfig) -> None:
        self._config = config
        self._process: psutil.Process | None = None
        self._pipe: Connection
        self._first_mb = 0.0

    def carry_out(self, order: Order, is_abandoned: threading.Event) -> bytes:
        """The pickled result or exception of a task. This blocks until the task is over."""
        limit = self._config.limits.memory_mb
        try:
            if not self._is_alive():
                self._start()
            self._pipe.send(order)
            while not self._pipe.poll(_LOOK_SECONDS):
                if is_abandoned.is_set():
                    raise HttpError(503, "the request was given up")
                if self._resident_mb() - self._first_mb > limit:
                    raise HttpError(413, f"this needs more memory than the limit of {limit} MB")
            return self._pipe.recv_bytes()
        except (EOFError, OSError, psutil.Error):
            self.kill()
            raise HttpError(503, "a helper process of the gateway died; try again") from None
        except HttpError:
            self.kill()
            raise

    def kill(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(psutil.Error):
                process.kill()
            self._pipe.close()

    def _is_alive(self) -> bool:
        # An idle helper says nothing, so a pipe that can be read has been closed. But the threads
        # of a killed process may hold the pipe open a moment longer.
        try:
            is_running = self._process and self._process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False
        return bool(is_running) and not self._pipe.poll()

    def _start(self) -> None:
        self.kill()
        # Never "fork": the child would inherit live gRPC channels.
        can_fork = "forkserver" in multiprocessing.get_all_start_methods()
        context: Any = multiprocessing.get_context("forkserver" if can_fork else "spawn")
        if can_fork:
            context.set_forkserver_preload(["gridwright.gateway.preload"])
        self._pipe, theirs = context.Pipe()
        with theirs:
            process = context.Process(target=_serve, args=(self._config, theirs), daemon=True)
            process.start()
        self._process = psutil.Process(process.pid)
        self._pipe.recv_bytes()
        self._first_mb = self._resident_mb()

    def _resident_mb(self) -> float:
        return self._process.memory_info().rss / 2**20 if self._process else 0.0


def _serve(config: GatewayConfig, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The gateway drains first, and then ends us.
    watch = threading.Thread(target=_end_with_parent, args=(Path(tempfile.gettempdir()),))
    watch.start()
    client = config.connect()
    with contextlib.suppress(EOFError, OSError):
        pipe.send_bytes(b"ready")
        while True:
            pipe.send_bytes(_outcome(client, pipe.recv()))


def _outcome(client: Client, order: Order) -> bytes:
    tempfile.tempdir = str(order.folder)
    client.adopt_routes(order.routes)
    try:
        return pickle.dumps(order.task(client.acting_as(order.token), *order.arguments))
    except Exception as error:
        return pickle.dumps(foreseen(error) or RuntimeError(traceback.format_exc()))


def _end_with_parent(temporary: Path) -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        time.sleep(_UNLOCK_SECONDS)
        scratch.sweep(temporary)
        os._exit(1)
