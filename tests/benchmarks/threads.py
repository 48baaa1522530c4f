"""What a second thread gives `auto`, on each problem."""

import statistics

import gridwright
from gridwright import problems
from gridwright.problems.loading import as_text
from gridwright.problems.parameters import construct
from tests.benchmarks.harness import benchmark, table

SECONDS = 8
SEEDS = (0, 1)
GENERATED = {
    "expansion": {"buses": 120},
    "automation": {"sections": 385, "routes": 14, "long_routes": 2},
    "inspection": {"customers": 15_000},
    "portfolio": {"family": "utility", "actions": 200},
    "quality": {"districts": 300, "upgrades": 50},
}


def _row(name, parameters):
    problem = problems.get(name)
    instance = problem.generate(construct(problem.generator_parameters, as_text(parameters)), 1)
    objectives, cells = [], []
    for threads in (1, 2):
        results = [
            gridwright.solve(name, instance, time_limit=SECONDS, threads=threads, seed=seed).result
            for seed in SEEDS
        ]
        objectives.append(statistics.mean(result.objective for result in results))
        gaps = [result.gap for result in results if result.gap is not None]
        seconds = statistics.mean(result.solve_seconds for result in results)
        gap = f"{statistics.mean(gaps):.3%}" if len(gaps) == len(results) else None
        cells += [f"{objectives[-1]:,.0f}", gap, f"{seconds:.1f}"]
    one, two = objectives
    gain = abs(two / one - 1) * (1 if problem.is_better(two, one) else -1)
    size = ", ".join(f"{key}={value}" for key, value in parameters.items())
    return [name, size, *cells, f"{gain:+z.3%}"]


@benchmark("A second thread")
def second():
    """`auto` with a limit of 8 s, on cases generated with seed 1. Each figure is the mean of two
    seeds of the search. The gain is the share by which two threads find a better plan."""
    header = ["problem", "generated with", "one thread", "gap", "s", "two threads", "gap", "s"]
    return table([*header, "gain"], [_row(*entry) for entry in GENERATED.items()])
