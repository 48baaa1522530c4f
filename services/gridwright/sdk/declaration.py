"""An algorithm: a function with a declaration."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from gridwright import problems
from gridwright.problems.features import require_features
from gridwright.problems.parameters import NoParameters, declare
from gridwright.sdk.run import Run
from gridwright.v1.result_pb2 import AlgorithmInfo

SDK_VERSION = 2
"""Rises when the SDK gains something. A plugin runs on the version that it names, or later."""

# Names and versions become metric labels and parts of keys.
NAME_PATTERN = r"[a-z][a-z0-9_-]{0,47}"
VERSION_PATTERN = r"[0-9][A-Za-z0-9.+-]{0,31}"

Search = Callable[[Any, Any, Run[Any]], None]


@dataclass(frozen=True)
class Algorithm:
    """What the `algorithm` decorator makes of a function."""

    problem: str
    name: str
    version: str
    kind: str
    summary: str
    parameters: type
    warm: Callable[[], None] | None
    sdk_version: int
    search: Search
    features: tuple[str, ...] = ()
    prepare: Callable[[Any], None] | None = None

    def __post_init__(self) -> None:
        for label, value, pattern in (
            ("problem", self.problem, "|".join(problems.NAMES)),
            ("name", self.name, NAME_PATTERN),
            ("version", self.version, VERSION_PATTERN),
            ("kind", self.kind, "exact|heuristic"),
            *(("feature", feature, rf"\*|{NAME_PATTERN}") for feature in self.features),
        ):
            if not re.fullmatch(pattern, value):
                raise ValueError(f"the algorithm's {label} is {value!r}; it must match {pattern}")
        if self.sdk_version > SDK_VERSION:
            raise ValueError(
                f"{self.name} needs SDK version {self.sdk_version}; this is version {SDK_VERSION}"
            )

    def admit(self, instance: Any) -> None:
        """Before the clock starts: refuse a feature that is not declared, and `prepare`."""
        require_features(self.name, self.features, problems.get(self.problem).features(instance))
        if self.prepare:
            self.prepare(instance)

    def execute(self, instance: Any, parameters: Any, run: Run[Any]) -> None:
        """Search to the end. The start is offered first, so no result is worse than it.

        Raises `InputError` if the instance uses a feature that the algorithm does not declare.
        """
        require_features(self.name, self.features, problems.get(self.problem).features(instance))
        if run.start is not None:
            run.offer(run.start)
        self.search(instance, parameters, run)
        run.signal(finished=True)

    def info(self) -> AlgorithmInfo:
        return AlgorithmInfo(
            problem=self.problem,
            name=self.name,
            version=self.version,
            kind=self.kind,
            summary=self.summary,
            parameters=declare(self.parameters),
            sdk_version=self.sdk_version,
            features=self.features,
        )


def algorithm(
    *,
    problem: str,
    name: str,
    version: str,
    kind: Literal["exact", "heuristic"],
    summary: str,
    parameters: type = NoParameters,
    warm: Callable[[], None] | None = None,
    sdk_version: int = 1,
    features: Iterable[str] = (),
    prepare: Callable[[Any], None] | None = None,
) -> Callable[[Search], Algorithm]:
    """Declare `search(instance, parameters, run)` as an algorithm.

    The function hands its plans to `run.offer` and returns nothing. It raises `InputError` for an
    instance that it does not take.

    `warm` compiles kernels before the clock starts. It runs once, in a process from which each
    solve is then forked, so it must leave no thread running.

    `features` names the optional features of an instance that it handles, or is `ALL_FEATURES`.
    An instance that uses any other is refused before the algorithm runs.

    `prepare(instance)` runs before the clock of each solve starts. It is for work that is cached on
    disk and that only some instances need, such as compiling the kernels of one feature.
    """
    declared = (features,) if isinstance(features, str) else tuple(features)

    def decorate(search: Search) -> Algorithm:
        return Algorithm(
            problem,
            name,
            version,
            kind,
            summary,
            parameters,
            warm,
            sdk_version,
            search,
            declared,
            prepare,
        )

    return decorate
