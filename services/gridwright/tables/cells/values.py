"""The cells of any source as the values that their columns take."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from gridwright.tables.cells import marks, words
from gridwright.tables.cells.dates import Dates
from gridwright.tables.cells.degrees import parse_degrees
from gridwright.tables.cells.numbers import COMMA, DASHES, Numbers, split_currency
from gridwright.tables.cells.scalars import Scalar, format_cell, parse_cell
from gridwright.tables.findings import quote
from gridwright.tables.schema import Column
from gridwright.tables.sources.grid import Broken, Grid
from gridwright.v1.schema_pb2 import ColumnRule

_ERROR_TEXT = r"#(?:N/A|N/D|N/B|[A-Z/0]+[!?]|\u00a1[A-Z/0]+!|\u00bf[A-Z]+\?)$|Err:\d{3}$"
_ERROR = re.compile(_ERROR_TEXT)
# What a spreadsheet would take for a formula or an error, after any apostrophes.
_HAZARD = re.compile(rf"'*(?:[=+@\t\r]|-(?!\d+$)|{_ERROR_TEXT})")
_SPECIAL_TEXT = re.compile("['#\ud800-\udfff]|Err:")
_ROUNDED_ID = re.compile(r"^\d(?:[.,]\d+)?E\+\d\d$", re.MULTILINE)
_FLAGS = dict.fromkeys(words.YES, "1") | dict.fromkeys(words.NO, "0")
_NOISE = 1e-12
"""The relative error that a spreadsheet's formulas may leave in a number."""
_MAX_EXACT_ID = 1e15
_FACTOR = Column("factor", float, ColumnRule(fraction=True), is_map=False)
_MAX_NOISE = 1e-3
"""However large the number, a larger fraction was meant."""


def escape(text: str) -> str:
    """Text for a CSV file: an apostrophe keeps it from being a formula, and reading drops that."""
    return f"'{text}" if _HAZARD.match(text) else text


def as_cell(value: Scalar, column: Column) -> Scalar:
    """The cell that reads back as this value. A share above 1 must be a percentage."""
    if column.rule.fraction and isinstance(value, float) and value > 1:
        return f"{Decimal(repr(value)) * 100:f}%"
    return value


@dataclass
class Converted:
    """A column's values, with None for blank and refused cells, and its findings by row."""

    values: list[Scalar | None] = field(default_factory=list)
    errors: list[tuple[int, str]] = field(default_factory=list)
    warnings: list[tuple[int, str]] = field(default_factory=list)
    weak_doubts: list[tuple[int, str]] = field(default_factory=list)
    """Warnings that do not hold for files whose numbers all have three decimals."""
    has_three_decimals: bool = False


class Values:
    """Converts the cells of one table, whose texts together decide how numbers and dates read."""

    def __init__(self, grid: Grid, columns: Sequence[tuple[Column, list[Any]]]) -> None:
        numbers = {
            index: Numbers(column, [cell for cell in cells if isinstance(cell, str)])
            for index, (column, cells) in enumerate(columns)
            if column.type in (int, float)
        }
        doubts = dict(zip(numbers, marks.decide(list(numbers.values()), grid), strict=True))
        self.mark = marks.table_mark(list(numbers.values()), grid)
        dated = [(c, cells) for c, cells in columns if c.rule.format and not c.is_map]
        dates = Dates(
            (cell for _, cells in dated for cell in cells if isinstance(cell, str)),
            monthly=all(column.rule.format != "date" for column, _ in dated),
        )
        self.columns = [
            _Converter(column, grid, numbers.get(index), dates, self.mark).convert(
                cells, doubts.get(index)
            )
            for index, (column, cells) in enumerate(columns)
        ]


def typed_value(cell: Any, column: Column) -> Scalar | None:
    """The value of one cell on its own. Whatever is wrong or doubtful raises `ValueError`."""
    (converted,) = Values(Grid("", [], []), [(column, [cell])]).columns
    for _, message in (*converted.errors, *converted.warnings, *converted.weak_doubts):
        raise ValueError(message)
    return converted.values[0]


