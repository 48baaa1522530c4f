"""A disk cache of compiled kernels that cannot go stale.

Numba's own cache notices a change to a kernel's file, but not to a kernel or constant that it takes
from another file. Here a kernel's files are named by a hash of all that is compiled into it: its
bytecode and options, and every function and constant that it uses, however they were imported.
No path or line number is part of the hash, so a cache can be moved to another installation.
"""

import contextlib
import enum
import hashlib
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import caching
from numba.extending import is_jitted

from gridwright.problems.cache import cache_folder

_BUILT_IN = ("gridwright", "gridwright_plugins")
_LIBRARIES = {"numba", "numpy", "scipy", *sys.stdlib_module_names}


class _Serializer(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Numba's conversion of compiled code to bytes, without its search for a folder."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # Both only place the warning that a kernel cannot be cached.
        self._lineno = function.__code__.co_firstlineno
        self._locator = types.SimpleNamespace(_py_file=function.__code__.co_filename)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The cache of one kernel, with a pair of files for each signature and processor."""

    def __init__(self, function: Callable[..., Any], compiled: Any) -> None:
        self._function = function
        self._compiled = compiled
        self._serializer = _Serializer(function)

    @cached_property
    def cache_path(self) -> str:
        # Hashed at the first call: only then are all the kernel's globals defined.
        return str(cache_folder() / "kernels" / fingerprint(self._compiled))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        files, key = self._entry(signature, context.codegen())
        try:
            data = files.load(key)
        except Exception:  # Unpickling a damaged file can raise anything.
            return None
        return None if data is None else self._serializer.rebuild(context, data)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._serializer.check_cachable(result):
            return
        files, key = self._entry(signature, result.codegen)
        with contextlib.suppress(OSError):  # A full or read-only disk costs only time.
            Path(self.cache_path).mkdir(parents=True, exist_ok=True)
            files.flush()  # Saving reads the index, which may be damaged.
            files.save(key, self._serializer.reduce(result))

    def _entry(self, signature: Any, codegen: Any) -> tuple[Any, Any]:
        key = (signature, codegen.magic_tuple())
        name = f"{self._function.__name__.strip('<>')}-{_digest(repr(key))}"
        return caching.IndexDataCacheFile(self.cache_path, name, source_stamp=None), key


def fingerprint(compiled: Any) -> str:
    """A hash of all that Numba compiles into a kernel."""
    package = compiled.py_func.__module__.partition(".")[0]
    return _digest(_environment(package), *_describe(compiled, (), set()))


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:20]


@cache
def _environment(package: str) -> str:
    """The versions and sources that may change a kernel, although it does not name them."""
    files = [Path(__file__), Path(__file__).with_name("kernels.py")]
    # A plugin may extend Numba, by `overload` for example, anywhere in its package.
    if package not in _BUILT_IN and (module := sys.modules.get(package)):
        folders = getattr(module, "__path__", ())
        files += sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
        if not folders and (file := getattr(module, "__file__", None)):
            files.append(Path(file))
    sources = [file.read_text("latin-1") for file in files if file.is_file()]
    return _digest(sys.version, np.__version__, sys.modules["numba"].__version__, *sources)


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Texts that change when the value does. `names` are the attributes that may be read."""
    if is_jitted(value):
        yield from _describe((value.targetoptions, value.locals, value.py_func), names, seen)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
        if not _is_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            # Not `vars`: a module that has moved only forwards its names.
            read = {name: getattr(value, name) for name in names if hasattr(value, name)}
            yield from _describe_names(read, names, seen)
    elif isinstance(value, types.FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if not _is_library(value.__module__) and value not in seen:
            seen.add(value)
            yield from _describe_function(value, seen)
    elif isinstance(value, types.CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_argcount}"
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, type):
        members = list(value) if issubclass(value, enum.Enum) else None
        fields = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
        yield f"{value.__module__}.{value.__qualname__} {members} {fields}"
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype!r} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, Mapping):
        yield from _describe(sorted(value.items(), key=lambda item: repr(item[0])), names, seen)
    elif isinstance(value, tuple | list):
        yield f"{type(value).__qualname__} {len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, names, seen)
    else:
        text = repr(value)
        yield text if isinstance(value, str | bytes) else text.partition(" at 0x")[0]


def _describe_function(function: types.FunctionType, seen: set[Any]) -> Iterator[str]:
    code = function.__code__
    if function.__doc__ is not None and code.co_consts[:1] == (function.__doc__,):
        code = code.replace(co_consts=(None, *code.co_consts[1:]))
    names = tuple(dict.fromkeys(_names_in(code)))
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _describe((code, function.__defaults__, captured), names, seen)
    yield from _describe_names(function.__globals__, names, seen)


def _describe_names(
    namespace: Mapping[str, Any], names: tuple[str, ...], seen: set[Any]
) -> Iterator[str]:
    for name in names:
        if name in namespace:
            yield name
            yield from _describe(namespace[name], names, seen)


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
