"""Solve, evaluate, simulate and study on this machine: `LocalEngine`, with keywords."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import Any

from gridwright.engine import (
    LocalEngine,
    SimulationRequest,
    SolveRequest,
    StudyRequest,
    TypedChanges,
    Watch,
)
from gridwright.engine.algorithms import algorithms as algorithms
from gridwright.engine.algorithms import find_target as find_target
from gridwright.engine.requests import InstanceSource as InstanceSource
from gridwright.engine.requests import PlanSource as PlanSource
from gridwright.engine.requests import Values as Values
from gridwright.engine.requests import read_plan as read_plan
from gridwright.problems.loading import Case
from gridwright.problems.result import Progress
from gridwright.runner.limits import DEFAULT_MEMORY_MB, DEFAULT_TIME_LIMIT
from gridwright.solution import Solution

_ENGINE = LocalEngine()


def load_case(
    problem: str,
    instance: InstanceSource,
    settings: Values = None,
    *,
    edits: Sequence[str] = (),
    pins: Sequence[str] = (),
) -> Case[Any, Any]:
    """Read and check an instance; raises `InputError` with all its errors.

    An instance is a path, "example:NAME", a mapping of table names to DataFrames or lists of
    dicts, its message, or a case that was loaded before. `edits` and `pins` are texts as after
    --edit and --pin; a pin with `,max=0` forbids. A case keeps its own, and takes these on top.
    """
    return _ENGINE.open(problem, instance, TypedChanges(settings, edits, pins))


def solve(
    problem: str,
    instance: InstanceSource,
    *,
    algorithm: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    threads: int | None = None,
    seed: int = 0,
    parameters: Values = None,
    settings: Values = None,
    edits: Sequence[str] = (),
    pins: Sequence[str] = (),
    start: "PlanSource | None" = None,
    plugin: str | os.PathLike[str] | None = None,
    memory_mb: int = DEFAULT_MEMORY_MB,
    on_progress: Callable[[Progress], None] | None = None,
    on_notice: Callable[[str], None] | None = None,
    cancel: threading.Event | None = None,
) -> Solution:
    """Find a plan in a child process, and check it.

    Bad input raises `InputError`; a fault of the algorithm is told in `result.error`.

    Parameters
    ----------
    problem
        One of `gridwright.problems.NAMES`.
    instance
        As for `load_case`.
    algorithm
        NAME or NAME@VERSION: by default `auto`, or the one algorithm of `plugin`.
    time_limit
        Seconds for the search. Reading and compiling do not count.
    threads
        By default every core.
    seed
        Of the algorithm's random numbers.
    parameters
        Of the algorithm, by name.
    settings
        Overrides of the instance's settings, by name.
    edits, pins
        Texts as after --edit and --pin. A pin with `,max=0` forbids.
    start
        A plan to start from: a path, a table or an earlier solution.
    plugin
        A plugin's folder, wheel or .py file, to take the algorithm from.
    memory_mb
        A search that uses more is ended, and keeps its best plan.
    on_progress
        Is called with each better plan or bound.
    on_notice
        Is told that kernels are being compiled, and of an algorithm's traceback.
    cancel
        Setting it ends the search with its best plan.
    """
    request = SolveRequest(
        load_case(problem, instance, settings, edits=edits, pins=pins),
        algorithm=algorithm,
        time_limit=time_limit,
        threads=threads,
        seed=seed,
        parameters=parameters,
        start=start,
        plugin=plugin,
        memory_mb=memory_mb,
    )
    return _ENGINE.solve(request, Watch(on_progress, on_notice, cancel))


def evaluate(
    problem: str,
    instance: InstanceSource,
    plan: PlanSource,
    *,
    settings: Values = None,
    edits: Sequence[str] = (),
    pins: Sequence[str] = (),
) -> Solution:
    """Give a plan's objective, metrics and violations."""
    return _ENGINE.evaluate(load_case(problem, instance, settings, edits=edits, pins=pins), plan)


def simulate(
    problem: str,
    instance: InstanceSource,
    plan: PlanSource,
    *,
    samples: int | None = None,
    seed: int = 0,
    parameters: Values = None,
    settings: Values = None,
    edits: Sequence[str] = (),
    pins: Sequence[str] = (),
    memory_mb: int = DEFAULT_MEMORY_MB,
) -> Solution:
    """Draw what may come of a plan. The statistics of the draws are in `result.metrics`."""
    case = load_case(problem, instance, settings, edits=edits, pins=pins)
    return _ENGINE.simulate(
        SimulationRequest(
            case, plan, samples, seed=seed, parameters=parameters, memory_mb=memory_mb
        )
    )


def study(
    problem: str,
    instance: InstanceSource,
    plan: PlanSource,
    *,
    parameters: Values = None,
    time_limit: float | None = None,
    threads: int | None = None,
    seed: int = 0,
    settings: Values = None,
    edits: Sequence[str] = (),
    pins: Sequence[str] = (),
    memory_mb: int = DEFAULT_MEMORY_MB,
    on_progress: Callable[[Progress], None] | None = None,
    cancel: threading.Event | None = None,
) -> Solution:
    """Check a plan in finer physics, such as AC power flow, and mend it if asked.

    The result is feasible only if every state was studied and none is violated. The solution's
    plan is the given one, or its repair. Arguments that are not listed here are as for `solve`.

    Parameters
    ----------
    parameters
        Of the study, such as `{"level": "repair"}`.
    time_limit
        Seconds, after which the study ends with what it has. By default an hour.
    on_progress
        Is called with a progress that also has `activity`, `done` and `total`.
    cancel
        Setting it ends the study with what it has.
    """
    request = StudyRequest(
        load_case(problem, instance, settings, edits=edits, pins=pins),
        plan,
        time_limit,
        threads,
        seed=seed,
        parameters=parameters,
        memory_mb=memory_mb,
    )
    return _ENGINE.study(request, Watch(on_progress, cancel=cancel))
