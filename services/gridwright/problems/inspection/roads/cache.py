"""Arrays that are slow to derive from an extract, kept on disk under a hash of their inputs."""

import contextlib
import hashlib
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.cache import cache_folder

_MIN_INPUT_BYTES = 50_000
_MAX_FOLDER_BYTES = 2**30

Arrays = Sequence[NDArray[Any]]


def cached(name: str, inputs: Sequence[bytes], derive: Callable[[], Arrays]) -> Arrays:
    """The result of `derive`, which must depend on `inputs` alone.

    Give `name` a new number whenever `derive` changes what it returns.
    """
    if sum(map(len, inputs)) < _MIN_INPUT_BYTES:
        return derive()
    digest = hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in inputs))
    path = cache_folder() / "roads" / f"{name}-{digest.hexdigest()[:32]}.npz"
    damaged = (OSError, ValueError, EOFError, zipfile.BadZipFile)
    with contextlib.suppress(*damaged), path.open("rb") as file, np.load(file) as stored:
        found = [stored[key] for key in stored.files]
        with contextlib.suppress(OSError):
            path.touch()
        return found
    arrays = derive()
    with contextlib.suppress(OSError):  # A full or read-only disk costs only time.
        _store(path, arrays)
        _evict(path.parent.iterdir())
    return arrays


def _store(path: Path, arrays: Arrays) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        np.savez(file, *arrays)
    Path(file.name).replace(path)


def _evict(files: Iterable[Path]) -> None:
    """Keep the files last used, up to the folder's size."""
    total = 0
    for file in sorted(files, key=lambda file: -file.stat().st_mtime):
        total += file.stat().st_size
        if total > _MAX_FOLDER_BYTES:
            file.unlink()
