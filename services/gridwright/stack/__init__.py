"""The whole system on one machine: an embedded NATS server and the four services."""

from gridwright.stack.supervisor import Stack

__all__ = ["Stack"]
