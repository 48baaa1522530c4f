"""A route of the API, declared once for the router and for the OpenAPI document."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from google.protobuf.message import Message
from starlette.responses import Response

from gridwright.runtime.auth import Role
from gridwright.v1.http_pb2 import HttpNoQuery

Handler = Callable[..., Awaitable[Response]]
"""Takes the `Visit`, and the parameters of the path and the query by name."""
Schema = type[Message] | list[type[Message]] | dict[str, Any]
"""A message, a list of such messages, or a JSON Schema."""
Content = Mapping[str, Schema]
"""The schema of each media type."""
H = TypeVar("H", bound=Handler)

JSON = "application/json"


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    role: Role
    responses: Mapping[int, tuple[str, Content]]
    """What each status of success means, and its content."""
    query: type[Message] = HttpNoQuery
    body: Content = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    """The optional request headers, and what each is for."""


class Api:
    """Collects operations. The first line of a handler's docstring is its summary."""

    def __init__(self) -> None:
        self.operations: list[tuple[Operation, Handler]] = []

    def route(self, operation: Operation) -> Callable[[H], H]:
        def add(handler: H) -> H:
            self.operations.append((operation, handler))
            return handler

        return add
