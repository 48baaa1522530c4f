"""Compiles the kernels of the installed algorithms ahead of their first use, on all cores."""

import multiprocessing
import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pkgutil import resolve_name
from typing import NamedTuple

from gridwright import problems
from gridwright.problems.loading import load
from gridwright.runner import catalog
from gridwright.runner.limits import available_cores


class Batch(NamedTuple):
    """What one process compiles in one go."""

    problem: str
    entry_points: tuple[str, ...]


def batches(names: Sequence[str]) -> list[Batch]:
    """Every `auto` first: the other algorithms then find the kernels that they share with it."""
    installed = catalog.installed().items()
    return [
        Batch(name, tuple(e for (p, n), e in installed if p == name and (n == "auto") == is_auto))
        for is_auto in (True, False)
        for name in names
    ]


def compile_all(work: Sequence[Batch]) -> Iterator[list[str]]:
    """As each batch ends, give the reasons why any of its algorithms did not compile."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(available_cores(), context, _end_with_parent) as pool:
        try:
            for future in as_completed([pool.submit(compile_batch, batch) for batch in work]):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)


def compile_batch(batch: Batch) -> list[str]:
    problem = problems.get(batch.problem)
    problem.warm()
    problem.warm_study()
    failures = []
    for entry_point in batch.entry_points:
        try:
            algorithm = resolve_name(entry_point)
            if algorithm.warm:
                algorithm.warm()
            if algorithm.prepare:
                algorithm.prepare(load(problem, problem.example(problem.demo_example)).instance)
        except Exception as error:  # A broken algorithm harms no other.
            failures.append(f"{entry_point} cannot be compiled: {type(error).__name__}: {error}")
    return failures


def _end_with_parent() -> None:
    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
