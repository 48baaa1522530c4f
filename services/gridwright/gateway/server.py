"""The life of a gateway process: listen, answer, and drain on SIGTERM."""

import logging
import signal
import socket
import ssl
from types import FrameType

import uvicorn

from gridwright.gateway.app import application
from gridwright.gateway.config import GatewayConfig
from gridwright.gateway.metrics import REGISTRY
from gridwright.gateway.visit import Gateway
from gridwright.runtime import logs, metrics
from gridwright.runtime.config import require_secure
from gridwright.tables import InputError

log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, gateway: Gateway) -> None:
        super().__init__(config)
        self._gateway = gateway

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._gateway.is_draining = True
        super().handle_exit(sig, frame)


def serve(config: GatewayConfig) -> None:
    """Run a gateway in the foreground."""
    require_secure(config.listen, config.security)
    logs.configure("gateway")
    gateway = Gateway(config)
    server = _Server(_settings(gateway), gateway)
    listener = _listen(config.listen)
    try:
        probes = metrics.serve(
            config.metrics,
            lambda: server.started and not gateway.is_draining,
            lambda: None,
            REGISTRY,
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
    security = gateway.config.security
    settings = uvicorn.Config(
        application(gateway),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=round(gateway.config.idle_seconds),
        timeout_graceful_shutdown=max(round(gateway.config.drain_seconds), 1),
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
