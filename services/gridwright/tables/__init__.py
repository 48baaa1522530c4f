"""Files to messages and back, for every problem alike, driven by the proto schema."""

from gridwright.tables.cells.scalars import format_cell, parse_cell
from gridwright.tables.errors import Finding, InputError
from gridwright.tables.findings import Findings, suggest
from gridwright.tables.options import ReadOptions, reading
from gridwright.tables.read import Source, apply_settings, read, read_json, read_serialized
from gridwright.tables.sources.locate import TABLE_SUFFIXES, WORKBOOK_SUFFIXES
from gridwright.tables.validate import validate
from gridwright.tables.view import Table, Tables
from gridwright.tables.write import save, write, write_rows
from gridwright.tables.writing.formats import encode
from gridwright.tables.writing.rows import Cell, Rows, table_rows

__all__ = [
    "TABLE_SUFFIXES",
    "WORKBOOK_SUFFIXES",
    "Cell",
    "Finding",
    "Findings",
    "InputError",
    "ReadOptions",
    "Rows",
    "Source",
    "Table",
    "Tables",
    "apply_settings",
    "encode",
    "format_cell",
    "parse_cell",
    "read",
    "read_json",
    "read_serialized",
    "reading",
    "save",
    "suggest",
    "table_rows",
    "validate",
    "write",
    "write_rows",
]
