"""An instance's name, and the warnings from reading its files, as they travel between processes."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from gridwright import problems
from gridwright.problems.loading import Case, restore
from gridwright.problems.result import optional
from gridwright.tables import Finding, Findings
from gridwright.v1 import schema_pb2
from gridwright.v1.instances_pb2 import InstanceInfo, Reading
from gridwright.v1.runner_pb2 import Task

_MAX_NAME_LENGTH = 200
_MAX_WARNING_BYTES = 32 * 1024


def to_messages(findings: Iterable[Finding]) -> list[schema_pb2.Finding]:
    return [schema_pb2.Finding(**dataclasses.asdict(finding)) for finding in findings]


def from_messages(messages: Iterable[schema_pb2.Finding]) -> list[Finding]:
    return [Finding(m.message, m.table, optional(m, "row"), m.column, m.minor) for m in messages]


def reading_of(findings: Findings) -> Reading:
    return bounded(findings.name, to_messages(findings.warnings))


def stored_reading(info: InstanceInfo, reference: object) -> Reading:
    """A stored instance's warnings, and the name that it was asked for by or else its newest."""
    is_name = isinstance(reference, str) and reference in info.names
    name = str(reference) if is_name else ["", *info.names][-1]
    return Reading(name=name, warnings=info.warnings)


def with_reading(case: Case[Any, Any], reading: Reading) -> Case[Any, Any]:
    """Give a case that was loaded from its message the name and warnings of its files."""
    earlier = Findings(warnings=from_messages(reading.warnings), name=reading.name)
    for findings in (case.read_findings, case.tables.findings):
        findings.adopt(earlier)
    return case


def case_of(task: Task, instance: bytes) -> Case[Any, Any]:
    """The case of a task, with its changes, name and warnings."""
    case = restore(problems.get(task.problem), instance, task.settings, task.edits, task.pins)
    return with_reading(case, task.reading)


def bounded(name: str, warnings: Iterable[schema_pb2.Finding]) -> Reading:
    """A reading that fits a record: each warning once, serious ones first, and the rest counted."""
    distinct = sorted(dict.fromkeys(from_messages(warnings)), key=lambda warning: warning.minor)
    reading, size = Reading(name=name[:_MAX_NAME_LENGTH]), 0
    for index, warning in enumerate(to_messages(distinct)):
        size += warning.ByteSize()
        is_short_last = index == len(distinct) - 1 and size <= _MAX_WARNING_BYTES + 100
        if size > _MAX_WARNING_BYTES and not is_short_last:  # That may be an earlier count.
            rest = f"and {len(distinct) - index:,} more warnings"
            reading.warnings.add(message=rest, minor=warning.minor)
            break
        reading.warnings.append(warning)
    return reading
