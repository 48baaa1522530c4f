"""Collects the errors and warnings about an input, each with its place."""

import bisect
import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from gridwright.tables.errors import Finding, InputError
from gridwright.tables.options import ReadOptions, current

SETTINGS = "settings"
IMPORT_NOTES = "import_notes"
MAX_FINDINGS = 1000
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")


class PartLine(int):
    """A line that knows its file, since a table may stand in several."""

    part: str

    def __new__(cls, line: int, part: str = "") -> "PartLine":
        made = super().__new__(cls, line)
        made.part = part
        return made


@dataclass
class Origin:
    """Where a table was read: its name for the user, and the line of each of its rows."""

    label: str
    lines: Sequence[int]
    mark: str | None = "point"
    """The table's decimal mark; None if nothing shows it."""


@dataclass
class Findings:
    """Collects findings, so that bad input gives all its errors at once.

    Callers name a row by its index in the table; the origins that the reader left here turn that
    into the file and line that the user sees. A cell gets one error only, and a table or column
    that was refused as a whole gets none about its cells. Warnings that may change the answer
    stand before the minor ones.
    """

    errors: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    origins: dict[str, Origin] = field(default_factory=dict)
    setting_origins: dict[str, tuple[str, int | None]] = field(default_factory=dict)
    _refused: set[tuple[str, int | None, str]] = field(default_factory=set)
    _unlisted: int = 0
    name: str = ""
    """What the user calls the input: a file's or folder's name, or "example:NAME"."""
    inputs: set[Path] = field(default_factory=set)
    """The files that were read, which no output may replace."""
    unused: dict[Path, Finding] = field(default_factory=dict)
    """The warning for each file in the input's folder that was not read."""
    _unlisted_warnings: Counter[bool] = field(default_factory=Counter)
    options: ReadOptions = field(default_factory=ReadOptions)
    """The encoding, decimal mark and order in dates that were chosen for the files."""
    added_rows: dict[tuple[str, int], str] = field(default_factory=dict)
    """What to call each row that stands in no file, by its table and index."""
    is_stored: bool = False
    """Whether a release has accepted these tables before, so that no newer rule may refuse them."""
    excused: list[Finding] = field(default_factory=list)
    """The warnings that would be errors if the tables were not stored."""

    def error(
        self, message: str, table: str = "", row: int | None = None, column: str = ""
    ) -> None:
        """Refuse a cell, a row, a column, a table or the whole input."""
        if column and self.is_refused(table, row, column):
            return
        if column:
            # Cells that could not be read look blank, which is no reason to call the column empty.
            is_explained = row is None and any(
                t == table and c == column for t, _, c in self._refused
            )
            self._refused.add((table, row, column))
            if is_explained:
                return
        if len(self.errors) < MAX_FINDINGS:
            self.errors.append(self._locate(message, table, row, column))
        else:
            self._unlisted += 1

    def error_if_new(
        self, message: str, table: str = "", row: int | None = None, column: str = ""
    ) -> None:
        """Refuse what earlier releases accepted. Tables that are stored only get a warning."""
        if self.is_stored:
            self.excused.append(self._locate(message, table, row, column))
            self.warn(message, table, row, column)
        else:
            self.error(message, table, row, column)

    def unreadable(self, message: str, table: str) -> None:
        """Refuse a table that is missing or cannot be read, and all further talk of it."""
        if not self.is_refused(table, None, ""):
            self.error(message, table)
            self._refused.add((table, None, ""))

    def warn(
        self,
        message: str,
        table: str = "",
        row: int | None = None,
        column: str = "",
        *,
        minor: bool = False,
    ) -> None:
        """Point out input that is legal but probably not meant; `minor` if the answer holds."""
        self._add(replace(self._locate(message, table, row, column), minor=minor))

    def adopt(self, other: "Findings | Iterable[Finding]") -> None:
        """Take over the warnings of another reading, its files and, if need be, its name."""
        if isinstance(other, Findings):
            self.add_inputs(other.inputs)
            self.name = self.name or other.name
            other = other.warnings
        known = set(self.warnings)
        for warning in list(other):
            if warning not in known:
                self._add(warning)

    def add_inputs(self, paths: Iterable[Path]) -> None:
        """Note files that were read too. A plan may lie in the instance's folder."""
        self.inputs.update(paths)
        used = {warning for path, warning in self.unused.items() if path in self.inputs}
        self.warnings[:] = [warning for warning in self.warnings if warning not in used]

    def name_table(self, table: str, label: str) -> None:
        """Call a table by the name of its file or sheet."""
        self.origins[table] = Origin(label, [])

    def is_refused(self, table: str, row: int | None, column: str) -> bool:
        """Whether this cell, its column or its table already has an error."""
        places = ((table, row, column), (table, None, column), (table, None, ""))
        return any(place in self._refused for place in places)

    def line(self, table: str, row: int) -> int:
        """The number by which the user knows this row."""
        origin = self.origins.get(table)
        if not origin or not origin.lines:
            return row + 1
        last = len(origin.lines) - 1
        return origin.lines[row] if row <= last else origin.lines[last] + row - last

    def raise_errors(self) -> None:
        """Raise `InputError` if anything was refused or, in strict reading, warned of."""
        if self.warnings and current().strict:
            raise InputError(
                [*self.errors, *self.warnings, Finding("--strict refuses input that has warnings")]
            )
        if self.errors:
            rest = [Finding(f"and {self._unlisted} more errors")] if self._unlisted else []
            raise InputError(self.errors + rest, self.warnings)

    def _add(self, warning: Finding) -> None:
        """Each rank has its own limit, so that minor warnings never push out the others."""
        serious = bisect.bisect_left(self.warnings, True, key=lambda known: known.minor)
        start, end = (serious, len(self.warnings)) if warning.minor else (0, serious)
        if end - start < MAX_FINDINGS:
            self.warnings.insert(end, warning)
            return
        count = self._unlisted_warnings[warning.minor] = self._unlisted_warnings[warning.minor] + 1
        rest = Finding(f"and {count:,} more warnings", minor=warning.minor)
        self.warnings[start + MAX_FINDINGS : end] = [rest]

    def _locate(self, message: str, table: str, row: int | None, column: str) -> Finding:
        if table == SETTINGS and column:
            label, line = self.setting_origins.get(column, (SETTINGS, None))
            return Finding(f"setting {column}: {message}", label, line)
        if row is not None and (table, row) in self.added_rows:
            return Finding(message, self.added_rows[table, row], None, column)
        label = self.origins[table].label if table in self.origins else table
        if row is None:
            return Finding(message, label, None, column)
        line = self.line(table, row)
        return Finding(message, getattr(line, "part", label), int(line), column)


def suggest(name: str, known: Iterable[str]) -> str:
    """A clause that proposes the nearest known name, or nothing if none is near."""
    spellings = {fold(other): other for other in known}
    nearest = difflib.get_close_matches(fold(name), spellings, n=1)
    return f"; did you mean {spellings[nearest[0]]!r}?" if nearest else ""


def fold(text: str) -> str:
    """A text whatever its case, the form of its accents and the kind of its spaces."""
    visible = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    return " ".join(visible.casefold().split())


def quote(value: object) -> str:
    """A value as a message shows it: short, and with control characters escaped."""
    if isinstance(value, float):
        return f"{value:.12g}"
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
