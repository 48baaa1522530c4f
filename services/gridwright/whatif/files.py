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
from gridwright.tables.writing.saving import RECORD, read_record

ALTERNATIVE = "alternative"
"""The result folder within that of a `why`."""
SWEEP_TABLE, SWEEP_JSON = "sweep.csv", "sweep.json"


def point_folders(count: int) -> list[str]:
    """The result folders within that of a sweep."""
    return [f"point-{number:0{len(str(count))}}" for number in range(1, count + 1)]


def check_out(
    out: Path, case: Case[Any, Any], results: Iterable[str], start: str | None = None
) -> None:
    """Refuse, before a study, a folder where it or its `results` would replace an input."""
    if out.is_file():
        raise InputError(f"{out}: this is a file; --out must be a folder")
    if (out / folders.RESULT).exists():
        raise InputError(f"{out}: this result has a report of its own; give another --out")
    starts = [Path(start), Path(start) / folders.PLAN] if start else []
    for name in results:
        folders.check_out(case, out / name, starts)


def write(
    out: Path,
    files: Mapping[str, Rows | dict[str, Any]],
    page: report.Page | None,
    source: Solution,
    results: Mapping[str, Solution],
) -> list[Path]:
    """Write tables, JSON, a page and result folders. The inputs of `source` are kept."""
    check_out(out, source.case, results)
    written = []
    for name, solution in results.items():
        written += solution.write(out / name, with_report=page is not None)
    contents: dict[str, Rows | str] = {
        name: content if isinstance(content, Rows) else _json(content)
        for name, content in files.items()
    }
    if page:
        contents[folders.REPORT] = report.render(page)
    own = tables.save(contents, out, inputs=source.case.inputs, stale=[folders.REPORT])
    return own + written


def earlier_points(out: Path) -> list[str]:
    """The result folders of the sweep that was last written here."""
    try:
        return point_folders(len(json.loads((out / SWEEP_JSON).read_bytes())["points"]))
    except (OSError, ValueError, KeyError, TypeError):
        return []


def remove_result(folder: Path, inputs: Iterable[Path]) -> None:
    """Remove what we wrote in a folder. Inputs, and the user's own files, stay."""
    record = read_record(folder)
    tables.save({}, folder, inputs=inputs, stale=map(glob.escape, record))
    if not any((folder / name).exists() for name in record):
        (folder / RECORD).unlink(missing_ok=True)
    for path in sorted({folder, *((folder / name).parent for name in record)}, reverse=True):
        with contextlib.suppress(OSError):
            path.rmdir()


def _json(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"
