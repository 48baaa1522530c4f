"""Messages as files."""

import base64
import glob
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from gridwright.tables.attachments import file_name
from gridwright.tables.cells import Scalar, format_cell
from gridwright.tables.findings import SETTINGS, InputError
from gridwright.tables.saving import save_bytes
from gridwright.tables.schema import schema_of
from gridwright.tables.sources import TABLE_SUFFIXES
from gridwright.tables.structured import write_parquet
from gridwright.tables.values import as_cell, escape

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


def write(message: Any, path: Path, *, inputs: Iterable[Path] = ()) -> None:
    """Write all tables: as a .json file, an .xlsx workbook, or else a folder of CSV files."""
    schema = schema_of(type(message))
    tables = {name: table_rows(message, name) for name in schema.tables}
    given = {f.name: v for f, v in message.settings.ListFields()} if schema.settings else {}
    given = {name: as_cell(value, schema.settings[name]) for name, value in given.items()}
    kept = {name for name in tables if tables[name].rows or schema.tables[name].is_expected}
    attached = {field: data for field in schema.files if (data := getattr(message, field))}
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix == ".json":
        content: dict[str, Any] = {SETTINGS: given} if schema.settings else {}
        content |= {name: rows.records() for name, rows in tables.items() if name in kept}
        content |= {field: base64.b64encode(data).decode() for field, data in attached.items()}
        save({path.name: json.dumps(content, ensure_ascii=False)}, path.parent, inputs=inputs)
        return
    refuse_unwritable(path, (".json", ".xlsx"))
    prefix = f"{path.stem}." if suffix == ".xlsx" else ""
    files: dict[str, Rows | bytes] = {
        prefix + file_name(schema.files[field], data): data for field, data in attached.items()
    }
    # A table or file of an earlier instance must not become part of this one.
    stale = [glob.escape(prefix + name) for rule in schema.files.values() for name in rule.names]
    if suffix == ".xlsx":
        # A template shows every setting and table, and keeps what is typed in an id column as text.
        settings = Rows(["key", "value"], [(name, given.get(name)) for name in schema.settings])
        texts = {
            (name, column.name)
            for name, table in schema.tables.items()
            for column in table.columns.values()
            if column.type is str
        }
        book = _workbook(tables | ({SETTINGS: settings} if schema.settings else {}), texts)
        save({path.name: book, **files}, path.parent, inputs=inputs, stale=stale)
        return
    files |= {f"{name}.csv": tables[name] for name in tables if name in kept or len(tables) == 1}
    if schema.settings:
        files[f"{SETTINGS}.csv"] = Rows(["key", "value"], list(given.items()))
    save(files, path, inputs=inputs, stale=[*stale, *(f"{name}.csv" for name in tables)])


def write_rows(rows: Rows, path: Path) -> None:
    """Write one table as an .xlsx, .parquet or .json file, or else as a CSV file."""
    save({path.name: rows}, path.parent)


def save(
    files: Mapping[str, Rows | str | bytes],
    folder: Path,
    *,
    inputs: Iterable[Path] = (),
    stale: Iterable[str] = (),
) -> list[Path]:
    """Write tables, texts and bytes by relative path, and return their paths.

    Nothing is written if that would change one of `inputs`. Files that match a glob of `stale` are
    removed. A file that we did not write, or that was edited since, is first moved to a backup
    name, with a logged warning.
    """
    encoded = {name: encode(name, content) for name, content in files.items()}
    return save_bytes(encoded, folder, inputs=inputs, stale=stale)


def encode(name: str, content: Rows | str | bytes) -> bytes:
    """A file's bytes. The end of its name gives a table's format."""
    if not isinstance(content, Rows):
        return content.encode() if isinstance(content, str) else content
    suffix = Path(name).suffix.lower()
    if suffix == ".xlsx":
        return _workbook({"plan": content}, set())
    if suffix == ".parquet":
        return write_parquet(content.header, content.rows)
    if suffix == ".json":
        return json.dumps(content.records(), ensure_ascii=False).encode()
    lines = (",".join(map(_csv_cell, row)) + "\n" for row in (content.header, *content.rows))
    return "".join(lines).encode()


def refuse_unwritable(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse an output that is neither a folder nor a file with one of these endings."""
    if path.is_dir() or path.suffix.lower() in suffixes:
        return
    if path.exists() or path.suffix.lower() in TABLE_SUFFIXES:
        raise InputError(f"{path}: the output must be a folder, or end in {', '.join(suffixes)}")


def _csv_cell(cell: Cell) -> str:
    """Other separators are quoted too: a spreadsheet that splits on one must not find a formula."""
    if not isinstance(cell, str):
        return format_cell(cell)
    text = escape(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _workbook(tables: dict[str, Rows], texts: set[tuple[str, str]]) -> bytes:
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"nan_inf_to_errors": True, "in_memory": True}) as book:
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
                        raise InputError(f"row {line + 1} of {name} does not fit a sheet")
    return file.getvalue()
