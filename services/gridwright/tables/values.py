"""A cell of any source as the value that its column takes."""

import datetime
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from gridwright.tables.cells import Scalar, format_cell, parse_cell
from gridwright.tables.dates import Dates
from gridwright.tables.findings import quote
from gridwright.tables.grid import Broken, Grid
from gridwright.tables.numbers import POINT, Numbers
from gridwright.tables.schema import Column

_ERROR_TEXT = r"#(?:N/A|N/D|N/B|[A-Z/0]+[!?]|\u00a1[A-Z/0]+!|\u00bf[A-Z]+\?)$|Err:\d{3}$"
_ERROR = re.compile(_ERROR_TEXT)
# What a spreadsheet would take for a formula or an error, after any apostrophes.
_HAZARD = re.compile(rf"'*(?:[=+@\t\r]|-(?!\d+$)|{_ERROR_TEXT})")
_PLAIN = re.compile(r"-?\d{1,15}(?:\.\d{1,20})?", re.ASCII)
_FLAGS = {
    **dict.fromkeys(["y", "sim", "sí", "si", "sì", "ja", "verdadeiro", "verdadero", "vero"], "1"),
    **dict.fromkeys(["n", "não", "nao", "nee", "falso", "onwaar", "0.0"], "0"),
    **dict.fromkeys(["waar", "1.0"], "1"),
}


def escape(text: str) -> str:
    """Text for a CSV file: an apostrophe keeps it from being a formula, and reading drops that."""
    return f"'{text}" if _HAZARD.match(text) else text


class Values:
    """Converts the cells of one table, whose texts together decide how numbers and dates read."""

    def __init__(self, grid: Grid, columns: Iterable[tuple[Column, list[Any]]]) -> None:
        numbers, dates = [], []
        for column, cells in columns:
            if column.type in (int, float) or column.is_map:
                numbers += [cell for cell in cells if isinstance(cell, str)]
            elif column.rule.format:
                dates += [cell for cell in cells if isinstance(cell, str)]
        self._numbers, self._dates = Numbers(numbers, grid.prefers_point), Dates(dates)
        self._is_csv = grid.is_csv

    def convert(self, cell: Any, column: Column) -> Scalar | None:
        """None for a blank; a `ValueError` says what was found and what is allowed."""
        kind, rule = column.type, column.rule
        is_plain = self._numbers.mark == POINT and type(cell) is str
        if is_plain and kind is float and _PLAIN.fullmatch(cell):  # Most cells of a large table.
            return float(cell)
        if isinstance(cell, str):
            return self._from_text(cell.strip(), column)
        cell = cell.item() if isinstance(cell, np.generic) else cell
        if cell is None or (isinstance(cell, float) and cell != cell):
            return None
        if isinstance(cell, Broken):
            raise ValueError(f"{cell.reason}; it must hold a value")
        if kind is str and rule.format:
            is_date = isinstance(cell, datetime.date)
            return self._dates.iso(cell if is_date else format_cell(cell), rule.format)
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            raise ValueError(
                f"found the date or time {cell}; format the cell as text and retype it"
            )
        if not isinstance(cell, int | float | Decimal):
            raise ValueError(f"found {quote(cell)}; must be one number, flag or text")
        return parse_cell(format_cell(float(cell) if isinstance(cell, Decimal) else cell), kind)

    def _from_text(self, text: str, column: Column) -> Scalar | None:
        kind, rule = column.type, column.rule
        if not text:
            return None
        if _ERROR.match(text) and self._is_csv:
            raise ValueError(f"found the spreadsheet error {text}; it must hold a value")
        if kind is bool:
            return parse_cell(_FLAGS.get(text.lower(), text), bool)
        if kind is not str:
            return parse_cell(self._numbers.plain(text, rule.fraction), kind)
        if rule.format and not column.is_map:
            return self._dates.iso(text, rule.format)
        if self._is_csv and text.startswith("'") and _HAZARD.match(text):
            text = text[1:]
        if column.is_map:  # It may hold numbers or categories; a number is kept in its plain form.
            return self._numbers.plain(text, allow_percent=True)
        text.encode()  # A lone surrogate from JSON is a ValueError here, not a crash later.
        return next((choice for choice in rule.choices if choice.lower() == text.lower()), text)
