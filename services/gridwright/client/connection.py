"""Finds the service for a call, and tries again elsewhere when one is away."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import grpc

from gridwright.runtime.contract import SERVICES, is_loopback
from gridwright.tables import InputError
from gridwright.v1.directory_pb2 import ListServicesRequest
from gridwright.v1.directory_pb2_grpc import DirectoryServiceStub

T = TypeVar("T")
Call = Callable[[grpc.Channel, dict[str, Any]], T]
"""Makes one RPC on a channel, with the keyword arguments that carry the token."""

_FIRST_CONTACT_SECONDS = 3.0
_USERS_FAULTS = (
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.NOT_FOUND,
    grpc.StatusCode.ALREADY_EXISTS,
)
# A server that is stopping cancels the calls in progress.
_OUTAGES = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)


class ServiceError(RuntimeError):
    """A call failed for a reason other than bad input. `code` is gRPC's name for it."""

    def __init__(self, code: grpc.StatusCode, text: str) -> None:
        super().__init__(f"{code.name}: {text}")
        self.code = code.name


class RefusedInput(InputError):
    """Bad input, as a service reported it."""

    def __init__(self, code: grpc.StatusCode, text: str) -> None:
        super().__init__(text)
        self.code = code.name


class Connection:
    def __init__(
        self,
        server: str,
        token: str | None,
        tls: bool,
        tls_ca: str | os.PathLike[str] | None,
        retry_seconds: float,
    ) -> None:
        if token and not (token.isascii() and token.isprintable()):
            raise InputError("a token has printable ASCII characters only")
        self._seeds = [address.strip() for address in server.split(",")]
        metadata = [("authorization", f"Bearer {token}")] if token else []
        self._options: dict[str, Any] = {"metadata": metadata}
        roots = Path(tls_ca).read_bytes() if tls_ca else None
        self._credentials = grpc.ssl_channel_credentials(roots) if tls or tls_ca else None
        self._retry_seconds = retry_seconds
        self._services: dict[str, str] = {}
        self._channels: dict[str, grpc.Channel] = {}
        self._lock = threading.Lock()

    def call(self, call: Call[T], services: Sequence[str] = SERVICES, *, repeat: bool = True) -> T:
        """Make a call at any of these services.

        It is repeated through an outage, unless `repeat` says that twice would do harm.
        """
        failed_at, pause = None, 0.05
        while True:
            error = ServiceError(
                grpc.StatusCode.UNAVAILABLE, f"no {services[0]} service is running"
            )
            began = time.monotonic()
            try:
                if failed_at or not repeat or not self._services:
                    self._discover()
                for address in [a for a, name in self._services.items() if name in services]:
                    if not repeat and not self._is_reachable(address):
                        continue
                    try:
                        return call(self._channel(address), self._options)
                    except grpc.RpcError as failure:
                        error = _outage(failure, address)
                        if not repeat:
                            raise error from None
                        self._demote(address)
            except _NoAnswer as silence:
                error = silence.error
            # A watch that ran for a while before it broke has its full patience again.
            if failed_at is None or time.monotonic() - began > self._retry_seconds:
                failed_at = time.monotonic()
            patience = self._retry_seconds if self._services else _FIRST_CONTACT_SECONDS
            if time.monotonic() - failed_at >= min(patience, self._retry_seconds):
                raise error
            time.sleep(pause)
            pause = min(2 * pause, 1.0)

    def close(self) -> None:
        for channel in self._channels.values():
            channel.close()

    def _discover(self) -> None:
        for address in [*self._seeds, *self._services]:
            stub = DirectoryServiceStub(self._channel(address))
            try:
                listed = stub.ListServices(ListServicesRequest(), timeout=40, **self._options)
            except grpc.RpcError as failure:
                error = _outage(failure, address, grpc.StatusCode.DEADLINE_EXCEEDED)
                continue
            # An entry expires while NATS is away, so what was known stays as a last resort.
            fresh = {endpoint.address: endpoint.service for endpoint in listed.endpoints}
            self._services = fresh | {a: s for a, s in self._services.items() if a not in fresh}
            return
        raise _NoAnswer(error)

    def _demote(self, address: str) -> None:
        with self._lock:
            others = {a: name for a, name in self._services.items() if a != address}
            self._services = others | self._services

    def _is_reachable(self, address: str) -> bool:
        stub = DirectoryServiceStub(self._channel(address))
        try:
            stub.ListServices(ListServicesRequest(), timeout=5, **self._options)
        except grpc.RpcError:
            return False
        return True

    def _channel(self, address: str) -> grpc.Channel:
        options = [
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 1000),
            ("grpc.keepalive_time_ms", 20_000),
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.enable_http_proxy", int(not is_loopback(address))),
        ]
        with self._lock:
            if address not in self._channels:
                self._channels[address] = (
                    grpc.secure_channel(address, self._credentials, options)
                    if self._credentials
                    else grpc.insecure_channel(address, options)
                )
            return self._channels[address]


class _NoAnswer(Exception):
    def __init__(self, error: ServiceError) -> None:
        self.error = error


def _outage(failure: grpc.RpcError, address: str, *also: grpc.StatusCode) -> ServiceError:
    """The error of an outage, to keep for later; any other failure is raised at once."""
    code, text = failure.code(), failure.details() or ""
    if code in _USERS_FAULTS:
        raise RefusedInput(code, text) from None
    if code not in (*_OUTAGES, *also):
        raise ServiceError(code, text) from None
    return ServiceError(grpc.StatusCode.UNAVAILABLE, f"no answer from {address}: {text}")
