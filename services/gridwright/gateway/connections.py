"""HTTP connections that do not stay open for a caller who has fallen silent.

Uvicorn times only the pause after a response, and any byte stops that clock for good.
"""

import asyncio
from typing import Any

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

from gridwright.gateway.config import stall_seconds


class TimedConnection(H11Protocol):
    _timer: asyncio.TimerHandle | None = None
    _is_midway = False
    """In a request's head, or in a body that has been answered already."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._set_timer()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        self._set_timer()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._set_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_timer()

    def _set_timer(self) -> None:
        if self.cycle and not self.cycle.response_complete:
            self._stop_timer()  # The application has the request, and times its body.
        elif self.cycle and self.conn.their_state is h11.IDLE and not self.conn.trailing_data[0]:
            self._close_after(self.timeout_keep_alive)
        elif not self._is_midway:
            self._close_after(stall_seconds(self.timeout_keep_alive))
            self._is_midway = True

    def _close_after(self, seconds: float) -> None:
        self._stop_timer()
        self._timer = self.loop.call_later(seconds, self.transport.close)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._is_midway = None, False
