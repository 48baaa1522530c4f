"""From a user's tables to a checked, typed instance, and its plans."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from google.protobuf.message import DecodeError, Message

from gridwright import tables
from gridwright.problems.base import InstanceT, PlanT, Problem
from gridwright.problems.evaluation import Evaluation
from gridwright.tables import Findings, InputError, Source, Tables

EXAMPLE_PREFIX = "example:"
M = TypeVar("M", bound=Message)


class JsonText(bytes):
    """The content of a JSON file. Other bytes are read as a serialized message."""


@dataclass(frozen=True)
class Case(Generic[InstanceT, PlanT]):
    """A checked instance: the `message` as given, and the typed `instance` under `overrides`."""

    problem: Problem[InstanceT, PlanT]
    message: Message
    overrides: Mapping[str, str]
    tables: Tables[Any]
    instance: InstanceT

    @cached_property
    def data(self) -> bytes:
        return self.message.SerializeToString(deterministic=True)

    @property
    def overridden_data(self) -> bytes:
        """The serialized instance with the overrides written into its settings."""
        message = _overridden(self.message, self.overrides, Findings())
        return message.SerializeToString(deterministic=True)

    @cached_property
    def hash(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    @property
    def warnings(self) -> list[str]:
        return [str(warning) for warning in self.tables.findings.warnings]

    def read_plan(self, source: Source | bytes) -> PlanT:
        """Read and check a plan; raises `InputError` with all its errors."""
        findings = Findings()
        message = _read(source, self.problem.plan_message, findings)
        view = Tables(message, findings, parent=self.tables)
        tables.validate(view)
        findings.raise_errors()
        plan = self.problem.read_plan(self.instance, view)
        findings.raise_errors()
        self.tables.findings.warnings.extend(findings.warnings)
        return plan

    def plan_data(self, plan: PlanT) -> bytes:
        """A plan's serialized message."""
        return self.problem.write_plan(self.instance, plan).SerializeToString(deterministic=True)

    def evaluate(self, plan: PlanT) -> Evaluation:
        return self.problem.evaluate(self.instance, plan)


def load(
    problem: Problem[InstanceT, PlanT],
    source: Source | bytes,
    settings: Mapping[str, Any] | None = None,
) -> Case[InstanceT, PlanT]:
    """Read and check an instance; raises `InputError` with all its errors."""
    if isinstance(source, str) and source.startswith(EXAMPLE_PREFIX):
        source = problem.example(source.removeprefix(EXAMPLE_PREFIX))
    findings = Findings()
    message = _read(source, problem.instance_message, findings)
    overrides = as_text(settings)
    view = Tables(_overridden(message, overrides, findings), findings)
    tables.validate(view)
    problem.check(view)
    findings.raise_errors()
    instance = problem.build(view)
    findings.raise_errors()
    return Case(problem, message, overrides, view, instance)


def as_text(values: Mapping[str, Any] | None) -> dict[str, str]:
    """Settings or parameters as they would be typed."""
    return {key: tables.format_cell(value) for key, value in (values or {}).items()}


def _overridden(message: M, overrides: Mapping[str, str], findings: Findings) -> M:
    copy = type(message)()
    copy.CopyFrom(message)
    tables.apply_settings(copy, overrides, findings)
    return copy


def _read(source: Source | bytes, message_type: type[M], findings: Findings) -> M:
    if not isinstance(source, bytes):
        return tables.read(source, message_type, findings)
    if isinstance(source, JsonText):
        return tables.read_json(source, message_type, findings)
    try:
        return message_type.FromString(source)
    except DecodeError:
        name = message_type.DESCRIPTOR.full_name
        raise InputError(f"the data is not a serialized {name} message") from None
