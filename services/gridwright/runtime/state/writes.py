"""Notes every write that NATS refuses or leaves unanswered, and tells the other processes.

After a write error on its disk, NATS answers no write to that one stream until it is restarted,
while reads and all other streams go on. So no single probe shows that jobs can flow.
"""

import contextlib
import math
import time
from typing import Any

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext, api
from nats.js import errors as js_errors

from gridwright.runtime import metrics
from gridwright.runtime.contract import STORE_IS_FULL
from gridwright.runtime.errors import StoreFull

_UNANSWERED = "gridwright.hints.unanswered"
_ACCOUNT_LIMIT, _SERVER_LIMIT, _STORE_FAILED = 10002, 10023, 10077
_REFUSAL_SECONDS = 5.0
"""A store on its limit takes a small write now and then, so a refusal counts for this long."""


class WatchedJetStream(JetStreamContext):
    """A store is the first two parts of a subject, such as "$KV.gridwright_jobs"."""

    def __init__(self, client: Client, timeout: float) -> None:
        super().__init__(client, timeout=timeout)
        self.unanswered: dict[str, float] = {}
        """When each store last left a write unanswered, unless it has taken one since."""
        self.diagnosis = ""
        """The cause to give for a write that times out."""
        self._refusal, self._refused_at = "", -math.inf

    @property
    def refusal(self) -> str:
        """Why NATS has just refused a write for lack of room, if it has."""
        return self._refusal if time.monotonic() - self._refused_at < _REFUSAL_SECONDS else ""

    async def listen(self) -> None:
        """Learn of the writes that other processes wait for in vain."""

        async def on_message(message: Msg) -> None:
            self.unanswered[message.data.decode()] = time.monotonic()

        await self._nc.subscribe(_UNANSWERED, cb=on_message)

    async def publish(self, subject: str, *arguments: Any, **options: Any) -> api.PubAck:
        if not self._nc.is_connected:  # The client would keep the write, and send it much later.
            raise ConnectionError("there is no connection")
        store = ".".join(subject.split(".")[:2])
        try:
            acknowledgement = await super().publish(subject, *arguments, **options)
        except TimeoutError:
            metrics.WRITE_FAILURES.labels("unanswered").inc()
            self.unanswered[store] = time.monotonic()
            with contextlib.suppress(nats.errors.Error):
                await self._nc.publish(_UNANSWERED, store.encode())
            raise TimeoutError(self.diagnosis or "a write got no answer") from None
        except js_errors.APIError as error:
            if not (limit := _limit_reached(error)):
                raise
            metrics.WRITE_FAILURES.labels("refused").inc()
            self._refused_at = time.monotonic()
            self._refusal = f"{STORE_IS_FULL}: {limit} is reached ({error.description})"
            raise StoreFull(self._refusal) from None
        self.unanswered.pop(store, None)
        return acknowledgement


def _limit_reached(error: js_errors.APIError) -> str:
    if error.err_code == _STORE_FAILED and "exceeded" in (error.description or ""):
        return "the max_bytes of a stream"
    limits = {_SERVER_LIMIT: "its max_file_store", _ACCOUNT_LIMIT: "the account's storage limit"}
    return limits.get(error.err_code or 0, "")
