"""python -m tests.support.kernels: compile every kernel once, and not in several tests at once."""

import multiprocessing
from pkgutil import resolve_name

from gridwright import problems
from gridwright.problems.cache import cache_folder
from gridwright.runner.catalog import installed


def another_machines_cache(folder):
    """A cache folder that holds no plugin, but spares the time of compiling."""
    (kernels := cache_folder() / "kernels").mkdir(parents=True, exist_ok=True)
    folder.mkdir()
    (folder / "kernels").symlink_to(kernels)
    return folder


def compile_for(problem):
    problems.get(problem).warm()
    for (owner, _), entry_point in installed().items():
        if owner == problem and (warm := resolve_name(entry_point).warm):
            warm()


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(compile_for, problems.NAMES, chunksize=1)
