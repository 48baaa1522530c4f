"""python -m tests.benchmarks [SUBJECT | SUBJECT.BENCHMARK]...; with no argument, all of them."""

import importlib
import pkgutil
import sys

import pytest

from tests import benchmarks
from tests.benchmarks.harness import Benchmark, publish

_HELPERS = ("__main__", "harness", "tools")
SUBJECTS = [m.name for m in pkgutil.iter_modules(benchmarks.__path__) if m.name not in _HELPERS]


def chosen(selection):
    subject, _, name = selection.partition(".")
    if subject not in SUBJECTS:
        sys.exit(f"unknown subject {subject!r}; it must be one of {', '.join(SUBJECTS)}")
    module = importlib.import_module(f"tests.benchmarks.{subject}")
    found = {key: value for key, value in vars(module).items() if isinstance(value, Benchmark)}
    if name and name not in found:
        sys.exit(f"unknown benchmark {name!r}; {subject} has {', '.join(found)}")
    return [found[name]] if name else list(found.values())


for selection in sys.argv[1:] or SUBJECTS:
    for benchmark in chosen(selection):
        try:
            section = benchmark.run()
        except pytest.skip.Exception as reason:
            print(f"{benchmark.name} was not run: {reason}\n")
            continue
        print(section, end="\n\n", flush=True)
        publish(benchmark, section)
