"""Long tables in a form that is small enough for a result's details.

A packed table is a list of columns. Each has a `name`, and `data`: 64-bit little-endian integers,
compressed with zlib, in base64. They index the column's `labels`, or are its numbers times ten to
the power of its `decimals`. The least integer stands for a blank.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridwright.tables import Rows

Packed: TypeAlias = Sequence[Mapping[str, Any]]

_INTEGER = np.dtype("<i8")
_BLANK = np.iinfo(_INTEGER).min
_MAX_SCALED = 2.0**62


class Labels(NamedTuple):
    """A column of texts. An index of -1, or an empty text, is a blank."""

    labels: Sequence[str]
    indices: ArrayLike


class Numbers(NamedTuple):
    """A column of numbers. NaN and infinity are blanks."""

    values: ArrayLike
    decimals: int


def pack(columns: Mapping[str, Labels | Numbers]) -> Packed:
    packed = []
    for name, column in columns.items():
        about: dict[str, Any]
        if isinstance(column, Labels):
            indices = np.asarray(column.indices, dtype=_INTEGER)
            integers, about = np.where(indices < 0, _BLANK, indices), {"labels": [*column.labels]}
        else:
            scaled = (np.asarray(column.values, dtype=np.float64) * 10**column.decimals).round()
            integers = np.where(np.abs(scaled) < _MAX_SCALED, scaled, _BLANK)
            about = {"decimals": column.decimals}
        data = zlib.compress(integers.astype(_INTEGER).tobytes(), level=1)
        packed.append({"name": name, **about, "data": base64.b64encode(data).decode()})
    return packed


def unpack(packed: Packed) -> dict[str, NDArray[Any]]:
    """Each column as an array: of texts with None for a blank, or of numbers with NaN."""
    columns = {}
    for column in packed:
        integers = np.frombuffer(zlib.decompress(base64.b64decode(column["data"])), _INTEGER)
        is_blank = integers == _BLANK
        if "labels" in column:
            labels = np.array([*(text or None for text in column["labels"]), None], dtype=object)
            columns[column["name"]] = labels[np.where(is_blank, -1, integers)]
        else:
            columns[column["name"]] = np.where(
                is_blank, np.nan, integers / 10 ** column["decimals"]
            )
    return columns


def unpacked_rows(packed: Packed) -> Rows:
    columns = unpack(packed)
    cells = []
    for about, values in zip(packed, columns.values(), strict=True):
        if "decimals" in about:
            is_blank = np.isnan(values)
            known = np.nan_to_num(values).astype(np.float64 if about["decimals"] else np.int64)
            cells.append(np.where(is_blank, np.array(None), known.astype(object)).tolist())
        else:
            cells.append(values.tolist())
    return Rows(list(columns), list(zip(*cells, strict=True)))
