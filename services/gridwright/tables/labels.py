"""Finds the ids and labels of all tables, and gives each one spelling."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from gridwright.tables.findings import Findings, fold, quote
from gridwright.tables.schema import Schema

Cells = Mapping[str, Mapping[str, list[Any]]]
"""The values of each table's columns, which are changed in place."""
Place = tuple[str, str]
_MAX_NAMED = 5


def unify(schema: Schema, cells: Cells, findings: Findings) -> None:
    """Give one spelling to labels that differ only in case, accent form or spaces.

    The ids of a table of things are never changed, since `a` and `A` may be two of them.
    """
    groups: dict[str, list[Place]] = defaultdict(list)
    for table, column in naming_columns(schema, cells):
        groups[column].append((table, column))
    for places in groups.values():
        ids = [place for place in places if schema.tables[place[0]].key == place[1:]]
        if labels := [place for place in places if place not in ids]:
            _unify_labels(ids, labels, cells, findings)
    for (table, column), (other, target) in references(schema, cells):
        values, known = cells[table][column], set(cells[other][target])
        if unknown := set(values) - known - {None}:
            spellings = _spellings(known)
            fitting = {text: spellings.get(fold(text), []) for text in unknown}
            renamed = {text: found[0] for text, found in fitting.items() if len(found) == 1}
            values[:] = [renamed.get(value, value) for value in values]


def _unify_labels(ids: list[Place], labels: list[Place], cells: Cells, findings: Findings) -> None:
    fixed = {text for table, column in ids for text in cells[table][column]}
    first = {key: texts[0] for key, texts in _spellings(fixed).items()}
    for table, column in labels:
        values = cells[table][column]
        texts = [text for text in dict.fromkeys(values) if text is not None and text not in fixed]
        renamed = {text: to for text in texts if (to := first.setdefault(fold(text), text)) != text}
        if renamed:
            pairs = [f"{quote(text)} as {quote(to)}" for text, to in renamed.items()]
            rest = f" and {len(pairs) - _MAX_NAMED:,} more" if pairs[_MAX_NAMED:] else ""
            findings.warn(
                "labels that differ only in case, accent form or spaces are read as one: "
                f"{', '.join(pairs[:_MAX_NAMED])}{rest}",
                table,
                values.index(next(iter(renamed))),
                column,
            )
            values[:] = [renamed.get(value, value) for value in values]


def _spellings(texts: set[Any]) -> dict[str, list[str]]:
    spellings = defaultdict(list)
    for text in sorted(texts - {None}):
        spellings[fold(text)].append(text)
    return spellings


def naming_columns(schema: Schema, cells: Cells) -> Iterator[Place]:
    """The text columns that bring ids or labels into being."""
    targets = {
        column.rule.refers_to for t in schema.tables.values() for column in t.columns.values()
    }
    for table, columns in cells.items():
        for name, column in schema.tables[table].columns.items():
            rule = column.rule
            is_free = column.type is str and not (rule.refers_to or rule.choices or rule.format)
            is_naming = (
                rule.label or name in schema.tables[table].key or f"{table}.{name}" in targets
            )
            if name in columns and is_free and is_naming and not column.is_map:
                yield table, name


def references(schema: Schema, cells: Cells) -> Iterator[tuple[Place, Place]]:
    for table, columns in cells.items():
        for name, column in schema.tables[table].columns.items():
            other, _, target = column.rule.refers_to.partition(".")
            if name in columns and column.type is str and target in cells.get(other, {}):
                yield (table, name), (other, target)
