"""How a page is reached: who may see it, and what a form must carry."""

import hmac
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlencode

from starlette.datastructures import FormData
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from gridwright import problems
from gridwright.gateway import bodies
from gridwright.gateway.console.rendering import error_page, render_for
from gridwright.gateway.errors import HttpError, as_refusal
from gridwright.gateway.visit import Gateway, Visit
from gridwright.problems.base import Problem
from gridwright.runtime.auth import Role

Handler = Callable[..., Awaitable[Response]]
"""Takes the `Visit`, then the `Form` if it is a POST, and the path's parameters by name."""
H = TypeVar("H", bound=Handler)


@dataclass(frozen=True)
class Form:
    data: FormData

    def text(self, name: str) -> str:
        value = self.data.get(name, "")
        return value.strip() if isinstance(value, str) else ""

    def prefixed(self, prefix: str) -> dict[str, str]:
        """The texts of the fields whose names begin so, by the rest of their names."""
        return {n.removeprefix(prefix): self.text(n) for n in self.data if n.startswith(prefix)}


@dataclass(frozen=True)
class Page:
    method: str
    path: str
    role: Role
    handler: Handler
    takes_files: bool = False

    def route(self, gateway: Gateway) -> Route:
        async def answer(request: Request) -> Response:
            visit = None
            try:
                visit = await gateway.admit(request, gateway.token_of(request), Role.READER)
                visit.require(self.role)
                if self.method == "GET":
                    return await self.handler(visit, **request.path_params)
                return await self._post(visit)
            except Exception as error:
                refusal = as_refusal(error)
                if refusal.status != 401:
                    return error_page(gateway, request, refusal, visit)
                here = f"{request.url.path}?{request.url.query}".rstrip("?")
                return login_page(gateway, request, 401, here if self.method == "GET" else "/")

        return Route(self.path, answer, methods=[self.method])

    async def _post(self, visit: Visit) -> Response:
        limit = (
            visit.gateway.config.max_upload_bytes if self.takes_files else bodies.MAX_SMALL_BYTES
        )
        form = Form(await bodies.read_form(visit.request, limit))
        try:
            require_csrf_token(visit.gateway, visit.request, form)
            return await self.handler(visit, form, **visit.request.path_params)
        finally:
            await form.data.close()


class Site:
    """Collects pages. A GET needs the reader role unless told, and a POST the planner role."""

    def __init__(self) -> None:
        self.pages: list[Page] = []

    def get(self, path: str, role: Role = Role.READER) -> Callable[[H], H]:
        return self._adding("GET", path, role, takes_files=False)

    def post(self, path: str, *, takes_files: bool = False) -> Callable[[H], H]:
        return self._adding("POST", path, Role.PLANNER, takes_files)

    def _adding(self, method: str, path: str, role: Role, takes_files: bool) -> Callable[[H], H]:
        def add(handler: H) -> H:
            self.pages.append(Page(method, path, role, handler, takes_files))
            return handler

        return add


def require_csrf_token(gateway: Gateway, request: Request, form: Form) -> None:
    expected = gateway.sessions.csrf_token(request)
    if not hmac.compare_digest(form.text("csrf").encode(errors="replace"), expected.encode()):
        raise HttpError(403, "this form's CSRF token is missing or old; load its page again")


def login_page(
    gateway: Gateway, request: Request, status: int, next_path: str, fault: str = ""
) -> Response:
    return render_for(gateway, request, "login.html", status, None, next=next_path, fault=fault)


def see(path: str, **query: object) -> Response:
    return RedirectResponse(address(path, **query), 303)


def address(path: str, **query: object) -> str:
    """A path with those parameters that have a value."""
    given = urlencode({name: value for name, value in query.items() if value})
    return f"{path}?{given}" if given else path


async def all_problems(visit: Visit) -> list[Problem[Any, Any]]:
    """In a thread, since the first call imports them."""
    return await visit.call(lambda: [problems.get(name) for name in problems.NAMES])
