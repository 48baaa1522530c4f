"""jobs list, get, watch, logs, cancel and result."""

import itertools
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from gridwright.cli import options, output
from gridwright.cli.options import connects, pairs
from gridwright.cli.output import as_dict, say, say_json, say_table
from gridwright.cli.progress import describe
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.problems.result import optional, progress_from
from gridwright.v1.jobs_pb2 import Job

if TYPE_CHECKING:
    from gridwright.client import Client

app = typer.Typer(help="Follow, cancel and collect jobs.", no_args_is_help=True)
JobId = Annotated[str, Argument(metavar="ID", help="As `submit` printed it.")]


@app.command("list")
@options.takes_changes
@connects
def list_(
    client: "Client",
    changes: TypedChanges,
    problem: options.ProblemFilter = "",
    state: Annotated[str, Option(help="Only those in this state, such as running.")] = "",
    instance: Annotated[str, Option(metavar="ID|NAME", help="Only those on this instance.")] = "",
    labels: options.Labels = None,
    limit: Annotated[int, Option(min=0, help="The most to list; 0 for all.")] = 1000,
    as_json: options.Json = False,
) -> None:
    """List jobs, newest first.

    With --label, --set, --edit, --pin or --forbid: only those that were submitted with the same.
    """
    found = client.jobs.list(
        problem,
        state,
        page_size=min(limit + 1, 500) if limit else 500,
        instance=instance,
        labels=pairs(labels, "--label"),
        settings=changes.settings,
        edits=list(map(str, changes.edits)),
        pins=[*map(str, changes.pins), *(f"{key},max=0" for key in changes.forbidden)],
    )
    jobs = list(itertools.islice(found, limit or None))
    _show(jobs, as_json)
    if next(found, None):
        say(f"These are the newest {limit}; --limit 0 lists all.", to_stderr=True)


@app.command()
@connects
def get(client: "Client", job_id: JobId, as_json: options.Json = False) -> None:
    """Show a job as it stands."""
    _show_one(client.jobs.get(job_id), as_json)


@app.command()
@connects
def watch(
    client: "Client",
    job_id: JobId,
    timeout: Annotated[
        float | None, Option(min=0, metavar="SECONDS", help="Fail if it has not ended by then.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Follow a job until it ends, and exit as `solve` would."""

    from gridwright.runner.studying import progress_of_study

    def on_change(job: Job) -> None:
        line = describe(progress_from(job.progress), optional(job, "gap"))
        if job.HasField("steps"):
            line = progress_of_study(job.progress.seconds, job.steps).text
        say(f"{job.state:<9} {job.waiting_reason or line}", to_stderr=True)

    try:
        job = client.jobs.wait(job_id, on_change, timeout=timeout)
    except TimeoutError as error:
        raise RuntimeError(str(error)) from None
    _show_one(job, as_json)
    has_plan = job.status in ("optimal", "feasible")
    raise typer.Exit(
        output.FAILURE if job.error else output.FEASIBLE if has_plan else output.NO_PLAN
    )


@app.command()
@connects
def logs(client: "Client", job_id: JobId) -> None:
    """Show what a job printed, and its traceback: 200 lines of each attempt, and 64 kB in all."""
    for line in client.jobs.logs(job_id).splitlines():
        say(line.expandtabs())


@app.command()
@connects
def cancel(client: "Client", job_id: JobId, as_json: options.Json = False) -> None:
    """Stop a job. It keeps its best plan."""
    _show_one(client.jobs.cancel(job_id), as_json)


@app.command()
@connects
def result(
    client: "Client",
    job_id: JobId,
    out: options.Out = None,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Write the plan, result and report of a job that has ended."""
    solution = client.jobs.result(job_id)
    if not as_json:
        output.finish(solution, out, job_id, no_report)
    if out:
        solution.write(out, with_report=not no_report)
    say_json(solution.result.to_json())
    raise typer.Exit(output.exit_status(solution.result))


def _show_one(job: Job, as_json: bool) -> None:
    if as_json:
        say_json(as_dict(job))
        return
    _show([job], as_json)
    if job.waiting_reason:
        say(job.waiting_reason)
    if job.error:
        say(f"error: {job.error}")


def _changes(job: Job) -> list[str]:
    settings = [f"{name}={value}" for name, value in sorted(job.settings.items())]
    return [*settings, *job.edits, *(f"pin {pin}" for pin in job.pins)]


def _show(jobs: list[Job], as_json: bool) -> None:
    if as_json:
        say_json([as_dict(job) for job in jobs])
        return
    say_table(
        [
            "id",
            "problem",
            "algorithm",
            "state",
            "status",
            "objective",
            "attempts",
            "submitted (UTC)",
            "instance",
            "changes",
            "labels",
        ],
        (
            (
                job.id,
                job.problem,
                _method(job),
                job.state,
                job.status,
                optional(job.progress, "objective"),
                job.attempts,
                f"{job.submitted_at.ToDatetime():%Y-%m-%d %H:%M:%S}",
                job.instance_name or job.instance_id[:12],
                "; ".join(_changes(job)),
                ", ".join(f"{key}={value}" for key, value in sorted(job.labels.items())),
            )
            for job in jobs
        ),
    )


def _method(job: Job) -> str:
    if job.algorithm:
        return f"{job.algorithm}@{job.algorithm_version}"
    return "study" if job.is_study else "simulate"
