"""All that a run is asked, in one piece."""

import dataclasses
import os
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from gridwright.problems.loading import Case, as_text
from gridwright.problems.result import Progress
from gridwright.runner.limits import DEFAULT_MEMORY_MB, DEFAULT_TIME_LIMIT
from gridwright.runner.readings import task_fields
from gridwright.solution import Solution
from gridwright.tables import InputError, Source
from gridwright.v1.runner_pb2 import Task

if TYPE_CHECKING:
    import pandas as pd

InstanceSource: TypeAlias = Source | Case[Any, Any]
PlanSource: TypeAlias = "Source | Solution | pd.DataFrame | bytes"
Values: TypeAlias = Mapping[str, Any] | None


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """What solves and simulations share."""

    seed: int = 0
    parameters: Values = None
    """Of the algorithm or the simulation."""
    memory_mb: int = DEFAULT_MEMORY_MB
    """The cap of a run on this machine. The services have their own."""
    priority: str = "normal"
    """Of a job: "low", "normal" or "high"."""
    labels: Mapping[str, str] | None = None
    """Of a job, to find it by."""
    key: str | None = None
    """The same key and request give the same job, not a second one."""

    def task(self, case: Case[Any, Any], time_limit: float, threads: int) -> Task:
        """The task of a child process, without its instance and plan."""
        return Task(
            problem=case.problem.name,
            parameters=as_text(self.parameters),
            seed=self.seed,
            threads=threads,
            time_limit=time_limit,
            **task_fields(case.changes, case.provenance),
        )


@dataclass(frozen=True, kw_only=True)
class SolveOptions(RunOptions):
    """How to search, whatever the case."""

    algorithm: str | None = None
    """NAME or NAME@VERSION: by default `auto`, or the one algorithm of `plugin`."""
    time_limit: float = DEFAULT_TIME_LIMIT
    threads: int | None = None
    """By default every core on this machine, and 1 for a job."""
    start: "PlanSource | None" = None
    """A plan to start from or, through the services, the id of a job that has ended."""
    plugin: str | os.PathLike[str] | None = None
    """A plugin's folder, wheel or .py file, to run on this machine."""

    def on(self, case: Case[Any, Any], **others: Any) -> "SolveRequest":
        """The request to solve a case with these options, or with `others` in their place."""
        own = {f.name: getattr(self, f.name) for f in dataclasses.fields(SolveOptions)}
        return SolveRequest(case, **own | others)


@dataclass(frozen=True)
class SolveRequest(SolveOptions):
    """One solve: a case, with its changes and provenance, and how to search."""

    case: Case[Any, Any]


@dataclass(frozen=True)
class SimulationRequest(RunOptions):
    """One Monte Carlo simulation of a plan."""

    case: Case[Any, Any]
    plan: PlanSource
    samples: int | None = None
    """The problem's default if None."""


@dataclass(frozen=True)
class StudyRequest(RunOptions):
    """One study of a plan, such as expansion's AC study."""

    case: Case[Any, Any]
    plan: PlanSource
    time_limit: float | None = None
    """After it the study ends with what it has. By default an hour, or the services' limit."""
    threads: int | None = None
    """By default every core on this machine, and 1 for a job."""


@dataclass(frozen=True)
class Watch:
    """How the caller follows a run, and stops it."""

    on_progress: Callable[[Progress], None] | None = None
    on_notice: Callable[[str], None] | None = None
    """Hears that kernels are being compiled, and tracebacks. Jobs keep those in their log."""
    cancel: threading.Event | None = None
    """Setting it ends the search with its best plan."""

    @property
    def is_cancelled(self) -> bool:
        return self.cancel is not None and self.cancel.is_set()


UNWATCHED = Watch()


def from_keywords(keywords: Mapping[str, Any]) -> tuple[SolveOptions, Watch]:
    """The keywords of `solve`, other than those of its case."""
    watching = {f.name for f in dataclasses.fields(Watch)}
    return (
        SolveOptions(**{name: value for name, value in keywords.items() if name not in watching}),
        Watch(**{name: value for name, value in keywords.items() if name in watching}),
    )


def numbered(key: str | None, index: int) -> str | None:
    """The key of one request of a batch that was given a single key."""
    return f"{key}#{index}" if key and index else key


def read_plan(case: Case[Any, Any], plan: PlanSource) -> Any:
    """The typed plan of a path, an open file, a table, a message or an earlier solution."""
    if isinstance(plan, Solution):
        if plan.plan is None:
            raise InputError(f"that solution has no plan; its status is {plan.result.status}")
        return case.read_plan(plan.case.plan_data(plan.plan))
    source: Any = plan
    return case.read_plan(source)


def sample_count(case: Case[Any, Any], samples: int | None) -> int:
    if samples is not None and samples < 1:
        raise InputError(f"the number of samples is {samples}; it must be at least 1")
    return samples or case.problem.default_samples
