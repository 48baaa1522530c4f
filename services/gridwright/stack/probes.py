"""Ports on loopback, and what the processes behind them say of themselves."""

import contextlib
import http.client
import socket
from collections.abc import Sequence

from gridwright.tables import InputError

HOST = "127.0.0.1"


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


def claim_any(wanted: int) -> int:
    """This port if it is free, and else another."""
    try:
        return claim_ports(wanted, 1)[0]
    except InputError:
        return claim_ports(0, 1)[0]


def is_ready(metrics_port: int) -> bool:
    return readiness(metrics_port).startswith("200")


def readiness(metrics_port: int, timeout: float = 2.0) -> str:
    """The text of /readyz: its status, and why it is not ready. Empty if there is no answer."""
    connection = http.client.HTTPConnection(HOST, metrics_port, timeout=timeout)
    with contextlib.closing(connection), contextlib.suppress(OSError, http.client.HTTPException):
        connection.request("GET", "/readyz")
        return connection.getresponse().read().decode(errors="replace").strip()
    return ""


def first_readiness(metrics_ports: Sequence[int]) -> str:
    return next(filter(None, (readiness(port, 0.25) for port in metrics_ports)), "")


def _reserve(listener: socket.socket) -> int:
    """Leave a port in TIME_WAIT, where a server may bind it but nobody is given it as free."""
    with socket.create_connection(listener.getsockname()):
        listener.accept()[0].close()
    return int(listener.getsockname()[1])
