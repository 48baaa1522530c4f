"""Messages as files."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from gridwright.tables.cells import Scalar, format_cell
from gridwright.tables.findings import SETTINGS, InputError
from gridwright.tables.schema import schema_of
from gridwright.tables.values import escape

Cell = Scalar | None
_NEEDS_QUOTES = re.compile(r'[,;\t|"\r\n]')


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
    """Write all tables: as a .json file, an .xlsx workbook, or else a folder of CSV files."""
    schema = schema_of(type(message))
    tables = {name: table_rows(message, name) for name in schema.tables}
    given = {f.name: v for f, v in message.settings.ListFields()} if schema.settings else {}
    kept = {name for name in tables if tables[name].rows or schema.tables[name].is_expected}
    suffix = path.suffix.lower()
    if suffix == ".json":
        content = {name: rows.records() for name, rows in tables.items() if name in kept}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({SETTINGS: given} | content, ensure_ascii=False), "utf-8")
        return
    if suffix == ".xlsx":
        # A template shows every setting and table, and keeps what is typed in an id column as text.
        settings = Rows(["key", "value"], [(name, given.get(name)) for name in schema.settings])
        texts = {
            (name, column.name)
            for name, table in schema.tables.items()
            for column in table.columns.values()
            if column.type is str
        }
        _write_workbook(tables | ({SETTINGS: settings} if schema.settings else {}), path, texts)
        return
    for name, rows in tables.items():
        if name in kept or len(tables) == 1:
            write_rows(rows, path / f"{name}.csv")
        else:  # A table of an earlier instance must not become part of this one.
            (path / f"{name}.csv").unlink(missing_ok=True)
    if schema.settings:
        write_rows(Rows(["key", "value"], list(given.items())), path / f"{SETTINGS}.csv")


def write_rows(rows: Rows, path: Path) -> None:
    """Write one table as an .xlsx workbook, or else as a CSV file."""
    if path.suffix.lower() == ".xlsx":
        _write_workbook({"plan": rows}, path, set())
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        for row in (rows.header, *rows.rows):
            file.write(",".join(map(_csv_cell, row)) + "\n")


def _csv_cell(cell: Cell) -> str:
    """Other separators are quoted too: a spreadsheet that splits on one must not find a formula."""
    if not isinstance(cell, str):
        return format_cell(cell)
    text = escape(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _write_workbook(tables: dict[str, Rows], path: Path, texts: set[tuple[str, str]]) -> None:
    import xlsxwriter

    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"nan_inf_to_errors": True}) as book:
        bold, as_text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        for name, rows in tables.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, heading in enumerate(rows.header):
                style = as_text if (name, heading) in texts else None
                sheet.set_column(column, column, max(len(heading) + 3, 14), style)
                sheet.write_string(0, column, heading, bold)
            for line, row in enumerate(rows.rows, 1):
                for column, cell in enumerate(row):
                    put = sheet.write_string if isinstance(cell, str) else sheet.write
                    if cell is not None and put(line, column, cell):
                        raise InputError(f"{path}: row {line + 1} of {name} does not fit a sheet")
