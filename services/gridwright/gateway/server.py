"""The life of a gateway process: listen, answer, and drain on SIGTERM."""

import asyncio
import logging
import math
import signal
import socket
import ssl
import tempfile
from pathlib import Path
from types import FrameType

import uvicorn

from gridwright.gateway import scratch
from gridwright.gateway.app import application
from gridwright.gateway.config import GatewayConfig
from gridwright.gateway.connections import TimedConnection
from gridwright.gateway.metrics import READY, REGISTRY
from gridwright.gateway.visit import Gateway
from gridwright.runtime import logs, metrics
from gridwright.runtime.config import require_secure
from gridwright.tables import InputError

log = logging.getLogger(__name__)

_NOTICE_SHARE, _MAX_NOTICE_SECONDS = 0.2, 5
"""Of the drain: the port stays open and says "not ready", so that a balancer can turn away."""
_LAST_WORDS_SECONDS = 1
"""After the drain, for telling the requests that are left."""


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, gateway: Gateway) -> None:
        super().__init__(config)
        self._gateway = gateway

    async def main_loop(self) -> None:
        probing = asyncio.create_task(self._gateway.upstream.keep_probing())
        await super().main_loop()
        probing.cancel()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        def give_up() -> None:
            for request in self.server_state.tasks:
                request.cancel()

        asyncio.get_running_loop().call_later(self._gateway.config.drain_seconds, give_up)
        await super().shutdown(sockets)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._gateway.is_draining = True
        super().handle_exit(sig, frame)


def serve(config: GatewayConfig) -> None:
    """Run a gateway in the foreground."""
    require_secure(config.listen, config.security)
    logs.configure("gateway")
    scratch.sweep(Path(tempfile.gettempdir()))
    gateway = Gateway(config)
    READY.set_function(lambda: not gateway.trouble)
    server = _Server(_settings(gateway), gateway)
    listener = _listen(config.listen)
    try:
        probes = metrics.serve(
            config.metrics,
            lambda: not gateway.trouble,
            lambda: None,
            REGISTRY,
            lambda: gateway.trouble,
        )
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot serve metrics on {config.metrics}: {error}") from None
    # After it has drained, uvicorn raises the signal again for the handler that was there before.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    address = f"{config.listen.rpartition(':')[0]}:{listener.getsockname()[1]}"
    log.info("ready: http%s://%s, metrics on %s", "s" * config.uses_tls, address, probes)
    try:
        server.run([listener])
    finally:
        gateway.close()


def _settings(gateway: Gateway) -> uvicorn.Config:
    security, drain_seconds = gateway.config.security, gateway.config.drain_seconds
    notice_seconds = min(round(_NOTICE_SHARE * drain_seconds), _MAX_NOTICE_SECONDS)
    settings = uvicorn.Config(
        application(gateway),
        lifespan="off",
        http=TimedConnection,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=round(gateway.config.idle_seconds),
        timeout_lame_duck=notice_seconds,
        timeout_graceful_shutdown=math.ceil(drain_seconds - notice_seconds) + _LAST_WORDS_SECONDS,
        ssl_certfile=security.tls_certificate,
        ssl_keyfile=security.tls_key,
    )
    try:
        settings.load()
    except ssl.SSLError as error:
        raise InputError(f"--tls-cert and --tls-key cannot be used: {error}") from None
    return settings


def _listen(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot listen on {address}: {error}") from None
    # Connections inherit this. Without it, a response on a kept connection waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
