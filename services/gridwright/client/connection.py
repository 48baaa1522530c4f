"""Finds the service for a call, and tries again elsewhere when one is away."""

import copy
import os
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc

from gridwright.runtime.contract import (
    CALL_PATIENCE_SECONDS,
    FIRST_VERSIONS,
    NATS_IS_AWAY,
    SERVICES,
    is_loopback,
)
from gridwright.tables import InputError
from gridwright.v1.directory_pb2 import Endpoint, ListServicesRequest
from gridwright.v1.directory_pb2_grpc import DirectoryServiceStub

T = TypeVar("T")
Call = Callable[[grpc.Channel, dict[str, Any]], T]
"""Makes one RPC on a channel, with the keyword arguments that carry the token."""
KnownRoutes = tuple[dict[str, str], dict[str, float]]
"""The service at each address, and when each last failed, on this machine's monotonic clock."""

_FIRST_CONTACT_SECONDS = 3.0
_DEMOTION_SECONDS = 120.0
_QUICK_SECONDS = CALL_PATIENCE_SECONDS + 5
"""The deadline of a call without a stream. It touches a few records, and may wait for NATS."""
_LONG_SECONDS = 3600.0
"""The deadline of a call with a stream, which may carry, check or evaluate a large instance."""
_CHANNEL_OPTIONS = (
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Whatever a call's deadline, a dead or frozen service is left within 4 s: it gets 3 s to accept
    # a connection, and 2.5 s to answer each ping. A busy one answers, since gRPC's own threads do.
    ("grpc.min_reconnect_backoff_ms", 3000),
    ("grpc.keepalive_time_ms", 1000),
    ("grpc.http2.max_pings_without_data", 0),
)
_PING_MS, _SLOW_LINK_PING_MS = 2500, 60_000
"""On a slow link a ping waits behind the data, so a call's second round waits longer."""
_SILENCE_SECONDS = 4.0
"""What a frozen service costs. A caller with no more patience than this gets no second round."""
_USERS_FAULTS = (
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.NOT_FOUND,
    grpc.StatusCode.ALREADY_EXISTS,
)
# A server that is stopping cancels the calls in progress.
_OUTAGES = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.DEADLINE_EXCEEDED,
)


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


