"""Tells a holder that has vanished from one whose lease ran out because NATS was away."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Iterator

from nats.aio.msg import Msg

from gridwright.runtime.health import Health
from gridwright.runtime.state.bus import Bus, wait_for

_QUESTIONS, _ANSWERS = "gridwright.hints.ask", "gridwright.hints.alive"
_ASK_EVERY_SECONDS = 0.25
_RECONNECT_SECONDS = 6.0
"""How long a healthy process may need to find NATS again, or another of its nodes."""


class Leases:
    """NATS hands a message out again once its lease has run out, even if it was NATS that stood
    still. So whoever gets it asks first, and any process that still does that work answers.
    """

    def __init__(
        self, bus: Bus, health: Health, lease_seconds: float, stopping: asyncio.Event
    ) -> None:
        self._bus, self._health, self._stopping = bus, health, stopping
        self._lease_seconds = lease_seconds
        self._held: Counter[str] = Counter()

    async def start(self) -> None:
        await self._bus.client.subscribe(f"{_QUESTIONS}.*", cb=self._on_question)

    @contextlib.contextmanager
    def holding(self, name: str) -> Iterator[None]:
        self._held[name] += 1
        try:
            yield
        finally:
            self._held -= Counter([name])

    async def is_abandoned(self, name: str) -> bool:
        """Whether nobody answers for this work, although NATS has been there for a while."""
        # On a cluster the holder may hang on a node that has stalled, unseen by this process.
        silence = max(self._lease_seconds / 5, _RECONNECT_SECONDS if self._bus.is_clustered else 1)
        steady = max(silence, min(self._lease_seconds, _RECONNECT_SECONDS))
        began = time.monotonic()
        async with self._bus.hints(f"{_ANSWERS}.{name}") as answer:
            while not self._stopping.is_set():
                await self._bus.hint(f"{_QUESTIONS}.{name}")
                if await wait_for(answer, _ASK_EVERY_SECONDS):
                    break
                if time.monotonic() - began >= silence and self._health.steady_seconds >= steady:
                    return True
        return False

    async def _on_question(self, message: Msg) -> None:
        if (name := message.subject.rpartition(".")[2]) in self._held:
            await self._bus.hint(f"{_ANSWERS}.{name}")
