"""How a gateway is set up. The `serve` command describes each field."""

from dataclasses import dataclass, field
from pathlib import Path

from gridwright.client import Client
from gridwright.gateway.public_url import PublicUrl
from gridwright.runtime.config import Config, Limits, Security

# Long enough to reach another replica, short enough to answer 503 before a caller gives up.
_RETRY_SECONDS = 3.0
_STALL_SECONDS = 30.0


@dataclass(frozen=True)
class GatewayConfig:
    server: str
    listen: str = Config.listen
    metrics: str = Config.metrics
    tls_ca: Path | None = None
    allowed_hosts: tuple[str, ...] = ()
    session_key: str = field(default="", repr=False)
    drain_seconds: float = Config.drain_seconds
    limits: Limits = field(default_factory=Limits)
    security: Security = field(default_factory=Security)
    public_url: PublicUrl = field(default_factory=PublicUrl)
    idle_seconds: float = 620.0

    @property
    def uses_tls(self) -> bool:
        return self.security.tls_certificate is not None

    @property
    def max_upload_bytes(self) -> int:
        return self.limits.max_upload_mb * 2**20

    @property
    def stall_seconds(self) -> float:
        return stall_seconds(self.idle_seconds)

    def connect(self) -> Client:
        """A client of the services that has no token; each request brings its own."""
        return Client(self.server, tls_ca=self.tls_ca, retry_seconds=_RETRY_SECONDS).acting_as(None)


def stall_seconds(idle_seconds: float) -> float:
    """How long a request's head may take, and how long its body may pause."""
    return min(_STALL_SECONDS, idle_seconds)
