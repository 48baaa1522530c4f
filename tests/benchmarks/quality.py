"""Quality: `auto` beside the paper's MILP and its two greedy methods."""

import gridwright
from gridwright.problems.quality.generator import GeneratorParameters, generate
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


@benchmark("Long horizons and crowded districts")
def awkward():
    """`auto` on one thread with a limit of 20 s, on generated cases: 36 districts and 6 upgrades
    over 10 years, and 18 districts of which one has 4 upgrades."""
    long = generate(GeneratorParameters(districts=36, upgrades=6, years=10), 1)
    crowded = generate(GeneratorParameters(districts=18), 4)
    for n in range(4):
        crowded.upgrades.add(upgrade=f"u{n}", cost_keur=120 + 40 * n)
        for district in (crowded.districts[0], crowded.districts[n + 1]):
            gain = round(district.cml_min * (0.04 + 0.01 * n), 2)
            crowded.upgrade_gains.add(upgrade=f"u{n}", district=district.district, gain_min=gain)
    rows = []
    for name, instance in (("10 years", long), ("4 upgrades", crowded)):
        for objective in ("deterministic", "expected"):
            result = gridwright.solve(
                "quality", instance, settings={"objective": objective}, time_limit=20, threads=1
            ).result
            bound = None if result.bound is None else f"{result.bound:,.2f}"
            figures = f"{result.objective:,.2f}", bound, f"{result.solve_seconds:.1f}"
            rows.append((name, objective, result.status, *figures))
    return table(["case", "objective", "status", "profit (k€)", "bound", "seconds"], rows)


@benchmark("Large and crowded")
def large():
    """Profit in k€, on one thread, with the same time limit for all. `crowded-district` has a
    district with four upgrades, and the expected objective. The other case is generated with seed
    1 and 500 upgrades. The gap is a share of the profit. A dash means no plan within the limit."""
    many = generate(GeneratorParameters(districts=3000, upgrades=500), 1)
    rows = []
    for name, instance, objective, seconds in (
        ("crowded-district", cases.case("large", "crowded-district"), "expected", 8),
        ("3,000 districts", many, "deterministic", 20),
    ):
        options = {"settings": {"objective": objective}, "time_limit": seconds, "threads": 1}
        with watching_memory() as peak:
            ours = gridwright.solve("quality", instance, **options).result
        peers = [
            gridwright.solve("quality", instance, algorithm=p, **options).result for p in PEERS
        ]
        gap = None if ours.gap is None else f"{ours.gap:.3%}"
        own = f"{ours.objective:,.2f}", ours.status, gap, f"{ours.solve_seconds:.1f}"
        profits = [f"{peer.objective:,.2f}" if peer.is_feasible else None for peer in peers]
        rows.append((name, seconds, *own, f"{peak[0]:.0f}", *profits))
    header = ["case", "limit (s)", "`auto`", "status", "gap", "seconds", "MB"]
    return table([*header, *(f"`{peer}`" for peer in PEERS)], rows)
