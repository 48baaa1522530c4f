"""Quality: `auto` beside the paper's MILP and its two greedy methods."""

import gridwright
from tests import cases
from tests.benchmarks.harness import benchmark, table
from tests.benchmarks.tools import watching_memory

LIMITS = {"p18": 5, "p18-final-limit": 5, "g36": 30, "g300": 60}
PEERS = ("milp", "greedy", "stochastic-greedy")


def _compare(objective):
    rows = []
    for name, seconds in LIMITS.items():

        def solve(algorithm, name=name, seconds=seconds):
            return gridwright.solve(
                "quality",
                cases.case("quality", name),
                algorithm=algorithm,
                settings={"objective": objective},
                time_limit=seconds,
                threads=1,
            ).result

        with watching_memory() as peak:
            ours = solve("auto")
        idle = gridwright.evaluate(
            "quality", cases.case("quality", name), {"plan": []}, settings={"objective": objective}
        )
        share = (ours.bound - ours.objective) / (ours.objective - idle.result.objective)
        gap = "proven" if ours.status == "optimal" else f"{share:.3%}"
        peers = [f"{r.objective:,.2f}" if r.is_feasible else None for r in map(solve, PEERS)]
        own = f"{ours.objective:,.2f}", gap, f"{ours.solve_seconds:.1f}", f"{peak[0]:.0f}"
        rows.append((name, seconds, *own, *peers))
    header = ["case", "limit (s)", "`auto`", "gap", "seconds", "MB", *(f"`{p}`" for p in PEERS)]
    return table(header, rows)


@benchmark("Nominal profit")
def deterministic():
    """Profit in k€, on one thread, with the same time limit for all. The gap is certified, and is a
    share of the gain over doing nothing. `milp` is the paper's model on HiGHS. A dash means no plan
    within the limit."""
    return _compare("deterministic")


@benchmark("Expected profit")
def expected():
    """The same under `objective=expected`. `milp` and `greedy` optimise nominal profit, and their
    plans are scored on the expectation."""
    return _compare("expected")
