"""compare."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from gridwright.cli import options
from gridwright.cli.options import reads_files, uses_engine
from gridwright.cli.output import say, say_table, warn
from gridwright.cli.progress import aborting_on_signal
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.problems.display import format_value
from gridwright.runner.limits import DEFAULT_TIME_LIMIT

if TYPE_CHECKING:
    from gridwright.compare import Trial
    from gridwright.engine import Engine


@reads_files
@options.takes_changes
@uses_engine
def compare(
    engine: "Engine",
    problem: options.Problem,
    instances: options.Instances,
    algorithms: Annotated[
        list[str],
        Option("--algorithm", metavar="NAME[@VERSION]", help="Two or more; the baseline first."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="For the tables and the report.")],
    changes: TypedChanges,
    seeds: Annotated[int, Option(min=1, max=1000, help="Runs of each on each instance.")] = 3,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    threads: Annotated[int, Option(min=1, max=1024, help="For each run.")] = 1,
    plugins: Annotated[
        list[Path] | None, Option("--plugin", help="A plugin to take algorithms from; may repeat.")
    ] = None,
    fail_if_worse: Annotated[
        bool, Option("--fail-if-worse", help="Exit with 1 if any is worse than the baseline.")
    ] = False,
) -> None:
    """Run algorithms on the same instances and seeds, and say which is better."""
    from gridwright.compare import running, writing
    from gridwright.engine import SolveOptions

    def tell(trial: "Trial") -> None:
        outcome = trial.result.error or f"{trial.result.status} {format_value(trial.objective)}"
        say(f"{trial.instance}, {trial.algorithm}, seed {trial.seed}: {outcome}", to_stderr=True)

    cases = {instance: engine.open(problem, instance, changes) for instance in instances}
    search = SolveOptions(time_limit=time_limit, threads=threads)
    with aborting_on_signal():
        comparison = running.compare_cases(
            engine, cases, algorithms, search, seeds, plugins or (), tell
        )
    warn(*sorted(comparison.warnings, key=lambda warning: warning.minor))
    writing.write(comparison, out)
    summary = writing.summary(comparison)
    say_table(summary.header, summary.rows)
    say(writing.verdict(comparison))
    say(f"Wrote {out / 'runs.csv'}, {out / 'report.html'}")
    is_worse = any(paired.is_worse for paired in comparison.against_baseline())
    raise typer.Exit(int(fail_if_worse and is_worse))
