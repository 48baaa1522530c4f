"""Leaves a node of NATS that answers pings, but has lost touch with the rest of its cluster.

From one node, a lost quorum looks the same as an election. So while requests go unanswered, this
asks every node the same questions, and moves only to one that gives more answers.
"""

import asyncio
import json
import logging
import time
from collections.abc import Sequence

from nats.aio.client import Srv

from gridwright.runtime.state import layout
from gridwright.runtime.state.bus import PROBE, Bus
from gridwright.runtime.state.link import Link
from gridwright.runtime.state.queues import Queue

log = logging.getLogger(__name__)

_ROUND_SECONDS = 1.0
_WRITE = f"$KV.{layout.DIRECTORY}.{PROBE}"
"""A leader that has been deposed still describes its stream, but no write to it succeeds."""


class Scout:
    def __init__(self, bus: Bus, queues: Sequence[Queue]) -> None:
        self._bus = bus
        self._visits: dict[str, asyncio.Task[Link]] = {}
        lanes = [f"{queue.stream}.{lane}" for queue in queues for lane in queue.lanes]
        self._questions = [
            _WRITE,
            *(f"$JS.API.STREAM.INFO.{stream}" for stream in layout.SHARES),
            *(f"$JS.API.CONSUMER.INFO.{lane}" for lane in lanes),
        ]

    async def keep_watch(self) -> None:
        link, settled_at = self._bus.client, time.monotonic()
        while True:
            await asyncio.sleep(_ROUND_SECONDS / 4)
            if link.is_clustered and link.is_connected and link.unanswered_at > settled_at:
                try:
                    await self._find_better_node()
                finally:
                    await self._end_visits()
                settled_at = time.monotonic()

    async def _find_better_node(self) -> None:
        """Return once this node gives all answers, or has been left."""
        link, connection = self._bus.client, self._bus.connection_number
        was_better: list[Srv] = []
        if len(await self._answers(link)) == len(self._questions):
            return
        while link.is_connected and connection == self._bus.connection_number:
            nodes, began = link.other_nodes, time.monotonic()
            own, *others = await asyncio.gather(self._answers(link), *map(self._ask, nodes))
            if len(own) == len(self._questions) or connection != self._bus.connection_number:
                return
            answers = zip(nodes, others, strict=True)
            better = [node for node, given in answers if _WRITE in given and len(given) > len(own)]
            # A single answer may be missing by chance, but not the same one twice.
            if chosen := [node for node in better if _WRITE not in own or node in was_better]:
                log.warning("this NATS node is cut off; moving to %s", chosen[0].uri.hostname)
                await link.move_to(chosen[0])
                return
            was_better = better
            await asyncio.sleep(began + _ROUND_SECONDS - time.monotonic())

    async def _ask(self, node: Srv) -> set[str]:
        """The answers of another node, once a connection to it stands."""
        address = node.uri.netloc
        if address not in self._visits:
            self._visits[address] = asyncio.create_task(self._bus.visit(node))
        visit = self._visits[address]
        await asyncio.wait([visit], timeout=_ROUND_SECONDS / 2)
        if not visit.done():
            return set()
        if visit.exception() or visit.result().is_closed:
            del self._visits[address]
            return set()
        return await self._answers(visit.result())

    async def _answers(self, link: Link) -> set[str]:
        """The questions that a leader answers through this connection."""
        asked = (link.request(question, timeout=_ROUND_SECONDS) for question in self._questions)
        replies = await asyncio.gather(*asked, return_exceptions=True)
        return {
            question
            for question, reply in zip(self._questions, replies, strict=True)
            if not isinstance(reply, BaseException) and _is_from_leader(reply.data)
        }

    async def _end_visits(self) -> None:
        visits, self._visits = self._visits.values(), {}
        for link in await asyncio.gather(*visits, return_exceptions=True):
            if isinstance(link, Link):
                await link.drop()


def _is_from_leader(data: bytes) -> bool:
    reply = json.loads(data)
    return "error" not in reply and ("seq" in reply or "leader" in reply.get("cluster", ()))
