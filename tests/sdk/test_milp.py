"""Habits of the MILP solvers that would break a cancel. Each runs in a process of its own."""

import subprocess
import sys

import pytest

from tests.support.commands import environment

HARD_MODEL = """
import os, signal, sys, threading
import numpy as np
import gridwright
from gridwright.sdk import Run, milp

run = Run(gridwright.load_case("expansion", "example:garver"), time_limit=3600)
weights = np.random.default_rng(0).integers(1, 1000, (30, 300))
model = milp.LinearModel(maximise=True)
items = model.add_variables(300, 0, 1, weights.mean(axis=0), integer=True)
for row in weights:
    model.add_row(items, row, upper=row.sum() // 4)
"""


def said_by(script):
    command = [sys.executable, "-P", "-c", f"{HARD_MODEL}{script}\nsys.stdout.flush(); os._exit(0)"]
    return subprocess.check_output(command, env=environment(), text=True, timeout=120).split()


@pytest.mark.parametrize("solver", ["highs", "scip", "cp-sat"])
def test_a_cancel_does_not_wait_for_the_solver(solver):
    script = "threading.Timer(0.2, run.stop_flag.fill, [1]).start()\n"
    script += f"print(milp.solve(model, run, milp.Options({solver!r}, relative_gap=0)).status)"
    assert said_by(script)[-1] == "unknown"


@pytest.mark.parametrize("solver", ["highs", "scip", "cp-sat"])
def test_a_solver_takes_a_hint_and_threads_and_leaves_ctrl_c_alone(solver):
    script = f"""
signal.signal(signal.SIGINT, lambda *_: print("handled"))
options = milp.Options({solver!r}, relative_gap=0.5, hint=(items, np.zeros(300)), threads=2)
print(milp.solve(model, run, options).objective > 0)
signal.raise_signal(signal.SIGINT)
"""
    assert said_by(script)[-2:] == ["True", "handled"]
