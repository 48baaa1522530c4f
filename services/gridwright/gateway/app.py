"""The ASGI application: the API and the console, behind the guard."""

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Match, Route
from starlette.types import ASGIApp

from gridwright.gateway import api, console
from gridwright.gateway.errors import HttpError
from gridwright.gateway.guard import PROBES, Guard
from gridwright.gateway.visit import Gateway
from gridwright.tables.findings import quote


def application(gateway: Gateway) -> ASGIApp:
    async def probe(request: Request) -> Response:
        if request.scope["path"] == "/readyz" and (trouble := gateway.trouble):
            return PlainTextResponse(f"503 Service Unavailable\n{trouble}\n", 503)
        return PlainTextResponse("200 OK\n")

    probes = [Route(path, probe) for path in PROBES]
    routes = [*api.routes(gateway), *console.routes(gateway), *probes]

    async def no_route(request: Request, error: Exception) -> Response:
        path = quote(request.scope["path"])
        near = [route for route in routes if route.matches(request.scope)[0] == Match.PARTIAL]
        methods = ", ".join(sorted({method for route in near for method in route.methods or ()}))
        if methods:
            refusal = HttpError(405, f"the path {path} takes only {methods}")
        else:
            refusal = HttpError(404, f"nothing is at the path {path}; /openapi.json lists the API")
        if "text/html" in request.headers.get("accept", "") and not methods:
            return console.error_page(gateway, request, refusal)
        response = refusal.response()
        if methods:
            response.headers["Allow"] = methods
        return response

    app = Starlette(routes=routes, exception_handlers={HTTPException: no_route})
    app.router.redirect_slashes = False
    app.state.config = gateway.config
    return Guard(app, gateway.config)
