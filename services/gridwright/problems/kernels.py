"""Numba kernels with a disk cache that cannot go stale.

Numba's own cache notices a change to a kernel's file, but not to a kernel or constant that it
takes from another file. So each module's kernels are cached in a folder named by the hash of its
source and of all that it imports from Gridwright and from its own package.
"""

import ast
import hashlib
import importlib.util
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba

from gridwright.problems.cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """Compile a function with Numba, cached and without the GIL. Options go to `numba.njit`."""

    def decorate(function: F) -> F:
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(cache_folder() / "kernels" / _fingerprint(function.__module__))
        try:
            return cast(F, numba.njit(cache=True, nogil=True, **options)(function))
        finally:
            numba.config.CACHE_DIR = usual

    return decorate if function is None else decorate(function)


@cache
def _fingerprint(name: str) -> str:
    roots = (name.partition(".")[0], "gridwright")
    sources: dict[str, bytes] = {}
    waiting = [name]
    while waiting:
        current = waiting.pop()
        if current not in sources and current.partition(".")[0] in roots:
            sources[current], imported = _read_module(current)
            waiting.extend(imported)
    return hashlib.sha256(b"".join(sources[key] for key in sorted(sources))).hexdigest()[:20]


@cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """A loaded module's source and the names that it imports; nothing for shared plumbing."""
    module = sys.modules.get(name)
    if module is None or not module.__file__ or not module.__file__.endswith(".py"):
        return b"", []
    # Only a problem's own package holds code that a kernel can be compiled from.
    if name.partition(".")[0] == "gridwright" and name.count(".") < 3:
        return b"", []
    source = Path(module.__file__).read_bytes()
    imported = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            base = importlib.util.resolve_name(relative, module.__package__)
            imported += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return source, imported
