"""What the user may say to settle a file that can be read in two ways."""

import codecs
import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from gridwright.tables.errors import InputError

Mark = Literal["point", "comma"]


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    decimal: Mark | None = None
    dates: Literal["day-first", "month-first"] | None = None
    strict: bool = False
    """Refuse an input that has any warning."""
    files: Mapping[str, Path] = field(default_factory=dict, hash=False)
    """Files that are part of the instance, by field: `{"roads": Path("town.osm.pbf")}`."""
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    """The header of each column that has another, or a sum: `{"kwh": "day+night"}`."""

    def __post_init__(self) -> None:
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {self.encoding!r}; try cp1252 or utf-8") from None


_CURRENT: ContextVar[ReadOptions | None] = ContextVar("read_options", default=None)


@contextlib.contextmanager
def reading(options: ReadOptions) -> Iterator[None]:
    """Read every file within this block under these options."""
    token = _CURRENT.set(options)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def current() -> ReadOptions:
    return _CURRENT.get() or ReadOptions()
