"""study."""

import contextlib
import dataclasses
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gridwright.cli import options
from gridwright.cli.options import reads_files, takes_changes, typed_parameters, uses_engine
from gridwright.cli.output import check_out, finish, say
from gridwright.cli.progress import watching
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.problems.result import Progress
from gridwright.problems.studying import StudyProgress
from gridwright.runner.limits import DEFAULT_MEMORY_MB

if TYPE_CHECKING:
    from gridwright.engine import Engine

_LINE_SECONDS = 2.0


@reads_files
@uses_engine
@takes_changes
def study(
    engine: "Engine",
    changes: TypedChanges,
    problem: options.Problem,
    instance: options.Instance,
    plan: options.Plan,
    parameters: options.Parameters = None,
    time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="The study then ends with what it has. [default: 3600]"),
    ] = None,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    memory_mb: options.Memory = DEFAULT_MEMORY_MB,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Check a plan in finer physics, such as AC power flow, and mend it if asked.

    Ctrl-C keeps what has been studied. The exit status is 1 if violations remain, or if the study
    was not completed.
    """
    from gridwright.engine import StudyRequest

    case = engine.open(problem, instance, changes)
    check_out(case, out, plan)
    request = StudyRequest(
        case,
        plan,
        time_limit,
        threads,
        seed=seed,
        parameters=typed_parameters(case.problem.study_parameters, parameters, "--param"),
        memory_mb=memory_mb,
    )
    with watching() as watch, _showing_steps() as on_progress:
        solution = engine.study(request, dataclasses.replace(watch, on_progress=on_progress))
    finish(solution, out, f"{problem}-study", no_report)


@contextlib.contextmanager
def _showing_steps() -> Iterator[Callable[[Progress], None]]:
    """On a terminal, one line that changes; elsewhere, a line now and then."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    live = Live(Text("starting"), console=Console(stderr=True), transient=True)
    is_terminal = sys.stderr.isatty()
    printed_at = -_LINE_SECONDS

    def update(progress: Progress) -> None:
        nonlocal printed_at
        if not isinstance(progress, StudyProgress):
            return
        line = f"{progress.seconds:6.1f} s  {progress.text}"
        if is_terminal:
            live.update(Text(line))
        elif time.monotonic() - printed_at >= _LINE_SECONDS:
            printed_at = time.monotonic()
            say(line, to_stderr=True)

    with live if is_terminal else contextlib.nullcontext():
        yield update
