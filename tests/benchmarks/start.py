"""How long a first answer takes."""

import resource
import statistics
import subprocess
import sys
import tempfile
import time

from gridwright import problems
from tests.benchmarks.harness import benchmark, table
from tests.support.commands import environment, run

IMPORTS = "import numpy, scipy.sparse, numba, matplotlib.figure"


def seconds_of(action):
    started = time.monotonic()
    action()
    return time.monotonic() - started


def children_cpu_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


@benchmark("The first answer")
def first_answer():
    """Wall time of `gridwright solve expansion example:garver`, report included, beside that of
    `python -c "import numpy, scipy.sparse, numba, matplotlib.figure"`. The empty cache is timed
    once; the others are medians of seven runs in turn."""
    with tempfile.TemporaryDirectory() as folder:

        def solve():
            run("solve", "expansion", "example:garver", cwd=folder, GRIDWRIGHT_CACHE_DIR=folder)

        def load():
            subprocess.run([sys.executable, "-c", IMPORTS], check=True)

        cold = seconds_of(solve)
        pairs = [(seconds_of(load), seconds_of(solve)) for _ in range(7)]
    imports, warm = map(statistics.median, zip(*pairs, strict=True))
    timed = {"the imports": imports, "empty kernel cache": cold, "full kernel cache": warm}
    rows = [[name, f"{seconds:.2f}", f"{seconds / imports:.1f}"] for name, seconds in timed.items()]
    return table(["run", "seconds", "times the imports"], rows)


@benchmark("Compilation")
def compilation():
    """CPU time to compile the kernels of all algorithms of a problem, in one process, with an
    empty cache. It includes the imports and, for `inspection`, the kernels of roads and time
    windows, which only instances with those features need."""
    script = (
        "import sys; from gridwright.runner.warming import *\n"
        "assert not any([compile_batch(batch) for batch in batches(sys.argv[1:])])"
    )
    seconds = {}
    for name in problems.NAMES:
        with tempfile.TemporaryDirectory() as folder:
            before = children_cpu_seconds()
            variables = environment(GRIDWRIGHT_CACHE_DIR=folder)
            subprocess.run([sys.executable, "-c", script, name], env=variables, check=True)
            seconds[name] = children_cpu_seconds() - before
    seconds["all"] = sum(seconds.values())
    return table(["problem", "CPU seconds"], [[n, f"{s:.1f}"] for n, s in seconds.items()])
