"""The planning problems, and what they have in common."""

import importlib
from typing import Any

from gridwright.problems import moved
from gridwright.tables import InputError, suggest

moved.install()  # First: it must see the packages that the contract imports.

from gridwright.problems.base import Problem  # noqa: E402

NAMES = ("expansion", "automation", "inspection", "portfolio", "quality")
"""Each is a package here, whose `problem` module holds a `PROBLEM`."""


def get(name: str) -> Problem[Any, Any]:
    """The problem of this name."""
    require(name)
    problem: Problem[Any, Any] = importlib.import_module(f"{__name__}.{name}.problem").PROBLEM
    return problem


def require(name: str) -> None:
    """Raise `InputError` unless this is a problem's name."""
    if name not in NAMES:
        raise InputError(
            f"unknown problem {name!r}; it must be one of {', '.join(NAMES)}{suggest(name, NAMES)}"
        )
