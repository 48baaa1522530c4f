"""What the commands print, and the status that they exit with."""

import itertools
import json
import logging
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from google.protobuf import json_format
from google.protobuf.message import Message

from gridwright.problems import parameters
from gridwright.problems.display import format_value
from gridwright.problems.result import Result
from gridwright.tables import Cell
from gridwright.tables.writing import saving

if TYPE_CHECKING:
    from gridwright.problems.loading import Case
    from gridwright.solution import Solution

FEASIBLE, NO_PLAN, BAD_INPUT, FAILURE = range(4)
_MAX_ROWS, _MAX_LINES = 20, 10
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_LOCKS: dict[Path, Any] = {}


class _Warner(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


saving.LOGGER.addHandler(_Warner())
parameters.LOGGER.addHandler(_Warner())


def say(text: object, *, to_stderr: bool = False) -> None:
    """Print a line. Control characters in a user's text are shown, not obeyed."""
    safe = _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))
    stream = sys.stderr if to_stderr else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def warn(*warnings: object) -> None:
    for warning in warnings:
        say(f"warning: {warning}", to_stderr=True)


def say_json(content: object) -> None:
    print(json.dumps(content, indent=1), flush=True)


def as_dict(message: Message) -> dict[str, Any]:
    return json_format.MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )


def say_table(header: Sequence[str], rows: Iterable[Sequence[Cell]], indent: str = "") -> None:
    lines = [list(header), *([_text(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say(indent + "  ".join(map(str.ljust, line, widths)).rstrip())


def summarise(solution: "Solution", written: Sequence[Path]) -> None:
    """The warnings, the answer, its figures, the start of the plan and where the files are."""
    from gridwright import report
    from gridwright.solution.folder import INSTANCE, RUN

    case, result = solution.case, solution.result
    serious, minor = report.rank_warnings(case, result)
    warn(*serious, *minor[:_MAX_LINES])
    if len(minor) > _MAX_LINES:
        warn(f"and {len(minor) - _MAX_LINES:,} more minor warnings, which result.json lists")
    top = report.result_top(case, result, solution.plan)
    by = f", {result.algorithm}@{result.algorithm_version}" if result.algorithm else ""
    say(f"{result.problem}{by}: {result.status}")
    if serious:
        count = "1 warning" if len(serious) == 1 else f"{len(serious):,} warnings"
        say(f"Check the input: {count} may change this answer.")
    if top.answer:
        say(top.answer)
    say(top.lead, to_stderr=bool(result.error))
    for label, value in report.key_figures(case, result, solution.plan):
        say(f"  {label}: {value}")
    for violation in result.violations[:_MAX_LINES]:
        say(f"  {violation.code}: {violation.message}")
    _say_rest(len(result.violations) - _MAX_LINES, "violations")
    if top.caveats:
        say("\n  ".join(["Before you act:", *top.caveats]))
    plan = solution.plan_rows()
    if result.algorithm and plan.rows:
        say("Plan:")
        say_table(plan.header, plan.rows[:_MAX_ROWS], "  ")
        _say_rest(len(plan.rows) - _MAX_ROWS, "rows")
    shown = [path for path in written if path.name not in (INSTANCE, RUN)]
    main_files = [path for path in shown if path.parent == shown[0].parent]
    say(f"Wrote {', '.join(map(str, main_files))}")
    _say_rest(len(shown) - len(main_files), "files")


def check_out(case: "Case[Any, Any]", out: Path | None, start: str | Path | None = None) -> None:
    """Refuse, before a run, an output that would replace its instance or its start."""
    from gridwright.solution import folder

    if out is not None:
        starts = [] if start is None else [Path(start), Path(start) / folder.PLAN]
        folder.check_out(case, out, starts)


def finish(solution: "Solution", out: Path | None, default_name: str, no_report: bool) -> None:
    """Write a solution's files, print its summary and exit with its status."""
    summarise(
        solution, solution.write(out or default_folder(default_name), with_report=not no_report)
    )
    raise typer.Exit(exit_status(solution.result))


def default_folder(name: str) -> Path:
    """An empty folder for a run with no --out. An earlier run's folder is renamed with a number.

    So the newest result has the plain name. A folder that is still being written is left alone.
    """
    folder = Path("gridwright-out") / name
    numbered = (folder.with_name(f"{name}-{number}") for number in itertools.count(1))
    folder.parent.mkdir(exist_ok=True)
    if _claim(folder):
        earlier = next(path for path in numbered if not path.exists())
        if folder.exists() and any(folder.iterdir()):
            say(f"The earlier result is now in {folder.rename(earlier)}", to_stderr=True)
    else:
        folder = next(path for path in numbered if _claim(path) and not path.exists())
    folder.mkdir(exist_ok=True)
    return folder


def _claim(folder: Path) -> bool:
    """Lock a folder's name against other processes, until this one ends."""
    import filelock

    path = folder.resolve().with_name(f".{folder.name}.lock")
    try:
        _LOCKS.setdefault(path, filelock.FileLock(path)).acquire(blocking=False)
    except filelock.Timeout:
        return False
    return True


def exit_status(result: Result) -> int:
    return FAILURE if result.error else FEASIBLE if result.is_feasible else NO_PLAN


def _text(cell: Cell) -> str:
    return (format_value(cell) if isinstance(cell, float | None) else str(cell)).replace("\n", " ")


def _say_rest(count: int, things: str) -> None:
    if count > 0:
        say(f"  and {count:,} more {things}")
