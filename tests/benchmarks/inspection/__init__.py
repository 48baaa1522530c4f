"""Inspection: `auto` against its targets, PyVRP and the paper's methods."""

import gzip
import random
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import gridwright
from gridwright.problems.cache import cache_folder
from tests import cases
from tests.benchmarks.harness import benchmark, table
from tests.benchmarks.inspection.peer import solve_with_pyvrp
from tests.benchmarks.tools import generated, watching_memory
from tests.problems.inspection.legal import read_streets

CHAO = ("p4-2-k", "p4-3-m", "p4-4-t", "p5-2-z", "p6-2-n", "p7-2-t", "p7-4-t")
TOPTW = ("c101-1", "c201-2", "r101-2", "r105-4", "rc105-3", "pr01-2")
PENALTIES = (0.01, 0.1, 1.0)


def folder(name):
    is_plain = name.startswith(("city", "chao"))
    return cases.case("inspection" if is_plain else "extended/inspection", name)


def solve(name, seconds, algorithm="auto", threads=1):
    return gridwright.solve(
        "inspection", folder(name), algorithm=algorithm, time_limit=seconds, threads=threads
    ).result


def best_known(name):
    return cases.expected(folder(name))["objective"]


def below(name, objective):
    return 100 * (1 - objective / best_known(name))


def pyvrp(name, checkpoints, trial_seconds, tuned_on=None):
    """With the penalty that did best in short trials."""
    trial, case = (gridwright.load_case("inspection", folder(n)) for n in (tuned_on or name, name))
    penalty = max(PENALTIES, key=lambda p: solve_with_pyvrp(trial, [trial_seconds], p)[0] or 0)
    return solve_with_pyvrp(case, checkpoints, penalty)


def money(value):
    return None if value is None else f"{value:,.0f}"


@benchmark("Cities, beside PyVRP")
def cities():
    """One thread and one seed each. PyVRP 0.14.1 gets only the customers who can pay, the best of
    three penalty scales from trials of 1.5 s (on `city-2000` for the largest city), and its
    distance matrices before its clock starts. The cities are synthetic, so nothing is published on
    them. The reference is the plan stored with each case: the best of a few ruin-and-recreate runs
    of up to 60 CPU seconds. A dash means that PyVRP had no feasible plan yet."""
    rows = []
    for name, limits in (
        ("city-200", (1, 5)),
        ("city-2000", (1, 10)),
        ("city-2000-crews", (10,)),
        ("city-15000", (1, 30)),
    ):
        checkpoints = [*limits, 30] if name == "city-2000" else limits
        peer = pyvrp(name, checkpoints, 1.5, "city-2000" if name == "city-15000" else None)
        for seconds, theirs in zip(checkpoints, peer, strict=True):
            cells = [None] * 3
            if seconds in limits:
                ours = solve(name, seconds)
                cells = [money(ours.objective), f"{below(name, ours.objective):z.3f}%"]
                cells.append(f"{ours.gap:.1%}")
            rows.append((name, seconds, *cells, money(theirs)))
    return table(["case", "seconds", "`auto`", "below reference", "gap to bound", "PyVRP"], rows)


@benchmark("Team orienteering")
def chao():
    """Seven of Chao, Golden and Wasil's instances, with 5 s and one thread each. PyVRP is set up as
    above, with trials of 0.5 s. The published values are those that the repository DarioDaF/ASS_TOP
    lists as best known; later work may have raised them."""
    rows, gaps = [], []
    for name in (f"chao-{short}" for short in CHAO):
        ours = solve(name, 5).objective
        gaps.append(below(name, ours))
        rows.append((name, money(best_known(name)), money(ours), money(*pyvrp(name, [5], 0.5))))
    mean = f"\n\nThe mean gap of `auto` is {statistics.mean(gaps):z.2f}%."
    return table(["case", "published", "`auto`", "PyVRP"], rows) + mean


@benchmark("Time windows")
def windows():
    """Six team orienteering instances with time windows, after Righini and Salani, with 10 s and
    one thread each. The number after the name is the number of routes. The published values are
    from R. Gedik, E. Kirac, A. Bennet Milburn and C. Rainwater, "A Constraint Programming Approach
    for the Team Orienteering Problem with Time Windows" (2017)."""
    found = {name: solve(name, 10).objective for name in (f"toptw-{short}" for short in TOPTW)}
    rows = [(name, money(best_known(name)), money(value)) for name, value in found.items()]
    mean = statistics.mean(below(name, value) for name, value in found.items())
    return table(["case", "published", "`auto`"], rows) + f"\n\nThe mean gap is {mean:z.2f}%."


