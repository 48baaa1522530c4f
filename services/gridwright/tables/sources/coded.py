"""A table as it was found, by columns: each has its distinct cells, and a code for each row."""

import bisect
import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.tables.findings import Findings, PartLine
from gridwright.tables.sources import layout
from gridwright.tables.sources.grid import Grid, normalise, require_size

Codes = NDArray[np.int32]

_NAMES_A_PERIOD = re.compile(r"\d\d")
"""A wide table has other months in each part."""


class Coded(NamedTuple):
    """Row r holds `cells[codes[r]]`."""

    cells: list[Any]
    codes: Codes

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Coded":
        """Only texts and blanks share a code, since 1 equals true and a list has no hash."""
        first: dict[Any, int] = {}
        keys = (c if c is None or type(c) is str else row for row, c in enumerate(cells))
        codes = np.array([first.setdefault(key, len(first)) for key in keys], np.int32)
        return cls([cells[key] if type(key) is int else key for key in first], codes)

    @classmethod
    def joined(cls, parts: Sequence["Coded"]) -> "Coded":
        """One column after the other, with a code for each distinct text."""
        cells, code_of = cls.of([cell for part in parts for cell in part.cells])
        starts = itertools.accumulate((len(part.cells) for part in parts), initial=0)
        codes = [code_of[start:][part.codes] for start, part in zip(starts, parts, strict=False)]
        return cls(cells, np.concatenate(codes))

    def where(self, test: Any) -> NDArray[np.bool_]:
        """The rows whose cell passes a test."""
        return np.array(list(map(test, self.cells)), np.bool_)[self.codes]

    def expanded(self) -> list[Any]:
        return [self.cells[code] for code in self.codes.tolist()]


class Lines(Sequence[int]):
    """The line of each row, with the file that it stands in."""

    def __init__(self, parts: Sequence[tuple[str, Sequence[int] | NDArray[Any]]]) -> None:
        self.parts = parts
        self._starts = [0, *itertools.accumulate(len(lines) for _, lines in parts)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: Any) -> Any:
        row = range(len(self))[index]
        part = bisect.bisect_right(self._starts, row) - 1
        label, lines = self.parts[part]
        return PartLine(int(lines[row - self._starts[part]]), label)


@dataclass
class CodedGrid(Grid):
    """`rows` holds the header alone, and `lines` numbers the rows below it."""

    columns: list[Coded] = field(default_factory=list)

    @property
    def header(self) -> Sequence[Any]:
        return self.rows[0]

    def expanded(self) -> Grid:
        require_size(len(self.lines), len(self.lines) * len(self.columns))
        rows = zip(*(column.expanded() for column in self.columns), strict=True)
        flags = self.prefers_point, self.is_csv, True, self.is_ours
        return Grid(self.label, [self.header, *rows], [0, *self.lines], *flags)


def coded(grid: Grid, table: str, known: Collection[str], findings: Findings) -> CodedGrid:
    """The columns that have a header, below the row with the most `known` names."""
    if isinstance(grid, CodedGrid):
        return grid
    header = layout.find_header(grid, known, ", ".join(known))
    rows = layout.body(grid, header, table, findings)
    names = {i: name for i, name in enumerate(grid.rows[header]) if not layout.is_empty([name])}

    def is_data(row: layout.Row) -> bool:
        return len(names) > 1 and not any(layout.is_empty([row[position]]) for position in names)

    layout.warn_of_data_above(grid, header, is_data, findings, table)
    return CodedGrid(
        grid.label,
        [list(names.values())],
        Lines([(grid.label, findings.origins[table].lines)]),
        grid.prefers_point,
        grid.is_csv,
        is_ours=grid.is_ours,
        columns=[Coded.of([row[position] for row in rows]) for position in names],
    )


def warn_of_absent_columns(parts: Sequence[CodedGrid], findings: Findings) -> None:
    """A blank takes the column's default, so a part that lacks a column may be misread."""
    filled = {
        normalise(cell)
        for part in parts
        for cell, column in zip(part.header, part.columns, strict=True)
        if any(value not in (None, "") for value in column.cells)
    }
    expected = {name for name in filled if name and not _NAMES_A_PERIOD.search(name)}
    for part in parts:
        if len(part.lines) and (absent := sorted(expected - set(map(normalise, part.header)))):
            message = f"other parts have {', '.join(absent)}; this one has not, so it is blank here"
            findings.warn(message, part.label)


def joined(label: str, parts: Sequence[CodedGrid]) -> CodedGrid:
    """The parts as one table. Columns go by name, and one that a part lacks is blank there."""
    header: dict[tuple[str, int], Any] = {}
    by_name = []
    for part in parts:
        seen: Counter[str] = Counter()
        own = {}
        for cell, column in zip(part.header, part.columns, strict=True):
            seen[name := normalise(cell)] += 1
            header.setdefault((name, seen[name]), cell)
            own[name, seen[name]] = column
        by_name.append((own, Coded([""], np.zeros(len(part.lines), np.int32))))
    lines = [each for part in parts if isinstance(part.lines, Lines) for each in part.lines.parts]
    return dataclasses.replace(
        parts[0],
        label=label,
        rows=[list(header.values())],
        lines=Lines(lines),
        prefers_point=all(part.prefers_point for part in parts),
        is_ours=all(part.is_ours for part in parts),
        columns=[Coded.joined([own.get(key, blank) for own, blank in by_name]) for key in header],
    )
