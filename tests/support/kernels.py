"""The compiled kernels, for tests that need a cache folder of their own."""

from gridwright.problems.cache import cache_folder


def another_machines_cache(folder):
    """A cache folder that holds no plugin, but spares the time of compiling."""
    (kernels := cache_folder() / "kernels").mkdir(parents=True, exist_ok=True)
    folder.mkdir()
    (folder / "kernels").symlink_to(kernels)
    return folder
