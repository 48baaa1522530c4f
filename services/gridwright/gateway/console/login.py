"""Signing in and out."""

import re

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from gridwright.gateway import bodies
from gridwright.gateway.api.messages import parse_body
from gridwright.gateway.console.rendering import error_page, sentence
from gridwright.gateway.console.site import Form, login_page, require_csrf_token, see
from gridwright.gateway.errors import HttpError, as_refusal
from gridwright.gateway.visit import Gateway, header_token
from gridwright.runtime.auth import Role
from gridwright.v1.http_pb2 import HttpLogin

# A browser reads "//host" and "/\host" as another site.
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")


def routes(gateway: Gateway) -> list[Route]:
    async def show(request: Request) -> Response:
        return login_page(gateway, request, 200, "/")

    async def sign_in(request: Request) -> Response:
        """There is no session yet for a CSRF token to belong to; the Origin check guards this."""
        is_form, next_path = "form" in request.headers.get("content-type", ""), "/"
        try:
            if is_form:
                form = Form(await bodies.read_form(request))
                await form.data.close()
                token = form.text("token")
                next_path = form.text("next") if _OWN_PATH.fullmatch(form.text("next")) else "/"
            else:
                body = await bodies.read_small(request)
                token = parse_body(body, HttpLogin)["token"] if body else ""
            if not token:
                token = header_token(request) or ""
            if not token:
                raise HttpError(401, "no token was given")
            await gateway.admit(request, token, Role.READER)
        except Exception as error:
            refusal = as_refusal(error)
            if "text/html" not in request.headers.get("accept", ""):
                return refusal.response()
            fault = sentence(refusal.detail.partition(";")[0])
            return login_page(gateway, request, refusal.status, next_path, fault)
        response = see(next_path) if is_form else Response(status_code=204)
        gateway.sessions.begin(response, token)
        return response

    async def sign_out(request: Request) -> Response:
        try:
            form = Form(await bodies.read_form(request))
            await form.data.close()
            if gateway.sessions.token(request):
                require_csrf_token(gateway, request, form)
        except Exception as error:
            return error_page(gateway, request, as_refusal(error))
        gateway.sessions.end(response := see("/login"))
        return response

    return [
        Route("/login", show),
        Route("/login", sign_in, methods=["POST"]),
        Route("/logout", sign_out, methods=["POST"]),
    ]
