"""A typed client for the services."""

from gridwright.client.client import Client
from gridwright.client.connection import ServiceError
from gridwright.client.jobs import job_to_json

__all__ = ["Client", "ServiceError", "job_to_json"]
