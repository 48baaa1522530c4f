"""Finds a table's header below any title rows, and says what each column is."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridwright.tables.dates import Dates
from gridwright.tables.findings import Findings, suggest
from gridwright.tables.grid import Grid, Unreadable, normalise
from gridwright.tables.schema import Column, TableSchema
from gridwright.tables.text_files import HEADER_SEARCH_ROWS


@dataclass(frozen=True)
class Heading:
    """Where a column stands. In a map column, `name` is the key."""

    position: int
    name: str
    column: Column


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and cell != cell)


def find_header(grid: Grid, known: Sequence[str]) -> int:
    """The first of the early rows with the most known names."""
    if grid.header_is_first:
        return 0
    filled = (index for index, row in enumerate(grid.rows) if not all(map(is_blank, row)))
    early = [index for index, _ in zip(filled, range(HEADER_SEARCH_ROWS), strict=False)]
    counts = [len({normalise(cell) for cell in grid.rows[index]} & set(known)) for index in early]
    if not any(counts):
        raise Unreadable(f"no header was found; the columns are {', '.join(known)}")
    return early[counts.index(max(counts))]


def read_header(cells: Sequence[Any], table: TableSchema, findings: Findings) -> list[Heading]:
    """The known columns. Repeated and missing ones are errors, and unknown ones warnings."""
    dates = Dates(cell for cell in cells if isinstance(cell, str))
    headings, unknown = [], []
    for position, cell in enumerate(cells):
        if heading := _heading(position, cell, table, dates):
            headings.append(heading)
        elif not is_blank(cell):
            unknown.append(str(cell).strip())
    counts = Counter(heading.name for heading in headings)
    absent = [n for n, column in table.columns.items() if n not in counts and not column.is_map]
    for name in unknown:
        findings.warn(
            f"unknown column {name!r} is ignored{suggest(normalise(name), absent)}", table.name
        )
    for name, count in counts.items():
        if count > 1:
            findings.error(f"duplicate header: it appears {count} times", table.name, column=name)
    for name in absent:
        if table.columns[name].rule.required and cells:
            near = [found for found in unknown if suggest(normalise(found), [name])]
            hint = f"; did you mean it by {near[0]!r}?" if near else ""
            findings.error(f"this required column is missing{hint}", table.name, column=name)
    return [heading for heading in headings if counts[heading.name] == 1]


def _heading(position: int, cell: Any, table: TableSchema, dates: Dates) -> Heading | None:
    name = normalise(cell)
    if name in table.columns and not table.columns[name].is_map:
        return Heading(position, name, table.columns[name])
    for column in table.columns.values():
        if column.is_map and column.rule.format:
            with contextlib.suppress(ValueError):
                return Heading(position, dates.iso(cell, column.rule.format), column)
        elif column.is_map and not is_blank(cell) and re.fullmatch(column.rule.pattern, name):
            return Heading(position, name, column)
    return None
