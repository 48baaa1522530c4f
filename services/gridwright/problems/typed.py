"""Values that were typed for one run, and their plain form."""

from collections.abc import Mapping
from typing import Any

from gridwright import tables
from gridwright.tables import Cell, Findings, format_cell, parse_cell
from gridwright.tables.findings import SETTINGS
from gridwright.tables.grid import Grid, normalise
from gridwright.tables.schema import Column, schema_of
from gridwright.tables.values import Values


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
    return Values(Grid("", [], []), [(column, [text])]).convert(text, column)


def override_settings(
    message: Any, settings: Mapping[str, Any], findings: Findings
) -> dict[str, str]:
    """Override a message's settings in place, and return those overrides as plain text."""
    known = schema_of(type(message)).settings
    cells = {name: _setting_cell(value, known.get(name)) for name, value in settings.items()}
    tables.apply_settings(message, cells, findings)
    values = {field.name: value for field, value in getattr(message, SETTINGS).ListFields()}
    return {name: Plain(format_cell(values.get(name))) for name in map(normalise, settings)}


def _setting_cell(value: Any, column: Column | None) -> Cell:
    """A number stays a number, which no decimal mark can change."""
    text = format_cell(value)
    is_typed = isinstance(value, str) and not isinstance(value, Plain)
    if is_typed or column is None or column.type not in (int, float):
        return text
    try:
        return parse_cell(text, float)
    except ValueError:  # A job from an earlier release holds its settings as they were typed.
        return text
