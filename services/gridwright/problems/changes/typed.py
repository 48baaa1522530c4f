"""How the text of a setting, an edit or a pin is read."""

import contextlib
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gridwright import tables
from gridwright.tables import Cell, Findings, format_cell, options, parse_cell
from gridwright.tables.cells.values import as_cell, typed_value
from gridwright.tables.findings import SETTINGS, quote
from gridwright.tables.options import Mark
from gridwright.tables.schema import Column, schema_of
from gridwright.tables.sources.grid import normalise
from gridwright.tables.sources.headers import column_named
from gridwright.v1.schema_pb2 import ColumnRule

_NUMBER = Column("number", float, ColumnRule(), is_map=False)


class Plain(str):
    """Text that Gridwright wrote: its numbers have a decimal point, whatever `--decimal` says.

    `Case.edits` and the like hand out this type, so that a program may pass such text back to a
    keyword function. Within Gridwright, changes travel as `Changes`.
    """

    __slots__ = ()


@dataclass(frozen=True)
class Notation:
    """How numbers were written: by Gridwright itself, or by a user under the read options."""

    is_exact: bool = False
    files_mark: Mark | None = None
    """The decimal mark that was chosen for the instance's files. Where none is chosen now, it
    settles a number such as 1.200. It never settles 1.125, which a program may have printed."""

    def of(self, text: object) -> "Notation":
        return EXACT if isinstance(text, Plain) else self

    def value(self, text: str, column: Column) -> Cell:
        """The value of a cell, or None for a blank. What is wrong or in doubt is a `ValueError`."""
        if self.is_exact:
            return parse_cell(text, column.type) if text else None
        try:
            return typed_value(text, column)
        except ValueError:
            if not self._may_settle(text):
                raise
        with options.reading(dataclasses.replace(options.current(), decimal=self.files_mark)):
            return typed_value(text, column)

    def setting_cell(self, value: Any, column: Column | None) -> Cell:
        """The cell to give to the reader of settings. No decimal mark can change a number."""
        if column and column.rule.numbers and isinstance(value, list | tuple):
            return ";".join(map(format_cell, value))
        text = format_cell(value)
        if column is None or column.type not in (int, float):
            return text
        # What is left as text, the reader refuses or warns of. That also covers the jobs of the
        # first release, which hold their settings as they were typed.
        with contextlib.suppress(ValueError):
            if not isinstance(value, str):
                return parse_cell(text, float)
            if self.is_exact or self._may_settle(text):
                number = self.value(text, column)
                return None if number is None else as_cell(number, column)
        return text

    def _may_settle(self, text: str) -> bool:
        is_open = self.files_mark is not None and options.current().decimal is None
        try:
            return is_open and format_cell(parse_cell(text, float)) != text
        except ValueError:
            return is_open and "," in text


EXACT, TYPED = Notation(is_exact=True), Notation()


def read_value(text: str, column: Column, *, is_plain: bool) -> Cell:
    """`Notation.value`, as release 0.1.0 offered it."""
    return Notation(is_exact=is_plain).value(text, column)


def with_mark(value: Cell, mark: Mark | None) -> str:
    """A value as a user with this decimal mark would type it."""
    text = format_cell(value)
    return text.replace(".", ",") if mark == "comma" and isinstance(value, float) else text


def with_point(text: str, mark: Mark | None) -> str:
    """A parameter or a time limit, typed beside files with this mark, in its own notation.

    These have always had a decimal point. So where the mark would read them as another number,
    neither reading is safe, and that is a `ValueError`.
    """
    if mark != "comma":
        return text
    try:
        with options.reading(options.ReadOptions(decimal=mark)):
            by_mark = format_cell(typed_value(text, _NUMBER))
    except ValueError:
        return text  # Its own reader says what is wrong.
    try:
        by_point = parse_cell(text, float)
    except ValueError:
        return by_mark
    if format_cell(by_point) != by_mark:
        raise ValueError(
            f"found {quote(text)}, which has two readings beside a decimal comma; "
            f"write {by_mark} or {with_mark(by_point, mark)}"
        )
    return text


def override_settings(
    message: Any, settings: Mapping[str, Any], findings: Findings, notation: Notation = TYPED
) -> dict[str, str]:
    """Override a message's settings in place, and return those overrides as plain text."""
    known = schema_of(type(message)).settings
    columns = {key: column_named(key, known) for key in settings}
    cells = {k: notation.of(v).setting_cell(v, columns[k]) for k, v in settings.items()}
    tables.apply_settings(message, cells, findings)
    values = {field.name: value for field, value in getattr(message, SETTINGS).ListFields()}
    names = [column.name if column else normalise(key) for key, column in columns.items()]
    return {name: Plain(format_cell(values.get(name))) for name in names}
