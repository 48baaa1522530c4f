"""Tables that come with their structure: JSON, Parquet, DataFrames and lists of dicts."""

import io
import json
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridwright.tables.findings import SETTINGS
from gridwright.tables.grid import (
    MAX_JSON_DEPTH,
    MAX_UNPACKED_BYTES,
    Grid,
    Unreadable,
    normalise,
    read_bytes,
    require_size,
)
from gridwright.tables.text_files import decode

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def parse_json(data: bytes) -> Any:
    text = decode(data, lambda warning: None)
    bare = _STRING.sub("", text).encode()
    require_size(bare.count(b"{") + bare.count(b"["), bare.count(b","))
    brackets = np.frombuffer(bare.translate(None, bytes(set(range(256)) - set(b"[{]}"))), np.uint8)
    opens = np.isin(brackets[: 2**23], list(b"[{"))
    if np.cumsum(np.where(opens, 1, -1)).max(initial=0) > MAX_JSON_DEPTH:
        raise Unreadable(f"it is nested more deeply than the limit of {MAX_JSON_DEPTH} levels")
    try:
        # As text, NaN and Infinity are refused in their cell and not taken for blanks.
        return json.loads(text, object_pairs_hook=_unique, parse_constant=str, parse_float=_float)
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"it is not valid JSON: {error}") from None


def read_parquet(path: Path) -> Grid:
    try:
        from pyarrow import parquet
    except ImportError:
        raise Unreadable('Parquet needs the extra: pip install ".[parquet]"') from None
    data = read_bytes(path)
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        require_size(about.num_rows, about.num_rows * about.num_columns)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        if size > MAX_UNPACKED_BYTES:
            raise Unreadable(f"it unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB")
        table = file.read(use_threads=False)
        rows = list(zip(*(column.to_pylist() for column in table.columns), strict=True))
    except Unreadable:
        raise
    except Exception as error:
        raise Unreadable(f"it cannot be read as Parquet: {error}") from None
    return _grid(path.name, table.column_names, rows)


def from_memory(name: str, table: Any) -> Grid:
    """A DataFrame, a list of dicts or, for the settings, a dict."""
    if hasattr(table, "columns"):
        if any(table.index.names):
            table = table.reset_index(drop=set(table.index.names) <= set(table.columns))
        cells = table.astype(object).where(table.notna(), None)
        return _grid(name, list(table.columns), cells.to_numpy().tolist())
    if normalise(name) == SETTINGS and isinstance(table, Mapping):
        return _grid(name, ["key", "value"], list(table.items()))
    if not isinstance(table, list | tuple) or not all(isinstance(row, Mapping) for row in table):
        raise Unreadable("a table must be a list of rows, each an object with a value by column")
    header = list({key: None for row in table for key in row})
    require_size(len(table), len(table) * len(header))
    return _grid(name, header, [[row.get(key) for key in header] for row in table])


def _grid(label: str, header: list[Any], rows: list[Any]) -> Grid:
    return Grid(label, [header, *rows], range(len(rows) + 1), header_is_first=True)


def _float(text: str) -> float | str:
    return text if np.isinf(number := float(text)) else number


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key {repeated!r} appears twice in one object")
    return found
