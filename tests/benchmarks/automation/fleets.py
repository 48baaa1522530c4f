"""A generated fleet under one budget, beside the same budget shared by customers."""

import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gridwright import tables
from gridwright.problems.automation.generator import GeneratorParameters, generate
from gridwright.problems.automation.merging import merge
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.automation.auto import auto
from tests.benchmarks.harness import table
from tests.benchmarks.tools import watching_memory

BUDGET_SHARE, THREADS = 0.4, 2


def alone(seed, budget_eur, seconds):
    settings = {} if budget_eur is None else {"budget_eur": budget_eur}
    network = generate(GeneratorParameters(), seed)
    result, _ = run_algorithm(auto, network, settings=settings, time_limit=seconds)
    return result.objective, result.bound, result.metrics["cost_eur"], result.metrics["customers"]


def together(count, budget_eur, time_limit):
    """The result, seconds and peak memory of the command."""
    parts = {f"net{seed}": generate(GeneratorParameters(), seed) for seed in range(count)}
    with tempfile.TemporaryDirectory() as folder, watching_memory() as peak:
        source, out = Path(folder, "fleet"), Path(folder, "out")
        tables.write(merge(parts, tables.Findings()), source)
        options = [f"--set=budget_eur={budget_eur}", f"--threads={THREADS}", f"--out={out}"]
        options.append(f"--time-limit={time_limit}")
        command = [sys.executable, "-m", "gridwright", "solve", "automation", source, *options]
        started = time.monotonic()
        subprocess.run(command, check=True, capture_output=True)
        return json.loads((out / "result.json").read_text()), time.monotonic() - started, peak[0]


def fleet_table(count, seconds_each):
    with multiprocessing.get_context("spawn").Pool(THREADS) as pool:
        free = pool.starmap(
            alone, [(seed, None, min(seconds_each / 3, 3)) for seed in range(count)]
        )
        _, _, spent, customers = zip(*free, strict=True)
        budget_eur = round(BUDGET_SHARE * sum(spent))
        shares = [budget_eur * own / sum(customers) for own in customers]
        tasks = [(seed, share, THREADS * seconds_each) for seed, share in enumerate(shares)]
        shared, shared_bound, _, _ = map(sum, zip(*pool.starmap(alone, tasks), strict=True))
    result, seconds, peak_mb = together(count, budget_eur, count * seconds_each)
    objective = result["objective"]
    rows = [
        ["budget (EUR)", f"{budget_eur:,.0f}"],
        ["net value under one budget (EUR)", f"{objective:,.0f}"],
        ["certified gap", f"{result['gap']:.3%}"],
        ["seconds", f"{seconds:.0f}"],
        ["memory of the largest process (MB)", f"{peak_mb:,.0f}"],
        ["net value with the budget shared by customers (EUR)", f"{shared:,.0f}"],
        ["gain of one budget", f"{objective / shared - 1:.2%}"],
        ["gain that is certain", f"{objective / shared_bound - 1:.2%}"],
    ]
    return table(["figure", "value"], rows)
