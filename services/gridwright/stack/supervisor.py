"""Starts the stack, keeps it running on the same addresses, and stops it."""

import contextlib
import http.client
import json
import os
import secrets
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import filelock

from gridwright.runtime.contract import SERVICES
from gridwright.stack import nats_server
from gridwright.stack.member import Member
from gridwright.tables import InputError

HOST = "127.0.0.1"
_NUM_PORTS = 2 * len(SERVICES) + 1
_START_SECONDS = 120.0
_STOP_SECONDS = 30.0


class Stack:
    """A context manager. All state is under `folder`; `serve_options` go to every service.

    It takes nine ports from `port` up: four for gRPC, four for metrics and one for NATS. Port 0
    picks free ones. Enter it and call `tend` from one thread, which must outlive it.
    """

    def __init__(self, folder: Path, port: int = 0, serve_options: Sequence[str] = ()) -> None:
        self._folder = folder.resolve()
        self._first_port = port
        self._serve_options = serve_options
        self._members: dict[str, Member] = {}
        self._lock = filelock.FileLock(self._folder / "lock")

    def __enter__(self) -> Self:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in ("logs", "store"):
            (self._folder / name).mkdir(mode=0o700, exist_ok=True)
        try:
            self._lock.acquire(timeout=0)  # NATS would let two servers share one store.
        except filelock.Timeout:
            raise InputError(f"another stack is running in {self._folder}") from None
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.endpoints_file.unlink(missing_ok=True)
        deadline = time.monotonic() + _STOP_SECONDS
        for names in (SERVICES, ("nats",)):
            members = [self._members[name] for name in names if name in self._members]
            for member in members:
                member.process.terminate()
            for member in members:
                member.wait_or_kill(max(deadline, time.monotonic() + 5))
        self._lock.release()

    @property
    def endpoints_file(self) -> Path:
        return self._folder / "endpoints.json"

    @property
    def server(self) -> str:
        return self._address(0)

    def endpoints(self) -> dict[str, Any]:
        return {
            "server": self.server,
            "nats": self._nats_url,
            "nats_pid": self._members["nats"].process.pid,
            "admin_token": self._admin_token,
            "services": [
                {
                    "name": name,
                    "pid": self._members[name].process.pid,
                    "grpc": self._address(index),
                    "metrics": self._address(len(SERVICES) + index),
                }
                for index, name in enumerate(SERVICES)
            ],
        }

    def tend(self) -> list[str]:
        """Restart the processes that have died, and return their names."""
        dead = [member for member in self._members.values() if member.needs_restart]
        for member in dead:
            member.start()
        for member in self._members.values():
            member.trim_log()
        if dead:
            _write_private(self.endpoints_file, json.dumps(self.endpoints(), indent=1))
        return [member.name for member in dead]

    def _start(self) -> None:
        self.endpoints_file.unlink(missing_ok=True)
        self._ports = claim_ports(self._first_port, _NUM_PORTS)
        kept = self._secrets()
        self._admin_token = os.environ.get("GRIDWRIGHT_ADMIN_TOKEN") or kept["admin_token"]
        self._nats_url = f"nats://{nats_server.USER}:{kept['nats_password']}@{self._address(-1)}"
        settings = self._folder / "nats.conf"
        store = self._folder / "store"
        _write_private(
            settings, nats_server.configuration(self._ports[-1], store, kept["nats_password"])
        )
        self._launch("nats", [nats_server.binary(), "--config", str(settings)])
        for index, name in enumerate(SERVICES):
            addresses = ["--listen", self._address(index)]
            addresses += ["--metrics", self._address(len(SERVICES) + index)]
            command = [sys.executable, "-P", "-m", "gridwright", "serve", name, *addresses]
            self._launch(name, [*command, *self._serve_options])
        metrics_ports = self._ports[len(SERVICES) : -1]
        self._await(lambda: all(map(is_ready, metrics_ports)))
        _write_private(self.endpoints_file, json.dumps(self.endpoints(), indent=1))

    def _launch(self, name: str, command: list[str]) -> None:
        # Secrets travel in the environment, since every user can read a command line.
        private = {"GRIDWRIGHT_NATS": self._nats_url, "GRIDWRIGHT_ADMIN_TOKEN": self._admin_token}
        log = self._folder / "logs" / f"{name}.log"
        self._members[name] = Member(name, command, log, os.environ | private)

    def _await(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not condition():
            for member in self._members.values():
                if not member.is_alive:
                    kind = InputError if member.process.returncode == 2 else RuntimeError
                    raise kind(f"{member.name} did not start: {member.last_words()} ({member.log})")
            if time.monotonic() > deadline:
                raise RuntimeError(
                    f"the services did not become ready; see {self._folder / 'logs'}"
                )
            time.sleep(0.05)

    def _secrets(self) -> dict[str, str]:
        """They last as long as the folder, so that outside workers reconnect after a restart."""
        file = self._folder / "secrets.json"
        if not file.exists():
            fresh = {
                name: f"gw{secrets.token_hex(20)}" for name in ("admin_token", "nats_password")
            }
            _write_private(file, json.dumps(fresh))
        kept: dict[str, str] = json.loads(file.read_text(encoding="utf-8"))
        return kept

    def _address(self, index: int) -> str:
        return f"{HOST}:{self._ports[index]}"


def claim_ports(first: int, count: int) -> list[int]:
    """Ports from `first` up, or any if it is 0, that are free on loopback at this moment."""
    with contextlib.ExitStack() as sockets:
        ports = []
        for wanted in range(first, first + count) if first else [0] * count:
            try:
                ports.append(sockets.enter_context(socket.create_server((HOST, wanted))))
            except (OSError, OverflowError):
                raise InputError(
                    f"port {wanted} is not free; the stack takes {count} ports from --port up, "
                    "and --port 0 picks free ones"
                ) from None
        return [_reserve(listener) for listener in ports]


def _reserve(listener: socket.socket) -> int:
    """Leave a port in TIME_WAIT, where a server may bind it but nobody is given it as free."""
    with socket.create_connection(listener.getsockname()):
        listener.accept()[0].close()
    return int(listener.getsockname()[1])


def is_ready(metrics_port: int) -> bool:
    with contextlib.closing(http.client.HTTPConnection(HOST, metrics_port, timeout=2)) as probe:
        try:
            probe.request("GET", "/readyz")
            return probe.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False


def _write_private(path: Path, text: str) -> None:
    """Replace a file at once with one that only its owner can read."""
    descriptor, scratch = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(text)
    Path(scratch).replace(path)
