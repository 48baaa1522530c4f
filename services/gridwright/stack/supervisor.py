"""Starts the stack, keeps it running on the same addresses, and stops it."""

import contextlib
import json
import os
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import filelock

from gridwright.runner.process import child_environment
from gridwright.runtime.contract import HAND_BACK_SECONDS, SERVICES
from gridwright.stack import nats_server
from gridwright.stack.member import Member
from gridwright.stack.options import read_options
from gridwright.stack.probes import (
    HOST,
    claim_any,
    claim_ports,
    first_readiness,
    is_ready,
    readiness,
)
from gridwright.stack.store_watch import StoreWatch
from gridwright.tables import InputError

_NATS, _GATEWAY = "nats", "gateway"
_NUM_PORTS = 2 * len(SERVICES) + 1
_GATEWAY_CONTACT_SECONDS = 5.0
_START_SECONDS = 120.0
_EXIT_SECONDS = 10.0
_GRIDWRIGHT = (sys.executable, "-P", "-m", "gridwright")
_LOWEST_PRIORITY = 19


class Stack:
    """A context manager. All state is under `folder`; `serve_options` go to every service.

    It takes nine ports from `port` up: four for gRPC, four for metrics and one for NATS. The
    `gateway` takes the next two, or others if those are busy. Port 0 picks free ones. With `warm`,
    the kernels compile in the background. Enter it and call `tend` from one thread, which must
    outlive it.
    """

    def __init__(
        self,
        folder: Path,
        port: int = 0,
        serve_options: Sequence[str] = (),
        *,
        gateway: bool = False,
        warm: bool = False,
    ) -> None:
        self._folder = folder.resolve()
        self._first_port, self._has_gateway, self._warms = port, gateway, warm
        self._options = read_options(serve_options)
        self._members: dict[str, Member] = {}
        self._warming: Member | None = None
        self._lock = filelock.FileLock(self._folder / "lock")
        self._published: dict[str, Any] = {}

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
        if self._warming:
            self._warming.kill_group()
        drain_seconds = self._options.drain_seconds + HAND_BACK_SECONDS
        # NATS goes last, since a service needs it to give its jobs back.
        for names, seconds in (((_GATEWAY, *SERVICES), drain_seconds), ((_NATS,), 0.0)):
            members = [self._members[name] for name in names if name in self._members]
            for member in members:
                member.process.terminate()
            deadline = time.monotonic() + seconds + _EXIT_SECONDS
            for member in members:
                member.wait_or_kill(deadline)
        self._lock.release()

    @property
    def endpoints_file(self) -> Path:
        return self._folder / "endpoints.json"

    @property
    def server(self) -> str:
        return self._address(0)

    @property
    def console(self) -> str:
        """The gateway's URL; empty if there is none."""
        scheme = "https" if self._options.tls_certificate else "http"
        return f"{scheme}://{self._address(_NUM_PORTS)}" if self._has_gateway else ""

    def endpoints(self) -> dict[str, Any]:
        endpoints = {
            "server": self.server,
            "nats": self._nats_url,
            "nats_pid": self._members[_NATS].process.pid,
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
        if self._has_gateway:
            endpoints["http"] = self.console
            endpoints["http_pid"] = self._members[_GATEWAY].process.pid
            endpoints["http_metrics"] = self._address(_NUM_PORTS + 1)
        return endpoints

    def tend(self) -> list[str]:
        """Restart the processes that have died or can no longer write, and return their names."""
        restarted = []
        with contextlib.suppress(OSError):  # The disk may be full; the next call tries again.
            for member in self._members.values():
                is_nats = member.name == _NATS
                if member.needs_restart or (is_nats and self._store_watch.needs_restart()):
                    member.restart()
                    restarted.append(member.name)
                    if is_nats:
                        self._store_watch.note_start()
            self._publish()
            for member in self._members.values():
                member.trim_log()
        if self._warming and not self._warming.is_alive:
            self._warming = None
        return restarted

    def _start(self) -> None:
        self.endpoints_file.unlink(missing_ok=True)
        first = self._first_port
        self._ports = claim_ports(first, _NUM_PORTS)
        self._ports += [claim_any(first and first + _NUM_PORTS + offset) for offset in (0, 1)]
        metrics_ports = self._ports[len(SERVICES) : 2 * len(SERVICES)]
        self._start_nats()
        self._store_watch = StoreWatch(self._folder / "store", metrics_ports)
        for index, name in enumerate(SERVICES):
            self._serve(name, index, len(SERVICES) + index)
        if self._has_gateway:
            # Named, so that the gateway needs no address that --advertise gives to outside clients.
            servers = ",".join(f"{name}={self._address(i)}" for i, name in enumerate(SERVICES))
            self._serve(_GATEWAY, _NUM_PORTS, _NUM_PORTS + 1, "--server", servers)
        self._await(metrics_ports, is_ready)
        if self._has_gateway:
            self._await_gateway()
        self._publish()
        if self._warms:
            log = self._folder / "logs" / "warm.log"
            command = [*_GRIDWRIGHT, "warm"]
            self._warming = Member("warm", command, log, child_environment(), _LOWEST_PRIORITY)

    def _start_nats(self) -> None:
        kept, port = self._secrets(), self._ports[_NUM_PORTS - 1]
        self._admin_token = self._options.admin_token or kept["admin_token"]
        self._nats_url = f"nats://{nats_server.USER}:{kept['nats_password']}@{HOST}:{port}"
        settings, store = self._folder / "nats.conf", self._folder / "store"
        _write_private(settings, nats_server.configuration(port, store, kept["nats_password"]))
        self._launch(_NATS, [nats_server.binary(), "--config", str(settings)])

    def _serve(self, name: str, listen: int, metrics: int, *more: str) -> None:
        addresses = ["--listen", self._address(listen), "--metrics", self._address(metrics)]
        self._launch(
            name, [*_GRIDWRIGHT, "serve", name, *addresses, *more, *self._options.arguments]
        )

    def _launch(self, name: str, command: list[str]) -> None:
        # Secrets travel in the environment, since every user can read a command line.
        private = {"GRIDWRIGHT_ADMIN_TOKEN": self._admin_token}
        if name == _GATEWAY:
            # Without TLS here, the user's variable is for a client of some other stack.
            certificate = self._options.tls_certificate
            trusted = os.environ.get("GRIDWRIGHT_TLS_CA") or certificate
            private["GRIDWRIGHT_TLS_CA"] = trusted if certificate else ""
        else:
            private["GRIDWRIGHT_NATS"] = self._nats_url
        log = self._folder / "logs" / f"{name}.log"
        self._members[name] = Member(name, command, log, os.environ | private)

    def _publish(self) -> None:
        if (endpoints := self.endpoints()) != self._published:
            _write_private(self.endpoints_file, json.dumps(endpoints, indent=1))
            self._published = endpoints

    def _await_gateway(self) -> None:
        """One that cannot reach the services, as under a foreign certificate, holds nothing up."""
        self._await(self._ports[-1:], readiness)
        deadline = time.monotonic() + _GATEWAY_CONTACT_SECONDS
        self._await(self._ports[-1:], lambda port: is_ready(port) or time.monotonic() > deadline)

    def _await(self, metrics_ports: Sequence[int], is_up: Callable[[int], object]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not all(map(is_up, metrics_ports)):
            for member in self._members.values():
                if not member.is_alive:
                    kind = InputError if member.process.returncode == 2 else RuntimeError
                    raise kind(f"{member.name} did not start: {member.last_words()} ({member.log})")
            if time.monotonic() > deadline:
                cause = first_readiness(metrics_ports).partition("\n")[2] or "no cause is known"
                logs = self._folder / "logs"
                raise RuntimeError(f"the services did not become ready: {cause}; see {logs}")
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


def _write_private(path: Path, text: str) -> None:
    """Replace a file at once with one that only its owner can read."""
    descriptor, scratch = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
        Path(scratch).replace(path)
    finally:
        Path(scratch).unlink(missing_ok=True)
