"""Makes the runs of a comparison, here or on the workers."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gridwright import local, problems
from gridwright.client import Client
from gridwright.compare.comparison import Comparison, Trial
from gridwright.runner.limits import DEFAULT_TIME_LIMIT
from gridwright.tables import Finding, InputError

Plugin = str | os.PathLike[str]


def compare(
    problem: str,
    instances: Mapping[str, local.InstanceSource],
    algorithms: Sequence[str],
    *,
    seeds: int = 3,
    time_limit: float = DEFAULT_TIME_LIMIT,
    threads: int = 1,
    settings: local.Values = None,
    plugins: Sequence[Plugin] = (),
    client: Client | None = None,
    on_trial: Callable[[Trial], None] = lambda trial: None,
    edits: Sequence[str] = (),
    pins: Sequence[str] = (),
) -> Comparison:
    """Run each algorithm on each named instance with seeds 0, 1, ...; the first is the baseline.

    Local runs go one at a time, and may use algorithms from `plugins`. With a client, all jobs are
    queued at once.
    """
    if len(algorithms) < 2:
        raise InputError("a comparison needs at least two algorithms")
    if client and plugins:
        raise InputError("plugins by path run on this machine only; add them to the server first")
    load = client.instances.open if client else local.load_case
    cases = {
        name: load(problem, source, settings, edits=edits, pins=pins)
        for name, source in instances.items()
    }
    labels = [f"{a} ({n + 1})" if a in algorithms[:n] else a for n, a in enumerate(algorithms)]
    runs = list(itertools.product(cases, range(seeds), zip(labels, algorithms, strict=True)))
    limits: dict[str, Any] = {"time_limit": time_limit, "threads": threads}
    if client:
        jobs = [
            client.submit(problem, cases[name], algorithm=algorithm, seed=seed, **limits).id
            for name, seed, (_, algorithm) in runs
        ]
        solutions = (
            client.follow(job, case=cases[run[0]]) for job, run in zip(jobs, runs, strict=True)
        )
    else:
        homes = {algorithm: _home(problem, algorithm, plugins) for algorithm in algorithms}
        solutions = (
            local.solve(problem, cases[name], algorithm=a, seed=seed, plugin=homes[a], **limits)
            for name, seed, (_, a) in runs
        )
    trials = []
    for (name, seed, (label, _)), solution in zip(runs, solutions, strict=True):
        trials.append(Trial(name, label, seed, solution.result))
        on_trial(trials[-1])
    warnings = [
        Finding(f"{name}: {warning}", minor=warning.minor)
        for name, case in cases.items()
        for warning in case.tables.findings.warnings
    ]
    inputs = [path for case in cases.values() for path in case.inputs]
    return Comparison(problems.get(problem).sense, labels, trials, warnings, inputs)


def _home(problem: str, algorithm: str, plugins: Sequence[Plugin]) -> Plugin | None:
    """None if the algorithm is installed, and else the first plugin that has it."""
    refusals = []
    for plugin in (None, *plugins):
        try:
            local.find_target(problem, algorithm, plugin)
        except InputError as refusal:
            refusals += refusal.findings
        else:
            return plugin
    raise InputError(refusals)
