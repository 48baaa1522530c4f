"""Names and sizes on which clients and services agree."""

import ipaddress
import re
from collections.abc import Iterator

SERVICES = ("instances", "simulation", "exact", "heuristic")
SOLVERS = ("exact", "heuristic")
PRIORITIES = ("high", "normal", "low")
RESERVED = "-reserved"
"""Ends the stored priority of a job that workers of the first release must not get."""
QUEUED, RUNNING, VERIFYING = UNFINISHED = ("queued", "running", "verifying")
SUCCEEDED, FAILED, CANCELLED = ENDED = ("succeeded", "failed", "cancelled")
STATES = (*UNFINISHED, *ENDED)
FIRST_VERSIONS = ("", "0.1.0")
"""What the two builds of the first release write into the directory."""
JOB_ID = re.compile(r"[0-9a-f]{22}")
READINESS_METHOD = "/gridwright.Readiness/Get"
"""Answers b"ready" or nothing. It needs no token, since the gateway has none of its own."""
CHUNK_BYTES = 512 * 1024
CALL_PATIENCE_SECONDS = 10.0
"""How long a service waits for NATS before it answers UNAVAILABLE. A cluster elects sooner."""
HAND_BACK_SECONDS = 10.0
"""How long a service may need after its drain, to give its jobs back."""
NATS_IS_AWAY = "NATS is not available"
STORE_IS_FULL = "NATS cannot store more"
STORE_IS_STUCK = "NATS cannot store anything"
"""How errors and /readyz name the three ways in which NATS fails."""


def chunks(data: bytes) -> Iterator[bytes]:
    """Data in pieces that fit a gRPC message."""
    return (data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES))


def is_loopback(address: str) -> bool:
    """Whether host:port can be reached from this machine alone."""
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
