"""Tables from any source, as a message."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import IO, Any, TypeVar

from google.protobuf.message import DecodeError, Message

from gridwright.tables import labels, notes, options, strays
from gridwright.tables.cells.numbers import AMBIGUITY
from gridwright.tables.cells.values import Converted, Values
from gridwright.tables.errors import InputError
from gridwright.tables.findings import IMPORT_NOTES, SETTINGS, Findings
from gridwright.tables.schema import TableSchema, schema_of
from gridwright.tables.settings import Entry, cells_by_name, entries
from gridwright.tables.sources import attachments, layout, locate
from gridwright.tables.sources.coded import CodedGrid, coded
from gridwright.tables.sources.grid import Broken, Grid, Unreadable, is_blank
from gridwright.tables.sources.headers import Heading, read_header
from gridwright.tables.writing.rows import table_rows

M = TypeVar("M", bound=Message)
Source = str | os.PathLike[str] | Mapping[str, Any] | Message | IO[bytes] | list[dict[str, Any]]
"""A path, an open file, a message, or a mapping from table names to DataFrames, Arrow tables or
lists of dicts. A plan may also be one such table."""

_NOT_OUR_NUMBER = re.compile(r"-?\d+(,\d+|\.\d*0)")


def read(source: Source, message_type: type[M], findings: Findings) -> M:
    """Read tables into a message. Cells that cannot be read stay unset and go to `findings`."""
    if not isinstance(source, Message):
        _Reader(message := message_type(), findings).read(source)
        return message
    if not isinstance(source, message_type):
        raise InputError(f"found a {type(source).__name__}; must be a {message_type.__name__}")
    return read_serialized(source.SerializeToString(), message_type, findings)


def read_apart(
    source: Source, message_type: type[M], findings: Findings, table: str
) -> tuple[M, CodedGrid | None]:
    """As `read`, but one table, which may be too long for a message, is kept out of it.

    `columns.Columns` reads that table's grid.
    """
    if not isinstance(source, Message):
        reader = _Reader(message := message_type(), findings, table)
        reader.read(source)
        return message, reader.apart
    message = read(source, message_type, findings)
    rows = table_rows(message, table)
    message.ClearField(table)
    grid = Grid(table, [rows.header, *rows.rows], range(len(rows.rows) + 1), header_is_first=True)
    return message, coded(replace(grid, is_ours=True), table, (), findings)


def read_serialized(data: bytes, message_type: type[M], findings: Findings) -> M:
    """As `read`, for a serialized message."""
    try:
        message = message_type.FromString(data)
    except DecodeError:
        name = message_type.DESCRIPTOR.full_name
        raise InputError(f"the data is not a serialized {name} message") from None
    attachments.attach(message, schema_of(message_type), {}, findings)
    return message


def read_json(data: bytes, message_type: type[M], findings: Findings) -> M:
    """As `read`, for the content of a JSON file."""
    message = message_type()
    _Reader(message, findings).read(bytes(data))
    return message


def apply_settings(message: Message, settings: Mapping[str, object], findings: Findings) -> None:
    """Override settings in place. A blank value restores the default."""
    reader = _Reader(message, findings)
    reader.set([Entry(key, value) for key, value in settings.items()], Grid("--set", [], []))
    reader.warn_of_doubts()


class _Reader:
    """Fills one message. Rows are added last, since labels are compared across tables."""

    def __init__(self, message: Message, findings: Findings, apart: str = "") -> None:
        self._message, self._findings = message, findings
        self._apart_name = apart
        self.apart: CodedGrid | None = None
        self._schema = schema_of(type(message))
        self._tables: dict[str, tuple[int, list[tuple[Heading, list[Any]]]]] = {}
        self._doubts: list[Callable[[], None]] = []
        self._has_three_decimals = False

    def read(self, source: Any) -> None:
        schema, findings = self._schema, self._findings
        findings.options = replace(options.current(), strict=False, files={}, columns={})
        contents, has_table = locate.Contents(schema, findings, apart=self._apart_name), False
        for name, grid in contents.grids(source):
            has_table = True
            try:
                if name == SETTINGS:
                    self.set(entries(grid, schema.settings, findings), grid)
                elif name == IMPORT_NOTES:
                    notes.read_notes(grid, findings)
                elif isinstance(grid, CodedGrid):
                    self.apart = grid
                else:
                    self._read_table(schema.tables[name], grid)
            except Unreadable as error:
                findings.unreadable(str(error), name)
        attachments.attach(self._message, schema, contents.files, findings)
        if not has_table and not schema.settings:  # Else a wrong path would be the empty plan.
            findings.unreadable("this table was not found", next(iter(schema.tables)))
        cells = {
            table: {
                heading.name: values for heading, values in columns if not heading.column.is_map
            }
            for table, (_, columns) in self._tables.items()
        }
        labels.unify(schema, cells, findings)
        strays.warn_of_strays(schema, cells, findings)
        self.warn_of_doubts()
        for name, (count, columns) in self._tables.items():
            _add_rows(getattr(self._message, name), count, columns)

    def set(self, given: Sequence[Entry], grid: Grid) -> None:
        """Set each setting; a blank restores the default."""
        known = self._schema.settings
        target: Any = getattr(self._message, SETTINGS, None)
        cells = cells_by_name(given, known, grid.label, self._findings)
        values = Values(grid, [(known[name], [cell]) for name, cell in cells.items()])
        for name, converted in zip(cells, values.columns, strict=True):
            self._report(converted, SETTINGS, name)
            if (value := converted.values[0]) is not None:
                setattr(target, name, value)
            elif not converted.errors and target.HasField(name):
                target.ClearField(name)

    def warn_of_doubts(self) -> None:
        """Warn of the numbers that may be thousands, unless a program padded them."""
        for warn in [] if self._has_three_decimals else self._doubts:
            warn()

    def _read_table(self, table: TableSchema, grid: Grid) -> None:
        findings, is_plan = self._findings, not self._schema.settings
        if not table.required and not is_plan and all(map(layout.is_empty, grid.rows)):
            return
        known = [name for name, column in table.columns.items() if not column.is_map]
        header = layout.find_header(grid, known, ", ".join(known))
        rows = layout.body(grid, header, table.name, findings)
        headings = read_header(grid.rows[header], rows, table, findings)
        layout.warn_of_data_above(
            grid, header, partial(_is_data, grid, headings), findings, table.name
        )
        if is_plan and _is_our_plan(grid, table):
            grid = replace(grid, is_ours=True)
        values = Values(grid, [(h.column, [row[h.position] for row in rows]) for h in headings])
        findings.origins[table.name].mark = values.mark
        for heading, converted in zip(headings, values.columns, strict=True):
            self._report(converted, table.name, heading.name)
        columns = [(h, c.values) for h, c in zip(headings, values.columns, strict=True)]
        self._tables[table.name] = len(rows), columns

    def _report(self, converted: Converted, table: str, column: str) -> None:
        findings = self._findings

        def place(row: int) -> tuple[str, int | None, str]:
            return table, None if table == SETTINGS else row, column

        for row, message in converted.errors:
            findings.error(message, *place(row))
        for row, message in converted.warnings:
            findings.warn(message, *place(row))
        self._doubts += [partial(findings.warn, m, *place(row)) for row, m in converted.weak_doubts]
        self._has_three_decimals |= converted.has_three_decimals


def _add_rows(target: Any, count: int, columns: list[tuple[Heading, list[Any]]]) -> None:
    rows = [target.add() for _ in range(count)]
    for heading, values in columns:
        name, field = heading.name, heading.column.name
        if heading.column.is_map:
            for row, value in zip(rows, values, strict=True):
                if value is not None:
                    getattr(row, field)[name] = value
            continue
        for row, value in zip(rows, values, strict=True):
            if value is not None:
                setattr(row, name, value)


def _is_data(grid: Grid, headings: list[Heading], row: layout.Row) -> bool:
    """Whether a row would be valid in the table, and is more than a title in its first cell."""
    cells = [(heading.column, row[heading.position]) for heading in headings]
    filled = [(c, cell) for c, cell in cells if not is_blank(cell) and not isinstance(cell, Broken)]
    has_required = sum(c.rule.required for c, _ in filled) == sum(c.rule.required for c, _ in cells)
    if len(filled) < 2 or not has_required:
        return False
    values = Values(replace(grid, prefers_point=True), [(c, [cell]) for c, cell in filled]).columns
    return all(
        AMBIGUITY in converted.errors[0][1]  # The whole table would decide that.
        if converted.errors
        else not column.rule.choices or converted.values[0] in column.rule.choices
        for (column, cell), converted in zip(filled, values, strict=True)
    )


def _is_our_plan(grid: Grid, table: TableSchema) -> bool:
    """Whether a plan is as we write one, though it may have been copied or edited since."""
    columns = list(table.columns)
    if not (grid.is_csv and grid.prefers_point and list(grid.rows[0]) == columns):
        return False
    places = [i for i, name in enumerate(columns) if table.columns[name].type in (int, float)]
    cells = (row[place] for row in grid.rows for place in places if place < len(row))
    return not any(map(_NOT_OUR_NUMBER.fullmatch, cells))
