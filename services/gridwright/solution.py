"""A result together with its instance and plan, and the files that it is written to."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridwright import report, tables
from gridwright.problems.loading import Case
from gridwright.problems.result import Result
from gridwright.tables import Rows

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Solution:
    """What `solve`, `evaluate` and `simulate` return. `plan` is the problem's typed plan."""

    case: Case[Any, Any]
    result: Result
    plan: Any | None

    def plan_rows(self) -> Rows:
        """The plan's table; it has no rows if there is no plan."""
        problem = self.case.problem
        if self.plan is None:
            return tables.table_rows(problem.plan_message(), "plan")
        return tables.table_rows(problem.write_plan(self.case.instance, self.plan), "plan")

    def plan_frame(self) -> "pd.DataFrame":
        """The plan's table as a DataFrame, which `evaluate` and `start=` take back."""
        import pandas as pd

        rows = self.plan_rows()
        return pd.DataFrame(list(rows.rows), columns=list(rows.header))

    def write(self, out: str | os.PathLike[str], *, with_report: bool = True) -> list[Path]:
        """Write plan.csv, result.json, report.html and the problem's own files; return the paths.

        If `out` ends in .xlsx, the plan is written there too, and the rest beside it.
        """
        out = Path(out)
        workbook = [out.name] if out.suffix.lower() == ".xlsx" else []
        folder = out.parent if workbook else out
        content = json.dumps(self.result.to_json(), indent=1, ensure_ascii=False)
        files: dict[str, Rows | str] = {"result.json": content + "\n"}
        if self.plan is not None:
            files |= dict.fromkeys(["plan.csv", *workbook], self.plan_rows())
            files |= self.case.problem.exports(self.case.instance, self.plan)
        for name, table in self.result.details.get("simulation", {}).get("tables", {}).items():
            files[f"{name}.csv"] = Rows(**table)
        # What an earlier run left here must not pass for this one's.
        for pattern in ("plan.csv", "report.html", *self.case.problem.export_patterns):
            for stale in folder.glob(pattern):
                stale.unlink()
        written = [_write(folder / name, content) for name, content in files.items()]
        if with_report:
            page = report.result_page(self.case, self.result, self.plan, self.plan_rows())
            written.append(_write(folder / "report.html", report.render(page)))
        return written


def _write(path: Path, content: Rows | str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, Rows):
        tables.write_rows(content, path)
    else:
        path.write_text(content, encoding="utf-8")
    return path
