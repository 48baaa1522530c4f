"""A case's provenance and changes, as they travel between processes."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from gridwright import problems
from gridwright.problems.changes.parsed import Changes, TypedChanges
from gridwright.problems.loading import Case, load_changed
from gridwright.problems.provenance import Provenance
from gridwright.problems.result import optional
from gridwright.tables import Finding, ReadOptions
from gridwright.tables.findings import Origin, PartLine
from gridwright.v1 import schema_pb2
from gridwright.v1.instances_pb2 import InstanceInfo, ReadDetails, Reading, TablePlace
from gridwright.v1.runner_pb2 import Task

_MAX_NAME_LENGTH = 200
_MAX_WARNING_BYTES = 32 * 1024
_MAX_DETAIL_BYTES = 16 * 1024


class HasChanges(Protocol):
    """A message with the changes of a run: a task, a job or a request."""

    @property
    def settings(self) -> Any: ...
    @property
    def edits(self) -> Any: ...
    @property
    def pins(self) -> Any: ...


def to_messages(findings: Iterable[Finding]) -> list[schema_pb2.Finding]:
    return [schema_pb2.Finding(**dataclasses.asdict(finding)) for finding in findings]


def from_messages(messages: Iterable[schema_pb2.Finding]) -> list[Finding]:
    return [Finding(m.message, m.table, optional(m, "row"), m.column, m.minor) for m in messages]


def reading_of(provenance: Provenance, doubts: Iterable[Finding] = ()) -> Reading:
    """A provenance as a message, with the doubts about a run's settings."""
    chosen = provenance.options
    details = ReadDetails(
        decimal=chosen.decimal or "", dates=chosen.dates or "", encoding=chosen.encoding or ""
    )
    for name, origin in provenance.tables.items():
        details.tables[name].CopyFrom(_place(origin.label, origin.lines))
    for name, (label, line) in provenance.settings.items():
        details.settings[name].CopyFrom(_place(label, [] if line is None else [line]))
    warnings = to_messages(provenance.warnings)
    return bounded(
        Reading(
            name=provenance.name, warnings=warnings, details=details, doubts=to_messages(doubts)
        )
    )


def provenance_of(reading: Reading) -> Provenance:
    details = reading.details
    chosen: dict[str, Any] = {
        name: getattr(details, name) or None for name in ("encoding", "decimal", "dates")
    }
    return Provenance(
        reading.name,
        tuple(from_messages(reading.warnings)),
        ReadOptions(**chosen),
        {name: Origin(place.label, _Lines(place)) for name, place in details.tables.items()},
        {name: (p.label, next(iter(p.lines), None)) for name, p in details.settings.items()},
    )


def stored_reading(info: InstanceInfo, reference: object) -> Reading:
    """How a stored instance was read, and the name that it was asked for by or else its newest."""
    is_name = isinstance(reference, str) and reference in info.names
    name = str(reference) if is_name else ["", *info.names][-1]
    return Reading(name=name, warnings=info.warnings, details=info.details)


def exact_changes(message: HasChanges) -> TypedChanges:
    """The changes in a message that Gridwright wrote."""
    return TypedChanges(message.settings, message.edits, message.pins, is_exact=True)


def task_fields(changes: Changes, provenance: Provenance) -> dict[str, Any]:
    """The fields of a task or a request from which `case_of` makes the same case."""
    return changes.texts() | {"reading": reading_of(provenance, changes.doubts)}


def case_of(task: Task, instance: bytes, *, is_earlier: bool = False) -> Case[Any, Any]:
    """The case of a task, with its changes and provenance."""
    problem, findings = problems.get(task.problem), provenance_of(task.reading).findings()
    changes = exact_changes(task).parse(problem.instance_message, findings)
    changes = changes.with_doubts(from_messages(task.reading.doubts))
    return load_changed(problem, instance, changes, findings, is_earlier=is_earlier)


def bounded(reading: Reading) -> Reading:
    """A reading that fits a record."""
    details = ReadDetails()
    details.CopyFrom(reading.details)
    # Without its place, a table's rows are counted from 1.
    for name in sorted(details.tables, key=lambda name: -details.tables[name].ByteSize()):
        if details.ByteSize() > _MAX_DETAIL_BYTES:
            del details.tables[name]
    return Reading(
        name=reading.name[:_MAX_NAME_LENGTH],
        warnings=bounded_warnings(reading.warnings),
        details=details if 0 < details.ByteSize() <= _MAX_DETAIL_BYTES else None,
        doubts=bounded_warnings(reading.doubts),
    )


def bounded_warnings(warnings: Iterable[schema_pb2.Finding]) -> list[schema_pb2.Finding]:
    """Each warning once, serious ones first, and those that do not fit a record counted."""
    distinct = sorted(dict.fromkeys(from_messages(warnings)), key=lambda warning: warning.minor)
    kept: list[schema_pb2.Finding] = []
    size = 0
    for index, warning in enumerate(to_messages(distinct)):
        size += warning.ByteSize()
        is_short_last = index == len(distinct) - 1 and size <= _MAX_WARNING_BYTES + 100
        if size > _MAX_WARNING_BYTES and not is_short_last:  # That may be an earlier count.
            rest = f"and {len(distinct) - index:,} more warnings"
            return [*kept, schema_pb2.Finding(message=rest, minor=warning.minor)]
        kept.append(warning)
    return kept


def _place(label: str, lines: Sequence[int]) -> TablePlace:
    """Most rows follow each other, so only the first of each block is listed."""
    place = TablePlace(label=label, row_count=len(lines))
    if isinstance(lines, _Lines):
        place.rows.extend(lines.rows)
        place.lines.extend(lines.lines)
        place.parts.extend(lines.parts)
        return place
    parts: list[str] = []
    for row, (before, line) in enumerate(itertools.pairwise([-1, *lines])):
        part = getattr(line, "part", label)
        if not row or line != before + 1 or part != parts[-1]:
            place.rows.append(row)
            place.lines.append(line)
            parts.append(part)
    if set(parts) - {label}:
        place.parts.extend(parts)
    return place


class _Lines(Sequence[int]):
    """The line of each row of a `TablePlace`, worked out when it is asked for."""

    def __init__(self, place: TablePlace) -> None:
        blocks = list(zip(place.rows, place.lines, strict=False))
        self.rows = [row for row, _ in blocks]
        self.lines = [line for _, line in blocks]
        self.parts = list(place.parts)
        self._count = max(place.row_count, 0) if blocks else 0

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        row = range(self._count)[index]
        block = bisect.bisect_right(self.rows, row) - 1
        line = self.lines[block] + row - self.rows[block]
        return PartLine(line, self.parts[block]) if block < len(self.parts) else line
