"""Edits: changes to an instance's cells for one run, as in `budgets.limit[resource=capex]*=0.8`."""

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from gridwright.problems.changes.keys import QUOTED, key_text, parse_key, quoted, unquoted
from gridwright.problems.changes.typed import TYPED, Notation, Plain, with_mark
from gridwright.tables import Cell, format_cell, parse_cell, suggest
from gridwright.tables.findings import SETTINGS, quote
from gridwright.tables.options import Mark
from gridwright.tables.schema import Column, Schema, TableSchema
from gridwright.tables.sources.grid import normalise
from gridwright.v1.schema_pb2 import ColumnRule

TARGET = rf'(?P<table>[^.\[\]=]+)\.(?P<column>[\w\s]+)(?:\[(?P<rows>(?:{QUOTED}|[^\]"])*)\])?'
"""The left side of an edit, without its operator."""
_EDIT = re.compile(rf"{TARGET}\s*(?P<operator>[*/+\-]?=)(?P<value>.*)", re.DOTALL)
_ARITHMETIC = {"*=": operator.mul, "/=": operator.truediv, "+=": operator.add, "-=": operator.sub}
FACTOR = Column("factor", float, ColumnRule(), is_map=False)


@dataclass(frozen=True)
class Edit:
    """Sets or scales one column, in the rows whose cells equal those of `rows`."""

    table: TableSchema
    column: Column
    rows: Mapping[str, Cell]
    operator: str
    value: Cell
    place: str = field(default="--edit", compare=False)
    """Where it was typed."""

    @property
    def text(self) -> Plain:
        return Plain(self.as_typed(None))

    def as_typed(self, mark: Mark | None) -> str:
        """As a user with this decimal mark would type it."""
        value = quoted(self.value) if isinstance(self.value, str) else with_mark(self.value, mark)
        return f"{self._target(mark)}{self.operator}{value}"

    @property
    def target(self) -> str:
        """The left side, without its operator."""
        return self._target(None)

    def _target(self, mark: Mark | None) -> str:
        rows = f"[{_rows_text(self.rows, mark)}]" if self.rows else ""
        return f"{self.table.name}.{self.column.name}{rows}"

    def apply(self, message: Any) -> tuple[list[int], int]:
        """Change a message. Returns the rows changed, and how many blank cells stayed blank."""
        rows, name = getattr(message, self.table.name), self.column.name
        matched, changed = self._matching(rows), []
        for index in matched:
            if self.operator == "=":
                value = self.value
            elif (old := _cell(rows[index], self.column)) is None:
                continue
            else:
                value = self._calculated(old)
            if value is None:
                rows[index].ClearField(name)
            else:
                setattr(rows[index], name, value)
            changed.append(index)
        if not changed:
            raise ValueError(f"{name} is blank in every row that it matches; give a value with =")
        return changed, len(matched) - len(changed)

    def _matching(self, rows: Any) -> list[int]:
        if not rows:
            raise ValueError(f"it matches no row: the table {self.table.name} is empty")
        matched = list(range(len(rows)))
        for name, wanted in self.rows.items():
            cells = [_cell(row, self.table.columns[name]) for row in rows]
            if wanted not in cells:
                text = format_cell(wanted)
                hint = suggest(text, dict.fromkeys(map(format_cell, cells)))
                raise ValueError(f"it matches no row: none has the {name} {quote(text)}{hint}")
            matched = [index for index in matched if cells[index] == wanted]
        if not matched:
            raise ValueError(f"it matches no row: none has all of {_rows_text(self.rows)}")
        return matched

    def _calculated(self, old: Cell) -> Cell:
        """In decimal arithmetic, so that 100 times 1.1 is 110."""
        new = _ARITHMETIC[self.operator](Decimal(repr(old)), Decimal(repr(self.value)))
        try:
            return parse_cell(format_cell(float(new)), self.column.type)
        except ValueError as error:
            raise ValueError(f"in place of {quote(old)}, {error}") from None


def parse_edit(text: str, schema: Schema, notation: Notation = TYPED) -> Edit:
    """Read an edit. A `ValueError` says what is wrong."""
    if not (match := _EDIT.fullmatch(text)):
        raise ValueError(
            "write TABLE.COLUMN=VALUE, or TABLE.COLUMN[column=value,...]=VALUE for some rows; "
            "*=, /=, += and -= calculate" + _setting_hint(text.partition("=")[0], schema)
        )
    if normalise(match["table"]) == SETTINGS:
        raise ValueError(f"a setting is changed with --set {normalise(match['column'])}=VALUE")
    table: TableSchema = _find("table", match["table"], schema.tables)
    columns = {name: column for name, column in table.columns.items() if not column.is_map}
    column: Column = _find("column", match["column"], columns)
    read = notation.of(text).value
    sign = match["operator"]
    typed = unquoted(match["value"])
    key = {} if match["rows"] is None else parse_key(match["rows"], columns)
    rows = {name: read(cell, columns[name]) for name, cell in key.items()}
    if sign == "=":
        return Edit(table, column, rows, sign, read(typed, column))
    if column.type not in (int, float):
        raise ValueError(f"{column.name} holds no numbers, so it takes = and not {sign}")
    value = read(typed, column if sign in ("+=", "-=") else FACTOR)
    if value is None:
        raise ValueError(f"a number must follow {sign}")
    if sign == "/=" and not value:
        raise ValueError("it divides by zero")
    return Edit(table, column, rows, sign, value)


def _find(kind: str, typed: str, known: Mapping[str, Any]) -> Any:
    if (name := normalise(typed)) not in known:
        raise ValueError(
            f"unknown {kind} {quote(name)}; it must be one of {', '.join(known)}"
            + suggest(name, known)
        )
    return known[name]


def _setting_hint(typed: str, schema: Schema) -> str:
    name = normalise(typed.rstrip("*/+- "))
    return f". For the setting, use --set {name}=VALUE" if name in schema.settings else ""


def _cell(row: Any, column: Column) -> Cell:
    """The value in force: a blank cell has its default, if there is one."""
    value = getattr(row, column.name) if row.HasField(column.name) else None
    return column.default if value in (None, "") else value


def _rows_text(rows: Mapping[str, Cell], mark: Mark | None = None) -> str:
    return key_text({name: with_mark(cell, mark) for name, cell in rows.items()})
