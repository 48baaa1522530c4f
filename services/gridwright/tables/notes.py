"""Import notes: what an import assumed or dropped, kept as a table beside those that it wrote.

The notes are no part of the instance. Each is a warning of every run, until its row is deleted.
"""

from collections.abc import Iterable

from gridwright.tables.cells.values import Values
from gridwright.tables.errors import Finding
from gridwright.tables.findings import IMPORT_NOTES, Findings
from gridwright.tables.schema import NOTES_TABLE
from gridwright.tables.sources import layout
from gridwright.tables.sources.grid import Grid, normalise
from gridwright.tables.sources.headers import read_header
from gridwright.tables.writing.rows import Rows

_COLUMNS = NOTES_TABLE.columns


def notes_table(warnings: Iterable[Finding]) -> Rows:
    """Warnings as the table of notes. Those that were read from such a table keep their words."""
    rows = ((w.message if is_note(w) else str(w), w.minor) for w in warnings)
    return Rows(list(_COLUMNS), list(dict.fromkeys(rows)))


def is_note(warning: Finding) -> bool:
    """Whether a warning was read from the table of notes."""
    return IMPORT_NOTES in normalise(warning.table) and warning.row is not None


def read_notes(grid: Grid, findings: Findings) -> None:
    """Warn of each note. It may change the answer, unless its cell `minor` says that it cannot."""
    if all(map(layout.is_empty, grid.rows)):
        return
    header = layout.find_header(grid, list(_COLUMNS), ", ".join(_COLUMNS))
    rows = layout.body(grid, header, IMPORT_NOTES, findings)
    # A planner may keep columns of their own here, such as who deals with a note.
    headings = read_header(grid.rows[header], rows, NOTES_TABLE, Findings())
    values = Values(grid, [(h.column, [row[h.position] for row in rows]) for h in headings])
    columns = {h.name: c for h, c in zip(headings, values.columns, strict=True)}
    if "note" not in columns:
        findings.error("it must have the column note", IMPORT_NOTES)
        return
    for row, fault in columns["note"].errors:
        findings.warn(f"a note cannot be read: {fault}", IMPORT_NOTES, row)
    for row, note in enumerate(columns["note"].values):
        if note:
            minor = "minor" in columns and bool(columns["minor"].values[row])
            findings.warn(str(note), IMPORT_NOTES, row, minor=minor)
