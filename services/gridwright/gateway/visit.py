"""Who is calling. The services say so: the gateway passes on each caller's own token."""

import asyncio
import base64
import contextlib
import functools
from collections.abc import Callable, Coroutine, Hashable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from starlette.requests import Request

from gridwright.client import Client
from gridwright.gateway.config import GatewayConfig
from gridwright.gateway.errors import HttpError
from gridwright.gateway.helper import Task
from gridwright.gateway.processes import Processes
from gridwright.gateway.sessions import Sessions
from gridwright.gateway.upstream import Upstream
from gridwright.runtime.auth import ANONYMOUS, Caller, Role, Tokens
from gridwright.runtime.contract import ENDED
from gridwright.runtime.errors import Refusal
from gridwright.v1.jobs_pb2 import Job
from gridwright.v1.result_pb2 import AlgorithmInfo

P = ParamSpec("P")
T = TypeVar("T")

_MAX_TOKEN_LENGTH = 2048


class Gateway:
    """What all requests share. None of it is lost if the process dies."""

    def __init__(self, config: GatewayConfig) -> None:
        self.config = config
        self.sessions = Sessions(config)
        self.upstream = Upstream(config)
        self.processes = Processes(config, self.upstream)
        self.is_draining = False
        self._tokens = Tokens(config.security)

    @property
    def trouble(self) -> str:
        """Why the gateway is not ready; empty if it is."""
        return "it is draining" if self.is_draining else self.upstream.trouble

    def token_of(self, request: Request) -> str | None:
        return self.login_of(request) or header_token(request)

    def login_of(self, request: Request) -> str | None:
        """The token of the request's login, unless its Authorization header has one of ours.

        A proxy with a login of its own passes that header on, and its password is no token.
        """
        if request.headers.get("authorization", "").lower().startswith("bearer"):
            return None
        if login := self.sessions.token(request):
            with contextlib.suppress(HttpError, Refusal):
                if self._tokens.admit(f"Bearer {header_token(request)}", Role.READER) != ANONYMOUS:
                    return None
        return login

    async def admit(self, request: Request, token: str | None, needed: Role) -> "Visit":
        if token and not (
            token.isascii() and token.isprintable() and len(token) <= _MAX_TOKEN_LENGTH
        ):
            raise HttpError(401, "the token is wrong")
        # With a tokens file, the gateway keeps its roles even in front of services that have none.
        listed = self._tokens.admit(f"Bearer {token}" if token else "", needed)
        client = self.upstream.client.acting_as(token or None)
        known = await self.upstream.caller(client)
        caller = Caller(known.name, min(listed.role, Role[known.role.upper()]))
        visit = Visit(self, request, token or None, caller, client)
        visit.require(needed)
        return visit

    def close(self) -> None:
        self.processes.close()
        self.upstream.close()


def header_token(request: Request) -> str | None:
    """From a Bearer header, or the password of a Basic one."""
    if "authorization" not in request.headers:
        return None
    scheme, _, credentials = request.headers["authorization"].partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip()
    if scheme.lower() != "basic":
        raise HttpError(401, "the Authorization header must be Bearer or Basic")
    try:
        return base64.b64decode(credentials.strip(), validate=True).decode().partition(":")[2]
    except ValueError:
        raise HttpError(401, "the Basic credentials are not valid base64") from None


@dataclass(frozen=True)
class Visit:
    """One admitted request, with a client that acts as its caller."""

    gateway: Gateway
    request: Request
    token: str | None
    caller: Caller
    client: Client

    def require(self, needed: Role) -> None:
        if self.caller.role < needed:
            role = self.caller.role.name.lower()
            raise HttpError(403, f"this call needs the {needed.name.lower()} role, not {role}")

    async def job(self, job_id: str) -> Job:
        return await self.call(self.client.jobs.get, job_id)

    async def ended_job(self, job_id: str) -> Job:
        if (job := await self.job(job_id)).state not in ENDED:
            raise HttpError(
                409, f"job {job.id} is {job.state}; it has no result until it has ended"
            )
        return job

    async def algorithms(self, problem: str) -> list[AlgorithmInfo]:
        """For each name that takes jobs, the version that takes most of them."""
        versions = await self.call(self.client.plugins.list, problem)
        by_share = sorted((v for v in versions if v.share), key=lambda version: version.share)
        leading = {version.algorithm.name: version.algorithm for version in by_share}
        return [leading[name] for name in sorted(leading)]

    async def call(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Call the client, which blocks, without holding up other requests."""
        return await self.gateway.upstream.call(functools.partial(function, *args, **kwargs))

    async def compute(self, task: Task[..., T], *arguments: Any) -> T:
        """Do slow work in a helper process, until the caller leaves. Read the body first."""
        return await self._while_present(self.gateway.processes.run(self.token, task, *arguments))

    async def finish(self, task: Task[..., T], *arguments: Any) -> T:
        """As `compute`, but to the end: for work that must not be left half done."""
        return await self.gateway.processes.run(self.token, task, *arguments)

    async def derive(self, task: Task[..., T], *arguments: Hashable, is_slow: bool = False) -> T:
        """As `compute`, but cached: for what follows from jobs that have ended, or instances."""
        processes = self.gateway.processes
        return await self._while_present(processes.cached(self.token, task, arguments, is_slow))

    async def _while_present(self, work: Coroutine[Any, Any, T]) -> T:
        async def departure() -> None:
            while (await self.request.receive())["type"] != "http.disconnect":
                pass

        working, leaving = asyncio.create_task(work), asyncio.create_task(departure())
        try:
            await asyncio.wait([working, leaving], return_when=asyncio.FIRST_COMPLETED)
            if not working.done():
                raise HttpError(400, "the connection closed before the answer")
            return working.result()
        finally:
            working.cancel()
            leaving.cancel()
