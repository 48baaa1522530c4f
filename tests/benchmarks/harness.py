"""Runs benchmarks and writes their tables into docs/benchmarks, a page a subject.

A benchmark is a function marked `@benchmark("Title")` in the module of its subject. Its docstring
states the method, and it returns Markdown, usually from `table`.
"""

import inspect
import os
import platform
import re
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

PAGES = Path(__file__).resolve().parents[2] / "docs" / "benchmarks"


@dataclass(frozen=True)
class Benchmark:
    title: str
    function: object

    @property
    def subject(self):
        return self.function.__module__.split(".")[2]

    @property
    def name(self):
        return f"{self.subject}.{self.function.__name__}"

    def run(self):
        """Measure, and return the benchmark's section of the page."""
        started, busy, own = time.monotonic(), _busy_seconds(), _own_seconds()
        body = self.function()
        seconds = time.monotonic() - started
        other_cores = max(0.0, (_busy_seconds() - busy - _own_seconds() + own) / seconds)
        return (
            f"## {self.title}\n\n{inspect.getdoc(self.function)}\n\n{body}\n\n"
            f"`make bench PROBLEM={self.name}` took {seconds:.0f} s on {_machine()}; "
            f"other programs kept {other_cores:.1f} cores busy."
        )


def benchmark(title):
    return lambda function: Benchmark(title, function)


def table(header, rows):
    """A Markdown table. Cells come formatted; None is a dash."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join("-" if cell is None else str(cell) for cell in line) + " |"
        for line in lines
    )


def publish(benchmark, section):
    """Put a section in place of its last version, or else at the end of its page."""
    block = f"<!-- {benchmark.name} -->\n{section}\n<!-- end -->"
    file = PAGES / f"{benchmark.subject}.md"
    title = f"# Benchmarks: {benchmark.subject}\n"
    page = file.read_text(encoding="utf-8") if file.exists() else title
    pattern = rf"<!-- {re.escape(benchmark.name)} -->.*?<!-- end -->"
    page, replaced = re.subn(pattern, lambda _: block, page, flags=re.DOTALL)
    file.write_text(page if replaced else f"{page}\n{block}\n", encoding="utf-8")


def _busy_seconds():
    times = psutil.cpu_times()
    return times.user + times.system + getattr(times, "nice", 0.0)


def _own_seconds():
    """CPU time of this process and its descendants, living or ended."""
    me = psutil.Process()
    total = 0.0
    for process in [me, *me.children(recursive=True)]:
        try:
            total += sum(process.cpu_times()[:4])
        except psutil.NoSuchProcess:
            continue
    return total


def _machine():
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = model[1] if model else platform.processor()
    return f"{os.cpu_count()} cores ({processor}), Python {platform.python_version()}"
