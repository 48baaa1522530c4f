"""`--column`: reads a column under another header, or as the sum of several."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridwright.tables import options
from gridwright.tables.cells.values import Values
from gridwright.tables.findings import Findings, Origin, suggest
from gridwright.tables.schema import Column, Schema, TableSchema
from gridwright.tables.sources.coded import Coded, CodedGrid
from gridwright.tables.sources.grid import Broken, Grid, Unreadable, normalise
from gridwright.tables.sources.text_files import HEADER_SEARCH_ROWS


class Renaming:
    """The option for the tables of one schema. A bare column is meant in each table that has it."""

    def __init__(self, schema: Schema, findings: Findings) -> None:
        self._schema = schema
        self._findings = findings
        self._asked = dict(options.current().columns)
        self._used: set[str] = set()

    def headers(self, table: TableSchema) -> list[str]:
        """The names by which this table's header is known."""
        own = [name for name, column in table.columns.items() if not column.is_map]
        return own + [term for key, _, _ in self._targets(table) for term in self._terms(key)]

    def applies_to(self, grid: Grid, table: TableSchema) -> bool:
        if not self._asked:
            return False
        early = {normalise(cell) for row in grid.rows[:HEADER_SEARCH_ROWS] for cell in row}
        return any(early.intersection(self._terms(key)) for key, _, _ in self._targets(table))

    def apply(self, grid: CodedGrid, table: TableSchema) -> CodedGrid:
        names = [normalise(cell) for cell in grid.header]
        made: dict[str, Coded] = {}
        taken: set[str] = set()
        for key, name, column in self._targets(table):
            whole, *terms = self._terms(key)
            terms = [whole] if whole in names else terms
            if not (found := [term for term in terms if term in names]):
                continue
            asked = f"--column {key}={self._asked[key]}"
            if absent := [term for term in terms if term not in found]:
                raise Unreadable(f"{asked}: it has no {absent[0]!r}{suggest(absent[0], names)}")
            if len(set(terms)) < len(terms) or any(names.count(term) > 1 for term in terms):
                raise Unreadable(f"{asked}: a header appears twice")
            if len(terms) > 1 and column.type not in (int, float) and not column.is_map:
                raise Unreadable(f"{asked}: only numbers can be added")
            parts = [grid.columns[names.index(term)] for term in terms]
            made[name] = self._sum(grid, table, column, terms, parts) if parts[1:] else parts[0]
            taken.update(terms)
            self._used.add(key)
        for name in sorted(made.keys() & set(names) - taken):
            self._findings.warn(f"its own column {name} is ignored, as --column asks", grid.label)
        kept = [i for i, name in enumerate(names) if name not in taken and name not in made]
        return dataclasses.replace(
            grid,
            rows=[[*made, *(grid.header[i] for i in kept)]],
            columns=[*made.values(), *(grid.columns[i] for i in kept)],
        )

    def warn_of_unused(self) -> None:
        """Only for an instance: a command may read a plan too, which has few of its columns."""
        for key, header in self._asked.items():
            is_for_plan = normalise(key).startswith("plan.")
            if self._schema.settings and key not in self._used and not is_for_plan:
                known = [name for table in self._schema.tables.values() for name in table.columns]
                hint = "" if normalise(key) in known else suggest(key.rpartition(".")[2], known)
                self._findings.warn(
                    f"--column {key}={header} is not used for the instance, since none of its "
                    f"tables takes that column and has that header{hint}"
                )

    def _terms(self, key: str) -> list[str]:
        """The whole text, since a header may hold a plus sign, and then each header of the sum."""
        text = self._asked[key]
        return [normalise(term) for term in (text, *text.split("+"))]

    def _targets(self, table: TableSchema) -> Iterator[tuple[str, str, Column]]:
        """Each key of the option that can mean a column of this table, and that column's name."""
        elsewhere = {name for other in self._schema.tables.values() for name in other.columns}
        for key in self._asked:
            within, _, name = normalise(key).rpartition(".")
            if within not in ("", table.name):
                continue
            for column in table.columns.values():
                is_own = name in column.rule.aliases or (name == column.name and not column.is_map)
                is_further = name not in table.columns and (within or name not in elsewhere)
                if is_own or (is_further and re.fullmatch(column.rule.pattern, name)):
                    yield key, column.name if is_own else name, column
                    break

    def _sum(
        self,
        grid: CodedGrid,
        table: TableSchema,
        column: Column,
        names: Sequence[str],
        parts: Sequence[Coded],
    ) -> Coded:
        """A blank adds nothing, and a row of blanks is blank. What is no number spoils it."""
        import pandas as pd

        self._findings.origins[table.name] = Origin(grid.label, grid.lines)
        number = dataclasses.replace(column, type=float)
        read = Values(grid, [(number, part.cells) for part in parts]).columns
        total = np.full(len(grid.lines), np.nan)
        for name, part, converted in zip(names, parts, read, strict=True):
            values = np.array(converted.values, np.float64)[part.codes]
            total = np.where(np.isnan(total), values, total + np.nan_to_num(values))
            for code, message in (*converted.warnings, *converted.weak_doubts):
                self._findings.warn(message, table.name, int((part.codes == code).argmax()), name)
        codes, sums = pd.factorize(total, use_na_sentinel=False)
        cells: list[Any] = sums.tolist()
        for name, part, converted in zip(names, parts, read, strict=True):
            broken = np.full(len(part.cells), -1)
            for code, message in converted.errors:
                broken[code] = len(cells)
                cells.append(Broken(f"in {name}, {message}"))
            codes = np.where(broken[part.codes] < 0, codes, broken[part.codes])
            is_blank = np.isnan(np.array(converted.values, np.float64)) & (broken < 0)
            if len(rows := np.flatnonzero(is_blank[part.codes] & ~np.isnan(total))):
                message = (
                    f"a blank adds nothing to the sum {'+'.join(names)}, which is too low if the "
                    f"value is unknown; rows with such a blank: {len(rows):,}"
                )
                self._findings.warn(message, table.name, int(rows[0]), name)
        return Coded(cells, codes.astype(np.int32))
