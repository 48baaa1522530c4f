"""Sweeps beside plain solves, on instances that are too large to prove in the time."""

import itertools

import gridwright
from gridwright import problems
from gridwright.problems.parameters import construct
from tests.benchmarks.harness import benchmark, table

SECONDS = 3
# The generator's parameters, the target, and its values from tight to loose.
STUDIES = {
    "expansion": ({"buses": "60"}, "circuits.max_new", [2, 3, 5]),
    "automation": ({}, "budget_eur", [200_000, 600_000, 1_500_000]),
    "inspection": ({"customers": "2000"}, "max_routes", [2, 4, 8]),
    "portfolio": ({"family": "utility"}, "budgets.limit*", [0.8, 1, 1.2]),
    "quality": ({}, "years.budget_keur*", [0.8, 1, 1.2]),
}


def _gain(problem, result, other):
    """How much better one result is than another, as a share of that; None without two plans."""
    if not (result.is_feasible and other.is_feasible):
        return None
    sign = 1 if problem.sense == "max" else -1
    return sign * (result.objective - other.objective) / max(abs(other.objective), 1)


def _row(name):
    problem, (parameters, target, values) = problems.get(name), STUDIES[name]
    instance = problem.generate(construct(problem.generator_parameters, parameters), 0)
    limits = {"time_limit": SECONDS, "threads": 1}
    points = gridwright.sweep(name, instance, target, values, **limits).solutions
    plain = [gridwright.solve(name, point.case, **limits) for point in points]
    gains = [_gain(problem, a.result, b.result) for a, b in zip(points, plain, strict=True)]
    steps = [_gain(problem, b.result, a.result) for a, b in itertools.pairwise(points)]
    return [
        name,
        f"`{target}={','.join(map(str, values))}`",
        *(None if gain is None else f"{gain:+z.3%}" for gain in gains),
        "no" if any(step is not None and step < 0 for step in steps) else "yes",
    ]


@benchmark("A sweep beside plain solves")
def sweeps():
    """Each point of a local sweep against a plain solve of the same point: `auto`, seed 0, one
    thread and 3 s each, on generated instances. Above 0 the sweep's plan is better. The first
    point is a plain solve itself, so it shows how much two runs differ by chance."""
    header = ["problem", "varied", "point 1", "point 2", "point 3", "looser is never worse"]
    return table(header, [_row(name) for name in STUDIES])
