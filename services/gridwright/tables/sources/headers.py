"""Says what each column of a header is."""

import difflib
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gridwright.tables.cells import units, words
from gridwright.tables.cells.dates import AmbiguousDate, Dates
from gridwright.tables.findings import Findings, suggest
from gridwright.tables.schema import Column, TableSchema
from gridwright.tables.sources.grid import Broken, is_blank, normalise

_DESCRIPTIVE = ("name", "address")
_LABEL_WORDS = {
    *("feature", "reasons", "id", "no", "nr", "number", "code", "serial", "account", "contract"),
    *("meter", "phone", "mobile", "zip", "postcode", "floor", "flat", "feeder", "transformer"),
}
_NUMBER_LIKE = re.compile(rf"\W*(?:{units.CURRENCY})?\W*\d[\d\W]*", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """Where a column stands. In a map column, `name` is the key."""

    position: int
    name: str
    column: Column


def read_header(
    cells: Sequence[Any], rows: Sequence[Sequence[Any]], table: TableSchema, findings: Findings
) -> list[Heading]:
    """The known columns.

    A repeated header, a missing one, and one that nearly names an absent column are errors. Any
    other that is unknown gets a warning.
    """
    filled = {i: c for i, c in enumerate(cells) if not is_blank(c) and not isinstance(c, Broken)}
    plain = {name: column for name, column in table.columns.items() if not column.is_map}
    headings = _named(filled, plain)
    absent = {n: column for n, column in plain.items() if all(h.name != n for h in headings)}
    unknown = {i: cell for i, cell in filled.items() if all(h.position != i for h in headings)}
    dates = Dates((cell for cell in unknown.values() if isinstance(cell, str)), monthly=True)
    for position, cell in unknown.items():
        text = str(cell).strip()
        near = next((c for c in absent.values() if _decides(c) and _is_near(text, c)), None)
        try:
            if not near and (heading := _in_map(position, cell, table, dates)):
                headings.append(_numbered(heading, headings))
                if heading.column.rule.only_shown:
                    _warn_if_meant(text, (row[position] for row in rows), table, absent, findings)
                continue
        except AmbiguousDate as error:
            findings.error(f"in the header, {error}", table.name)
            continue
        if near and not near.rule.required:
            findings.error(_near_miss(text, near), table.name, column=near.name)
        warn_unknown(text, (row[position] for row in rows), table.name, absent, findings)
    counts = Counter(heading.name for heading in headings)
    for name, count in counts.items():
        if count > 1:
            findings.error(f"duplicate header: it appears {count} times", table.name, column=name)
    for name, column in absent.items():
        if column.rule.required and cells:
            texts = [str(cell).strip() for cell in unknown.values()]
            like = [
                text
                for text in texts
                if _is_near(text, column) or suggest(words.bare(text), [name])
            ]
            hint = f"; did you mean it by {like[0]!r}?" if like else ""
            findings.error(f"this required column is missing{hint}", table.name, column=name)
    return [heading for heading in headings if counts[heading.name] == 1]


def warn_unknown(
    header: str, cells: Iterable[Any], table: str, absent: Mapping[str, Column], findings: Findings
) -> None:
    """The column may change the answer if it could be an absent one, by its name or its cells."""
    deciding = {name: column for name, column in absent.items() if _decides(column)}
    is_like = bool(suggest(normalise(header), deciding))
    may_matter = is_like or (bool(deciding) and holds_values(cells))
    findings.warn(
        f"unknown column {header!r} is ignored{suggest(normalise(header), absent)}",
        table,
        minor=words.is_note(header) or not may_matter,
    )


def holds_values(cells: Iterable[Any]) -> bool:
    """Whether the first filled cells are numbers or flags, as opposed to free text."""
    filled = (cell for cell in cells if not is_blank(cell) and not isinstance(cell, Broken))
    first = [cell for cell, _ in zip(filled, range(20), strict=False)]
    return bool(first) and all(
        not isinstance(cell, str)
        or _NUMBER_LIKE.fullmatch(cell[:100])
        or words.bare(cell) in {*words.YES, *words.NO, "x"}
        for cell in first
    )


def column_named(header: Any, columns: Mapping[str, Column]) -> Column | None:
    """The column that a header names exactly, or else with its unit."""
    found = _named({0: header}, columns)
    return found[0].column if found else None


def _named(cells: Mapping[int, Any], columns: Mapping[str, Column]) -> list[Heading]:
    """A header with a unit counts only for a column that no other names exactly."""
    exact = dict(columns) | {a: column for column in columns.values() for a in column.rule.aliases}
    named = {i: exact[name] for i, cell in cells.items() if (name := normalise(cell)) in exact}
    taken = {column.name for column in named.values()}
    free = {name: column for name, column in exact.items() if column.name not in taken}
    for position, cell in cells.items():
        if position not in named and isinstance(cell, str):
            stem = units.stem(units.split(cell)[0])[:1]
            fitting = (c for c in free.values() if units.terms(c.name)[:1] == stem)
            if column := next((c for c in fitting if units.names(cell, c)), None):
                named[position] = column
    return [Heading(position, column.name, column) for position, column in sorted(named.items())]


def _in_map(position: int, cell: Any, table: TableSchema, dates: Dates) -> Heading | None:
    """A map of dates comes before a map of names."""
    maps = [column for column in table.columns.values() if column.is_map]
    for column in sorted(maps, key=lambda column: not column.rule.format):
        if not column.rule.format:
            if re.fullmatch(column.rule.pattern, name := normalise(cell)):
                return Heading(position, name, column)
            continue
        try:
            return Heading(position, dates.iso(cell, column.rule.format), column)
        except AmbiguousDate:
            raise
        except ValueError:
            continue
    return None


def _warn_if_meant(
    header: str,
    cells: Iterable[Any],
    table: TableSchema,
    absent: Mapping[str, Column],
    findings: Findings,
) -> None:
    """A column that is only shown may be meant to count, by its name or its amounts."""
    name = normalise(header)
    hint = suggest(name, absent)
    is_label = words.is_note(header) or not _LABEL_WORDS.isdisjoint(name.split("_"))
    if not is_label and (hint or holds_values(cells)):
        message = f"unknown column {header!r} is ignored by the plan, and only passed on{hint}"
        findings.warn(message, table.name)


def _numbered(heading: Heading, earlier: Sequence[Heading]) -> Heading:
    """An export may have two columns Phone, which are only passed on."""
    if heading.column.rule.format:
        return heading
    taken = {other.name for other in earlier}
    names = itertools.chain([heading.name], (f"{heading.name}_{n}" for n in itertools.count(2)))
    return replace(heading, name=next(name for name in names if name not in taken))


def _decides(column: Column) -> bool:
    """Whether its absence can change the answer unnoticed. Missing positions are refused."""
    is_position = column.is_coordinate and not column.name.startswith("end_")
    return column.name not in _DESCRIPTIVE and not is_position


def _is_near(header: str, column: Column) -> bool:
    """Whether a header is the column's name with another unit or none, reordered, or misspelt."""
    name = units.split(header)[0]
    given, own = units.stem(name), units.stem(column.name)
    if sorted(given) == sorted(own) or sorted(units.terms(name)) == sorted(
        units.terms(column.name)
    ):
        return True
    return _is_misspelt(words.bare(name), column.name) or _is_misspelt("".join(given), "".join(own))


def _is_misspelt(text: str, name: str) -> bool:
    """One slip in a short name, or two in a long one. Swapped neighbours count as one."""
    text, name = text.replace("_", ""), name.replace("_", "")
    slips = 0 if len(name) < 4 else 1 if len(name) < 9 else 2
    if abs(len(text) - len(name)) > slips:
        return False
    matcher = difflib.SequenceMatcher(None, text, name, autojunk=False)
    matched = sum(block.size for block in matcher.get_matching_blocks())
    # Short words that differ in a letter are often other words: post and cost, find and kind.
    is_other_word = len(name) == len(text) == 4 and sorted(text) != sorted(name)
    return max(len(text), len(name)) - matched <= slips and not is_other_word


def _near_miss(header: str, column: Column) -> str:
    unit = units.split(header)[1]
    cause = f", whose unit {unit!r} is not this column's" if unit.strip() else ""
    fix = "convert its values and rename it" if cause else "rename it"
    if column.rule.fraction and "%" in unit:
        fix = "write each share as 7% or 0.07 and rename it"
    return (
        f"found the header {header!r}{cause}; did you mean {column.name!r}? If so, {fix}; "
        "if not, give it a name that is less alike"
    )
