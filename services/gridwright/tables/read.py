"""Tables from any source, as a message."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from google.protobuf.message import DecodeError, Message

from gridwright.tables import attachments, sources
from gridwright.tables.findings import SETTINGS, Findings, InputError, Origin, quote, suggest
from gridwright.tables.grid import Grid, Unreadable, normalise
from gridwright.tables.headers import find_header, is_blank, read_header
from gridwright.tables.schema import TableSchema, schema_of
from gridwright.tables.values import Values

M = TypeVar("M", bound=Message)
Source = str | os.PathLike[str] | Mapping[str, Any] | Message
"""A path, a message, or a mapping from table names to DataFrames or lists of dicts."""
Setting = tuple[Any, Any, int | None]
"""A key, its value and its line."""

_TOTAL = re.compile(r"(grand |sub)?(total|totale|totaal|sum|soma|suma):?", re.IGNORECASE)


def read(source: Source, message_type: type[M], findings: Findings) -> M:
    """Read tables into a message. Cells that cannot be read stay unset and go to `findings`."""
    if not isinstance(source, Message):
        return _read(source, message_type, findings)
    if not isinstance(source, message_type):
        raise InputError(f"found a {type(source).__name__}; must be a {message_type.__name__}")
    return read_serialized(source.SerializeToString(), message_type, findings)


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
    return _read(bytes(data), message_type, findings)


def apply_settings(message: Message, settings: Mapping[str, object], findings: Findings) -> None:
    """Override settings in place. A blank value restores the default."""
    entries: list[Setting] = [(key, value, None) for key, value in settings.items()]
    _set(message, entries, Grid("--set", [], []), findings)


def _read(source: Any, message_type: type[M], findings: Findings) -> M:
    message, schema = message_type(), schema_of(message_type)
    has_table, contents = False, sources.Contents(schema, findings)
    for name, grid in contents.grids(source):
        has_table = True
        findings.name_table(name, grid.label)
        try:
            if name == SETTINGS:
                _set(message, _settings(grid, findings), grid, findings)
            else:
                _fill(message, schema.tables[name], grid, findings)
        except Unreadable as error:
            findings.unreadable(str(error), name)
    attachments.attach(message, schema, contents.files, findings)
    if not has_table and not schema.settings:  # Else a wrong path would pass for the empty plan.
        findings.unreadable("this table was not found", next(iter(schema.tables)))
    return message


def _body(grid: Grid, header: int, table: str, findings: Findings) -> list[Sequence[Any]]:
    """The rows below the header that hold anything, each as long as the header."""
    names = grid.rows[header]
    width = max((index + 1 for index, name in enumerate(names) if not is_blank(name)), default=0)
    kept = [i for i in range(header + 1, len(grid.rows)) if not all(map(is_blank, grid.rows[i]))]
    findings.origins[table] = Origin(grid.label, [grid.lines[index] for index in kept])
    rows = [grid.rows[index] for index in kept]
    for index, row in enumerate(rows):
        if len(row) < width:
            rows[index] = [*row, *[None] * (width - len(row))]
        elif extra := [cell for cell in row[width:] if not is_blank(cell)]:
            # In a CSV file this is what an unquoted decimal comma looks like.
            report = findings.error if grid.is_csv else findings.warn
            report(f"found {quote(extra[0])} beyond the last column of the header", table, index)
    for position, name in enumerate(names[:width]):
        if is_blank(name) and not all(is_blank(row[position]) for row in rows):
            findings.warn(f"column number {position + 1} has no header, and is ignored", table)
    return rows


def _fill(message: Message, table: TableSchema, grid: Grid, findings: Findings) -> None:
    if not table.required and len(schema_of(type(message)).tables) > 1 and _is_empty(grid):
        return
    header = find_header(grid, [name for name, c in table.columns.items() if not c.is_map])
    rows = _body(grid, header, table.name, findings)
    headings = read_header(grid.rows[header], table, findings)
    columns = [(heading.column, [row[heading.position] for row in rows]) for heading in headings]
    convert = Values(grid, columns).convert
    add = getattr(message, table.name).add
    targets = [add() for _ in rows]
    for heading, (column, cells) in zip(headings, columns, strict=True):
        for index, (target, cell) in enumerate(zip(targets, cells, strict=True)):
            try:
                value = convert(cell, column)
            except ValueError as error:
                findings.error(str(error), table.name, index, heading.name)
                continue
            if value is not None and column.is_map:
                getattr(target, column.name)[heading.name] = value
            elif value is not None:
                setattr(target, heading.name, value)
    if rows and isinstance(first := rows[-1][0], str) and _TOTAL.fullmatch(first.strip()):
        findings.warn(
            "this looks like a row of totals, but is read as data", table.name, len(rows) - 1
        )


def _is_empty(grid: Grid) -> bool:
    return all(is_blank(cell) for row in grid.rows for cell in row)


def _settings(grid: Grid, findings: Findings) -> list[Setting]:
    if _is_empty(grid):
        return []
    header = find_header(grid, ["key", "value"])
    names = [normalise(cell) for cell in grid.rows[header]]
    keys = [index for index, name in enumerate(names) if name in ("key", "setting", "name")]
    if len(keys) != 1 or names.count("value") != 1:
        raise Unreadable("its header must have the columns key and value, once each")
    rows = _body(grid, header, SETTINGS, findings)
    lines = findings.origins[SETTINGS].lines
    value = names.index("value")
    return [(row[keys[0]], row[value], line) for row, line in zip(rows, lines, strict=True)]


def _set(message: Any, entries: list[Setting], grid: Grid, findings: Findings) -> None:
    known = schema_of(type(message)).settings
    named = [(normalise(key) or "(blank)", cell, line) for key, cell, line in entries]
    values = Values(grid, [(known[name], [cell]) for name, cell, _ in named if name in known])
    seen = set()
    for name, cell, line in named:
        findings.setting_origins[name] = (grid.label, line)
        try:
            if name not in known:
                raise ValueError(f"unknown setting{suggest(name, known)}")
            if name in seen:
                raise ValueError("it is given twice")
            seen.add(name)
            if (value := values.convert(cell, known[name])) is not None:
                setattr(message.settings, name, value)
            elif message.settings.HasField(name):
                message.settings.ClearField(name)
        except ValueError as error:
            findings.error(str(error), SETTINGS, column=name)
