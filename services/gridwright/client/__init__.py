"""A typed client for the services."""

from gridwright.client.client import Client
from gridwright.client.connection import ServiceError
from gridwright.client.engine import RemoteEngine
from gridwright.client.jobs import job_to_json

__all__ = ["Client", "RemoteEngine", "ServiceError", "job_to_json"]
