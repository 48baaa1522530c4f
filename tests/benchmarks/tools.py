"""Measuring and making what several benchmarks need."""

import contextlib
import threading

import psutil

from gridwright import problems, tables
from gridwright.problems.loading import as_text
from gridwright.problems.parameters import construct


def resident_mb(pids):
    return sum(psutil.Process(pid).memory_info().rss for pid in pids) / 2**20


def generated(problem_name, parameters, seed, out):
    problem = problems.get(problem_name)
    values = construct(problem.generator_parameters, as_text(parameters))
    tables.write(problem.generate(values, seed), out)
    return out


@contextlib.contextmanager
def watching_memory(pid=None):
    """Yields a list whose one element is the largest resident size of any descendant, in MB."""
    peak, done = [0.0], threading.Event()

    def watch():
        while not done.wait(0.2):
            for process in psutil.Process(pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    peak[0] = max(peak[0], resident_mb([process.pid]))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peak
    finally:
        done.set()
        thread.join()
