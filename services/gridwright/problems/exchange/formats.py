"""Other tools' formats, which are known by their content."""

import importlib.util
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gridwright.problems.exchange.files import Text, read_bytes, refusal
from gridwright.tables import InputError

_HEAD_BYTES = 2**18
_LIBRARIES = {"grids": "pypowsybl", "pypsa": "pypsa", "opendss": "dss"}
"""The module that each extra brings."""


class Head(NamedTuple):
    """The start of a file. That of a folder is empty."""

    path: Path
    data: bytes
    text: str


@dataclass(frozen=True)
class Format:
    name: str
    matches: Callable[[Head], object]
    extra: str = ""
    """The extra of the package that it needs."""

    def require_extra(self, path: Path) -> None:
        if self.extra and importlib.util.find_spec(_LIBRARIES[self.extra]) is None:
            raise refusal(
                path,
                f"{self.name} needs the extra {self.extra}: pip install 'gridwright[{self.extra}]'",
            )


@dataclass(frozen=True)
class ExportRequest:
    into: Path
    """The file that the instance was imported from. It is only read."""
    given: Any
    """The instance's message."""
    changed: Any
    """The same, with the settings and edits of the run."""
    stage: str | None = None
    allows_differences: bool = False


class Exported(NamedTuple):
    """A plan in another tool's format."""

    content: bytes
    summary: str
    """What was added, such as "3 new circuits"."""


def having(*patterns: str) -> Callable[[Head], bool]:
    """Matches a text whose start has all these regular expressions."""
    return lambda head: all(re.search(pattern, head.text, re.MULTILINE) for pattern in patterns)


def recognise(path: Path, formats: Sequence[Format]) -> Format | None:
    """The first of these formats that a file or folder has."""
    data = b"" if path.is_dir() else read_bytes(path, _HEAD_BYTES)
    head = Head(path, data, Text(data).content)
    return next((known for known in formats if known.matches(head)), None)


def unknown_format(path: Path, formats: Sequence[Format], cause: str = "") -> InputError:
    names = ", ".join(known.name for known in formats)
    return InputError(
        f"{path}: {cause or 'its format is not known'}; this problem imports {names}, "
        "its own tables and example:NAME"
    )


def accept_differences(path: Path, differences: Sequence[str], *, is_allowed: bool) -> list[str]:
    """Refuse a file whose network is not the instance's; if that is allowed, give a warning."""
    if not differences:
        return []
    shown = "; ".join(differences[:3])
    if len(differences) > 3:
        shown += f"; and {len(differences) - 3:,} more differences"
    if not is_allowed:
        raise refusal(
            path,
            f"the instance did not come from this file: {shown}. Give the file that was imported. "
            "If it is that one, and the tables were edited since, add --allow-differences",
        )
    return [f"the file differs from the network that was planned: {shown}"]
