"""The JSON API under /v1, and its OpenAPI document."""

from collections.abc import Awaitable, Callable
from functools import cache
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from gridwright.gateway.api import instances, jobs, openapi
from gridwright.gateway.api.messages import parse_query
from gridwright.gateway.api.operation import JSON, Api, Handler, Operation
from gridwright.gateway.errors import HttpError, Json, as_refusal
from gridwright.gateway.guard import SAFE_METHODS
from gridwright.gateway.visit import Gateway, Visit
from gridwright.runtime.auth import Role

_api = Api()


@_api.route(
    Operation(
        "GET", "/openapi.json", Role.READER, {200: ("OpenAPI 3.1.", {JSON: {"type": "object"}})}
    )
)
async def describe_api(visit: Visit) -> Response:
    """This document."""
    public = visit.gateway.config.public_url
    servers = {"servers": [{"url": public.origin + public.prefix}]} if public.host else {}
    return Json(await run_in_threadpool(document) | servers)


OPERATIONS = [*_api.operations, *instances.api.operations, *jobs.api.operations]


@cache
def document() -> dict[str, Any]:
    return openapi.document(OPERATIONS)


def routes(gateway: Gateway) -> list[Route]:
    return [
        Route(operation.path, _endpoint(gateway, operation, handler), methods=[operation.method])
        for operation, handler in OPERATIONS
    ]


def _endpoint(
    gateway: Gateway, operation: Operation, handler: Handler
) -> Callable[[Request], Awaitable[Response]]:
    async def answer(request: Request) -> Response:
        try:
            token = gateway.token_of(request)
            visit = await gateway.admit(request, token, operation.role)
            # The guard has checked any Origin, so with one, a login is used by our own pages.
            is_vouched_for = request.method in SAFE_METHODS or "origin" in request.headers
            if not is_vouched_for and gateway.login_of(request):
                raise HttpError(403, "a login's cookie alone may not do this; send the token")
            query = parse_query(request.query_params, operation.query)
            return await handler(visit, **request.path_params, **query)
        except Exception as error:
            response = as_refusal(error).response()
            if response.status_code == 401:
                response.headers.append("WWW-Authenticate", 'Basic realm="Gridwright"')
            return response

    return answer
