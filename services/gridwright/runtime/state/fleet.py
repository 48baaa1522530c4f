"""The releases of the running services."""

import asyncio
import math
import time

from gridwright.runtime.contract import FIRST_VERSIONS
from gridwright.runtime.state.records import Records
from gridwright.v1.storage_pb2 import EndpointRecord

_FRESH_SECONDS = 1.0


class Fleet:
    """Only a reserved job asks, and many of them share one reading of the directory."""

    def __init__(self, directory: Records[EndpointRecord]) -> None:
        self._directory = directory
        self._old_services: set[str] = set()
        self._read_at, self._reading = -math.inf, asyncio.Lock()

    async def has_first_release(self, service: str) -> bool:
        async with self._reading:
            if time.monotonic() - self._read_at > _FRESH_SECONDS:
                entries = [entry async for _, entry in self._directory.scan()]
                self._old_services = {e.service for e in entries if e.version in FIRST_VERSIONS}
                self._read_at = time.monotonic()
        return service in self._old_services
