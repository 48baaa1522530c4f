"""The files of a study."""

import contextlib
import glob
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridwright import report, tables
from gridwright.problems.loading import Case
from gridwright.solution import Solution
from gridwright.solution import folder as folders
from gridwright.tables import InputError, Rows
from gridwright.tables.saving import RECORD, read_record, refuse_inputs

ALTERNATIVE, POINT = "alternative", "point-"
"""The result folder within a `why`, and how those within a sweep begin."""
_OWN = ("diff.json", "why.json", "sweep.json", "sweep.csv", folders.REPORT)


def check_out(out: Path, case: Case[Any, Any], start: str | None = None) -> None:
    """Refuse, before a study, a folder where it would replace what it was read from."""
    if out.is_file():
        raise InputError(f"{out}: this is a file; --out must be a folder")
    if (out / folders.RESULT).resolve() in case.inputs:
        raise InputError(f"{out}: this result has a report of its own; give another --out")
    starts = [Path(start), Path(start) / folders.PLAN] if start else []
    refuse_inputs([out / name for name in _OWN], [*case.inputs, *starts])
    for folder in _result_folders(out):
        folders.check_out(case, folder, starts)


def write(
    out: Path,
    files: Mapping[str, Rows | dict[str, Any]],
    page: report.Page | None,
    sources: Iterable[Solution],
    results: Mapping[str, Solution],
) -> list[Path]:
    """Write tables, JSON, a page and result folders. `sources` are what the study was made of."""
    for source in sources:
        check_out(out, source.case)
    written = []
    for name, solution in results.items():
        written += solution.write(out / name, with_report=page is not None)
    contents: dict[str, Rows | str] = {
        name: content if isinstance(content, Rows) else _json(content)
        for name, content in files.items()
    }
    if page:
        contents[folders.REPORT] = report.render(page)
    for folder in _result_folders(out):
        if folder.name not in results:
            _remove_earlier(folder)
    return [*tables.save(contents, out, stale=_OWN), *written]


def _result_folders(out: Path) -> list[Path]:
    return [path for path in (out / ALTERNATIVE, *out.glob(f"{POINT}[0-9]*")) if path.is_dir()]


def _remove_earlier(folder: Path) -> None:
    """An earlier study's result must not pass for this one's. The user's own files stay."""
    tables.save({}, folder, stale=map(glob.escape, read_record(folder)))
    (folder / RECORD).unlink(missing_ok=True)
    for path in sorted([folder, *folder.rglob("*")], reverse=True):
        with contextlib.suppress(OSError):
            path.rmdir()


def _json(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"
