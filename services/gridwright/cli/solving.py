"""solve, evaluate, simulate and submit."""

import dataclasses
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridwright import problems
from gridwright.cli import options
from gridwright.cli.options import (
    connects,
    reads_files,
    takes_changes,
    takes_search,
    typed_parameters,
    uses_engine,
)
from gridwright.cli.output import check_out, finish, say, warn
from gridwright.cli.progress import watching
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.runner.importing import without_collection
from gridwright.runner.limits import DEFAULT_MEMORY_MB, DEFAULT_TIME_LIMIT
from gridwright.tables import Finding, InputError

if TYPE_CHECKING:
    from gridwright.client import Client
    from gridwright.engine import Engine, SolveOptions
    from gridwright.problems.loading import Case


@reads_files
@uses_engine
@takes_changes
@takes_search
def solve(
    engine: "Engine",
    changes: TypedChanges,
    search: "SolveOptions",
    problem: options.Problem,
    instance: options.Instance,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    seed: options.Seed = 0,
    start: options.Start = None,
    plugin: Annotated[
        Path | None, Option(help="Run a plugin's folder, wheel or .py file on this machine.")
    ] = None,
    memory_mb: options.Memory = DEFAULT_MEMORY_MB,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Find the best plan, check it and report on it. Ctrl-C keeps the best plan so far."""
    case = engine.open(problem, instance, changes)
    check_out(case, out, start)
    _preload(problem, no_report)
    request = search.on(
        case, time_limit=time_limit, seed=seed, start=start, plugin=plugin, memory_mb=memory_mb
    )
    with watching(case) as watch:
        solution = engine.solve(request, watch)
    finish(solution, out, f"{problem}-solve", no_report)


@reads_files
@uses_engine
@takes_changes
def evaluate(
    engine: "Engine",
    changes: TypedChanges,
    problem: options.Problem,
    instance: options.Instance,
    plan: options.Plan,
    out: options.Out = None,
    no_report: options.NoReport = False,
) -> None:
    """Give a plan's objective, metrics and violations."""
    case = engine.open(problem, instance, changes)
    check_out(case, out)
    finish(engine.evaluate(case, plan), out, f"{problem}-evaluate", no_report)


@reads_files
@uses_engine
@takes_changes
def simulate(
    engine: "Engine",
    changes: TypedChanges,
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
    from gridwright.engine import SimulationRequest

    case = engine.open(problem, instance, changes)
    check_out(case, out)
    values = typed_parameters(case.problem.simulation_parameters, parameters, "--param")
    request = SimulationRequest(
        case, plan, samples, seed=seed, parameters=values, memory_mb=memory_mb
    )
    with watching() as watch:
        solution = engine.simulate(request, watch)
    finish(solution, out, f"{problem}-simulate", no_report)


@reads_files
@connects
@takes_changes
@takes_search
def submit(
    client: "Client",
    changes: TypedChanges,
    search: "SolveOptions",
    problem: options.Problem,
    instances: options.Instances,
    time_limit: options.TimeLimit = DEFAULT_TIME_LIMIT,
    seed: options.Seed = 0,
    start: options.Start = None,
    key: Annotated[
        str | None, Option(help="Repeating the command with this text gives the same jobs.")
    ] = None,
) -> None:
    """Queue a job for each instance, and print its id. If any instance is bad, none is queued."""
    from gridwright.engine.requests import numbered

    search = dataclasses.replace(search, time_limit=time_limit, seed=seed, start=start)
    cases = _open_all(client.engine, problem, instances, changes)
    requests = [search.on(case, key=numbered(key, index)) for index, case in enumerate(cases)]
    # A job whose id has been printed is the caller's, whatever happens to the next.
    client.engine.submit_many(requests, lambda job: say(job.id), is_resumable=True)


def _open_all(
    engine: "Engine", problem: str, instances: list[str], changes: TypedChanges
) -> list["Case[Any, Any]"]:
    cases, errors = [], []
    for instance in instances:
        try:
            cases.append(engine.open(problem, instance, changes))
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

    for module in ("evaluator", "report.figures"):
        importlib.import_module(f"{problems.__name__}.{problem}.{module}")
    if not no_report:
        report.preload()