@benchmark("Real roads, beside PyVRP")
def roads():
    """`baltimore`: 888 customers with invented returns and six crews, on the roads of that city
    (© OpenStreetMap contributors), under the legal rules and with one thread. PyVRP is set up as
    above, and gets the same legs as matrices. The reference is the plan stored with the case, which
    PyVRP found from a straight-line plan under the basic rules."""
    ours, theirs = solve("baltimore", 10), pyvrp("baltimore", [10, 30], 1.5)
    header = ["reference", "`auto`, 10 s", "gap to bound", "PyVRP, 10 s", "PyVRP, 30 s"]
    figures = money(best_known("baltimore")), money(ours.objective), f"{ours.gap:.1%}"
    return table(header, [(*figures, *map(money, theirs))])


def restrict(file):
    streets, rng, crossing = read_streets(file), random.Random(0), {}
    for number, (path, tags) in enumerate(streets.ways, 1):
        if tags.get("highway") == "residential" and rng.random() < 1 / 30:
            tags["access"] = "private"
        for node in path:
            crossing.setdefault(node, []).append(number)
    for node, ways in crossing.items():
        if len(ways) > 1 and rng.random() < 1 / 50:
            streets.restrictions.append((ways[0], node, ways[1], {"restriction": "no_left_turn"}))
    file.write_bytes(gzip.compress(streets.xml))


@benchmark("Growth on a street network")
def streets():
    """Generated cities with `roads=yes`, on one thread, for 10 s and 40 s. The kernels are
    compiled already, and nothing about the roads is cached. The time to the first plan counts from
    the call: it includes reading the files, starting the solving process and building the hub
    labels. Memory is the largest resident size of that process. The last row adds a turn
    restriction at one crossing in 50, and makes one residential street in 30 private."""
    gridwright.solve("inspection", "example:river-city", time_limit=1)
    rows = []
    for customers, seconds, has_rules in (
        (15_000, 10, False),
        (150_000, 40, False),
        (150_000, 40, True),
    ):
        parameters, times = {"customers": customers, "roads": True}, []
        shutil.rmtree(cache_folder() / "roads", ignore_errors=True)
        with tempfile.TemporaryDirectory() as name, watching_memory() as peak:
            city = generated("inspection", parameters, 0, Path(name))
            if has_rules:
                restrict(city / "roads.osm.gz")
            began = time.perf_counter()
            result = gridwright.solve(
                "inspection",
                city,
                time_limit=seconds,
                threads=1,
                on_progress=lambda point, times=times: times.append((time.perf_counter(), point)),
            ).result
        first = next(at for at, point in times if point.objective) - began
        figures = f"{first:.1f}", f"{result.gap:.2%}", f"{peak[0]:.0f}"
        rows.append((f"{customers:,}{', with restrictions' if has_rules else ''}", *figures))
    return table(["customers", "first plan (s)", "gap to bound", "memory (MB)"], rows)


@benchmark("Growth to 150,000 customers")
def scale():
    """Generated cities on one thread, for 6 s and 60 s. Memory is the largest resident size of the
    solving process."""
    rows = []
    for customers, seconds in ((15_000, 6), (150_000, 60)):
        with tempfile.TemporaryDirectory() as name:
            folder = generated("inspection", {"customers": customers}, 0, Path(name))
            began = time.perf_counter()
            case = gridwright.load_case("inspection", folder)
            reading = time.perf_counter() - began
        with watching_memory() as peak:
            result = gridwright.solve("inspection", case, time_limit=seconds, threads=1).result
        first = next(point.seconds for point in result.progress if point.objective)
        figures = f"{reading:.1f}", f"{first:.1f}", f"{result.gap:.2%}", f"{peak[0]:.0f}"
        rows.append((f"{customers:,}", *figures))
    header = ["customers", "read and check (s)", "first plan (s)", "gap to bound", "memory (MB)"]
    return table(header, rows)


@benchmark("The paper's methods, and a second thread")
def methods():
    """`city-15000`, with at most 10 s each. The return ratio is the actual profit as a share of all
    that could be recovered."""
    rows = []
    for algorithm, threads in (
        ("naive", 1),
        ("nearest-top-m", 1),
        ("som-tsp", 1),
        ("auto", 1),
        ("auto", 2),
    ):
        result = solve("city-15000", 10, algorithm, threads)
        ratio = f"{result.metrics['economic_return_ratio']:.1%}"
        steps = f"{result.evaluations:,}"
        rows.append((f"`{algorithm}`", threads, money(result.objective), ratio, steps))
    return table(["algorithm", "threads", "objective", "return ratio", "evaluations"], rows)