class Patience:
    """How long one call goes on through an outage. `deadline` is on the monotonic clock."""

    def __init__(self, deadline: float | None = None) -> None:
        self.deadline = deadline
        self.failed_at: float | None = None

    def renew(self) -> None:
        """An answer has come, so the next outage is a new one."""
        self.failed_at = None

    def note_failure(self, began: float, error: ServiceError) -> None:
        """A service that lacks NATS has waited for it before it says so, and that time counts."""
        if self.failed_at is None:
            waited = CALL_PATIENCE_SECONDS if NATS_IS_AWAY in str(error) else 0.0
            self.failed_at = max(began, time.monotonic() - waited)

    def is_over(self, seconds: float) -> bool:
        return self.failed_at is not None and time.monotonic() - self.failed_at >= seconds

    def remaining(self) -> float:
        """Seconds that the next try may take; raises `TimeoutError` after the deadline."""
        if self.deadline is None:
            return _LONG_SECONDS
        if (seconds := self.deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return min(seconds, _LONG_SECONDS)


class _QuickDeadline(grpc.UnaryUnaryClientInterceptor):
    def intercept_unary_unary(self, continuation: Any, details: Any, request: Any) -> Any:
        return continuation(details._replace(timeout=min(details.timeout, _QUICK_SECONDS)), request)


class _Routes:
    """The known addresses and their channels, which connections with different tokens share."""

    def __init__(self, server: str, credentials: grpc.ChannelCredentials | None) -> None:
        entries = [entry.strip().rpartition("=") for entry in server.split(",")]
        self.seeds = [address for name, _, address in entries if not name]
        self.services = {address: name for name, _, address in entries if name}
        if unknown := set(self.services.values()) - set(SERVICES):
            raise InputError(f"{min(unknown)!r} is no service; they are {', '.join(SERVICES)}")
        self._fixed = set(self.services.values())
        self._credentials = credentials
        self._outdated: set[str] = set()
        self._failed_at: dict[str, float] = {}
        self._channels: dict[tuple[str, int], grpc.Channel] = {}
        self._lock = threading.Lock()

    def addresses(self, services: Sequence[str]) -> list[str]:
        """In the order of `services`, but those that have just failed come last.

        Before them come those of the first release, which skip what they do not know.
        """
        long_ago = time.monotonic() - _DEMOTION_SECONDS
        ranks = {
            address: (
                max(self._failed_at.get(address, long_ago), long_ago),
                address in self._outdated,
                services.index(name),
            )
            for address, name in self.services.items()
            if name in services
        }
        return sorted(ranks, key=ranks.__getitem__)

    def learn(self, endpoints: Sequence[Endpoint]) -> None:
        self._outdated = {entry.address for entry in endpoints if entry.version in FIRST_VERSIONS}
        listed = {entry.address: entry.service for entry in endpoints}
        # An entry expires while NATS is away, so what was known stays as a last resort.
        fresh = {address: name for address, name in listed.items() if name not in self._fixed}
        self.services = fresh | {a: s for a, s in self.services.items() if a not in fresh}

    def known(self) -> KnownRoutes:
        return dict(self.services), dict(self._failed_at)

    def adopt(self, known: KnownRoutes) -> None:
        self.services = self.services | known[0]
        for address, failed_at in known[1].items():
            self._failed_at[address] = max(failed_at, self._failed_at.get(address, failed_at))

    def demote(self, address: str) -> None:
        self._failed_at[address] = time.monotonic()

    def restore(self, address: str) -> None:
        self._failed_at.pop(address, None)

    def channel(self, address: str, ping_ms: int = _PING_MS) -> grpc.Channel:
        options = [
            *_CHANNEL_OPTIONS,
            ("grpc.http2.ping_timeout_ms", ping_ms),
            ("grpc.enable_http_proxy", int(not is_loopback(address))),
        ]
        with self._lock:
            if (address, ping_ms) not in self._channels:
                channel = (
                    grpc.secure_channel(address, self._credentials, options)
                    if self._credentials
                    else grpc.insecure_channel(address, options)
                )
                self._channels[address, ping_ms] = grpc.intercept_channel(channel, _QuickDeadline())
            return self._channels[address, ping_ms]

    def close(self) -> None:
        for channel in self._channels.values():
            channel.close()


class Connection:
    def __init__(
        self,
        server: str,
        token: str | None,
        tls: bool,
        tls_ca: str | os.PathLike[str] | None,
        retry_seconds: float,
    ) -> None:
        self._metadata = _metadata(token)
        roots = Path(tls_ca).read_bytes() if tls_ca else None
        credentials = grpc.ssl_channel_credentials(roots) if tls or tls_ca else None
        self._routes = _Routes(server, credentials)
        self._owns_routes = True
        self._retry_seconds = retry_seconds

    @property
    def routes(self) -> _Routes:
        return self._routes

    def acting_as(self, token: str | None) -> Self:
        """A connection on the same channels, with another token. Closing it leaves them open."""
        other = copy.copy(self)
        other._metadata, other._owns_routes = _metadata(token), False
        return other

    def call(
        self,
        call: Call[T],
        services: Sequence[str] = SERVICES,
        *,
        repeat: bool = True,
        patience: Patience | None = None,
    ) -> T:
        """Make a call at any of these services.

        It is repeated through an outage, unless `repeat` says that twice would do harm.
        """
        routes, patience, pause = self._routes, patience or Patience(), 0.05
        ping_ms, missed_ping = _PING_MS, False
        while True:
            began = time.monotonic()
            error = ServiceError(
                grpc.StatusCode.UNAVAILABLE, f"no {services[0]} service is running"
            )
            if patience.failed_at or not repeat or not routes.services:
                error = self._discover(patience) or error
            for address in routes.addresses(services):
                if not repeat and not self._is_reachable(address):
                    continue
                timeout = patience.remaining()
                try:
                    return call(routes.channel(address, ping_ms), self._options(timeout))
                except grpc.RpcError as failure:
                    is_late = failure.code() == grpc.StatusCode.DEADLINE_EXCEEDED
                    if is_late and timeout < _LONG_SECONDS:
                        raise TimeoutError from None
                    error = _outage(failure, address)
                if not repeat:
                    raise error
                routes.demote(address)
                missed_ping |= "ping timeout" in str(error)
                patience.note_failure(began, error)
                if self._retry_seconds and patience.is_over(self._retry_seconds + 1):
                    raise error
            patience.note_failure(began, error)
            seconds = self._retry_seconds if routes.services else _FIRST_CONTACT_SECONDS
            if patience.is_over(min(seconds, self._retry_seconds)):
                raise error
            if self._retry_seconds <= _SILENCE_SECONDS and _waited_in_vain(began, error):
                raise error
            time.sleep(min(pause, patience.remaining()))
            pause = min(2 * pause, 1.0)
            ping_ms = _SLOW_LINK_PING_MS if missed_ping else _PING_MS

    def close(self) -> None:
        if self._owns_routes:
            self._routes.close()

    def _options(self, timeout: float) -> dict[str, Any]:
        return {"metadata": self._metadata, "timeout": timeout}

    def _discover(self, patience: Patience) -> ServiceError | None:
        """Learn the addresses from any service that answers; else say why none did."""
        routes, error = self._routes, None
        for address in dict.fromkeys([*routes.addresses(SERVICES), *routes.seeds]):
            began, stub = time.monotonic(), DirectoryServiceStub(routes.channel(address))
            timeout = patience.remaining()
            try:
                listed = stub.ListServices(ListServicesRequest(), **self._options(timeout))
            except grpc.RpcError as failure:
                error = _outage(failure, address)
                routes.demote(address)
                patience.note_failure(began, error)
                if routes.services and patience.is_over(self._retry_seconds):
                    break
            else:
                routes.learn(listed.endpoints)
                return None
        return error

    def _is_reachable(self, address: str) -> bool:
        stub = DirectoryServiceStub(self._routes.channel(address))
        try:
            stub.ListServices(ListServicesRequest(), **self._options(5))
        except grpc.RpcError:
            return False
        return True


def require_changes(asked: Any, answered: Any) -> None:
    """Services of an earlier release skip the edits and pins of a request, and say nothing."""
    if (asked.edits or asked.pins) and not (answered.edits or answered.pins):
        text = "a service ignored the edits and pins; upgrade all services"
        raise ServiceError(grpc.StatusCode.UNIMPLEMENTED, text)


def _metadata(token: str | None) -> list[tuple[str, str]]:
    if token and not (token.isascii() and token.isprintable()):
        raise InputError("a token has printable ASCII characters only")
    return [("authorization", f"Bearer {token}")] if token else []


def _waited_in_vain(began: float, error: ServiceError) -> bool:
    """Whether a round ran into a timeout. A broken channel repeats its last error at once."""
    has_waited = time.monotonic() - began >= _SILENCE_SECONDS / 2
    return has_waited and any(words in str(error) for words in ("timeout", "timed out"))


def _outage(failure: grpc.RpcError, address: str) -> ServiceError:
    """The error of an outage, to keep for later; any other failure is raised at once."""
    code, text = failure.code(), failure.details() or ""
    if code in _USERS_FAULTS:
        raise RefusedInput(code, text) from None
    if code not in _OUTAGES:
        raise ServiceError(code, text) from None
    return ServiceError(grpc.StatusCode.UNAVAILABLE, f"no answer from {address}: {text}")
