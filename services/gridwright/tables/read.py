"""A folder of CSV tables, a JSON file or tables in memory, as a message."""

import csv
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from google.protobuf.message import Message

from gridwright.tables.cells import format_cell, parse_cell
from gridwright.tables.findings import SETTINGS, Findings, InputError, Origin, suggest
from gridwright.tables.schema import TableSchema, schema_of

M = TypeVar("M", bound=Message)
Source = str | os.PathLike[str] | Mapping[str, Any] | Message
"""A path, a message, or a mapping from table names to DataFrames or lists of dicts."""


def read(source: Source, message_type: type[M], findings: Findings) -> M:
    """Read tables into a message. Cells that cannot be read stay unset and go to `findings`."""
    message = message_type()
    schema = schema_of(message_type)
    if isinstance(source, Message):
        message.ParseFromString(source.SerializeToString())
        return message
    for name, (label, rows) in _open(source, list(schema.tables)).items():
        if name == SETTINGS:
            for line, row in rows:
                _set(message, row["key"], row["value"], (label, line), findings)
        elif name in schema.tables:
            findings.origins[name] = Origin(label, [line for line, _ in rows])
            _fill(message, schema.tables[name], [row for _, row in rows], findings)
    return message


def apply_settings(message: Message, settings: Mapping[str, object], findings: Findings) -> None:
    """Override settings in place. A blank value restores the default."""
    for key, value in settings.items():
        _set(message, key, value, ("--set", None), findings)


def _open(source: Any, names: list[str]) -> dict[str, tuple[str, list[tuple[int, Any]]]]:
    if not isinstance(source, Mapping):
        path = Path(source)
        if path.is_dir():
            files = [path / f"{name}.csv" for name in [*names, SETTINGS]]
            return {file.stem: (file.name, _csv_rows(file)) for file in files if file.exists()}
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        if path.suffix != ".json":
            return {names[0]: (path.name, _csv_rows(path))}
        source = json.loads(path.read_text(encoding="utf-8-sig"))
    tables = dict(source)
    tables[SETTINGS] = [{"key": k, "value": v} for k, v in tables.get(SETTINGS, {}).items()]
    return {name: (name, list(enumerate(rows, 1))) for name, rows in tables.items()}


def _csv_rows(path: Path) -> list[tuple[int, Any]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file)
        return [(reader.line_num, row) for row in reader]


def _fill(message: Message, table: TableSchema, rows: Iterable[Any], findings: Findings) -> None:
    maps = [column for column in table.columns.values() if column.is_map]
    for index, cells in enumerate(rows):
        row = getattr(message, table.name).add()
        for name, cell in cells.items():
            column = table.columns.get(name) or next(
                (column for column in maps if re.fullmatch(column.rule.pattern, name)), None
            )
            if column is None:
                if index == 0:
                    hint = suggest(name, table.columns)
                    findings.warn(f"unknown column {name!r} is ignored{hint}", table.name)
            elif text := format_cell(cell).strip():
                try:
                    value = parse_cell(text, column.type)
                except ValueError as error:
                    findings.error(str(error), table.name, index, name)
                    continue
                if column.is_map:
                    getattr(row, column.name)[name] = value
                else:
                    setattr(row, name, value)


def _set(
    message: Any, key: str, value: Any, origin: tuple[str, int | None], findings: Findings
) -> None:
    known = schema_of(type(message)).settings
    findings.setting_origins[key] = origin
    if key not in known:
        findings.error(f"is unknown{suggest(key, known)}", SETTINGS, column=key)
    elif text := format_cell(value).strip():
        try:
            setattr(message.settings, key, parse_cell(text, known[key].type))
        except ValueError as error:
            findings.error(str(error), SETTINGS, column=key)
    else:
        message.settings.ClearField(key)
