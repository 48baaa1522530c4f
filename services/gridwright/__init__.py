"""Gridwright tells an electric utility where its money and crews do the most good.

`solve`, `evaluate`, `simulate` and `study` work on this machine; `Client` uses the services.
`diff`, `why` and `sweep` study what-ifs in either way.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridwright.client import Client
    from gridwright.local import evaluate, load_case, simulate, solve, study
    from gridwright.problems.result import Result
    from gridwright.solution import Solution
    from gridwright.tables import InputError
    from gridwright.whatif import diff, sweep, why

__version__ = "0.2.0"
__all__ = [
    "Client",
    "InputError",
    "Result",
    "Solution",
    "diff",
    "evaluate",
    "load_case",
    "simulate",
    "solve",
    "study",
    "sweep",
    "why",
]

# Imported on first use, so that the command and the child processes load only what they need.
_HOMES = {
    "Client": "client",
    "InputError": "tables",
    "Result": "problems.result",
    "Solution": "solution",
    **dict.fromkeys(["diff", "sweep", "why"], "whatif"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'local')}"), name)
