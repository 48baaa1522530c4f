"""Makes the runs of a comparison, here or on the workers."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gridwright.compare.comparison import Comparison, Trial
from gridwright.engine import Engine, SolveOptions, TypedChanges, engine_for
from gridwright.engine.algorithms import find_target
from gridwright.engine.requests import InstanceSource, Values
from gridwright.problems.loading import Case
from gridwright.problems.optimality import Optimality
from gridwright.runner.limits import DEFAULT_TIME_LIMIT
from gridwright.solution import Solution
from gridwright.tables import Finding, InputError

if TYPE_CHECKING:
    from gridwright.client import Client

Plugin = str | os.PathLike[str]


def compare(
    problem: str,
    instances: Mapping[str, InstanceSource],
    algorithms: Sequence[str],
    *,
    seeds: int = 3,
    time_limit: float = DEFAULT_TIME_LIMIT,
    threads: int = 1,
    settings: Values = None,
    plugins: Sequence[Plugin] = (),
    client: "Client | None" = None,
    on_trial: Callable[[Trial], None] = lambda trial: None,
    edits: Sequence[str] = (),
    pins: Sequence[str] = (),
) -> Comparison:
    """Run each algorithm on each named instance with seeds 0, 1, ...; the first is the baseline.

    Local runs go one at a time, and may use algorithms from `plugins`. With a client, all jobs are
    queued at once, and an error or Ctrl-C cancels those that have not ended.
    """
    engine, changes = engine_for(client), TypedChanges(settings, edits, pins)
    cases = {name: engine.open(problem, source, changes) for name, source in instances.items()}
    options = SolveOptions(time_limit=time_limit, threads=threads)
    return compare_cases(engine, cases, algorithms, options, seeds, plugins, on_trial)


def compare_cases(
    engine: Engine,
    cases: Mapping[str, Case[Any, Any]],
    algorithms: Sequence[str],
    options: SolveOptions,
    seeds: int,
    plugins: Sequence[Plugin],
    on_trial: Callable[[Trial], None],
) -> Comparison:
    """As `compare`, on cases that have been read."""
    if len(algorithms) < 2 or not cases or seeds < 1:
        raise InputError("a comparison needs at least two algorithms, an instance and a seed")
    problem = next(iter(cases.values())).problem
    homes = {a: _home(problem.name, a, plugins) if plugins else None for a in algorithms}
    labels = [f"{a} ({n + 1})" if a in algorithms[:n] else a for n, a in enumerate(algorithms)]
    runs = list(itertools.product(cases, range(seeds), zip(labels, algorithms, strict=True)))
    requests = [
        options.on(cases[name], algorithm=algorithm, seed=seed, plugin=homes[algorithm])
        for name, seed, (_, algorithm) in runs
    ]
    trials = []

    def take(index: int, solution: Solution) -> None:
        name, seed, (label, _) = runs[index]
        trials.append(Trial(name, label, seed, solution.result))
        on_trial(trials[-1])

    if len(engine.solve_many(requests, on_solution=take)) < len(requests):
        raise RuntimeError("some jobs of the comparison were cancelled before they began")
    warnings = [
        Finding(f"{name}: {warning}", minor=warning.minor)
        for name, case in cases.items()
        for warning in case.tables.findings.warnings
    ]
    inputs = [path for case in cases.values() for path in case.inputs]
    rules = {name: Optimality(problem, case.instance) for name, case in cases.items()}
    return Comparison(problem.sense, labels, trials, warnings, inputs, rules)


def _home(problem: str, algorithm: str, plugins: Sequence[Plugin]) -> Plugin | None:
    """None if the algorithm is installed, and else the first plugin that has it."""
    refusals = []
    for plugin in (None, *plugins):
        try:
            find_target(problem, algorithm, plugin)
        except InputError as refusal:
            refusals += refusal.findings
        else:
            return plugin
    raise InputError(refusals)
