"""Finds each table of a schema in a folder, a workbook, a file or a mapping."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from gridwright.tables.cells import words
from gridwright.tables.errors import Finding, InputError
from gridwright.tables.findings import IMPORT_NOTES, SETTINGS, Findings, suggest
from gridwright.tables.schema import NOTES_TABLE, Schema, schema_of
from gridwright.tables.sources import attachments, coded, large_files, structured, text_files
from gridwright.tables.sources.grid import Grid, Unreadable, normalise, read_bytes
from gridwright.tables.sources.renaming import Renaming
from gridwright.tables.sources.workbooks import Workbook
from gridwright.tables.writing import saving

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".json", *WORKBOOK_SUFFIXES)
_UNREAD_SUFFIXES = (".csv.gz", ".numbers", ".dbf", ".feather", ".jsonl", ".fods")


@dataclass
class _Entry:
    """A file, a sheet or a mapping's item, which may be a table."""

    label: str
    name: str
    open: Callable[[str], Grid] | None
    """Reads it as the table of the given name. None for a file of a kind that is not read."""
    is_data: Callable[[], bool] = lambda: True
    """Whether to warn if it is not used, though its name is like no table's."""
    is_minor: bool = False
    gives_way: bool = False
    """Whether another entry of the same name is read in its place."""
    path: Path | None = None
    parts: Sequence[Path] = ()
    """The files of a folder that is one table."""


