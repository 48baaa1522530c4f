"""A search's progress on standard error, and Ctrl-C as a request to stop."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

from gridwright.cli.output import say
from gridwright.problems.display import format_value
from gridwright.problems.evaluation import relative_gap
from gridwright.problems.result import Progress
from gridwright.report.results import format_gap

_LINE_SECONDS = 2.0


def describe(progress: Progress) -> str:
    gap = relative_gap(progress.objective, progress.bound)
    best, bound = (format_value(value) or "-" for value in (progress.objective, progress.bound))
    gap_text = "-" if gap is None else format_gap(gap)
    return f"{progress.seconds:6.1f} s  best {best}  bound {bound}  gap {gap_text}"


@contextlib.contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """On a terminal, one line that ticks; elsewhere, a line now and then."""
    latest: Progress | None = None
    heard_at = printed_at = 0.0
    is_terminal = sys.stderr.isatty()

    def update(progress: Progress) -> None:
        nonlocal latest, heard_at, printed_at
        latest, heard_at = progress, time.monotonic()
        is_news = progress.objective is not None or progress.bound is not None
        if not is_terminal and is_news and heard_at - printed_at >= _LINE_SECONDS:
            printed_at = heard_at
            say(describe(progress), to_stderr=True)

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
        return Text(describe(Progress(seconds, latest.objective, latest.bound)))

    with Live(get_renderable=line, console=Console(stderr=True), transient=True):
        yield update


@contextlib.contextmanager
def stopping_on_signal() -> Iterator[threading.Event]:
    """An event that the first Ctrl-C or SIGTERM sets. The second one aborts."""
    stop = threading.Event()

    def on_signal(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    usual = {number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
