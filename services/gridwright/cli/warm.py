"""warm."""

import time
from typing import Annotated

from typer import Argument

from gridwright import problems
from gridwright.cli.output import say


def warm(
    problem: Annotated[
        str | None, Argument(metavar="[PROBLEM]", help="By default, all five.")
    ] = None,
) -> None:
    """Compile the algorithms' kernels now, so that no first solve waits for that."""
    from rich.console import Console
    from rich.progress import track

    from gridwright.problems.cache import cache_folder
    from gridwright.runner import warming

    if problem is not None:
        problems.require(problem)
    started = time.monotonic()
    work = warming.batches([problem] if problem else problems.NAMES)
    console = Console(stderr=True)
    ended = track(
        warming.compile_all(work),
        "Compiling kernels",
        total=len(work),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    if failures := [failure for found in ended for failure in found]:
        raise RuntimeError("; ".join(failures))
    say(f"The kernels are ready in {cache_folder()}, after {time.monotonic() - started:.0f} s.")
