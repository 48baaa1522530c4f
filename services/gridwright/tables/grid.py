"""A table as it was found, before its header or types are known, and the limits on its size."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MAX_FILE_BYTES = 128 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_ROWS = 2_000_000
MAX_CELLS = 12_000_000
MAX_JSON_DEPTH = 16


class Unreadable(Exception):
    """A file or sheet is refused as a whole."""


@dataclass(frozen=True)
class Broken:
    """A cell that holds no value, such as a spreadsheet's error."""

    reason: str


@dataclass
class Grid:
    """Cells are text, numbers, flags, dates, None or `Broken`; `lines` numbers the rows."""

    label: str
    rows: Sequence[Sequence[Any]]
    lines: Sequence[int]
    prefers_point: bool = True
    """Whether 1.234 is a decimal unless the table shows otherwise, as in plain CSV and JSON."""
    is_csv: bool = False
    header_is_first: bool = False


def normalise(name: object) -> str:
    """A name of a file, sheet, column or setting, whatever its case and spacing."""
    text = unicodedata.normalize("NFKC", str(name)).lower()
    return re.sub(r"[\s_\-\u200b\ufeff]+", "_", text).strip("_")


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        if path.stat().st_size > MAX_FILE_BYTES or len(data := file.read(MAX_FILE_BYTES + 1)) > (
            MAX_FILE_BYTES
        ):
            raise Unreadable(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MB")
    return data


def require_size(rows: int, cells: int) -> None:
    if rows > MAX_ROWS:
        raise Unreadable(f"it has about {rows:,} rows; the limit is {MAX_ROWS:,}")
    if cells > MAX_CELLS:
        raise Unreadable(f"it spans about {cells:,} cells; the limit is {MAX_CELLS:,}")
