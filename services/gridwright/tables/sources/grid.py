"""A table as it was found, before its header or types are known, and the limits on its size."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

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


class Merged(Broken):
    """A cell that is hidden under another."""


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
    is_ours: bool = False
    """Whether we wrote it, so that it has decimal points whatever the options say."""
    hidden_rows: Collection[int] = ()
    """The places of the rows that a spreadsheet does not show."""
    hidden_columns: Collection[int] = ()


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and cell != cell)


def normalise(name: object) -> str:
    """A name of a file, sheet, column or setting, whatever its case and spacing."""
    text = unicodedata.normalize("NFKC", str(name)).lower()
    return re.sub(r"[\s_\-\u200b\ufeff]+", "_", text).strip("_")


def read_bytes(source: Path | IO[bytes], limit: int = MAX_FILE_BYTES) -> bytes:
    if not isinstance(source, Path):
        data = source.read(limit + 1)
    elif source.stat().st_size <= limit:
        with source.open("rb") as file:
            return read_bytes(file, limit)
    else:
        data = None
    if data is None or len(data) > limit:
        raise Unreadable(f"the file is larger than the limit of {limit // 2**20} MB")
    return data


def require_size(rows: int, cells: int) -> None:
    if rows > MAX_ROWS:
        raise Unreadable(f"it has about {rows:,} rows; the limit is {MAX_ROWS:,}")
    if cells > MAX_CELLS:
        raise Unreadable(f"it spans about {cells:,} cells; the limit is {MAX_CELLS:,}")
