"""Values that were typed for one run, and their plain form."""

from collections.abc import Mapping
from typing import Any

from gridwright import tables
from gridwright.tables import Cell, Findings, format_cell, parse_cell
from gridwright.tables.cells.values import as_cell, typed_value
from gridwright.tables.findings import SETTINGS
from gridwright.tables.schema import Column, schema_of
from gridwright.tables.sources.grid import normalise
from gridwright.tables.sources.headers import column_named


class Plain(str):
    """Text whose numbers have a decimal point and no separators, whatever `--decimal` says.

    A setting, edit or pin is read once under the user's options. From then on it travels in this
    form, so that every process reads the same value.
    """

    __slots__ = ()


def read_value(text: str, column: Column, *, is_plain: bool) -> Cell:
    """The value of a cell that was typed, or None for a blank. Raises `ValueError`."""
    if is_plain:
        return parse_cell(text, column.type) if text else None
    return typed_value(text, column)


def override_settings(
    message: Any, settings: Mapping[str, Any], findings: Findings
) -> dict[str, str]:
    """Override a message's settings in place, and return those overrides as plain text."""
    known = schema_of(type(message)).settings
    columns = {key: column_named(key, known) for key in settings}
    cells = {key: _setting_cell(value, columns[key]) for key, value in settings.items()}
    tables.apply_settings(message, cells, findings)
    values = {field.name: value for field, value in getattr(message, SETTINGS).ListFields()}
    names = [column.name if column else normalise(key) for key, column in columns.items()]
    return {name: Plain(format_cell(values.get(name))) for name in names}


def _setting_cell(value: Any, column: Column | None) -> Cell:
    """A number stays a number, which no decimal mark can change."""
    if column and column.rule.numbers and isinstance(value, list | tuple):
        return ";".join(map(format_cell, value))
    text = format_cell(value)
    is_typed = isinstance(value, str) and not isinstance(value, Plain)
    if is_typed or column is None or column.type not in (int, float):
        return text
    try:
        number = parse_cell(text, float)
    except ValueError:  # A job from an earlier release holds its settings as they were typed.
        return text
    return as_cell(number, column) if isinstance(value, Plain) else number
