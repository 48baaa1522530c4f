"""Other tools' files, read within limits, and text that can be added to without other changes."""

import bisect
import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from gridwright.tables import Finding, InputError
from gridwright.tables.sources.grid import MAX_FILE_BYTES

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_ROOT: ContextVar[Path | None] = ContextVar("root", default=None)


def refusal(path: Path, message: str) -> InputError:
    return InputError([Finding(message, path.name)])


@contextmanager
def confined_to(folder: Path | None) -> Iterator[None]:
    """Refuse every file outside this folder, as an upload needs. None allows all."""
    token = _ROOT.set(folder.resolve() if folder else _ROOT.get())
    try:
        yield
    finally:
        _ROOT.reset(token)


def is_allowed(path: Path) -> bool:
    root = _ROOT.get()
    return root is None or path.resolve().is_relative_to(root)


def check_size(path: Path, size: int, limit: int = MAX_FILE_BYTES, what: str = "it") -> None:
    if size > limit:
        raise refusal(
            path, f"{what} is too large, at {size / 2**20:,.0f} MB; the limit is {limit >> 20} MB"
        )


def read_bytes(path: Path, count: int | None = None) -> bytes:
    """A whole file, or its first bytes."""
    if not is_allowed(path):
        raise refusal(path, "it lies outside the upload")
    try:
        if path.exists() and not path.is_file():
            raise refusal(path, "it is not a file")
        if count is None:
            check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


class Edit(NamedTuple):
    """New text in place of a span of `Text.content`."""

    start: int
    end: int
    text: str


class Text:
    """A text file. `content` has plain line ends; `edited` keeps the file's own, and its code."""

    def __init__(self, data: bytes) -> None:
        self._mark = next((mark for mark in _BYTE_ORDER_MARKS if data.startswith(mark)), b"")
        self._encoding = _BYTE_ORDER_MARKS.get(self._mark, "utf-8")
        data = data.removeprefix(self._mark)
        try:
            self._written = data.decode(self._encoding)
        except UnicodeDecodeError:
            if self._encoding == "utf-8":
                self._encoding = "latin-1"
            self._written = data.decode(self._encoding, "replace")
        self.content = self._written.replace("\r\n", "\n").replace("\r", "\n")

    @classmethod
    def read(cls, path: Path) -> "Text":
        return cls(read_bytes(path))

    def edited(self, edits: Iterable[Edit]) -> bytes:
        """The file with these edits, which must not overlap, and all its other bytes."""
        pairs = re.finditer("\r\n", self._written)
        shortened = [match.start() - count for count, match in enumerate(pairs)]
        line_end = re.search("\r\n?|\n|$", self._written)
        assert line_end is not None
        parts = []
        done = 0
        for edit in sorted(edits, key=lambda edit: edit.start):
            start, end = (at + bisect.bisect_left(shortened, at) for at in edit[:2])
            parts += [self._written[done:start], edit.text.replace("\n", line_end[0] or "\n")]
            done = end
        parts.append(self._written[done:])
        return self._mark + "".join(parts).encode(self._encoding, "replace")
