"""A table of millions of rows, typed by columns. Each distinct cell is read only once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.tables.cells.values import Converted, Values
from gridwright.tables.findings import Origin, fold, quote, suggest
from gridwright.tables.schema import Column
from gridwright.tables.sources.coded import Coded, CodedGrid
from gridwright.tables.sources.headers import Heading, read_header
from gridwright.tables.validate import breaches
from gridwright.tables.view import Table

_FEW_SHARE, _FEW_CELLS, _FEW_CELLS_SHARE = 0.01, 5, 0.1
"""Few is a hundredth of the records, or five cells if that is no more than a tenth."""
_MAX_LISTED = 20
_SAMPLE_ROWS = 50
_NEEDS_AN_OPTION = ("--decimal", "--dates", "mixes")
"""Such a cell is not impossible: it is in doubt, and so may be those that could be read."""


class _Fault(NamedTuple):
    """The refused cells of a column: their rows, and the message for each cell's code."""

    name: str
    rows: NDArray[np.int64]
    codes: NDArray[np.int32]
    messages: dict[int, str]


class Columns:
    """The values of `table`, read from a grid and checked. Blank cells are None.

    A few impossible cells become blank, with a warning, and are marked in `dropped`. More are
    errors. A column with `refers_to` holds the rows that it refers to.
    """

    def __init__(self, table: Table, grid: CodedGrid) -> None:
        self.table = table
        self.dropped: dict[str, NDArray[np.int64]] = {}
        self._count = len(grid.lines)
        findings = table.findings
        findings.origins[table.schema.name] = origin = Origin(grid.label, grid.lines)
        first = (Coded(c.cells, c.codes[:_SAMPLE_ROWS]).expanded() for c in grid.columns)
        headings = read_header(grid.header, list(zip(*first, strict=True)), table.schema, findings)
        values = Values(grid, [(h.column, grid.columns[h.position].cells) for h in headings])
        origin.mark = values.mark
        self._columns: dict[tuple[str, str], Coded] = {}
        faults = []
        for heading, converted in zip(headings, values.columns, strict=True):
            codes = grid.columns[heading.position].codes
            faults.append(self._take(heading, converted, codes))
        dated = sum(bool(h.column.is_map and h.column.rule.format) for h in headings)
        self._report([fault for fault in faults if len(fault.rows)], self._count * max(dated, 1))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, column: str) -> Coded:
        blank = Coded([None], np.zeros(self._count, np.int32))
        return self._columns.get((column, column), blank)

    def map(self, column: str) -> dict[str, Coded]:
        """The columns that a map column has collected, by name."""
        return {name: coded for (own, name), coded in self._columns.items() if own == column}

    def number(self, column: str) -> NDArray[np.float64]:
        """NaN for a blank."""
        return numbers(self[column])

    def require(self, is_blank: NDArray[np.bool_], column: str, allowed: str) -> None:
        """Refuse blank cells that their rows need. If they are few, the caller drops those rows."""
        is_blank[self.dropped.get(column, [])] = False
        if len(rows := np.flatnonzero(is_blank)) and not self.table.findings.errors:
            fault = _Fault(column, rows, np.zeros(len(rows), np.int32), {0: f"is blank; {allowed}"})
            self._report([fault], self._count)

    def _take(self, heading: Heading, converted: Converted, codes: NDArray[np.int32]) -> _Fault:
        column = heading.column
        cells: list[Any] = converted.values
        messages = dict(converted.errors)
        for is_broken, allowed in breaches(column, cells):
            for code in np.flatnonzero(is_broken).tolist():
                found = "is blank" if cells[code] is None else f"found {quote(cells[code])}"
                messages.setdefault(code, f"{found}; {allowed}")
        if column.rule.refers_to:
            cells = self._referred_rows(column, cells, messages)
        for code, message in (*converted.warnings, *converted.weak_doubts):
            self.table.warn(message, int((codes == code).argmax()), heading.name)
        is_refused = np.zeros(len(cells), np.bool_)
        for code in messages:
            is_refused[code], cells[code] = True, None
        self._columns[column.name, heading.name] = Coded(cells, codes)
        rows = np.flatnonzero(is_refused[codes])
        return _Fault(heading.name, rows, codes[rows], messages)

    def _referred_rows(
        self, column: Column, cells: list[Any], messages: dict[int, str]
    ) -> list[int | None]:
        other, target = self.table.target(column.name)
        if other.is_unreadable(target):
            return [None] * len(cells)
        ids = other.text(target)
        row_of = {name: row for row, name in enumerate(ids)}
        rows = list(map(row_of.get, cells))
        unknown = [code for code, row in enumerate(rows) if row is None and cells[code]]
        folded = {fold(name): row for name, row in row_of.items()} if unknown else {}
        for count, code in enumerate(unknown):
            rows[code] = folded.get(fold(cells[code]))
            if rows[code] is None:
                hint = "" if count else suggest(cells[code], ids[:5000])
                allowed = f"unknown {target}: it must be in {other.schema.name}{hint}"
                messages[code] = f"found {quote(cells[code])}; {allowed}"
        return rows

    def _report(self, faults: list[_Fault], records: int) -> None:
        count = sum(len(fault.rows) for fault in faults)
        is_few = count <= max(_FEW_SHARE * records, min(_FEW_CELLS, _FEW_CELLS_SHARE * records))
        for name, rows, codes, messages in faults:
            texts = [messages[code] for code in np.unique(codes).tolist()]
            if is_few and not any(word in text for text in texts for word in _NEEDS_AN_OPTION):
                self.dropped[name] = rows
                rest = f", as are {len(rows) - 1:,} more of this column" if len(rows) > 1 else ""
                message = f"{messages[int(codes[0])]}. The cell is dropped{rest}"
                self.table.warn(message, int(rows[0]), name)
                continue
            for row, code in zip(rows[:_MAX_LISTED].tolist(), codes, strict=False):
                self.table.error(messages[int(code)], row, name)
            if len(rows) > _MAX_LISTED:
                self.table.error(f"{len(rows) - _MAX_LISTED:,} more cells of {name} are refused")


def numbers(column: Coded) -> NDArray[np.float64]:
    """A column of numbers, with NaN for a blank."""
    return np.array(column.cells, np.float64)[column.codes]
