"""A search's progress on standard error, and Ctrl-C as a request to stop."""

import contextlib
import functools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from gridwright.cli.output import say
from gridwright.problems.display import format_value
from gridwright.problems.loading import Case
from gridwright.problems.optimality import Optimality
from gridwright.problems.result import Progress
from gridwright.report.results import format_gap

if TYPE_CHECKING:
    from gridwright.engine import Watch

_LINE_SECONDS = 2.0


def describe(progress: Progress, gap: float | None) -> str:
    best, bound = (format_value(value) or "-" for value in (progress.objective, progress.bound))
    gap_text = "-" if gap is None else format_gap(gap)
    return f"{progress.seconds:6.1f} s  best {best}  bound {bound}  gap {gap_text}"


@contextlib.contextmanager
def showing_progress(case: Case[Any, Any]) -> Iterator[Callable[[Progress], None]]:
    """On a terminal, one line that ticks; elsewhere, a line now and then."""
    latest: Progress | None = None
    heard_at = printed_at = 0.0
    is_terminal = sys.stderr.isatty()
    rule = Optimality(case.problem, case.instance)

    def text(progress: Progress) -> str:
        return describe(progress, rule.gap(progress.objective, progress.bound))

    def update(progress: Progress) -> None:
        nonlocal latest, heard_at, printed_at
        latest, heard_at = progress, time.monotonic()
        is_news = progress.objective is not None or progress.bound is not None
        if not is_terminal and is_news and heard_at - printed_at >= _LINE_SECONDS:
            printed_at = heard_at
            say(text(progress), to_stderr=True)

    if not is_terminal:
        yield update
        return

    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    def line() -> Text:
        if latest is None:
            return Text("starting")
        seconds = latest.seconds + time.monotonic() - heard_at
        return Text(text(Progress(seconds, latest.objective, latest.bound)))

    with Live(get_renderable=line, console=Console(stderr=True), transient=True):
        yield update


@contextlib.contextmanager
def watching(case: Case[Any, Any] | None = None) -> Iterator["Watch"]:
    """Ctrl-C stops the run, notices are printed and, for one case, so is the progress."""
    from gridwright.engine import Watch

    progress = contextlib.nullcontext() if case is None else showing_progress(case)
    with stopping_on_signal() as cancel, progress as on_progress:
        yield Watch(on_progress, functools.partial(say, to_stderr=True), cancel)


@contextlib.contextmanager
def aborting_on_signal() -> Iterator[None]:
    """SIGTERM and a closed terminal abort as Ctrl-C does, so that a batch cancels its jobs."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    with _handling(heeded, signal.default_int_handler):
        yield


@contextlib.contextmanager
def stopping_on_signal() -> Iterator[threading.Event]:
    """An event that the first Ctrl-C or SIGTERM sets. The second one aborts."""
    stop = threading.Event()

    def on_signal(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    with _handling([signal.SIGINT, signal.SIGTERM], on_signal):
        yield stop


@contextlib.contextmanager
def _handling(numbers: Sequence[int], on_signal: Callable[..., object]) -> Iterator[None]:
    usual = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
