"""Where callers reach the gateway, if a proxy stands between: a scheme, a host and a path prefix.

Routes, templates and redirects are written as if the gateway stood at the root of its host. The
prefix is taken off each request, and put on each `Location` and each link of a page, here alone.
"""

import re
from dataclasses import dataclass
from typing import Self

from gridwright.tables import InputError
from gridwright.tables.findings import quote

HOST = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9._-]+)(:[0-9]{1,5})?")
_URL = re.compile(
    rf"(?P<scheme>https?)://(?P<host>{HOST.pattern})(?P<prefix>(/(?!\.+(/|$))[\w.~-]+)*)/?",
    re.ASCII | re.IGNORECASE,
)
_USUAL_PORTS = {"http": ":80", "https": ":443"}
# Users' text is escaped, so it holds neither a tag nor a quotation mark.
_TAG = re.compile(r"<[a-z][^<>]*>")
_START_OF_LINK = re.compile(r'\s(?:href|src|action|formaction)="(?=/(?!/))')


@dataclass(frozen=True)
class PublicUrl:
    """All is empty if none was given."""

    scheme: str = ""
    host: str = ""
    prefix: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        if not text:
            return cls()
        if not (parts := _URL.fullmatch(text.strip())):
            raise InputError(
                f"--public-url: found {quote(text)}; must be http:// or https://, a host, and "
                "any port and plain path, such as https://plans.example.com/gridwright"
            )
        return cls(parts["scheme"].lower(), parts["host"].lower(), parts["prefix"])

    @property
    def origin(self) -> str:
        return origin_of(self.scheme, self.host) if self.host else ""

    def route_path(self, path: str) -> str:
        """A request's path without the prefix. A proxy may have taken that off already."""
        if path == self.prefix or path.startswith(f"{self.prefix}/"):
            return path.removeprefix(self.prefix) or "/"
        return path

    def link(self, address: str) -> str:
        is_own = address.startswith("/") and not address.startswith("//")
        return self.prefix + address if is_own else address

    def with_links(self, page: str) -> str:
        """HTML in which each link to a path of the gateway has the prefix."""
        if not self.prefix:
            return page
        return _TAG.sub(lambda tag: _START_OF_LINK.sub(rf"\g<0>{self.prefix}", tag[0]), page)


def origin_of(scheme: str, host: str) -> str:
    """As a browser writes it, which leaves out the scheme's usual port."""
    return f"{scheme}://{host.removesuffix(_USUAL_PORTS.get(scheme, ''))}"
