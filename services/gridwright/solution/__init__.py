"""A result together with its instance and plan, and the folder that it is written to."""

import dataclasses
import os
import secrets
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridwright import report, tables
from gridwright.problems.display import format_value
from gridwright.problems.loading import Case
from gridwright.problems.result import Result
from gridwright.report.page import render_fragment
from gridwright.report.results import decision_sections
from gridwright.solution import folder as folders
from gridwright.solution.files import Files
from gridwright.solution.folder import PLAN, WORKBOOK
from gridwright.tables import Rows, Source, suggest

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Solution:
    """What `solve`, `evaluate` and `simulate` return."""

    case: Case[Any, Any]
    """The instance, with the settings, edits and pins of the run."""
    result: Result
    """The status, the figures and how they were found."""
    plan: Any | None
    """The problem's typed plan, or None if there is none."""
    run_id: str = field(default_factory=lambda: secrets.token_hex(6), compare=False)
    """Tells this run's rows from those of others in decisions.csv. For a job, its id."""
    created: datetime = field(default_factory=lambda: datetime.now(UTC), compare=False)
    """When the run ended."""

    @classmethod
    def read(
        cls, folder: str | os.PathLike[str], instance: "Source | Case[Any, Any] | None" = None
    ) -> "Solution":
        """Open a result folder. One that does not hold its instance needs `instance`."""
        return cls(**folders.read(Path(folder), instance))

    def plan_rows(self) -> Rows:
        """The plan's table; it has no rows if there is no plan."""
        return self._files().plan_rows

    def plan_frame(self) -> "pd.DataFrame":
        """The plan's table as a DataFrame, which `evaluate` and `start=` take back."""
        return _frame(self.plan_rows())

    def frames(self) -> dict[str, "pd.DataFrame"]:
        """Each table by name: plan, decisions, metrics, violations and the problem's own."""
        return {name: _frame(rows) for name, rows in self._files().tables().items()}

    def frame(self, name: str) -> "pd.DataFrame":
        """One of `frames`."""
        known = self._files().tables()
        if name not in known:
            raise KeyError(f"the tables are {', '.join(known)}{suggest(name, known)}")
        return _frame(known[name])

    def file_names(self) -> list[str]:
        """The files that `write` writes."""
        return self._files().names()

    def file(self, name: str) -> bytes:
        """The content of one of `file_names`; raises `KeyError` for any other."""
        return self._files().content(name)

    def write(self, out: str | os.PathLike[str], *, with_report: bool = True) -> list[Path]:
        """Write the result's files into a folder, and return their paths.

        If `out` ends in .xlsx, .parquet, .csv or .json, the plan is written there too, and the
        rest beside it. A file that we did not write is moved to a backup name; replacing an input
        of the run raises `InputError`.
        """
        folder, plan_file = folders.split_out(Path(out))
        files, inputs = self._files(with_report=with_report), self.case.inputs
        # The plan is saved first, so that no fault in a report can lose it.
        first = {name: files.content(name) for name in files.essential_names()}
        if plan_file == WORKBOOK:
            first[plan_file] = files.workbook(plan_first=True)
        elif plan_file and self.plan is not None:
            first.setdefault(plan_file, tables.encode(plan_file, files.plan_rows))
        written = tables.save(first, folder, inputs=inputs, stale=[PLAN])
        rest = {name: files.content(name) for name in files.names() if name not in first}
        stale = folders.stale_patterns(self.case, plan_file if self.plan is None else "")
        return written + tables.save(rest, folder, inputs=inputs, stale=stale)

    def __repr__(self) -> str:
        result = self.result
        about = " ".join(filter(None, [result.problem, self.case.name]))
        parts = [result.status]
        parts += [f"objective {format_value(result.objective)}"] * (result.objective is not None)
        parts += [f"bound {format_value(result.bound)}"] * (result.bound is not None)
        parts += [f"warnings {len(result.warnings)}"] * bool(result.warnings)
        return f"<Solution of {about}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        top = report.result_top(self.case, self.result, self.plan, self.created)
        sections = list(decision_sections(self.case, self.result, self.plan))
        return render_fragment(dataclasses.replace(top, sections=sections))

    def __reduce__(self) -> tuple[Any, ...]:
        """Typed instances hold compiled code and caches, so the messages travel instead."""
        plan = None if self.plan is None else self.case.plan_data(self.plan)
        run = folders.describe_run(self.case, self.run_id, self.created)
        return _unpickle, (self.case.data, run, self.result, plan)

    def _files(self, *, with_report: bool = True) -> Files:
        return Files(self.case, self.result, self.plan, self.run_id, self.created, with_report)


def _unpickle(data: bytes, run: dict[str, Any], result: Result, plan: bytes | None) -> Solution:
    case = folders.restore_case(result.problem, data, run)
    typed = None if plan is None else folders.restore_plan(case, plan)
    return Solution(case, result, typed, run["run_id"], datetime.fromisoformat(run["created"]))


def _frame(rows: Rows) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows.rows), columns=list(rows.header))
