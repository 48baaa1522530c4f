"""solve, evaluate, simulate and submit."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridwright import problems
from gridwright.cli import options
from gridwright.cli.options import (
    connects,
    may_connect,
    open_case,
    pairs,
    reads_files,
    takes_changes,
)
from gridwright.cli.output import check_out, finish, say, warn
from gridwright.cli.progress import showing_progress, stopping_on_signal
from gridwright.runner.importing import without_collection
from gridwright.runner.limits import DEFAULT_MEMORY_MB, DEFAULT_TIME_LIMIT
from gridwright.tables import Finding, InputError

if TYPE_CHECKING:
    from gridwright.client import Client
    from gridwright.problems.loading import Case


@reads_files
@may_connect
@takes_changes
def solve(
    client: "Client | None",
    changes: options.Changes,
    problem: options.Problem,
    instance: options.Instance,
    algorithm: options.Algorithm = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    parameters: options.Parameters = None,
    start: options.Start = None,
    plugin: Annotated[
        Path | None, Option(help="Run a plugin's folder, wheel or .py file on this machine.")
    ] = None,
    memory_mb: options.Memory = DEFAULT_MEMORY_MB,
    priority: options.Priority = "normal",
    labels: options.Labels = None,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Find the best plan, check it and report on it. Ctrl-C keeps the best plan so far."""
    from gridwright import local

    if client and plugin:
        raise InputError(
            "--plugin runs on this machine; for a server, use `gridwright plugins add`"
        )
    keywords = options.placement(client, priority, labels, memory_mb)
    if plugin:
        keywords["plugin"] = plugin
    case = open_case(client, problem, instance, changes)
    check_out(case, out, start)
    if not client:
        _preload(problem, no_report)
    with stopping_on_signal() as cancel, showing_progress() as on_progress:
        solution = (client or local).solve(
            problem,
            case,
            algorithm=algorithm,
            time_limit=time_limit,
            threads=threads,
            seed=seed,
            parameters=pairs(parameters, "--param"),
            start=start,
            on_progress=on_progress,
            cancel=cancel,
            **keywords,
        )
    finish(solution, out, f"{problem}-solve", no_report)


@reads_files
@may_connect
@takes_changes
def evaluate(
    client: "Client | None",
    changes: options.Changes,
    problem: options.Problem,
    instance: options.Instance,
    plan: options.Plan,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Give a plan's objective, metrics and violations."""
    from gridwright import local

    case = open_case(client, problem, instance, changes)
    check_out(case, out)
    solution = (client or local).evaluate(problem, case, plan)
    finish(solution, out, f"{problem}-evaluate", no_report)


@reads_files
@may_connect
@takes_changes
def simulate(
    client: "Client | None",
    changes: options.Changes,
    problem: options.Problem,
    instance: options.Instance,
    plan: options.Plan,
    samples: Annotated[
        int | None, Option(min=1, max=2**31, help="How many to draw. [default: by problem]")
    ] = None,
    seed: options.Seed = 0,
    parameters: options.Parameters = None,
    memory_mb: options.Memory = DEFAULT_MEMORY_MB,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Draw what may come of a plan: its mean, quantiles and worst cases."""
    from gridwright import local

    case = open_case(client, problem, instance, changes)
    check_out(case, out)
    shared: dict[str, Any] = {
        "samples": samples,
        "seed": seed,
        "parameters": pairs(parameters, "--param"),
    }
    if client:
        with stopping_on_signal() as cancel:
            solution = client.simulate(problem, case, plan, cancel=cancel, **shared)
    else:
        solution = local.simulate(problem, case, plan, memory_mb=memory_mb, **shared)
    finish(solution, out, f"{problem}-simulate", no_report)


@reads_files
@connects
@takes_changes
def submit(
    client: "Client",
    changes: options.Changes,
    problem: options.Problem,
    instances: options.Instances,
    algorithm: options.Algorithm = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    parameters: options.Parameters = None,
    start: options.Start = None,
    priority: options.Priority = "normal",
    labels: options.Labels = None,
    key: Annotated[
        str | None, Option(help="Repeating the command with this text gives the same jobs.")
    ] = None,
) -> None:
    """Queue a job for each instance, and print its id. If any instance is bad, none is queued."""
    for index, case in enumerate(_open_all(client, problem, instances, changes)):
        job = client.submit(
            problem,
            case,
            algorithm=algorithm,
            time_limit=time_limit,
            threads=threads,
            seed=seed,
            parameters=pairs(parameters, "--param"),
            start=start,
            priority=options.priority_level(priority),
            labels=pairs(labels, "--label"),
            key=key and (f"{key}#{index}" if index else key),
        )
        say(job.id)


def _open_all(
    client: "Client", problem: str, instances: list[str], changes: options.Changes
) -> list["Case[Any, Any]"]:
    cases, errors = [], []
    for instance in instances:
        try:
            cases.append(open_case(client, problem, instance, changes))
        except InputError as error:
            prefix = f"{instance}: " if len(instances) > 1 else ""
            errors += [Finding(f"{prefix}{finding}") for finding in error.findings]
        else:
            warn(*(f"{instance}: {warning}" for warning in cases[-1].warnings))
    if errors:
        raise InputError(errors)
    return cases


@without_collection()
def _preload(problem: str, no_report: bool) -> None:
    """Import what checks and writes the result, while the solver's process is still loading."""
    from gridwright import report

    for module in ("evaluator", "figures"):
        importlib.import_module(f"{problems.__name__}.{problem}.{module}")
    if not no_report:
        report.preload()
