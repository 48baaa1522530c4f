"""Where compiled kernels and unpacked plugins are kept. All of it may be deleted at any time."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("GRIDWRIGHT_CACHE_DIR") or platformdirs.user_cache_dir("gridwright"))
