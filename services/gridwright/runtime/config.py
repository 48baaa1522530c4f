"""How a service is set up. The `serve` command describes each field."""

from dataclasses import dataclass, field
from pathlib import Path

from gridwright.runner.limits import DEFAULT_MEMORY_MB
from gridwright.runtime.contract import is_loopback
from gridwright.tables import InputError


@dataclass(frozen=True)
class BusConfig:
    urls: str = field(repr=False)
    credentials: Path | None = None
    ca: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    storage_mb: int | None = None


@dataclass(frozen=True)
class Limits:
    max_queue: int = 100_000
    max_upload_mb: int = 256
    max_time_limit: float = 86_400.0
    max_threads: int = 64
    max_attempts: int = 5
    memory_mb: int = DEFAULT_MEMORY_MB
    verify_seconds: float = 120.0


@dataclass(frozen=True)
class Security:
    tokens_file: Path | None = None
    admin_token: str = field(default="", repr=False)
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    allow_insecure: bool = False


@dataclass(frozen=True)
class Config:
    service: str
    bus: BusConfig
    listen: str = "127.0.0.1:0"
    advertise: str | None = None
    metrics: str = "127.0.0.1:0"
    slots: int | None = None
    lease_seconds: float = 15.0
    drain_seconds: float = 10.0
    keep_jobs_days: float = 30.0
    limits: Limits = Limits()
    security: Security = Security()


def require_secure(listen: str, security: Security) -> None:
    """Refuse to listen beyond loopback without tokens and TLS, unless that is asked for."""
    if bool(security.tls_certificate) != bool(security.tls_key):
        raise InputError("TLS needs both --tls-cert and --tls-key")
    is_secure = security.tokens_file and security.tls_certificate
    if not (is_loopback(listen) or is_secure or security.allow_insecure):
        raise InputError(
            f"{listen} is not a loopback address, so it needs tokens (--tokens-file) and "
            "TLS (--tls-cert, --tls-key); pass --allow-insecure to do without"
        )
