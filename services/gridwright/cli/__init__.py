"""The `gridwright` command. Its modules import what is heavy only when a command runs."""

import atexit
import gc
import itertools
import os
import sys
from collections.abc import Sequence
from typing import Any

from gridwright.runner.importing import without_collection

_NOT_LOCAL = ("--server", "--plugin", "--help")


def main() -> None:
    """Run the command."""
    _start_solver(sys.argv[1:])
    atexit.register(gc.freeze)  # Collecting all that was imported would only delay the exit.
    with without_collection():
        from gridwright.cli import commands

    commands.run()


def _start_solver(arguments: Sequence[str]) -> None:
    """The solver's process takes longest to load, so it starts before the arguments are parsed.

    A wrong guess here costs only time: the command then starts the process that it needs.
    """
    words = [word for argument in arguments for word in argument.split("=", 1)]
    is_local = not os.environ.get("GRIDWRIGHT_SERVER") and not {*words} & {*_NOT_LOCAL}
    if is_local and len(words) > 2 and words[0] in ("solve", "sweep"):
        from gridwright.runner.targets import start_early

        # NumPy's idle threads spin as they start, on the cores that the solver needs.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        algorithm = dict(itertools.pairwise(words)).get("--algorithm", "auto")
        start_early(words[1], algorithm.partition("@")[0])


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from gridwright.cli.commands import app

    return app
