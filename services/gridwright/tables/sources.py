"""Finds each table of a schema in a folder, a workbook, a file or a mapping."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from gridwright.tables import structured, text_files, workbooks
from gridwright.tables.findings import SETTINGS, Findings, InputError, suggest
from gridwright.tables.grid import Grid, Unreadable, normalise, read_bytes
from gridwright.tables.schema import Schema

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SUFFIXES = (*_TEXT_SUFFIXES, ".parquet", ".xls", *workbooks.SUFFIXES)
Opener = Callable[[str], Grid]
"""Reads a file or sheet as the table of the given name."""
Entry = tuple[str, str, Opener]
"""What was found: its label for the user, the name that it goes by, and how to read it."""


def grids(source: Any, schema: Schema, findings: Findings) -> Iterator[tuple[str, Grid]]:
    """Each table that the source has, by its name in the schema."""
    names = [*schema.tables, *([SETTINGS] if schema.settings else [])]
    try:
        entries = _entries(source, schema, findings)
    except Unreadable as error:
        place = "the JSON text" if isinstance(source, bytes) else os.fspath(source)
        raise InputError(f"{place}: {error}") from None
    found: dict[str, list[Entry]] = {name: [] for name in names}
    for entry in entries:
        found.get(normalise(entry[1]), []).append(entry)
    missing = [name for name in names if not found[name]]
    for name in set(missing) & set(schema.tables):
        if schema.tables[name].is_expected:
            findings.unreadable("this table is required, if only as a header", name)
    for label, name, _ in entries:
        if normalise(name) not in found and (hint := suggest(normalise(name), missing)):
            findings.warn(f"is ignored, since no table has that name{hint}", label)
    for name, candidates in found.items():
        if len(candidates) > 1:
            both = " and ".join(label for label, _, _ in candidates)
            findings.unreadable(f"this table is given twice, as {both}; keep one", name)
        elif candidates:
            label, _, open_as = candidates[0]
            try:
                yield name, open_as(name)
            except Unreadable as error:
                findings.name_table(name, label)
                findings.unreadable(str(error), name)
            except OSError as error:
                findings.name_table(name, label)
                findings.unreadable(f"it cannot be read: {error.strerror}", name)


def _entries(source: Any, schema: Schema, findings: Findings) -> list[Entry]:
    only = next(iter(schema.tables)) if len(schema.tables) == 1 and not schema.settings else None
    if isinstance(source, bytes):
        source = structured.parse_json(source)
        source = {only: source} if only and isinstance(source, list) else source
        if not isinstance(source, dict):
            raise Unreadable("it must be an object with a list of rows for each table")
    if isinstance(source, Mapping):
        return [(str(key), str(key), partial(_in_memory, table)) for key, table in source.items()]
    path = Path(source)
    if not path.exists():
        raise Unreadable("no such file or folder")
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in _SUFFIXES]
        for name in schema.tables:
            findings.name_table(name, f"{name}.csv")
        return [(f.name, f.stem, partial(_one_table, f, schema, findings)) for f in files]
    if path.suffix.lower() == ".json":
        return _entries(read_bytes(path), schema, findings)
    if only:
        return [(path.name, only, partial(_one_table, path, schema, findings))]
    if path.suffix.lower() not in workbooks.SUFFIXES:
        raise Unreadable("an instance is a folder of tables, an .xlsx or .ods workbook, or .json")
    book = workbooks.Workbook(path)
    return [
        (f"{path.name}, sheet {sheet}", sheet, partial(_sheet, book, sheet))
        for sheet in book.sheet_names
    ]


def _in_memory(table: Any, name: str) -> Grid:
    return structured.from_memory(name, table)


def _sheet(book: workbooks.Workbook, sheet: str, name: str) -> Grid:
    return book.grid(sheet)


def _one_table(path: Path, schema: Schema, findings: Findings, name: str) -> Grid:
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        return structured.read_parquet(path)
    if suffix == ".xls":
        raise Unreadable("the old .xls format is not read; save it as .xlsx")
    if suffix in workbooks.SUFFIXES:
        book = workbooks.Workbook(path)
        named = [sheet for sheet in book.sheet_names if normalise(sheet) == name]
        if len(sheets := named or book.sheet_names) != 1:
            raise Unreadable(f"it must have one sheet, or one sheet named {name}")
        return book.grid(sheets[0])
    known = schema.tables[name].columns if name != SETTINGS else {"key", "value", *schema.settings}
    return text_files.read_csv(path, known, lambda warning: findings.warn(warning, path.name))
