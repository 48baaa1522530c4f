"""A typed client for the services."""

from gridwright.client.client import Client
from gridwright.client.connection import ServiceError

__all__ = ["Client", "ServiceError"]
