"""Theft scoring, on synthetic data."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from gridwright.problems.inspection.generator import GeneratorParameters, generate
from gridwright.problems.inspection.scoring.assessment import auc
from gridwright.problems.inspection.scoring.history import read_history
from gridwright.problems.inspection.scoring.model import Settings
from gridwright.problems.inspection.scoring.scores import score
from gridwright.problems.inspection.scoring.untidy import untidy_export
from tests import cases
from tests.benchmarks.harness import benchmark, table


def row(name, source):
    metrics = score(read_history(source), Settings()).result["metrics"]
    money = metrics["expected_to_actual_ratio"]
    return [name, f"{metrics['auc']:.3f}", f"{metrics['brier']:.3f}", f"{money:.0%}"]


@benchmark("Synthetic customers")
def synthetic():
    """`score` with its defaults, on the hold-out of 6,000 customers. The bills come from
    `generate inspection --param bills=true`, in which fraud shows only in meters and remarks.
    These figures test the method, and say nothing of accuracy in the field."""
    bills = generate(GeneratorParameters(customers=6000, bills=True), 0)
    rows = [row("monthly readings, `score-synthetic`", cases.case("inspection", "score-synthetic"))]
    rows.append(row("bills", bills))
    for bill in bills.consumption:
        bill.ClearField("meter")
        bill.others.clear()
    rows.append(row("the same bills, without meters and remarks", bills))
    return table(["data", "AUC", "Brier score", "predicted share of the money found"], rows)


def write_export(folder, customers):
    """What `generate --param untidy=true` writes, but without a message of millions of rows."""
    city = generate(GeneratorParameters(customers=customers), 0).customers
    position = np.array([(row.latitude, row.longitude) for row in city])
    export = untidy_export([row.customer for row in city], position, 0.155, 0)
    for name, frame in export._asdict().items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return len(export.consumption)


def measured(command, out):
    """The seconds, CPU seconds and peak memory of a process, and the AUC of the scores it wrote."""
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    process.returncode = status
    assert status == 0, command
    scores = pd.read_csv(out / "customers.csv")
    found = auc(scores["fraud_probability"].to_numpy(), scores["actual_return"].to_numpy() > 0)
    cpu = usage.ru_utime + usage.ru_stime
    return f"{seconds:.1f}", f"{cpu:.1f}", f"{usage.ru_maxrss / 1024:,.0f}", f"{found:.3f}"


@benchmark("A whole customer base, beside a plain script")
def size():
    """150,000 customers with the generator's untidy bills: gaps, estimated readings, registers,
    changes of meter, and three days of a last month. Each program reads the same CSV files, trains
    on every core, and writes the candidates' scores. The plain script is
    `tests/benchmarks/scoring/plain.py`: pandas aggregates of the bills before each inspection, and
    one XGBoost model. The AUC is on the candidates, whose truth neither reads."""
    with tempfile.TemporaryDirectory() as name:
        data, ours, theirs = (Path(name, part) for part in ("data", "ours", "theirs"))
        data.mkdir()
        # In a process of its own, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            bills = pool.submit(write_export, data, 150_000).result()
        command = [Path(sys.executable).with_name("gridwright"), "score", data, "--out", ours]
        script = [sys.executable, Path(__file__).with_name("plain.py"), data, theirs]
        rows = [("`score`", *measured(command, ours)), ("plain script", *measured(script, theirs))]
    header = [f"{bills:,} bills", "seconds", "CPU seconds", "memory (MB)", "AUC"]
    return table(header, rows)
