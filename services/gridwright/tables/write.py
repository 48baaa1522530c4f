"""Messages as files."""

import base64
import glob
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridwright.tables.cells.values import as_cell
from gridwright.tables.errors import Finding, InputError
from gridwright.tables.findings import IMPORT_NOTES, SETTINGS
from gridwright.tables.notes import notes_table
from gridwright.tables.schema import schema_of
from gridwright.tables.sources.attachments import file_name
from gridwright.tables.sources.locate import TABLE_SUFFIXES
from gridwright.tables.writing.formats import encode, workbook
from gridwright.tables.writing.rows import Rows, table_rows
from gridwright.tables.writing.saving import save_bytes


def write(
    message: Any, path: Path, *, inputs: Iterable[Path] = (), notes: Iterable[Finding] = ()
) -> None:
    """Write all tables: as a .json file, an .xlsx workbook, or else a folder of CSV files.

    `notes` become the table `import_notes`, and so warnings of every run on these tables.
    """
    schema = schema_of(type(message))
    tables = {name: table_rows(message, name) for name in schema.tables}
    given = {f.name: v for f, v in message.settings.ListFields()} if schema.settings else {}
    given = {name: as_cell(value, schema.settings[name]) for name, value in given.items()}
    kept = {name for name in tables if tables[name].rows or schema.tables[name].is_expected}
    if (noted := notes_table(notes)).rows:
        tables[IMPORT_NOTES] = noted
        kept.add(IMPORT_NOTES)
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
        book = workbook(tables | ({SETTINGS: settings} if schema.settings else {}), texts)
        save({path.name: book, **files}, path.parent, inputs=inputs, stale=stale)
        return
    files |= {f"{name}.csv": tables[name] for name in tables if name in kept or len(tables) == 1}
    if schema.settings:
        files[f"{SETTINGS}.csv"] = Rows(["key", "value"], list(given.items()))
        stale.append(f"{IMPORT_NOTES}.csv")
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


def refuse_unwritable(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse an output that is neither a folder nor a file with one of these endings."""
    if path.is_dir() or path.suffix.lower() in suffixes:
        return
    if path.exists() or path.suffix.lower() in TABLE_SUFFIXES:
        raise InputError(f"{path}: the output must be a folder, or end in {', '.join(suffixes)}")
