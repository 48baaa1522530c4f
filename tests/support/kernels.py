"""python -m tests.support.kernels: compile every kernel once, and not in several tests at once."""

import multiprocessing
from importlib import metadata

from gridwright import problems
from gridwright.problems.cache import cache_folder
from gridwright.runner.catalog import ENTRY_POINT_GROUP


def another_machines_cache(folder):
    """A cache folder that holds no plugin, but spares the time of compiling."""
    (kernels := cache_folder() / "kernels").mkdir(parents=True, exist_ok=True)
    folder.mkdir()
    (folder / "kernels").symlink_to(kernels)
    return folder


def compile_for(problem):
    problems.get(problem).warm()
    for entry_point in metadata.entry_points(group=ENTRY_POINT_GROUP):
        if entry_point.name.startswith(f"{problem}.") and (warm := entry_point.load().warm):
            warm()


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(compile_for, problems.NAMES, chunksize=1)
