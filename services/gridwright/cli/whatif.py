"""diff, why and sweep."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from gridwright.cli import options, output
from gridwright.cli.options import may_connect, pairs, reads_files, takes_changes
from gridwright.cli.output import say, say_json, say_table, warn
from gridwright.cli.progress import showing_progress, stopping_on_signal
from gridwright.problems.display import format_value
from gridwright.runner.limits import DEFAULT_MEMORY_MB, DEFAULT_TIME_LIMIT
from gridwright.tables import Cell, InputError, Rows, format_cell

if TYPE_CHECKING:
    from gridwright.client import Client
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
@may_connect
def why(
    client: "Client | None",
    result: Annotated[str, Argument(metavar="RESULT", help=_RESULT)],
    key: Annotated[str, Argument(metavar="KEY", help="A decision, such as circuit=19-25.")],
    algorithm: options.Algorithm = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For the search. [default: the result's]")
    ] = None,
    threads: options.Threads = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**32 - 1, help="[default: the result's]")
    ] = None,
    parameters: options.Parameters = None,
    memory_mb: options.Memory = DEFAULT_MEMORY_MB,
    priority: options.Priority = "normal",
    labels: options.Labels = None,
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

    base = open_result(result, client, instance)
    if out:
        check_out(out, base.case, [ALTERNATIVE])
    with stopping_on_signal() as cancel, showing_progress() as on_progress:
        answer = whatif.why(
            base,
            key,
            client=client,
            algorithm=algorithm,
            time_limit=time_limit,
            threads=threads,
            seed=seed,
            parameters=pairs(parameters, "--param"),
            on_progress=on_progress,
            cancel=cancel,
            **options.placement(client, priority, labels, memory_mb),
        )
    _finish(answer, out, as_json, no_report)
    raise typer.Exit(output.exit_status(answer.alternative.result))


@reads_files
@may_connect
@takes_changes
def sweep(
    client: "Client | None",
    changes: options.Changes,
    problem: options.Problem,
    instance: options.Instance,
    vary: Annotated[
        list[str],
        Option(metavar="TARGET=a,b,c", help="A setting or the left side of an edit, and values."),
    ],
    algorithm: options.Algorithm = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="For the search at each value.")
    ] = DEFAULT_TIME_LIMIT,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    parameters: options.Parameters = None,
    start: options.Start = None,
    memory_mb: options.Memory = DEFAULT_MEMORY_MB,
    priority: options.Priority = "normal",
    labels: options.Labels = None,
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

    def tell(value: Cell, solution: "Solution") -> None:
        result = solution.result
        objective = f" {format_value(result.objective)}" if result.is_feasible else ""
        say(f"{target}={format_cell(value)}: {result.status}{objective}", to_stderr=True)

    if len(vary) > 1:
        raise InputError("a sweep varies one target; give --vary once")
    target, values = whatif.parse_variation(vary[0])
    case = options.open_case(client, problem, instance, changes)
    if out:
        check_out(out, case, point_folders(len(values)), start)
    with stopping_on_signal() as cancel:
        study = whatif.sweep(
            problem,
            case,
            target,
            values,
            client=client,
            cancel=cancel,
            on_point=tell,
            algorithm=algorithm,
            time_limit=time_limit,
            threads=threads,
            seed=seed,
            parameters=pairs(parameters, "--param"),
            start=start,
            **options.placement(client, priority, labels, memory_mb),
        )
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