class _Converter:
    def __init__(
        self, column: Column, grid: Grid, numbers: Numbers | None, dates: Dates, mark: str | None
    ) -> None:
        self._column = column
        self._numbers = numbers
        self._dates = dates
        self._mark = mark
        self._is_csv = grid.is_csv
        self._is_further_text = column.is_map and column.type is str
        self._row = 0
        self._warnings: dict[str, tuple[int, str]] = {}

    def convert(self, cells: list[Any], doubt: marks.Doubt | None) -> Converted:
        converted = Converted(self._all_at_once(cells) or [])
        if not converted.values:
            self._one_by_one(cells, converted)
        if self._column.type is str and not self._column.is_map:
            self._check_ids(converted.values)
        converted.warnings = list(self._warnings.values())
        if doubt:
            row = next(
                i for i, c in enumerate(cells) if isinstance(c, str) and doubt.text.lstrip("-") in c
            )
            (converted.weak_doubts if doubt.is_weak else converted.warnings).append(
                (row, doubt.message)
            )
        elif self._numbers:
            converted.has_three_decimals = self._numbers.has_three_decimals
        return converted

    def _all_at_once(self, cells: list[Any]) -> list[Scalar | None] | None:
        """The usual column of a large file needs no look at each cell."""
        column = self._column
        rule = self._column.rule
        if set(map(type, cells)) != {str}:
            return None
        if column.type is str and not (rule.format or rule.choices or rule.numbers):
            is_plain = not _SPECIAL_TEXT.search("".join(cells))
            return [cell.strip() or None for cell in cells] if is_plain else None
        if column.type is not float or not self._numbers or not (sign := self._numbers.simple_mark):
            return None
        texts = cells if sign == "." else [cell.replace(sign, ".") for cell in cells]
        values = [float(text) if text else None for text in texts]
        return None if rule.fraction and max(filter(None, values), default=0) > 1 else [*values]

    def _one_by_one(self, cells: list[Any], converted: Converted) -> None:
        known: dict[str, Scalar | None] = {}
        for self._row, cell in enumerate(cells):
            try:
                if not isinstance(cell, str):
                    value = self._from_object(cell)
                elif cell in known:
                    value = known[cell]
                else:
                    value = known[cell] = self._from_text(cell)
            except ValueError as error:
                converted.errors.append((self._row, str(error)))
                value = None
            converted.values.append(value)

    def _from_object(self, cell: Any) -> Scalar | None:
        kind = self._column.type
        rule = self._column.rule
        cell = cell.item() if isinstance(cell, np.generic) else cell
        cell = float(cell) if isinstance(cell, Decimal) else cell
        if cell is None or (isinstance(cell, float) and cell != cell):
            return None
        if kind is float and type(cell) is float and math.isfinite(cell):
            return self._number(cell, cell)
        if self._is_further_text and isinstance(cell, Broken | list | dict):
            return None if isinstance(cell, Broken) else str(cell)
        if isinstance(cell, Broken):
            raise ValueError(f"{cell.reason}; it must hold a value")
        if kind is str and rule.format:
            is_date = isinstance(cell, datetime.date)
            return self._dates.iso(cell if is_date else format_cell(cell), rule.format)
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            if kind is str and self._column.is_map:
                return str(cell)
            raise ValueError(
                f"found the date or time {cell}; format the cell as text and retype it"
            )
        if rule.numbers and isinstance(cell, list | tuple):
            return ";".join(map(format_cell, cell))
        if not isinstance(cell, int | float):
            raise ValueError(f"found {quote(cell)}; must be one number, flag or text")
        if cell == math.inf and rule.unlimited:
            return None
        if kind is str and isinstance(cell, float) and abs(cell) >= _MAX_EXACT_ID:
            self._warn(
                "long id",
                f"found the number {cell:.15g}; a spreadsheet keeps only 15 digits, so this id "
                "has probably lost its last ones. Export the column again as text",
            )
        if isinstance(cell, float) and kind is not float and not rule.numbers:
            cell = _without_noise(cell)
        value = parse_cell(format_cell(cell), kind)
        return self._number(float(value), cell) if kind is float else value

    def _from_text(self, cell: str) -> Scalar | None:
        kind = self._column.type
        rule = self._column.rule
        if not (text := cell.strip().strip("\u200b\ufeff")):
            return None
        if _ERROR.match(text) and self._is_csv:
            if self._is_further_text:
                return None
            raise ValueError(f"found the spreadsheet error {text}; it must hold a value")
        if kind is bool:
            flag = re.sub(r"^([01])[.,]0+$", r"\1", text)
            return parse_cell(_FLAGS.get(words.bare(text) if text.isalpha() else "", flag), bool)
        if self._numbers:
            return self._number_from_text(text, self._numbers, is_padded=cell != cell.rstrip())
        if rule.format:
            return self._dates.iso(text, rule.format)
        if self._is_csv and text.startswith("'") and _HAZARD.match(text):
            text = text[1:]
        if rule.numbers:
            return self._list(text)
        text.encode()  # A lone surrogate from JSON is a ValueError here, not a crash later.
        return next((choice for choice in rule.choices if choice.lower() == text.lower()), text)

    def _number_from_text(self, text: str, numbers: Numbers, *, is_padded: bool) -> Scalar | None:
        column = self._column
        core, currency = split_currency(text)
        if currency:
            self._check_currency(text, currency, numbers.currencies)
        if core in DASHES and not column.is_coordinate:
            if not (currency or is_padded or column.rule.required or column.default == 0):
                self._warn("dash", f"{quote(text)} is read as 0, which is not what a blank means")
            core = "0"
        try:
            value = float(parse_cell(plain := numbers.plain(core), float))
        except ValueError:
            is_endless = text == "∞" or (
                text[0] not in DASHES and words.bare(text) in words.UNLIMITED
            )
            if column.rule.unlimited and is_endless:
                return None
            if column.is_degrees and (angle := parse_degrees(text, column.name)) is not None:
                return angle
            raise
        if column.type is float:
            return value if "%" in text else self._number(value, text)
        if not (value := _without_noise(value)).is_integer() and core in numbers.ambiguous:
            raise ValueError(f"found {quote(text)}; must be a whole number (see --decimal)")
        return parse_cell(format_cell(value) if value.is_integer() else plain, int)

    def _number(self, value: float, cell: object) -> float:
        """A value that only noise takes beyond its limits is put on them."""
        rule = self._column.rule
        if value < rule.min <= value + _NOISE * max(1, abs(rule.min)) and rule.HasField("min"):
            return rule.min
        if rule.fraction and value > 1 and not self._column.is_map:
            if _without_noise(value) == 1:
                return 1.0
            raise ValueError(
                f"found {quote(cell)}; a share is at most 1, so for {value:g} percent write "
                f"{value:g}% or {value / 100:g}"
            )
        return value

    def _check_currency(self, text: str, currency: str, all_found: list[str]) -> None:
        is_in_thousands = "keur" in self._column.name.split("_")
        if not (self._column.is_money or self._column.is_map):
            raise ValueError(f"found {quote(text)}; this is not money, so it takes no currency")
        if len(all_found) > 1:
            raise ValueError(f"found {quote(text)}; the column mixes {' and '.join(all_found)}")
        if currency[0] in "kK" and not is_in_thousands:
            raise ValueError(f"found {quote(text)}; write the amount in full, not in thousands")
        if is_in_thousands and currency[0] not in "kK":
            self._warn("scale", f"{quote(text)} is read as that many thousands, the column's unit")

    def _list(self, text: str) -> str:
        """Without a semicolon, 1,2 is one number only if the table has decimal commas."""
        items = [item.strip() for item in text.split(";")]
        if len(items) == 1 and "," in text and self._mark != COMMA and not text.startswith("0,"):
            return text
        plain = list(map(Numbers(_FACTOR, items).plain, items))
        return text if plain == items else ";".join(plain)

    def _check_ids(self, values: list[Scalar | None]) -> None:
        lines = "\n".join([value for value in values if isinstance(value, str)])
        if "E+" in lines and (match := _ROUNDED_ID.search(lines)) and match[0] in values:
            self._row = values.index(match[0])
            self._warn(
                "long id",
                f"found {quote(match[0])}, which is how a spreadsheet rounds a long id, so its "
                "last digits are lost. Export the column again as text",
            )

    def _warn(self, kind: str, message: str) -> None:
        """One warning of a kind is enough for a column."""
        self._warnings.setdefault(kind, (self._row, message))


def _without_noise(number: float) -> float:
    """110.00000000000001 as 110; any other number as it is."""
    if not math.isfinite(number):
        return number
    whole = float(round(number))
    return whole if abs(number - whole) <= min(_NOISE * max(1, abs(whole)), _MAX_NOISE) else number
