"""What every request passes through: Host and Origin are checked, headers set, and it is counted.

These checks hold with no tokens set too. An anonymous caller is then a planner, and any web page
that the planner opens can send requests to this machine.
"""

import asyncio
import re
import time
from http import HTTPMethod

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridwright.gateway import metrics
from gridwright.gateway.config import GatewayConfig
from gridwright.gateway.errors import HttpError
from gridwright.gateway.public_url import HOST, origin_of
from gridwright.tables.findings import quote

SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
PROBES = ("/healthz", "/readyz")
"""A load balancer asks for these by any address, and with no token."""
_LOOPBACK_HOSTS = ("localhost", "127.0.0.1", "[::1]")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; frame-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    # Under "no-referrer", a browser would send our own forms with the origin "null".
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    def __init__(self, app: ASGIApp, config: GatewayConfig) -> None:
        self._app = app
        self._public = config.public_url
        hosts = (*_LOOPBACK_HOSTS, *config.allowed_hosts, self._public.host)
        self._hosts = {_host_name(host) for host in hosts}
        # Without TLS of its own, the gateway may stand behind a proxy that has it.
        self._schemes = ("https",) if config.uses_tls else ("http", "https")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began, status = time.perf_counter(), 0

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if "location" in headers:
                    headers["location"] = self._public.link(headers["location"])
            await send(message)

        scope["path"] = self._public.route_path(scope["path"])
        is_probe = scope["path"] in PROBES
        refusal = None if is_probe else self._refusal(scope["method"], Headers(scope=scope))
        try:
            await (refusal.response() if refusal else self._app)(scope, receive, send_with_headers)
        except asyncio.CancelledError:  # The time to drain is over.
            if status:
                raise
            stopping = HttpError(503, "the gateway is stopping; send the request again")
            await stopping.response()(scope, receive, send_with_headers)
        finally:
            # Labels come from fixed sets, or a caller could make any number of series.
            route = getattr(scope.get("route"), "path_format", "other")
            method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
            metrics.REQUESTS.labels(method, route, status or 500).inc()
            metrics.REQUEST_SECONDS.labels(route).observe(time.perf_counter() - began)

    def _refusal(self, method: str, headers: Headers) -> HttpError | None:
        host = headers.get("host", "").lower()
        if not HOST.fullmatch(host) or _host_name(host) not in self._hosts:
            return HttpError(400, f"the Host {quote(host)} is not among the --allowed-hosts")
        if method in SAFE_METHODS:
            return None
        origin = headers.get("origin")
        if origin is not None and not self._is_own(origin.lower(), host):
            return HttpError(403, f"a page from the Origin {quote(origin)} may not send this")
        if headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return HttpError(403, "a page from another Origin may not send this")
        return None

    def _is_own(self, origin: str, host: str) -> bool:
        scheme, _, rest = origin.partition("://")
        origin = origin_of(scheme, rest)
        if origin == self._public.origin:
            return True
        is_through_proxy = host in (self._public.host, _host_name(self._public.host))
        return not is_through_proxy and origin in [origin_of(s, host) for s in self._schemes]


def _host_name(host: str) -> str:
    return re.sub(r":[0-9]+$", "", host.strip().lower())
