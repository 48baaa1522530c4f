"""Messages as files."""

import csv
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from gridwright.tables.cells import Scalar, format_cell
from gridwright.tables.findings import SETTINGS
from gridwright.tables.schema import schema_of

Cell = Scalar | None


@dataclass(frozen=True)
class Rows:
    """A plain table, for a file or a page."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def records(self) -> list[dict[str, Cell]]:
        """One dict for each row."""
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]


def table_rows(message: Message, name: str) -> Rows:
    """One table of a message, with None for blank cells and map columns spread out."""
    columns = schema_of(type(message)).tables[name].columns.values()
    rows = getattr(message, name)
    plain = [column.name for column in columns if not column.is_map]
    spread = [
        (column.name, key)
        for column in columns
        if column.is_map
        for key in sorted({key for row in rows for key in getattr(row, column.name)})
    ]
    cells = [
        [getattr(row, column) if row.HasField(column) else None for column in plain]
        + [getattr(row, column).get(key) for column, key in spread]
        for row in rows
    ]
    return Rows(plain + [key for _, key in spread], cells)


def write(message: Any, path: Path) -> None:
    """Write all tables: as one JSON file if `path` ends in .json, else as a folder of CSV files."""
    schema = schema_of(type(message))
    tables = {name: table_rows(message, name) for name in schema.tables if getattr(message, name)}
    settings = {f.name: v for f, v in message.settings.ListFields()} if schema.settings else {}
    if path.suffix == ".json":
        content = {SETTINGS: settings} | {name: rows.records() for name, rows in tables.items()}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(content, ensure_ascii=False), encoding="utf-8")
        return
    if schema.settings:
        tables[SETTINGS] = Rows(["key", "value"], list(settings.items()))
    for name, rows in tables.items():
        write_rows(rows, path / f"{name}.csv")


def write_rows(rows: Rows, path: Path) -> None:
    """Write one table as a CSV file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows.header)
        writer.writerows([format_cell(cell) for cell in row] for row in rows.rows)
