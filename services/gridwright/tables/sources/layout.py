"""Finds a table's header below any title rows, and the rows that belong to it."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from gridwright.tables.findings import Findings, Origin, quote
from gridwright.tables.sources.grid import Grid, Merged, Unreadable, is_blank, normalise
from gridwright.tables.sources.text_files import HEADER_SEARCH_ROWS

Row = Sequence[Any]
_MAX_NAMED = 5
_SPLIT_NUMBER = re.compile(r",\s*-?\d+,\d+(\.\d+)?\s*,")


def is_empty(row: Row) -> bool:
    return all(is_blank(cell) or isinstance(cell, Merged) for cell in row)


def find_header(grid: Grid, known: Collection[str], expected: str) -> int:
    """The first of the early rows with the most known names."""
    if grid.header_is_first:
        return 0
    filled = (index for index, row in enumerate(grid.rows) if not is_empty(row))
    early = [index for index, _ in zip(filled, range(HEADER_SEARCH_ROWS), strict=False)]
    counts = [len({normalise(cell) for cell in grid.rows[index]} & set(known)) for index in early]
    if not any(counts):
        raise Unreadable(f"no header was found; the columns are {expected}")
    return early[counts.index(max(counts))]


def body(grid: Grid, header: int, table: str, findings: Findings) -> list[Row]:
    """The rows below the header that hold anything, each at least as long as the header."""
    names = grid.rows[header]
    width = max((index + 1 for index, name in enumerate(names) if not is_empty([name])), default=0)
    kept = [
        index
        for index, row in enumerate(grid.rows)
        if index > header
        and row
        and ((type(row[0]) is str and row[0].strip()) or not is_empty(row))
    ]
    findings.origins[table] = Origin(grid.label, [grid.lines[index] for index in kept])
    rows = [grid.rows[index] for index in kept]
    for index, row in enumerate(rows):
        if len(row) < width:
            rows[index] = [*row, *[None] * (width - len(row))]
    _warn_of_hidden(grid, header, kept, table, findings)
    _check_overflow(grid, rows, names, width, table, findings)
    for position, name in enumerate(names[:width]):
        if is_empty([name]) and not is_empty([row[position] for row in rows]):
            # A first column that counts the rows is the index that pandas writes.
            is_index = position == 0 and all(str(row[0]) == str(i) for i, row in enumerate(rows))
            message = f"column number {position + 1} has no header, and is ignored"
            findings.warn(message, table, minor=is_index)
    return rows


def warn_of_data_above(
    grid: Grid, header: int, is_data: Callable[[Row], bool], findings: Findings, table: str
) -> None:
    """Sorting a sheet with its header puts rows of data above that header."""
    width = len(grid.rows[header])
    padded = ([*row, *[None] * (width - len(row))] for row in grid.rows[:header])
    found = [index for index, row in enumerate(padded) if not is_empty(row) and is_data(row)]
    if found:
        lines = ", ".join(str(grid.lines[index]) for index in found)
        first = next(cell for cell in grid.rows[found[0]] if not is_blank(cell))
        findings.warn(
            f"what stands above the header is ignored, but looks like data: row {lines}, which "
            f"begins with {quote(first)}; move the header (row {grid.lines[header]}) to the top",
            table,
        )


def _warn_of_hidden(
    grid: Grid, header: int, kept: list[int], table: str, findings: Findings
) -> None:
    """Hiding is a common way to switch a row off, and a filter may be left on by mistake."""
    if lines := [str(grid.lines[index]) for index in kept if index in grid.hidden_rows]:
        rest = f" and {len(lines) - _MAX_NAMED:,} more" if lines[_MAX_NAMED:] else ""
        findings.warn(
            f"hidden rows are read like any other: row {', '.join(lines[:_MAX_NAMED])}{rest}; "
            "show them, or delete them",
            table,
        )
    for position, name in enumerate(grid.rows[header]):
        cells = (cell for index in kept for cell in grid.rows[index][position : position + 1])
        if position in grid.hidden_columns and not is_empty([name]) and not is_empty([*cells]):
            findings.warn(f"the hidden column {quote(name)} is read like any other", table)


def _check_overflow(
    grid: Grid, rows: list[Row], names: Row, width: int, table: str, findings: Findings
) -> None:
    """In a CSV file, a cell too many is what an unquoted separator looks like."""
    long = [index for index, row in enumerate(rows) if len(row) > width]
    beside = [index for index in long if not is_empty(rows[index][width:])]
    for index in beside if grid.is_csv else beside[:1]:
        extra = next(cell for cell in rows[index][width:] if not is_empty([cell]))
        message = f"found {quote(extra)} beyond the last column of the header"
        if grid.is_csv:
            findings.error(message, table, index)
        else:
            more = f", as is the like in {len(beside) - 1:,} more rows" if beside[1:] else ""
            findings.warn(f"{message}; it is ignored{more}", table, index)
    if grid.is_csv and not _ends_in_separators(grid, rows):
        for index in sorted(set(long) - set(beside)):
            if len(rows[index]) > len(names):
                findings.error(
                    f"it has {len(rows[index])} cells, but the header has {len(names)}; put quotes "
                    "around a number or text that holds the separator, or remove the spare one",
                    table,
                    index,
                )


def _ends_in_separators(grid: Grid, rows: list[Row]) -> bool:
    """Whether all rows are alike in length, and none can hold a number split at its comma."""
    if len(rows) < 2 or len({len(row) for row in rows}) > 1 or not is_blank(rows[0][-1]):
        return False
    is_comma_separated = grid.prefers_point
    return not is_comma_separated or not any(
        _SPLIT_NUMBER.search(",".join(cell or "" for cell in row)) for row in rows
    )
