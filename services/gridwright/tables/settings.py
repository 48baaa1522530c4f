"""The table of settings, and settings that are typed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gridwright.tables.cells import units, words
from gridwright.tables.cells.scalars import format_cell
from gridwright.tables.findings import SETTINGS, Findings, quote, suggest
from gridwright.tables.schema import Column
from gridwright.tables.sources import headers, layout
from gridwright.tables.sources.grid import Grid, Unreadable, is_blank, normalise


@dataclass(frozen=True)
class Entry:
    key: Any
    cell: Any
    line: int | None = None
    unit: str = ""


def entries(grid: Grid, known: Mapping[str, Column], findings: Findings) -> list[Entry]:
    if all(map(layout.is_empty, grid.rows)):
        return []
    spelt = {normalise(cell): words.bare(cell) for row in grid.rows[:100] for cell in row[:50]}
    names = [name for name, word in spelt.items() if word in words.KEY | words.VALUE]
    header = layout.find_header(grid, names, "key, value")
    headings = [words.bare(cell) if isinstance(cell, str) else "" for cell in grid.rows[header]]
    keys = _positions(headings, ("key", "setting", "name")) or _positions(headings, words.KEY)
    values = _positions(headings, ("value",)) or _positions(headings, words.VALUE)
    if len(keys) != 1 or len(values) != 1:
        raise Unreadable("its header must have the columns key and value, once each")
    (key,), (value,), unit = keys, values, _positions(headings, words.UNIT)[:1]
    rows = layout.body(grid, header, SETTINGS, findings)
    layout.warn_of_data_above(
        grid, header, lambda row: normalise(row[key]) in known, findings, SETTINGS
    )
    for position, heading in enumerate(headings):
        is_other = heading and position not in (key, value, *unit) and not words.is_note(heading)
        if is_other and headers.holds_values(row[position] for row in rows):
            name = str(grid.rows[header][position]).strip()
            findings.warn(f"unknown column {name!r} is ignored; only value is read", SETTINGS)
    return [
        Entry(row[key], row[value], line, "".join(row[i] for i in unit if isinstance(row[i], str)))
        for row, line in zip(rows, findings.origins[SETTINGS].lines, strict=True)
    ]


def cells_by_name(
    given: Sequence[Entry], known: Mapping[str, Column], label: str, findings: Findings
) -> dict[str, Any]:
    """The cell of each setting. One that is unknown, repeated or in another unit is refused."""
    cells: dict[str, Any] = {}
    for entry in given:
        column = headers.column_named(entry.key, known)
        name = column.name if column else "(blank)" if is_blank(entry.key) else normalise(entry.key)
        findings.setting_origins[name] = (label, entry.line)
        try:
            if column is None:
                listed = ", ".join(known)
                raise ValueError(
                    f"unknown setting; it must be one of {listed}{suggest(name, known)}"
                )
            if name in cells:
                raise ValueError("it is given twice")
            cells[name] = _in_own_unit(entry, column, findings)
        except ValueError as error:
            findings.error(str(error), SETTINGS, column=name)
    return cells


def _positions(headings: list[str], names: Collection[str]) -> list[int]:
    return [position for position, heading in enumerate(headings) if heading in names]


def _in_own_unit(entry: Entry, column: Column, findings: Findings) -> Any:
    """The cell of a setting that may have a unit beside it."""
    cell, unit = entry.cell, entry.unit.strip()
    is_number = column.type in (int, float) and isinstance(cell, str | int | float)
    if not unit or is_blank(cell) or not is_number:
        return cell
    if column.rule.fraction and "percent" in units.terms(unit):
        text = cell.strip() if isinstance(cell, str) else format_cell(cell)
        if not text.lstrip("0").startswith((".", ",")) and "%" not in text:
            return f"{text}%" if isinstance(cell, str) else cell / 100
        if "%" not in text:
            message = f"{quote(text)} is read as a share of 1; for that many percent, write {text}%"
            findings.warn(message, SETTINGS, column=column.name)
    elif not column.rule.fraction and units.contradicts(unit, column):
        raise ValueError(f"found the unit {quote(unit)}, which is not this setting's; convert it")
    return cell
