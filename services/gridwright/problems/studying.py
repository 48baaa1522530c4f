"""A study checks a plan against finer physics than the evaluator's, and may mend it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from gridwright.problems.evaluation import Violation
from gridwright.problems.result import Progress, Result

STUDY = "study"
"""The entry of a result's details that only a study has, and the feature that its job needs."""

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Study:
    """What a study has found so far."""

    plan: Any
    """The plan that the figures are about: the given one, or one that mends it."""
    summary: str
    """The verdict, in a few sentences."""
    metrics: Mapping[str, float | None]
    violations: Sequence[Violation]
    is_complete: bool
    """Whether all was checked. A study that is not complete never calls its plan feasible."""
    details: Mapping[str, Any]
    """In JSON's types: all that the problem needs for the report. Each of its `tables`, which
    `packing.pack` has made, becomes the CSV file of its name."""


@dataclass(frozen=True)
class StudyProgress(Progress):
    """How far a study has come with its present `activity`. It has no objective or bound."""

    activity: str = ""
    done: int = 0
    total: int = 0
    """0 if the activity has no steps to count."""

    @property
    def text(self) -> str:
        return f"{self.activity}: {self.done:,} of {self.total:,}" if self.total else self.activity


class StudyRun(Protocol):
    """What a study may ask of the process that runs it. An `activity` is shown as its progress."""

    @property
    def should_stop(self) -> bool: ...

    def each(
        self,
        activity: str,
        work: Callable[[Sequence[T]], Iterator[R]],
        groups: Sequence[Sequence[T]],
    ) -> list[R]:
        """What `work` yields for each member of each group, with the groups spread over the cores.

        After a stop, the rest is missing. `work` may run in another process, so it changes nothing.
        """

    def solve(self, activity: str, variant: Any, start: Any, seconds: float) -> Any | None:
        """The plan that `auto` finds for an instance with the same decisions, if it finds one."""


def is_study(result: Result) -> bool:
    return STUDY in result.details
