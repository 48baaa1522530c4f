"""Tables as the bytes of a CSV, JSON, Parquet or xlsx file."""

import io
import json
import re
from pathlib import Path

from gridwright.tables.cells.scalars import format_cell
from gridwright.tables.cells.values import escape
from gridwright.tables.errors import InputError
from gridwright.tables.sources.structured import write_parquet
from gridwright.tables.writing.rows import Cell, Rows

_NEEDS_QUOTES = re.compile(r'[,;\t|"\r\n]')


def encode(name: str, content: Rows | str | bytes) -> bytes:
    """A file's bytes. The end of its name gives a table's format."""
    if not isinstance(content, Rows):
        return content.encode() if isinstance(content, str) else content
    suffix = Path(name).suffix.lower()
    if suffix == ".xlsx":
        return workbook({"plan": content}, set())
    if suffix == ".parquet":
        return write_parquet(content.header, content.rows)
    if suffix == ".json":
        return json.dumps(content.records(), ensure_ascii=False).encode()
    lines = (",".join(map(_csv_cell, row)) + "\n" for row in (content.header, *content.rows))
    return "".join(lines).encode()


def _csv_cell(cell: Cell) -> str:
    """Other separators are quoted too: a spreadsheet that splits on one must not find a formula."""
    if not isinstance(cell, str):
        return format_cell(cell)
    text = escape(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def workbook(tables: dict[str, Rows], texts: set[tuple[str, str]]) -> bytes:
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
