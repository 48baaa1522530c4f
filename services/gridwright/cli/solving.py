"""solve, evaluate, simulate and submit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridwright.cli import options
from gridwright.cli.options import connects, may_connect, pairs, reads_files
from gridwright.cli.output import finish, say, warn
from gridwright.cli.progress import showing_progress, stopping_on_signal
from gridwright.runner.limits import DEFAULT_MEMORY_MB, DEFAULT_TIME_LIMIT
from gridwright.tables import Finding, InputError

if TYPE_CHECKING:
    from gridwright.client import Client
    from gridwright.problems.loading import Case

Memory = Annotated[int, Option(min=64, help="Memory cap of a local run, in MB.")]


@reads_files
@may_connect
def solve(
    client: "Client | None",
    problem: options.Problem,
    instance: options.Instance,
    algorithm: options.Algorithm = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    parameters: options.Parameters = None,
    settings: options.Settings = None,
    start: options.Start = None,
    plugin: Annotated[
        Path | None, Option(help="Run a plugin's folder, wheel or .py file on this machine.")
    ] = None,
    memory_mb: Memory = DEFAULT_MEMORY_MB,
    priority: options.Priority = "normal",
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Find the best plan, check it and report on it. Ctrl-C keeps the best plan so far."""
    from gridwright import local

    if client and plugin:
        raise InputError(
            "--plugin runs on this machine; for a server, use `gridwright plugins add`"
        )
    overrides = pairs(settings, "--set")
    case = (client.instances.open if client else local.load_case)(problem, instance, overrides)
    with stopping_on_signal() as cancel, showing_progress() as on_progress:
        shared: dict[str, Any] = {
            "algorithm": algorithm,
            "time_limit": time_limit,
            "threads": threads,
            "seed": seed,
            "parameters": pairs(parameters, "--param"),
            "start": start,
            "on_progress": on_progress,
            "cancel": cancel,
        }
        if client:
            level = options.priority_level(priority)
            solution = client.solve(problem, case, priority=level, **shared)
        else:
            solution = local.solve(
                problem, case, plugin=plugin, memory_mb=memory_mb, on_notice=_tell, **shared
            )
    finish(solution, out, f"{problem}-solve", no_report)


@reads_files
@may_connect
def evaluate(
    client: "Client | None",
    problem: options.Problem,
    instance: options.Instance,
    plan: options.Plan,
    settings: options.Settings = None,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Give a plan's objective, metrics and violations."""
    from gridwright import local

    solution = (client or local).evaluate(
        problem, instance, plan, settings=pairs(settings, "--set")
    )
    finish(solution, out, f"{problem}-evaluate", no_report)


@reads_files
@may_connect
def simulate(
    client: "Client | None",
    problem: options.Problem,
    instance: options.Instance,
    plan: options.Plan,
    samples: Annotated[
        int | None, Option(min=1, max=2**31, help="How many to draw. [default: by problem]")
    ] = None,
    seed: options.Seed = 0,
    parameters: options.Parameters = None,
    settings: options.Settings = None,
    memory_mb: Memory = DEFAULT_MEMORY_MB,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Draw what may come of a plan: its mean, quantiles and worst cases."""
    from gridwright import local

    shared: dict[str, Any] = {
        "samples": samples,
        "seed": seed,
        "parameters": pairs(parameters, "--param"),
        "settings": pairs(settings, "--set"),
    }
    if client:
        with stopping_on_signal() as cancel:
            solution = client.simulate(problem, instance, plan, cancel=cancel, **shared)
    else:
        solution = local.simulate(problem, instance, plan, memory_mb=memory_mb, **shared)
    finish(solution, out, f"{problem}-simulate", no_report)


@reads_files
@connects
def submit(
    client: "Client",
    problem: options.Problem,
    instances: options.Instances,
    algorithm: options.Algorithm = None,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    threads: options.Threads = None,
    seed: options.Seed = 0,
    parameters: options.Parameters = None,
    settings: options.Settings = None,
    start: options.Start = None,
    priority: options.Priority = "normal",
    key: Annotated[
        str | None, Option(help="Repeating the command with this text gives the same jobs.")
    ] = None,
) -> None:
    """Queue a job for each instance, and print its id. If any instance is bad, none is queued."""
    for index, case in enumerate(_open_all(client, problem, instances, pairs(settings, "--set"))):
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
            key=key and (f"{key}#{index}" if index else key),
        )
        say(job.id)


def _open_all(
    client: "Client", problem: str, instances: list[str], settings: dict[str, str]
) -> list["Case[Any, Any]"]:
    cases, errors = [], []
    for instance in instances:
        try:
            cases.append(client.instances.open(problem, instance, settings))
        except InputError as error:
            prefix = f"{instance}: " if len(instances) > 1 else ""
            errors += [Finding(f"{prefix}{finding}") for finding in error.findings]
        else:
            warn(*(f"{instance}: {warning}" for warning in cases[-1].warnings))
    if errors:
        raise InputError(errors)
    return cases


def _tell(notice: str) -> None:
    say(notice, to_stderr=True)
