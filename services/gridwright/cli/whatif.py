"""diff, why and sweep."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from gridwright.cli import options, output
from gridwright.cli.options import (
    may_connect,
    reads_files,
    takes_changes,
    takes_search,
    uses_engine,
)
from gridwright.cli.output import say, say_json, say_table, warn
from gridwright.cli.progress import watching
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.problems.display import format_value
from gridwright.runner.limits import DEFAULT_MEMORY_MB, DEFAULT_TIME_LIMIT
from gridwright.tables import Cell, InputError, Rows, format_cell

if TYPE_CHECKING:
    from gridwright.client import Client
    from gridwright.engine import Engine, SolveOptions
    from gridwright.solution import Solution
    from gridwright.whatif import Diff, Sweep, Why

_MAX_ROWS = 20
_RESULT = "A result folder or, with --server, a job's id."
_OLD = "For a result folder that lacks its instance"
ReportOut = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Write a report and JSON there.")
]


@reads_files
@may_connect
def diff(
    client: "Client | None",
    base: Annotated[str, Argument(metavar="A", help=_RESULT)],
    new: Annotated[str, Argument(metavar="B", help="Another, of the same problem.")],
    instances: Annotated[
        list[str] | None, Option("--instance", metavar="INSTANCE", help=f"{_OLD}; may be repeated.")
    ] = None,
    out: ReportOut = None,
    as_json: options.Json = False,
) -> None:
    """Show the inputs, figures and decisions in which two results differ."""
    from gridwright import whatif

    _finish(whatif.diff(base, new, client=client, instances=instances or ()), out, as_json)


@reads_files
@uses_engine
@takes_search
def why(
    engine: "Engine",
    search: "SolveOptions",
    result: Annotated[str, Argument(metavar="RESULT", help=_RESULT)],
    key: Annotated[str, Argument(metavar="KEY", help="A decision, such as circuit=19-25.")],
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For the search. [default: the result's]")
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**32 - 1, help="[default: the result's]")
    ] = None,
    memory_mb: options.Memory = DEFAULT_MEMORY_MB,
    instance: Annotated[
        str | None, Option("--instance", metavar="INSTANCE", help=f"{_OLD}.")
    ] = None,
    out: ReportOut = None,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Ask why a decision was taken, or was not: solve again with it reversed."""
    from gridwright import whatif
    from gridwright.whatif.files import ALTERNATIVE, check_out
    from gridwright.whatif.results import open_result
    from gridwright.whatif.reversals import limits_of, solve_reversal

    base = open_result(result, engine, instance)
    if out:
        check_out(out, base.case, [ALTERNATIVE])
    search = dataclasses.replace(search, memory_mb=memory_mb, **limits_of(base, time_limit, seed))
    with watching(base.case) as watch:
        answer = solve_reversal(engine, whatif.reversal(base, key), search, watch)
    _finish(answer, out, as_json, no_report)
    raise typer.Exit(output.exit_status(answer.alternative.result))


@reads_files
@uses_engine
@takes_changes
@takes_search
def sweep(
    engine: "Engine",
    changes: TypedChanges,
    search: "SolveOptions",
    problem: options.Problem,
    instance: options.Instance,
    vary: Annotated[
        list[str],
        Option(metavar="TARGET=a,b,c", help="A setting or the left side of an edit, and values."),
    ],
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="For the search at each value.")
    ] = DEFAULT_TIME_LIMIT,
    seed: options.Seed = 0,
    start: options.Start = None,
    memory_mb: options.Memory = DEFAULT_MEMORY_MB,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where to write. [default: a folder under gridwright-out]"),
    ] = None,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Solve for each value of one input, and show the curve. Ctrl-C keeps the points so far."""
    from gridwright import whatif
    from gridwright.whatif.files import check_out, point_folders
    from gridwright.whatif.sweeps import solve_points

    def tell(value: Cell, solution: "Solution") -> None:
        result = solution.result
        objective = f" {format_value(result.objective)}" if result.is_feasible else ""
        say(f"{target}={format_cell(value)}: {result.status}{objective}", to_stderr=True)

    if len(vary) > 1:
        raise InputError("a sweep varies one target; give --vary once")
    case = engine.open(problem, instance, changes)
    target, values = whatif.parse_variation(vary[0], case)
    if out:
        check_out(out, case, point_folders(len(values)), start)
    search = dataclasses.replace(
        search, time_limit=time_limit, seed=seed, start=start, memory_mb=memory_mb
    )
    points = whatif.points(case, target, values)
    with watching() as watch:
        study = solve_points(engine, target, points, search, watch, tell)
    _finish(study, out or output.default_folder(f"{problem}-sweep"), as_json, no_report)
    statuses = {output.exit_status(solution.result) for solution in study.solutions}
    raise typer.Exit(output.FAILURE if output.FAILURE in statuses else min(statuses))


def _finish(
    study: "Diff | Why | Sweep", out: Path | None, as_json: bool, no_report: bool = False
) -> None:
    """Write a study's files, and print its JSON or the open tables of its page."""
    written = study.write(out, with_report=not no_report) if out else []
    page = study.page()
    warn(*page.warnings)
    if as_json:
        say_json(study.to_json())
        return
    say(f"{page.answer} {page.lead}".strip())
    if page.caveats:
        say("\n  ".join(["Before you act:", *page.caveats]))
    for section in page.sections:
        if not section.collapsed:
            say(f"{section.title}:")
            for part in section.parts:
                _say_part(part)
    if written:
        say(f"Wrote {', '.join(str(path) for path in written if path.parent == out)}")


def _say_part(part: Any) -> None:
    if isinstance(part, str):
        say(f"  {part}")
    elif isinstance(part, Rows):
        say_table(part.header, part.rows[:_MAX_ROWS], "  ")
        if len(part.rows) > _MAX_ROWS:
            say(f"  and {len(part.rows) - _MAX_ROWS:,} more rows")
