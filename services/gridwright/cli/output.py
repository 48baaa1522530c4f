"""What the commands print, and the status that they exit with."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from google.protobuf import json_format
from google.protobuf.message import Message

from gridwright.problems.display import format_value
from gridwright.problems.result import Result
from gridwright.tables import Cell

if TYPE_CHECKING:
    from gridwright.solution import Solution

FEASIBLE, NO_PLAN, BAD_INPUT, FAILURE = range(4)
_MAX_ROWS, _MAX_LINES = 20, 10
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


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
    """The answer, its figures, the start of the plan and where the files are."""
    from gridwright import report

    result = solution.result
    warn(*result.warnings[:_MAX_LINES])
    by = f", {result.algorithm}@{result.algorithm_version}" if result.algorithm else ""
    say(f"{result.problem}{by}: {result.status}")
    say(report.verdict(result), to_stderr=bool(result.error))
    for label, value in report.key_figures(solution.case, result):
        say(f"  {label}: {value}")
    for violation in result.violations[:_MAX_LINES]:
        say(f"  {violation.code}: {violation.message}")
    _say_rest(len(result.violations) - _MAX_LINES, "violations")
    plan = solution.plan_rows()
    if result.algorithm and plan.rows:
        say("Plan:")
        say_table(plan.header, plan.rows[:_MAX_ROWS], "  ")
        _say_rest(len(plan.rows) - _MAX_ROWS, "rows")
    main_files = [path for path in written if path.parent == written[0].parent]
    say(f"Wrote {', '.join(map(str, main_files))}")
    _say_rest(len(written) - len(main_files), "files")


def finish(solution: "Solution", out: Path | None, default_name: str, no_report: bool) -> None:
    """Write a solution's files, print its summary and exit with its status."""
    folder = out or Path("gridwright-out") / default_name
    summarise(solution, solution.write(folder, with_report=not no_report))
    raise typer.Exit(exit_status(solution.result))


def exit_status(result: Result) -> int:
    return FAILURE if result.error else FEASIBLE if result.is_feasible else NO_PLAN


def _text(cell: Cell) -> str:
    return (format_value(cell) if isinstance(cell, float | None) else str(cell)).replace("\n", " ")


def _say_rest(count: int, things: str) -> None:
    if count > 0:
        say(f"  and {count:,} more {things}")