@dataclass
class Contents:
    """What a source holds. `files` has the paths or contents for each file of the schema."""

    schema: Schema
    findings: Findings
    files: dict[str, list[Any]] = field(default_factory=dict)
    apart: str = ""
    """A table that may be very long. It is given as a `CodedGrid`."""

    def __post_init__(self) -> None:
        self._renaming = Renaming(self.schema, self.findings)

    def grids(self, source: Any) -> Iterator[tuple[str, Grid]]:
        """Each table that the source has, by its name in the schema."""
        try:
            entries = self._entries(source)
        except Unreadable as error:
            is_path = isinstance(source, str | os.PathLike)
            place = os.fspath(source) if is_path else self.findings.name or "the input"
            raise InputError(f"{place}: {error}") from None
        for name, candidates in self._assign(entries).items():
            if len(candidates) > 1:
                both = " and ".join(entry.label for entry in candidates)
                self.findings.unreadable(f"this table is given twice, as {both}; keep one", name)
            elif candidates and candidates[0].open:
                self.findings.name_table(name, candidates[0].label)
                try:
                    yield name, self._grid(candidates[0], name)
                except Unreadable as error:
                    self.findings.unreadable(str(error), name)
                except OSError as error:
                    self.findings.unreadable(f"it cannot be read: {error.strerror}", name)
            elif name in self.schema.tables and self.schema.tables[name].is_expected:
                self.findings.unreadable("this table is required, if only as a header", name)
        self._renaming.warn_of_unused()

    def _grid(self, entry: _Entry, name: str) -> Grid:
        """A table under the headers that the options give, with its parts joined."""
        assert entry.open
        if name not in self.schema.tables:
            return entry.open(name)
        table = self.schema.tables[name]

        def renamed(grid: Grid) -> coded.CodedGrid:
            found = coded.coded(grid, name, self._renaming.headers(table), self.findings)
            return self._renaming.apply(found, table)

        if entry.parts:
            parts = []
            for path in entry.parts:
                label = entry.label + path.name
                try:
                    parts.append(renamed(self._file(path, name, label)))
                except Unreadable as error:
                    raise Unreadable(f"{label}: {error}") from None
                finally:
                    self.findings.name_table(name, entry.label)
            coded.warn_of_absent_columns(parts, self.findings)
            whole = coded.joined(entry.label, parts)
        else:
            grid = entry.open(name)
            if name != self.apart and not self._renaming.applies_to(grid, table):
                return grid
            whole = renamed(grid)
        return whole if name == self.apart else whole.expanded()

    def _assign(self, entries: list[_Entry]) -> dict[str, list[_Entry]]:
        """The entries for each table. All others are warned of."""
        names = [*self.schema.tables, *([SETTINGS] if self.schema.settings else [])]
        found: dict[str, list[_Entry]] = {name: [] for name in names}
        if self.schema.settings:
            found[IMPORT_NOTES] = []
        for entry in sorted(entries, key=lambda entry: entry.gives_way):
            same = found.get(normalise(entry.name))
            if same is not None and entry.open and not (entry.gives_way and same):
                same.append(entry)
        if found.get(SETTINGS) == []:
            found[SETTINGS] = [entry for entry in entries if self._holds_settings(entry)]
        used = {id(entry) for candidates in found.values() for entry in candidates}
        missing = [name for name in names if not found[name]]
        for entry in entries:
            if id(entry) not in used:
                self._warn_unused(entry, names, missing)
        return found

    def _holds_settings(self, entry: _Entry) -> bool:
        if not entry.open or words.bare(entry.name) not in words.SETTINGS:
            return False
        try:
            rows = entry.open(SETTINGS).rows
        except (Unreadable, OSError):
            return False
        return any(normalise(cell) in self.schema.settings for row in rows[:200] for cell in row)

    def _warn_unused(self, entry: _Entry, names: list[str], missing: list[str]) -> None:
        name = words.bare(entry.name)
        contained = [table for table in names if f"_{table}_" in f"_{name}_"]
        if SETTINGS in names and name in words.SETTINGS:
            contained.append(SETTINGS)
        absent = [table for table in contained if table in missing]
        hint = f"; did you mean {absent[0]!r}?" if absent else suggest(name, missing)
        if entry.open is None:
            if absent or entry.is_data():
                self.findings.warn("is ignored, since no such file is read" + hint, entry.label)
        elif name in names:
            self.findings.warn(f"is ignored, since another file holds {name}", entry.label)
        elif absent or entry.is_data():
            minor = not contained and (entry.is_minor or words.is_note(name))
            message = "is ignored, since no table has that name" + ("" if minor else hint)
            self.findings.warn(message, entry.label, minor=minor)
            if entry.path:
                self.findings.unused[entry.path] = Finding(message, entry.label, minor=minor)

    def _entries(self, source: Any) -> list[_Entry]:
        only = None if self.schema.settings else next(iter(self.schema.tables))
        if isinstance(source, bytes):
            source = structured.parse_json(source)
            if not isinstance(source, dict) and not (only and isinstance(source, list)):
                raise Unreadable("it must be an object with a list of rows for each table")
        if only and structured.is_table(source):
            source = {only: source}
        if isinstance(source, Mapping):
            files = {key: normalise(key) for key in source if normalise(key) in self.schema.files}
            self.files = {files[key]: [source[key]] for key in files if source[key] is not None}
            return [
                _Entry(str(key), str(key), partial(_in_memory, table))
                for key, table in source.items()
                if key not in files
            ]
        if hasattr(source, "read"):
            return self._file_object(source, only)
        if not isinstance(source, str | os.PathLike):
            raise Unreadable(f"found a {type(source).__name__}; must be a path, or tables by name")
        path = Path(source)
        if not path.exists():
            raise Unreadable("no such file or folder")
        self.findings.name = self.findings.name or path.resolve().name
        if path.is_dir():
            return self._folder(path)
        if path.suffix.lower() == ".json":
            entries = self._entries(self._read(path))
            self._warn_of_files_beside(path)
            return entries
        if only:
            return [_Entry(path.name, only, partial(self._file, path))]
        if path.suffix.lower() not in WORKBOOK_SUFFIXES:
            kinds = ", ".join(WORKBOOK_SUFFIXES)
            raise Unreadable(f"an instance is a folder of tables, a workbook ({kinds}) or .json")
        self.files = attachments.in_folder(path.parent, self.schema, f"{path.stem}.")
        self._warn_of_files_beside(path)
        return _sheets(Workbook(path.name, self._read(path)))

    def _warn_of_files_beside(self, path: Path) -> None:
        found = [name for name, sources in self.files.items() if sources]
        attachments.warn_of_others(path, self.schema, found, self.findings)

    def _file_object(self, file: Any, only: str | None) -> list[_Entry]:
        """Its content tells its format, since it may have no name."""
        if isinstance(name := getattr(file, "name", None), str) and Path(name).is_file():
            self.findings.inputs.add(Path(name).resolve())
        name = Path(name).name if isinstance(name, str) else ""
        self.findings.name = self.findings.name or name
        content: Any = read_bytes(file)
        data = content.encode() if isinstance(content, str) else content
        if data.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[")):
            return self._entries(data)
        if not only:
            return _sheets(Workbook(name or "the workbook", data))
        is_workbook, is_parquet = data.startswith((b"PK\x03", b"\xd0\xcf")), data[:4] == b"PAR1"
        suffix = ".xlsx" if is_workbook else ".parquet" if is_parquet else ".csv"
        return [_Entry(name or only, only, partial(self._table, name or only, suffix, data))]

    def _folder(self, folder: Path) -> list[_Entry]:
        for name in self.schema.tables:
            self.findings.name_table(name, f"{name}.csv")
        self.files = attachments.in_folder(folder, self.schema)
        attached = {path for paths in self.files.values() for path in paths}
        endings = [end for rule in self.schema.files.values() for end in attachments.endings(rule)]
        written, entries = saving.read_record(folder), []
        for path in sorted(folder.iterdir()):
            # Spreadsheets keep a lock file beside each file that is open.
            if path.name.startswith((".", "~$")) or saving.is_backup(path) or path in attached:
                continue
            suffix = path.suffix.lower()
            if path.is_file() and suffix in TABLE_SUFFIXES:
                is_output = path.name in written or normalise(path.stem) == "plan"
                entry = _Entry(path.name, path.stem, partial(self._file, path))
                entry.gives_way, entry.path = suffix == ".json", path.resolve()
                if is_output or not self.schema.settings:
                    entry.is_data = lambda: False
                elif suffix in (".txt", ".json"):
                    entry.is_data = partial(self._looks_like_data, path)
                entries.append(entry)
            elif path.is_dir():
                entries += self._parts(path)
            else:
                is_data = partial(path.name.lower().endswith, (*endings, *_UNREAD_SUFFIXES))
                entries.append(_Entry(path.name, path.name.split(".")[0], None, is_data))
        return entries

    def _parts(self, folder: Path) -> list[_Entry]:
        """A folder with a table's name holds that table, in files that each have a header."""
        if normalise(folder.name) not in self.schema.tables:
            return []
        parts = []
        for path in sorted(folder.iterdir()):
            label = f"{folder.name}/{path.name}"
            if path.name.startswith((".", "~$", "_")) or saving.is_backup(path):
                continue
            if path.is_file() and path.suffix.lower() in TABLE_SUFFIXES:
                parts.append(path)
            else:
                self.findings.warn("is ignored, since no such part of a table is read", label)
        if not parts:
            return []
        first = partial(self._file, parts[0])
        return [_Entry(f"{folder.name}/", folder.name, first, gives_way=True, parts=parts)]

    def _looks_like_data(self, path: Path) -> bool:
        """A text or JSON file is more often a note, unless it begins as a table or settings do."""
        try:
            with path.open("rb") as file:
                head = file.read(4096).replace(b"\0", b"").decode("utf-8-sig", "replace")
        except OSError:
            return True
        if path.suffix.lower() == ".json":
            first = re.match(r'\s*(?:\[\s*\{|\{\s*"([^"]*)")', head)
            known = {*self.schema.tables, *self.schema.settings, SETTINGS}
            return first is not None and (first[1] is None or normalise(first[1]) in known)
        lines = head.splitlines()[:3]
        counts = ({line.count(separator) for line in lines} for separator in "\t;,|")
        return len(lines) > 1 and any(len(found) == 1 and found != {0} for found in counts)

    def _read(self, path: Path) -> bytes:
        self.findings.inputs.add(path.resolve())
        return read_bytes(path)

    def _file(self, path: Path, table: str, label: str = "") -> Grid:
        label = label or path.name
        if table == self.apart:
            self.findings.inputs.add(path.resolve())
            known = self._renaming.headers(self.schema.tables[table])
            warn = partial(self.findings.warn, table=label, minor=True)
            if large := large_files.read(path, label, known, warn):
                return large
        data = self._read(path)
        grid = self._table(label, path.suffix.lower(), data, table)
        grid.is_ours = grid.is_csv and saving.is_ours(path, data)
        return grid

    def _table(self, label: str, suffix: str, data: bytes, table: str) -> Grid:
        """The one table of a file."""
        if suffix == ".parquet":
            return structured.read_parquet(label, data)
        if suffix == ".json":
            content = structured.parse_json(data)
            is_wrapped = isinstance(content, dict) and list(content) == [table]
            rows = content[table] if is_wrapped else content
            return structured.from_memory(label, rows, table == SETTINGS)
        if table == SETTINGS:
            known = {*words.KEY, *words.VALUE, *self.schema.settings}
        else:
            known = set(self._renaming.headers(self.schema.tables.get(table, NOTES_TABLE)))
        if suffix in WORKBOOK_SUFFIXES:
            return self._one_sheet(Workbook(label, data), table, known)

        def warn(message: str) -> None:
            self.findings.warn(message, label, minor=True)

        return text_files.read_csv(label, data, known, warn)

    def _one_sheet(self, book: Workbook, table: str, known: set[str]) -> Grid:
        """The sheet of that name, or else the only one that is filled, shown and has a header."""

        def has_header(sheet: str) -> bool:
            rows = book.grid(sheet).rows[: text_files.HEADER_SEARCH_ROWS]
            return any(normalise(cell) in known for row in rows for cell in row)

        named = [sheet for sheet in book.sheet_names if normalise(sheet) == table]
        sheets = named or book.sheet_names
        for fits in (book.is_filled, book.is_visible, has_header):
            if len(sheets) > 1:
                sheets = list(filter(fits, sheets)) or sheets
        if len(sheets) != 1 and any(map(book.is_filled, sheets)):
            found = ", ".join(map(repr, sheets))
            raise Unreadable(f"any of the sheets {found} may be the table; name one {table}")
        for other in _sheets(book):
            if other.name != sheets[0] and other.is_data():
                is_plan = named and not self.schema.settings
                minor = bool(is_plan or other.is_minor or words.is_note(other.name))
                message = f"is ignored, since the sheet {sheets[0]} is read"
                self.findings.warn(message, other.label, minor=minor)
        return book.grid(sheets[0])


def holds_tables(path: Path, message_type: type[Message]) -> bool:
    """Whether a file is a workbook, or JSON that names one of these tables."""
    if path.suffix.lower() != ".json":
        return path.suffix.lower() in WORKBOOK_SUFFIXES
    try:
        content = json.loads(text_files.decode(read_bytes(path), lambda warning: None))
    except (Unreadable, ValueError, RecursionError):
        return False
    tables = schema_of(message_type).tables
    return isinstance(content, dict) and any(normalise(name) in tables for name in content)


def _sheets(book: Workbook) -> list[_Entry]:
    return [
        _Entry(
            book.label(sheet),
            sheet,
            partial(_sheet, book, sheet),
            partial(book.is_filled, sheet),
            is_minor=not book.is_visible(sheet),
        )
        for sheet in book.sheet_names
    ]


def _in_memory(rows: Any, table: str) -> Grid:
    return structured.from_memory(table, rows, table == SETTINGS)


def _sheet(book: Workbook, sheet: str, table: str) -> Grid:
    return book.grid(sheet)
