"""The decorators that compile a function with Numba: cached on disk, and without the GIL.

| decorator | called by | may allocate arrays |
|---|---|---|
| `kernel` | Python and kernels | yes |
| `lean_kernel` | Python and kernels | no |
| `inner_kernel` | kernels only | with `allocates=True` |
| `inline_kernel` | kernels only, which it becomes part of | with `allocates=True` |

Each is used bare or with options, which go to `numba.njit`. A kernel that Python does not call
needs no wrapper, and compiles faster. One that does not allocate counts no references to its
arrays, which in a small kernel would cost more than the work. All but `kernel` divide as NumPy
does: a division by zero gives infinity or NaN, not an exception.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np

from gridwright.problems.numerics.kernel_cache import KernelCache

__all__ = ["ZERO", "inline_kernel", "inner_kernel", "kernel", "lean_kernel"]

F = TypeVar("F", bound=Callable[..., Any])

ZERO = cast(int, np.int64(0))
"""Pass ZERO instead of 0. Numba gives a literal its own type, and would compile the called kernel
twice."""


class _Decorator:
    def __init__(self, **defaults: Any) -> None:
        self._defaults = defaults

    @overload
    def __call__(self, function: F, /) -> F: ...
    @overload
    def __call__(self, /, **options: Any) -> Callable[[F], F]: ...
    def __call__(self, function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
        chosen = {"nogil": True} | self._defaults | options
        if "allocates" in chosen:
            chosen["_nrt"] = chosen.pop("allocates")

        def decorate(function: F) -> F:
            compiled = numba.njit(**chosen)(function)
            if not numba.config.DISABLE_JIT:
                compiled._cache = KernelCache(function, compiled)
            return cast(F, compiled)

        return decorate if function is None else decorate(function)


_LEAN = {"allocates": False, "error_model": "numpy", "no_cfunc_wrapper": True}

kernel = _Decorator()
"""Compile a function that Python calls."""
lean_kernel = _Decorator(**_LEAN)
"""Compile a function that Python calls, and that allocates no array."""
inner_kernel = _Decorator(**_LEAN, no_cpython_wrapper=True)
"""Compile a function that only kernels call."""
inline_kernel = _Decorator(**_LEAN, no_cpython_wrapper=True, forceinline=True)
"""Compile a small function for the hot loop of another kernel."""
