"""The values that a task may hold, wherever it runs."""

import math
import os

from gridwright.tables import Finding, InputError
from gridwright.v1.runner_pb2 import Task

DEFAULT_TIME_LIMIT = 60.0
DEFAULT_MEMORY_MB = 4096
SIMULATION_TIME_LIMIT = 3600.0
MAX_SAMPLES = 10_000_000
MAX_SEED = 2**32 - 1


def check_task(task: Task, max_time_limit: float = math.inf, max_threads: int = 1024) -> None:
    """Raise `InputError` for every value out of range."""
    errors = [
        Finding(f"{name} is {value:g}; it must be from {low:g} to {high:,}")
        for name, value, low, high in (
            ("the time limit", task.time_limit, 0.001, min(max_time_limit, 10**7)),
            ("the number of threads", task.threads, 1, max_threads),
            ("the seed", task.seed, 0, MAX_SEED),
            ("the number of samples", task.samples, 0, MAX_SAMPLES),
        )
        if not low <= value <= high
    ]
    if errors:
        raise InputError(errors)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
