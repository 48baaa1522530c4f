"""Solve, evaluate and simulate on this machine, with no broker."""

import atexit
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from gridwright import problems
from gridwright.problems.cache import cache_folder
from gridwright.problems.loading import Case, as_text, load
from gridwright.problems.parameters import construct
from gridwright.problems.result import Progress, Result, optional
from gridwright.runner import catalog
from gridwright.runner.limits import (
    DEFAULT_MEMORY_MB,
    DEFAULT_TIME_LIMIT,
    SIMULATION_TIME_LIMIT,
    available_cores,
    check_task,
)
from gridwright.runner.runner import Runner, Target
from gridwright.sdk.outcome import conclude, evaluated
from gridwright.solution import Solution
from gridwright.tables import InputError, Source
from gridwright.v1.result_pb2 import AlgorithmInfo
from gridwright.v1.runner_pb2 import Outcome, Signal, Task

if TYPE_CHECKING:
    import pandas as pd

InstanceSource: TypeAlias = Source | Case[Any, Any]
PlanSource: TypeAlias = "Source | Solution | pd.DataFrame | bytes"
Values: TypeAlias = Mapping[str, Any] | None

_RUNNER = Runner()
atexit.register(_RUNNER.close)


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
    if not isinstance(instance, Case):
        return load(problems.get(problem), instance, settings, edits=edits, pins=pins)
    if instance.problem.name != problem:
        raise InputError(f"the instance is one of {instance.problem.name}, not of {problem}")
    return instance.changed(settings, edits=edits, pins=pins)


def read_plan(case: Case[Any, Any], plan: PlanSource) -> Any:
    """The typed plan of a path, an open file, a table, a message or an earlier solution."""
    if isinstance(plan, Solution):
        if plan.plan is None:
            raise InputError(f"that solution has no plan; its status is {plan.result.status}")
        return case.read_plan(plan.case.plan_data(plan.plan))
    source: Any = plan
    return case.read_plan(source)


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

    `algorithm` is NAME or NAME@VERSION: by default `auto`, or the one algorithm of `plugin`.
    `threads` is every core by default. Setting `cancel` ends the search with its best plan.
    Bad input raises `InputError`; a fault of the algorithm is told in `result.error`.
    """
    case = load_case(problem, instance, settings, edits=edits, pins=pins)
    target = find_target(problem, algorithm, plugin)
    task = _task(
        case, parameters, seed, time_limit, available_cores() if threads is None else threads
    )
    if start is not None:
        task.plan = case.plan_data(read_plan(case, start))
    check_task(task)

    def observe(outcome: Outcome, signal: Signal) -> None:
        if on_notice and (text := signal.notice or signal.failed.traceback):
            on_notice(text)
        if on_progress and signal.WhichOneof("kind") in ("started", "offer", "bound"):
            objective = outcome.offer.objective if outcome.offer.feasible else None
            on_progress(Progress(outcome.seconds, objective, optional(outcome, "bound")))

    outcome = _RUNNER.run(target, task, memory_mb=memory_mb, cancel=cancel, observe=observe)
    if outcome.failure.bad_input:
        raise InputError(outcome.failure.message)
    return Solution(case, *conclude(case, task, outcome))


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
    case = load_case(problem, instance, settings, edits=edits, pins=pins)
    typed = read_plan(case, plan)
    return Solution(case, evaluated(case, case.evaluate(typed)), typed)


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
    typed = read_plan(case, plan)
    task = _task(case, parameters, seed, SIMULATION_TIME_LIMIT, threads=1)
    task.plan = case.plan_data(typed)
    task.samples = sample_count(case, samples)
    construct(case.problem.simulation_parameters, task.parameters, case.tables.schema.settings)
    check_task(task)
    outcome = _RUNNER.run(Target(problem), task, memory_mb=memory_mb)
    if outcome.failure.bad_input:
        raise InputError(outcome.failure.message)
    if not outcome.HasField("simulated"):
        raise RuntimeError(outcome.failure.message)
    return Solution(
        case, Result.from_message(outcome.simulated).with_warnings(case.warnings), typed
    )


def algorithms(problem: str | None = None) -> catalog.Declarations:
    """The installed algorithms, of one problem or of all."""
    if problem is not None:
        problems.require(problem)
    entries = catalog.installed()
    return catalog.declare([entries[key] for key in entries if problem in (None, key[0])])


def find_target(
    problem: str, algorithm: str | None, plugin: str | os.PathLike[str] | None = None
) -> Target:
    """What to load for NAME[@VERSION], from a plugin or from what is installed."""
    name, version = catalog.split_reference(algorithm or ("" if plugin else "auto"))
    if plugin is not None:
        from gridwright.runner import bundle

        folder = bundle.unpack(bundle.pack(Path(plugin)), cache_folder() / "plugins")
        info = _choose(bundle.declare(folder), problem, name, version)
        return Target(problem, info.entry_point, folder, info.plugin_hash)
    entries = catalog.installed()
    if (problem, name) not in entries:
        raise catalog.unknown_algorithm(problem, name, (n for p, n in entries if p == problem))
    if version and (declared := catalog.declare([entries[problem, name]]).algorithms):
        _choose(declared, problem, name, version)
    return Target(problem, entries[problem, name])


def sample_count(case: Case[Any, Any], samples: int | None) -> int:
    if samples is not None and samples < 1:
        raise InputError(f"the number of samples is {samples}; it must be at least 1")
    return samples or case.problem.default_samples


def _choose(declared: list[AlgorithmInfo], problem: str, name: str, version: str) -> AlgorithmInfo:
    offered = [info for info in declared if info.problem == problem]
    if not offered:
        raise InputError(f"the plugin solves {declared[0].problem}, not {problem}")
    named = [info for info in offered if name in ("", info.name)]
    if not named:
        raise catalog.unknown_algorithm(problem, name, (info.name for info in offered))
    if len(named) > 1:
        raise InputError(f"choose an algorithm: the plugin has {', '.join(i.name for i in named)}")
    if version not in ("", named[0].version):
        raise catalog.unknown_version(name, version, [named[0].version])
    return named[0]


def _task(
    case: Case[Any, Any], parameters: Values, seed: int, time_limit: float, threads: int
) -> Task:
    return Task(
        problem=case.problem.name,
        instance=case.data,
        settings=case.overrides,
        edits=case.edits,
        pins=case.pins,
        parameters=as_text(parameters),
        seed=seed,
        threads=threads,
        time_limit=time_limit,
    )
