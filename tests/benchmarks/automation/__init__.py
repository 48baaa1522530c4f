"""Automation: `auto` beside the thesis's algorithms, gaps, short time limits, and fleets."""

import statistics
import time

import pytest

import gridwright
from gridwright.problems.automation.faults import restoration
from gridwright.problems.automation.generator import GeneratorParameters, generate
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.automation.auto import auto
from gridwright_plugins.automation.greedy import greedy
from tests.benchmarks.automation.fleets import fleet_table
from tests.benchmarks.harness import benchmark, table
from tests.benchmarks.tools import watching_memory
from tests.cases import case, each_case, expected

THESIS_SIZES = {
    "172": {"sections": 172, "routes": 10},
    "393": {"sections": 393, "routes": 20},
    "385-long": {"sections": 385, "routes": 14, "long_routes": 2},
}
"""Generator parameters for networks as large as the thesis's three."""


def network(size, seed):
    return generate(GeneratorParameters(**THESIS_SIZES[size]), seed)


@benchmark("Reference cases")
def reference_cases():
    """`auto` with one thread and 10 s, beside the thesis's choice: `greedy` with pairs of every
    kind and the remove pass, on the same fault simulator. Shares are of the best known value,
    which comes with each case from a separate C++ program: by enumeration where it is proven, and
    else as the best of several annealing runs. No value is published for these networks.
    Simulations are counted as in the thesis: every section of each route that is evaluated, also
    where the result was remembered."""
    rows = []
    for (folder,), *_ in each_case("automation"):
        if folder is None:
            pytest.skip("set GRIDWRIGHT_CASES to the folder of reference cases")
        if best := expected(folder).get("best"):
            ours, _ = run_algorithm(auto, folder, time_limit=10)
            peer, _ = run_algorithm(greedy, folder, time_limit=60)
            rows.append(
                [
                    folder.name,
                    "annealing" if best["kind"] == "best_known" else "enumeration",
                    f"{ours.objective:,.0f}",
                    f"{ours.objective / best['objective']:.3%}",
                    "proven" if ours.status == "optimal" else f"{ours.gap:.1%}",
                    f"{ours.solve_seconds:.2f}",
                    f"{ours.details['simulations'] / ours.solve_seconds / 1e6:.1f}",
                    f"{peer.objective / best['objective']:.3%}",
                    f"{peer.solve_seconds:.2f}",
                ]
            )
    header = ["case", "best known by", "`auto` (EUR)", "share", "gap", "s", "million simulations/s"]
    return table([*header, "`greedy` share", "s"], rows)


@benchmark("Gaps on long routes")
def long_routes():
    """`auto` with one thread and 60 s. The gap is between its plan and its own upper bound."""
    rows = []
    for name in ("oberrhein", "synthetic-393", "synthetic-385", "rbts-bus6"):
        folder = case("extended/automation" if name == "rbts-bus6" else "automation", name)
        routes = load(PROBLEM, folder).instance.network
        result, _ = run_algorithm(auto, folder, time_limit=60)
        rows.append(
            [
                name,
                (routes.end[routes.heads] - routes.heads).max(),
                f"{result.objective:,.0f}",
                f"{result.bound:,.0f}",
                "proven" if result.status == "optimal" else f"{result.gap:.1%}",
                f"{result.solve_seconds:.1f}",
            ]
        )
    return table(["case", "sections of the longest route", "plan (EUR)", "bound", "gap", "s"], rows)


@benchmark("Feeders of thousands of sections")
def long_feeders():
    """`auto` with one thread and 8 s, on the medium-voltage part of two of EPRI's OpenDSS feeders,
    with one customer for each load. The peer is `greedy` with the same limit. A dash means that it
    has no plan by then, or takes no budget. MB is the largest process."""
    rows = []
    for name, budget in (("ieee8500", None), ("ieee8500", 300_000), ("epri-ckt5", None)):
        folder = case("large", name)
        limits = {"time_limit": 8, "threads": 1}
        settings = {"budget_eur": budget} if budget else {}
        with watching_memory() as peak:
            ours = gridwright.solve("automation", folder, settings=settings, **limits).result
        peer = None
        if not budget:
            result = gridwright.solve("automation", folder, algorithm="greedy", **limits).result
            peer = f"{result.objective:,.0f}" if result.is_feasible else None
        figures = f"{ours.objective:,.0f}", f"{ours.bound:,.0f}", f"{ours.gap:.1%}"
        rows.append([name, budget and f"{budget:,}", *figures, f"{peak[0]:.0f}", peer])
    return table(["case", "budget", "plan (EUR)", "bound", "gap", "MB", "`greedy`"], rows)


@benchmark("One budget for 5 networks")
def small_fleet():
    """Generated networks of 393 sections, with 40% of what they spend when there is no budget.
    `auto` has two threads and 20 s for each network. To share the budget by customers, each
    network is solved alone, with one thread and twice that time. The gain is certain as far as the
    plan exceeds the sum of those runs' bounds. Time and memory are of the whole `solve` command."""
    return fleet_table(5, 20)


@benchmark("One budget for 350 networks")
def fleet():
    """As for 5 networks, but with 0.6 s for each."""
    return fleet_table(350, 0.6)


@benchmark("A short time limit")
def short_limit():
    """`auto` on one thread with 1.2 s, as a share of what it finds with 20 s and another seed, on
    generated networks. `greedy` is the peer. The seconds are means."""
    rows = []
    for size, count in (("172", 5), ("393", 5), ("385-long", 6)):
        runs = [
            [
                run_algorithm(algorithm, network(size, index), time_limit=limit, seed=seed)[0]
                for algorithm, limit, seed in ((auto, 1.2, 0), (auto, 20, 1), (greedy, 60, 0))
            ]
            for index in range(count)
        ]
        shares = [short.objective / long.objective for short, long, _ in runs]
        peer_share = statistics.mean(peer.objective / long.objective for _, long, peer in runs)
        seconds = [statistics.mean(run[which].solve_seconds for run in runs) for which in (0, 1)]
        rows.append(
            [
                size,
                count,
                *(f"{share:.3%}" for share in (min(shares), statistics.mean(shares))),
                *(f"{value:.2f}" for value in seconds),
                f"{peer_share:.2%}",
            ]
        )
    header = ["sections", "networks", "worst share", "mean share", "s of 1.2", "s of 20"]
    return table([*header, "`greedy` mean share"], rows)


@benchmark("The evaluator")
def evaluator():
    """CPU time to check, build and evaluate a generated network from its message, and the rate of
    the bare fault simulator, which remembers nothing, under `greedy`'s plan."""
    rows = []
    for size in THESIS_SIZES:
        message = network(size, 0)
        _, plan = run_algorithm(greedy, message, time_limit=60)
        started = time.process_time()
        for _ in range(5):
            loaded = load(PROBLEM, message)
            loaded.evaluate(plan)
        load_ms = (time.process_time() - started) / 5 * 1e3
        simulator, started = loaded.instance.simulator(plan), time.process_time()
        count = sum(len(restoration.simulate_all(simulator).cml) for _ in range(2000))
        rate = count / (time.process_time() - started)
        rows.append([size, f"{load_ms:.0f}", f"{rate / 1e6:.1f}"])
    return table(["sections", "load and evaluate (ms)", "million simulations/s"], rows)
