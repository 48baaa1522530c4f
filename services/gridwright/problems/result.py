"""A checked answer, as an object, as `result.json` and as a message."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from google.protobuf import json_format
from google.protobuf.struct_pb2 import Struct

from gridwright.problems.evaluation import Violation
from gridwright.v1 import result_pb2

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Progress:
    """The best objective and bound at one moment of a search."""

    seconds: float
    objective: float | None
    bound: float | None


@dataclass(frozen=True)
class Result:
    """The fields are those of `gridwright.v1.Result`, which describes them."""

    problem: str
    algorithm: str = ""
    algorithm_version: str = ""
    plugin_hash: str = ""
    status: str = "no_solution"
    stop_reason: str = "completed"
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    solve_seconds: float = 0.0
    evaluations: int = 0
    metrics: dict[str, Any] = field(default_factory=dict)
    violations: list[Violation] = field(default_factory=list)
    message: str = ""
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    instance_hash: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    threads: int = 1
    time_limit: float | None = None
    progress: list[Progress] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    edits: list[str] = field(default_factory=list)
    pins: list[str] = field(default_factory=list)
    gridwright_version: str = ""
    solver_version: str = ""

    @property
    def is_feasible(self) -> bool:
        """Whether there is a plan that the evaluator accepts."""
        return self.status in ("optimal", "feasible")

    def with_warnings(self, warnings: list[str]) -> "Result":
        """This result, with those warnings that it lacks."""
        return dataclasses.replace(self, warnings=[*dict.fromkeys([*warnings, *self.warnings])])

    def to_json(self) -> dict[str, Any]:
        """What `result.json` holds. Details stand at the top level, unless a name is taken."""
        content = {"format_version": FORMAT_VERSION, **plain(self)}
        details = content.pop("details")
        return content | {name: value for name, value in details.items() if name not in content}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Result":
        """The reverse of `to_json`."""
        names = {field.name for field in dataclasses.fields(cls)} - {"details"}
        values = {name: value for name, value in content.items() if name in names}
        details = {k: v for k, v in content.items() if k not in {*names, "format_version"}}
        values["violations"] = [
            Violation(**violation | {"subject": tuple(violation["subject"])})
            for violation in values.get("violations", ())
        ]
        values["progress"] = [Progress(**point) for point in values.get("progress", ())]
        return cls(**values, details=details)

    def to_message(self) -> result_pb2.Result:
        return result_pb2.Result(**plain(self))

    @classmethod
    def from_message(cls, message: result_pb2.Result) -> "Result":
        values: dict[str, Any] = {"stop_reason": ""}
        for descriptor, value in message.ListFields():
            values[descriptor.name] = from_struct(value) if isinstance(value, Struct) else value
        values |= {name: list(getattr(message, name)) for name in ("warnings", "edits", "pins")}
        values["violations"] = [violation_from(violation) for violation in message.violations]
        values["progress"] = [progress_from(point) for point in message.progress]
        return cls(**values)


def violation_from(message: result_pb2.Violation) -> Violation:
    amount = optional(message, "amount")
    return Violation(message.code, tuple(message.subject), amount, message.message)


def progress_from(message: result_pb2.Progress) -> Progress:
    return Progress(message.seconds, optional(message, "objective"), optional(message, "bound"))


def optional(message: Any, name: str) -> Any:
    """A message's field, or None if it is unset."""
    return getattr(message, name) if message.HasField(name) else None


def from_struct(struct: Struct) -> dict[str, Any]:
    """A Struct as a dict, with whole numbers as ints again and keys in a fixed order."""
    restored: dict[str, Any] = _restore(json_format.MessageToDict(struct))
    return restored


def plain(value: Any) -> Any:
    """A value in JSON's types alone. What is not finite becomes None."""
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _restore(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restore(value[key]) for key in sorted(value)}
    if isinstance(value, list):
        return [_restore(item) for item in value]
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value
