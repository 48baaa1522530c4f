"""The checks that the schema declares: required cells, ranges, choices, keys and references."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridwright.tables.findings import SETTINGS, quote, suggest
from gridwright.tables.schema import Column
from gridwright.tables.sources.grid import MAX_ROWS
from gridwright.tables.view import Table, Tables

# A suggestion compares a name with every known one, so only the first few errors get one.
_MAX_SUGGESTIONS = 5


def validate(tables: Tables[Any], apart: str = "") -> None:
    """Add every breach of the schema's rules to the tables' findings.

    `apart` names a table that has rows, but outside the message.
    """
    for name, value in tables.setting_values().items():
        for broken, allowed in breaches(tables.schema.settings[name], [value]):
            if broken[0]:
                tables.refuse_setting(name, allowed)
        # The reader refuses a bare 7, but messages and stored instances do not pass through it.
        if tables.schema.settings[name].rule.fraction and (value or 0) > 1:
            message = f"it is {value:.0%}, which is more than a share should be"
            tables.findings.warn(message, SETTINGS, column=name)
    for name, schema in tables.schema.tables.items():
        if schema.required and not len(tables[name]) and name != apart:
            tables.findings.unreadable("this table is required, with at least one row", name)
        if len(tables[name]) > MAX_ROWS:
            tables.findings.unreadable(f"it has more rows than the limit of {MAX_ROWS:,}", name)
            tables.findings.raise_errors()
    for name, schema in tables.schema.tables.items():
        table = tables[name]
        for column in schema.columns.values():
            if column.is_map:
                continue
            for broken, allowed in breaches(column, table.cells(column.name)):
                table.refuse(broken, column.name, allowed)
            if column.rule.refers_to:
                _check_references(table, column.name)
        if schema.key:
            _check_key(table)


def breaches(column: Column, cells: list[Any]) -> Iterator[tuple[NDArray[np.bool_], str]]:
    """For each rule of a column: the cells that break it, and what is allowed."""
    rule = column.rule
    given = np.array([cell not in (None, "") for cell in cells], dtype=np.bool_)
    if rule.required:
        yield ~given, "a value is required"
    if rule.choices:
        choices = set(rule.choices)
        known = np.array([cell in choices for cell in cells], dtype=np.bool_)
        yield given & ~known, f"must be one of {', '.join(rule.choices)}"
    if column.type in (int, float):
        values = np.array(cells, dtype=np.float64)
        yield given & ~np.isfinite(values), "must be a finite number"
        if rule.HasField("min"):
            yield values < rule.min, f"must be at least {quote(rule.min)}"
        if rule.HasField("above"):
            yield values <= rule.above, f"must be greater than {quote(rule.above)}"
        if rule.HasField("max"):
            yield values > rule.max, f"must be at most {quote(rule.max)}"


def _check_references(table: Table, column: str) -> None:
    other, target = table.target(column)
    if other.is_unreadable(target):
        return
    unknown = np.flatnonzero(table.given(column) & (table.index(column) < 0)).tolist()
    for count, row in enumerate(unknown):
        value, hint = table.cells(column)[row], ""
        if count < _MAX_SUGGESTIONS and isinstance(value, str):
            hint = suggest(value, other.text(target)[:5000])
        table.refuse(row, column, f"unknown {target}: it must be in {other.schema.name}{hint}")


def _check_key(table: Table) -> None:
    key = table.schema.key
    required = [index for index, name in enumerate(key) if table.schema.columns[name].rule.required]
    first: dict[tuple[Any, ...], int] = {}
    for row, values in enumerate(zip(*map(table.cells, key), strict=True)):
        earlier = first.setdefault(values, row)
        if earlier != row and all(values[index] is not None for index in required):
            found = ", ".join(
                f"{name} {quote(value)}"
                for name, value in zip(key, values, strict=True)
                if value is not None
            )
            message = f"duplicate {found} repeats row {table.line(earlier)}; it must be unique"
            table.error(message, row, key[0])
