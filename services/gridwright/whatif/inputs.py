"""The settings, cells, rows and files in which two instances differ."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gridwright.problems.loading import Case
from gridwright.tables import Cell, Table
from gridwright.tables.findings import SETTINGS

Row = tuple[Cell, ...]


@dataclass(frozen=True)
class InputChange:
    """A setting, a cell or a file that differs, or a row that only one instance has."""

    table: str
    """The name of the table or file, or "settings"."""
    key: Mapping[str, Cell]
    """The row's key; empty for a setting, and in a table that has no key."""
    column: str | None
    """The column or setting. None for a whole row: `base` or `new` then holds its cells."""
    base: Cell | Mapping[str, Cell]
    new: Cell | Mapping[str, Cell]


def input_changes(base: Case[Any, Any], new: Case[Any, Any]) -> Iterator[InputChange]:
    """Compare the values in force. The order of rows does not count."""
    before, after = base.tables.setting_values(), new.tables.setting_values()
    for name, value in before.items():
        if value != after[name]:
            yield InputChange(SETTINGS, {}, name, value, after[name])
    for name in base.tables.schema.tables:
        if getattr(base.tables.message, name) != getattr(new.tables.message, name):
            yield from _table_changes(base.tables[name], new.tables[name])
    for name in base.tables.schema.files:
        old, now = (getattr(case.tables.message, name) for case in (base, new))
        if old != now:
            yield InputChange(name, {}, "file", _summary(old), _summary(now))


def _summary(content: bytes) -> str | None:
    digest = hashlib.sha256(content).hexdigest()[:12]
    return f"{len(content):,} bytes, SHA-256 {digest}" if content else None


def _table_changes(base: Table, new: Table) -> Iterator[InputChange]:
    name, key_columns = base.schema.name, base.schema.key
    columns = [column.name for column in base.schema.columns.values() if not column.is_map]
    further = [_further_columns(table) for table in (base, new)]
    others = sorted({*further[0], *further[1]})
    before, after = (
        Counter(_rows(table, columns, [own.get(name, [None] * len(table)) for name in others]))
        for table, own in zip((base, new), further, strict=True)
    )
    columns += others

    def cells(row: Row) -> dict[str, Cell]:
        return {c: cell for c, cell in zip(columns, row, strict=True) if cell is not None}

    def key(row: Row) -> Row:
        return tuple(row[columns.index(column)] for column in key_columns)

    def named_key(row: Row) -> dict[str, Cell]:
        return {column: cell for column, cell in cells(row).items() if column in key_columns}

    removed, added = before - after, after - before
    successors = {key(row): row for row in added} if key_columns else {}
    for row in removed.elements():
        if (successor := successors.get(key(row))) is None:
            yield InputChange(name, named_key(row), None, cells(row), None)
            continue
        del added[successor]
        for column, old, value in zip(columns, row, successor, strict=True):
            if old != value:
                yield InputChange(name, named_key(row), column, old, value)
    for row in added.elements():
        yield InputChange(name, named_key(row), None, None, cells(row))


def _further_columns(table: Table) -> dict[str, list[Cell]]:
    """Those that the schema does not name, and a map collects."""
    found: dict[str, list[Cell]] = {}
    for column in table.schema.columns.values():
        if column.is_map:
            maps = table.maps(column.name)
            names = {name for cells in maps for name in cells}
            found |= {name: [cells.get(name) for cells in maps] for name in names}
    return found


def _rows(table: Table, columns: Sequence[str], further: Sequence[list[Cell]]) -> Iterator[Row]:
    def in_force(column: str) -> list[Cell]:
        default = table.schema.columns[column].default
        return [default if cell in (None, "") else cell for cell in table.cells(column)]

    return zip(*map(in_force, columns), *further, strict=True)
