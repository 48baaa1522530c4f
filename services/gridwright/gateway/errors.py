"""Every failure as an HTTP status with its cause, written as an RFC 9457 problem."""

import dataclasses
import json
import logging
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any

from starlette.responses import JSONResponse

from gridwright.client import ServiceError
from gridwright.runtime.contract import STORE_IS_FULL
from gridwright.runtime.errors import Refusal
from gridwright.tables import Finding, InputError

log = logging.getLogger(__name__)

PROBLEM_TYPE = "application/problem+json"
_STATUSES = {
    "INVALID_ARGUMENT": 400,
    "OUT_OF_RANGE": 400,
    "UNAUTHENTICATED": 401,
    "PERMISSION_DENIED": 403,
    "NOT_FOUND": 404,
    "ALREADY_EXISTS": 409,
    "FAILED_PRECONDITION": 409,
    "RESOURCE_EXHAUSTED": 429,
    "UNAVAILABLE": 503,
    "DEADLINE_EXCEEDED": 503,
}
_RETRY_AFTER = {"Retry-After": "5"}
_HEADERS = {
    401: {"WWW-Authenticate": 'Bearer realm="Gridwright"'},
    408: {"Connection": "close"},
    415: {"Accept-Encoding": "gzip"},
    429: _RETRY_AFTER,
    503: _RETRY_AFTER,
}


class Json(JSONResponse):
    def render(self, content: Any) -> bytes:
        """As ASCII, since a message may quote input that is not valid Unicode."""
        return json.dumps(content, allow_nan=False).encode() + b"\n"


class HttpError(Exception):
    """A refusal with its status. It can be pickled, so a helper process may raise it."""

    def __init__(
        self,
        status: int,
        detail: str,
        errors: Sequence[Finding] = (),
        warnings: Sequence[Finding] = (),
    ) -> None:
        super().__init__(status, detail, errors, warnings)
        self.status, self.detail = status, detail
        self.errors, self.warnings = errors or [Finding(detail)], warnings

    @property
    def title(self) -> str:
        return HTTPStatus(self.status).phrase

    def response(self) -> Json:
        content = {
            "type": "about:blank",
            "title": self.title,
            "status": self.status,
            "detail": self.detail,
            "errors": [dataclasses.asdict(finding) for finding in self.errors],
            "warnings": [dataclasses.asdict(finding) for finding in self.warnings],
        }
        return Json(content, self.status, headers_of(self.status), PROBLEM_TYPE)


def headers_of(status: int) -> dict[str, str]:
    """What HTTP wants a response of this status to say, be it a problem or a page."""
    return _HEADERS.get(status, {})


def foreseen(error: Exception) -> HttpError | None:
    """The refusal that an exception stands for, or None if it is a fault of the gateway."""
    if isinstance(error, HttpError):
        return error
    if isinstance(error, InputError):
        status = _STATUSES[getattr(error, "code", "INVALID_ARGUMENT")]
        first, *rest = error.findings
        detail = f"{first} (and {len(rest)} more)" if rest else str(first)
        return HttpError(status, detail, error.findings, error.warnings)
    if isinstance(error, ServiceError):
        detail = str(error).removeprefix(f"{error.code}: ")
        is_store_full = STORE_IS_FULL in detail  # Unlike a full queue, waiting may not help.
        return HttpError(503 if is_store_full else _STATUSES.get(error.code, 502), detail)
    if isinstance(error, Refusal):
        return HttpError(_STATUSES[error.code.name], str(error))
    return None


def as_refusal(error: Exception) -> HttpError:
    """As `foreseen`, but a fault of the gateway is logged, and its caller learns no more of it."""
    if refusal := foreseen(error):
        return refusal
    log.error("a request failed", exc_info=error)
    return HttpError(500, f"{type(error).__name__}; the gateway's log says more")
