"""Tables that come with their structure: JSON, Parquet, Arrow, DataFrames and lists of dicts."""

import importlib.util
import io
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridwright.tables.errors import InputError
from gridwright.tables.sources.grid import (
    MAX_JSON_DEPTH,
    MAX_UNPACKED_BYTES,
    Grid,
    Unreadable,
    require_size,
)
from gridwright.tables.sources.text_files import decode

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NO_PARQUET = 'Parquet needs the extra: pip install ".[parquet]"'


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


def read_parquet(name: str, data: bytes) -> Grid:
    try:
        from pyarrow import parquet
    except ImportError:
        raise Unreadable(_NO_PARQUET) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        require_size(about.num_rows, about.num_rows * about.num_columns)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        if size > MAX_UNPACKED_BYTES:
            raise Unreadable(f"it unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB")
        return _from_arrow(name, file.read(use_threads=False))
    except Unreadable:
        raise
    except Exception as error:
        raise Unreadable(f"it cannot be read as Parquet: {error}") from None


def write_parquet(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> bytes:
    require_parquet()
    import pyarrow as pa
    from pyarrow import parquet

    columns = {name: [row[index] for row in rows] for index, name in enumerate(header)}
    parquet.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


def require_parquet() -> None:
    if importlib.util.find_spec("pyarrow") is None:
        raise InputError(_NO_PARQUET)


def is_table(source: Any) -> bool:
    return isinstance(source, list | tuple) or hasattr(source, "columns")


def from_memory(name: str, table: Any, is_settings: bool = False) -> Grid:
    """A DataFrame, an Arrow table, a list of dicts or, for the settings, a dict or a Series."""
    if hasattr(table, "column_names"):
        return _from_arrow(name, table)
    if hasattr(table, "reset_index") and hasattr(table, "columns"):
        levels = [n for n in table.index.names if n is not None and n not in table.columns]
        table = table.reset_index(levels) if levels else table
        cells = table.astype(object).where(table.notna(), None)
        return _grid(name, list(table.columns), cells.to_numpy().tolist())
    if is_settings and hasattr(table, "items"):
        return _grid(name, ["key", "value"], list(table.items()))
    if not isinstance(table, list | tuple) or not all(isinstance(row, Mapping) for row in table):
        raise Unreadable("a table must be a list of rows, each an object with a value by column")
    header = list({key: None for row in table for key in row})
    require_size(len(table), len(table) * len(header))
    return _grid(name, header, [[row.get(key) for key in header] for row in table])


def _from_arrow(name: str, table: Any) -> Grid:
    """pandas keeps an index that has no name as a column of its own, which is no data."""
    require_size(table.num_rows, table.num_rows * table.num_columns)
    kept = [i for i, n in enumerate(table.column_names) if not n.startswith("__index_level_")]
    rows = list(zip(*(table.column(index).to_pylist() for index in kept), strict=True))
    return _grid(name, [table.column_names[index] for index in kept], rows)


def _grid(label: str, header: list[Any], rows: list[Any]) -> Grid:
    return Grid(label, [header, *rows], range(len(rows) + 1), header_is_first=True)


def _float(text: str) -> float | str:
    return text if np.isinf(number := float(text)) else number


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key {repeated!r} appears twice in one object")
    return found
