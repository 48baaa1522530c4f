"""A connection to one node of NATS, which can be dropped at once and moved to another.

All use of nats-py's private names is in this file.
"""

import contextlib
import math
import time
from typing import Any

import nats.errors
from nats.aio.client import Client, Srv
from nats.aio.msg import Msg


class Link(Client):
    def __init__(self) -> None:
        super().__init__()
        self.unanswered_at = -math.inf
        """When a request last got no answer."""

    @property
    def is_clustered(self) -> bool:
        return "cluster" in self._server_info

    @property
    def server_version(self) -> tuple[int, int]:
        version = self.connected_server_version
        return version.major, version.minor

    @property
    def other_nodes(self) -> list[Srv]:
        """With only one address, that address: a balancer may lead to another node."""
        others = [node for node in self._server_pool if node is not self._current_server]
        return others or list(self._server_pool)

    async def request(self, *arguments: Any, **options: Any) -> Msg:
        try:
            return await super().request(*arguments, **options)
        except (TimeoutError, nats.errors.NoRespondersError):
            self.unanswered_at = time.monotonic()
            raise

    async def move_to(self, node: Srv) -> None:
        self._server_pool.sort(key=lambda other: other is not node)
        await self.force_reconnect()

    async def drop(self) -> None:
        """Close without waiting for the node."""
        self._abort()
        with contextlib.suppress(Exception):
            await self.close()

    async def _attempt_reconnect(self) -> None:
        self._abort()
        for waiting in self._resp_map.values():  # Or each would wait for its timeout.
            if not waiting.done():
                waiting.set_exception(ConnectionError("the connection was lost"))
        self.options["dont_randomize"] = True  # So the node that has just failed comes last.
        await super()._attempt_reconnect()

    def _abort(self) -> None:
        """An orderly close of TLS waits 30 s for a node that has fallen silent."""
        if writer := getattr(self._transport, "_io_writer", None):
            writer.transport.abort()
