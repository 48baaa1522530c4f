"""Reads a long CSV or Parquet file by columns, without an object for each cell."""

import csv
import io
import itertools
import warnings
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridwright.tables.sources import layout, text_files
from gridwright.tables.sources.coded import Coded, CodedGrid, Lines
from gridwright.tables.sources.grid import MAX_FILE_BYTES, Grid, Unreadable, is_blank

MIN_BYTES = 2**18
"""A smaller file is read row by row, which tells more of what is wrong with it."""
MAX_CELLS = 100_000_000
_CELLS_AT_ONCE = 6_000_000


def read(
    path: Path, label: str, known: Collection[str], warn: Callable[[str], None]
) -> CodedGrid | None:
    """None for a file that is better read row by row."""
    suffix, size = path.suffix.lower(), path.stat().st_size
    if size < MIN_BYTES or suffix not in (".csv", ".tsv", ".txt", ".parquet"):
        return None
    try:
        return _parquet(path, label) if suffix == ".parquet" else _csv(path, label, known, warn)
    except (ValueError, TypeError, ImportError, NotImplementedError, csv.Error, Warning) as error:
        if size <= MAX_FILE_BYTES // 4:
            return None
        raise Unreadable(f"it cannot be read: {str(error).strip()}") from None


def _csv(path: Path, label: str, known: Collection[str], warn: Callable[[str], None]) -> CodedGrid:
    with path.open("rb") as file:
        start = file.read(MIN_BYTES)
    encoding = text_files.stated_encoding(start)
    try:
        return _csv_in(encoding or "utf-8", path, label, start, known)
    except UnicodeDecodeError:
        if encoding or text_files.is_no_windows_text(start):
            raise
    grid = _csv_in("cp1252", path, label, start, known)
    warn("it is not UTF-8, so the file is read as Windows-1252; see --encoding")
    return grid


def _csv_in(
    encoding: str, path: Path, label: str, start: bytes, known: Collection[str]
) -> CodedGrid:
    import pandas as pd

    head = start.decode(encoding, "replace")
    separator = text_files.separator_of(head, known)
    reader = csv.reader(io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True)
    early = list(itertools.islice(reader, text_files.HEADER_SEARCH_ROWS))
    row = layout.find_header(Grid(label, early, []), known, ", ".join(known))
    header = early[row]
    if any(sum(map(bool, above)) == len(header) for above in early[:row]):
        raise ValueError(f"rows of data stand above the header, which is row {row + 1}")
    parts: list[list[Coded]] = []
    count = 0
    with (
        warnings.catch_warnings(action="error", category=pd.errors.ParserWarning),
        pd.read_csv(
            path,
            sep=separator,
            encoding=encoding,
            skiprows=row + 1,
            names=range(len(header)),
            index_col=False,
            dtype=object,  # Categories would be quicker to make, but may turn 007 into 7.
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            chunksize=max(_CELLS_AT_ONCE // len(header), 1),
        ) as chunks,
    ):
        for chunk in chunks:
            _require_size(count := count + len(chunk), len(header))
            columns = (pd.factorize(chunk[position].to_numpy()) for position in chunk)
            parts.append([_coded(cells.tolist(), codes) for codes, cells in columns])
    whole = [Coded.joined(column) for column in zip(*parts, strict=True)]
    grid = _filled(label, header, whole, first_line=row + 2)
    grid.prefers_point, grid.is_csv = separator == ",", True
    return grid


def _parquet(path: Path, label: str) -> CodedGrid:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
        _require_size(file.metadata.num_rows, len(names))
        encoded = (file.read([name])[0].combine_chunks().dictionary_encode() for name in names)
        columns = [
            _coded(each.dictionary.to_pylist(), each.indices.cast("int32").fill_null(-1).to_numpy())
            for each in encoded
        ]
    return _filled(label, names, columns, first_line=1)


def _coded(cells: list[Any], codes: Any) -> Coded:
    """A code of -1 is a blank."""
    return Coded([*cells, ""], np.where(codes < 0, len(cells), codes.astype(np.int32)))


def _filled(label: str, header: Sequence[str], columns: list[Coded], first_line: int) -> CodedGrid:
    """Without the rows that are blank, and the columns that are blank even in the header."""
    is_empty = np.ones(len(columns[0].codes), np.bool_)
    for column in columns:
        if is_empty.any():
            is_empty &= column.where(is_blank)
    if is_empty.any():
        columns = [Coded(column.cells, column.codes[~is_empty]) for column in columns]
    kept = [
        (name or f"column {position + 1}", column)
        for position, (name, column) in enumerate(zip(header, columns, strict=True))
        if name or not all(map(is_blank, column.cells))
    ]
    lines = Lines([(label, first_line + np.flatnonzero(~is_empty).astype(np.int32))])
    return CodedGrid(label, [[name for name, _ in kept]], lines, columns=[c for _, c in kept])


def _require_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise Unreadable(f"it has more than the limit of {MAX_CELLS:,} cells")
