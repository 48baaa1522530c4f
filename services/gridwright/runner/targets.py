"""What a child process loads. This imports little, so that a command can start its child first."""

import atexit
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from gridwright.runner.process import Child

ENTRY_POINT_GROUP = "gridwright.algorithms"


@dataclass(frozen=True)
class Target:
    """What a child loads. `folder` holds an unpacked plugin.

    With no entry point it simulates or, with `checks`, runs the evaluator.
    """

    problem: str
    entry_point: str = ""
    folder: Path | None = None
    plugin_hash: str = ""
    checks: bool = False

    @property
    def subject(self) -> str:
        """What messages call it."""
        if self.entry_point:
            return "the algorithm"
        return "the evaluator" if self.checks else "the simulation"

    def arguments(self) -> list[str]:
        path = ["--path", str(self.folder)] if self.folder else []
        last = "--checks" if self.checks else self.entry_point
        return ["--problem", self.problem, *path, *filter(None, [last])]

    def start(self) -> Child:
        """A child for this target: the one from `start_early`, or else a new one."""
        return _EARLY.pop(self, None) or Child(self.arguments())


_EARLY: dict[Target, Child] = {}


@cache
def installed() -> dict[tuple[str, str], str]:
    """Each installed algorithm's entry point, by problem and name.

    An entry point is named "<problem>.<name>", so that one can be found without importing any.
    """
    entries = metadata.entry_points(group=ENTRY_POINT_GROUP)
    return {
        (entry.name.partition(".")[0], entry.name.partition(".")[2]): entry.value
        for entry in sorted(entries, key=lambda entry: entry.name)
    }


def start_early(problem: str, algorithm: str) -> None:
    """Start the child of an installed algorithm, so that it loads while this process does."""
    if entry_point := installed().get((problem, algorithm)):
        target = Target(problem, entry_point)
        _EARLY[target] = target.start()
        atexit.register(_EARLY[target].kill)
