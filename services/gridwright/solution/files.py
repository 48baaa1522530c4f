"""The content of each file of a result. What several files share is computed once."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from gridwright import report, tables
from gridwright.problems.display import Section
from gridwright.problems.loading import Case
from gridwright.problems.packing import unpacked_rows
from gridwright.problems.result import Result
from gridwright.problems.studying import STUDY, is_study
from gridwright.report import decisions, results, statements
from gridwright.report.headings import heading, with_headings
from gridwright.report.workbook import workbook
from gridwright.solution import folder
from gridwright.solution.folder import DECISIONS, INSTANCE, PLAN, REPORT, RESULT, RUN, WORKBOOK
from gridwright.tables import Cell, Rows
from gridwright.tables.cells.words import bare
from gridwright.tables.schema import schema_of

_MAX_STUDY_ROWS = 20_000
"""A longer table of a study would slow the workbook down, so it is a CSV file only."""


@dataclass(frozen=True)
class Files:
    case: Case[Any, Any]
    result: Result
    plan: Any | None
    run_id: str
    created: datetime
    with_report: bool = True
    """Without it, the workbook also lacks the tables of the report, which may take long to make."""

    def essential_names(self) -> list[str]:
        """The files from which the result can be opened again."""
        return [RESULT, *([] if self.plan is None else [PLAN]), INSTANCE, RUN]

    def names(self) -> list[str]:
        chosen = [] if self.plan is None else [DECISIONS]
        page = [REPORT] if self.with_report else []
        return [*self.essential_names(), *chosen, *self._exports, WORKBOOK, *page]

    def content(self, name: str) -> bytes:
        if name == RESULT:
            return _json(self.result.to_json())
        if name == INSTANCE:
            return self.case.data
        if name == RUN:
            run = folder.describe_run(self.case, self.run_id, self.created)
            plan = b"" if self.plan is None else self.content(PLAN)
            return _json(run | {"plan_hash": hashlib.sha256(plan).hexdigest() if plan else None})
        if name == WORKBOOK:
            return self.workbook()
        if name == REPORT:
            parts = (self.case, self.result, self.plan, self.plan_rows, self._own_sections)
            return report.render(results.full_page(self._top, *parts)).encode()
        if name in (PLAN, DECISIONS) and self.plan is not None:
            return tables.encode(name, self.plan_rows if name == PLAN else self._decisions)
        return tables.encode(name, self._exports[name])

    def tables(self) -> dict[str, Rows]:
        violations = [
            (v.code, ", ".join(v.subject), v.amount, v.message) for v in self.result.violations
        ]
        found = {
            "plan": self.plan_rows,
            "decisions": self._decisions,
            "metrics": Rows(["metric", "value"], list(self.result.metrics.items())),
            "violations": Rows(["code", "subject", "amount", "message"], violations),
            **self._exported_tables,
        }
        for title, rows in _unlike(_tables_of(self._own_sections), self._exported_tables.values()):
            name = bare(title.partition(":")[0])
            names = (name, *(f"{name}_{number}" for number in range(2, len(found) + 3)))
            found[next(name for name in names if name not in found)] = rows
        return found

    def workbook(self, *, plan_first: bool = False) -> bytes:
        """Its sheet Plan has the columns of plan.csv, so that it can be read as a plan."""
        sheets = list(_tables_of(list(results.objections(self.result))))
        if self.plan is not None:
            chosen = decisions.for_reading(self.case, self._chosen, with_keys=True)
            sheets += [("Decisions", chosen), ("Plan", self.plan_rows)]
        own = list(_tables_of(self._own_sections))
        exported = [(heading(n), with_headings(t)) for n, t in self._exported_tables.items()]
        if is_study(self.result):
            exported = [sheet for sheet in exported if len(sheet[1].rows) <= _MAX_STUDY_ROWS]
        sheets += own + _unlike(exported, [table for _, table in own])
        if minor := report.rank_warnings(self.case, self.result)[1]:
            sheets.append(("Minor warnings", Rows(["Warning"], [[text] for text in minor])))
        sheets += _tables_of([*results.pin_sections(self.case), results.reproduction(self.result)])
        return workbook(self._top, self._facts(), sheets, first="Plan" if plan_first else "")

    @cached_property
    def plan_rows(self) -> Rows:
        """The plan's table, without a column that refers to a table which the instance lacks."""
        problem, instance = self.case.problem, self.case.instance
        is_absent = self.plan is None
        message = problem.plan_message() if is_absent else problem.write_plan(instance, self.plan)
        table = tables.table_rows(message, "plan")
        columns = schema_of(problem.plan_message).tables["plan"].columns
        targets = [columns[name].rule.refers_to.partition(".")[0] for name in table.header]
        kept = [i for i, name in enumerate(targets) if not name or len(self.case.tables[name])]
        return Rows([table.header[i] for i in kept], [[row[i] for i in kept] for row in table.rows])

    def _facts(self) -> list[Sequence[Cell]]:
        metrics = _tables_of(list(results.metric_sections(self.case, self.result)))
        facts: list[Sequence[Cell]] = [*results.headline(self.case, self.result, self.plan)]
        labels = {label for label, _ in facts}
        facts += [row for _, table in metrics for row in table.rows if row[0] not in labels]
        search: dict[str, Cell] = dict(results.search_figures(self.result))
        if self.result.bound is not None:
            search["Bound"] = self.result.bound
        return [*facts, ("Status", self.result.status), *search.items(), ("Run id", self.run_id)]

    @cached_property
    def _chosen(self) -> Rows:
        return decisions.chosen(self.case, self.plan)

    @property
    def _decisions(self) -> Rows:
        return decisions.for_joining(self.case, self._chosen, self.run_id)

    @cached_property
    def _top(self) -> report.Page:
        return report.result_top(self.case, self.result, self.plan, self.created)

    @cached_property
    def _own_sections(self) -> list[Section]:
        if not self.with_report:
            return []
        return statements.sections(self.case, self.result, self.plan)

    @cached_property
    def _exports(self) -> Mapping[str, Rows | str]:
        files: dict[str, Rows | str] = {}
        if self.plan is not None:
            files |= self.case.problem.exports(self.case.instance, self.plan)
            files |= statements.exports(self.case, self.result, self.plan)
        for name, table in self.result.details.get("simulation", {}).get("tables", {}).items():
            files[f"{name}.csv"] = Rows(**table)
        for name, packed in sorted(self.result.details.get(STUDY, {}).get("tables", {}).items()):
            files[f"{name}.csv"] = unpacked_rows(packed)
        return files

    @property
    def _exported_tables(self) -> dict[str, Rows]:
        """Those in subfolders, such as a sheet for each crew, only repeat the others."""
        return {
            PurePosixPath(name).stem: content
            for name, content in self._exports.items()
            if isinstance(content, Rows) and "/" not in name
        }


def _tables_of(sections: Sequence[Section]) -> Iterator[tuple[str, Rows]]:
    """Each table by its title. A series, such as "Stops of route 1" and so on, becomes one."""
    found = [(s.title, part) for s in sections for part in s.parts if isinstance(part, Rows)]
    for (start, header), group in itertools.groupby(
        found, key=lambda item: (item[0].split()[:1], list(item[1].header))
    ):
        series = list(group)
        if len({title for title, _ in series}) == 1:
            yield from series
        else:
            rows = [[title, *row] for title, table in series for row in table.rows]
            yield start[0], Rows(["Table", *header], rows)


def _unlike(titled: Iterable[tuple[str, Rows]], others: Iterable[Rows]) -> list[tuple[str, Rows]]:
    """Those whose cells are not already in another table, under other headings."""
    known = [list(map(list, table.rows)) for table in others]
    return [(title, t) for title, t in titled if list(map(list, t.rows)) not in known]


def _json(content: Any) -> bytes:
    return (json.dumps(content, indent=1, ensure_ascii=False) + "\n").encode()
