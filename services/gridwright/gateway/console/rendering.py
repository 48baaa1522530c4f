"""Templates, what every one of them may use, and the static files."""

import hashlib
import mimetypes
import secrets
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from google.protobuf.timestamp_pb2 import Timestamp
from markupsafe import Markup
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from gridwright.gateway.errors import HttpError, headers_of
from gridwright.gateway.sessions import SESSION_COOKIE
from gridwright.gateway.visit import Gateway, Visit
from gridwright.problems.display import format_value
from gridwright.problems.wording import counted
from gridwright.runtime.auth import Role

_HEADINGS = {
    400: "That did not work",
    403: "You may not do this",
    404: "Not found",
    409: "Not now",
    413: "That is too large",
    429: "The queue is full",
    502: "A service has failed",
    503: "A service is away",
}
# Messages are shared with the command line, whose flags are fields here.
_FLAG_WORDS = {"--edit ": "the change ", "--pin ": "the pin ", "--vary ": "", "--set: ": ""}


def render(visit: Visit, template: str, status: int = 200, **context: Any) -> Response:
    return render_for(visit.gateway, visit.request, template, status, visit, **context)


def render_for(
    gateway: Gateway,
    request: Request,
    template: str,
    status: int,
    visit: Visit | None,
    **context: Any,
) -> Response:
    """A page, for a caller who may not have been admitted."""
    page = _environment().get_template(template)
    text = page.render(
        user=visit and visit.caller,
        may_plan=bool(visit and visit.caller.role >= Role.PLANNER),
        is_signed_in=bool(visit and visit.token and SESSION_COOKIE in request.cookies),
        csrf=gateway.sessions.csrf_token(request),
        once=secrets.token_hex(16),
        **context,
    )
    text = gateway.config.public_url.with_links(text)
    response = HTMLResponse(text.encode(errors="replace"), status, headers_of(status))
    gateway.sessions.keep_csrf_nonce(request, response)
    return response


def error_page(
    gateway: Gateway, request: Request, error: HttpError, visit: Visit | None = None
) -> Response:
    heading = _HEADINGS.get(error.status, "Something went wrong")
    return render_for(
        gateway, request, "error.html", error.status, visit, heading=heading, error=error
    )


async def static_file(request: Request) -> Response:
    """Its address holds a digest of its content, so a browser may keep it for good."""
    if (name := request.path_params["name"]) not in _static_files():
        return HttpError(404, "there is no such file").response()
    headers = {"Cache-Control": "max-age=31536000, immutable"}
    return Response(_static_files()[name], 200, headers, mimetypes.guess_type(name)[0])


def sentence(message: object) -> str:
    text = str(message)
    for flag, words in _FLAG_WORDS.items():
        text = text.replace(flag, words)
    # A message that starts with a name keeps that as it was written.
    is_word = text.partition(" ")[0].isalpha()
    return (text[:1].upper() + text[1:] if is_word else text) + "." * (text[-1:] not in ".?")


def moment(time: Timestamp) -> Markup:
    """The script puts this in the reader's own time zone."""
    text = f"{time.ToDatetime():%d %b, %H:%M} UTC"
    return Markup('<time datetime="{}">{}</time>').format(time.ToJsonString(), text)


@cache
def _static_files() -> dict[str, bytes]:
    folder = resources.files(__package__) / "static"
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@cache
def _static_address(name: str) -> str:
    return f"/static/{name}?v={hashlib.sha256(_static_files()[name]).hexdigest()[:12]}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gridwright.gateway.console"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        auto_reload=False,
    )
    environment.globals["static"] = _static_address
    environment.filters |= {
        "counted": counted,
        "moment": moment,
        "number": format_value,
        "sentence": sentence,
    }
    return environment
