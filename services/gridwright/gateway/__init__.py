"""The HTTP API and the web console: a stateless client of the four services."""

from gridwright.gateway.config import GatewayConfig
from gridwright.gateway.server import serve

__all__ = ["GatewayConfig", "serve"]
