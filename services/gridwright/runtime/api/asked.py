"""The changes and the provenance that a request asks for, as the fields of its task."""

import asyncio
import dataclasses
from typing import Any

from gridwright import problems
from gridwright.problems.changes.parsed import TypedChanges, parse_changes
from gridwright.runner.readings import bounded, exact_changes, provenance_of, task_fields
from gridwright.runtime.state import State
from gridwright.tables import InputError
from gridwright.v1.instances_pb2 import Reading
from gridwright.v1.jobs_pb2 import JobRequest
from gridwright.v1.simulation_pb2 import EvaluateRequest
from gridwright.v1.storage_pb2 import InstanceRecord

Request = JobRequest | EvaluateRequest


async def asked_fields(
    state: State, instance: InstanceRecord, request: Request, reading: Reading | None
) -> dict[str, Any]:
    """A caller that sends a reading has parsed its changes. Any other caller has typed them."""
    fields = {"settings": request.settings, "edits": request.edits, "pins": request.pins}
    if reading is not None:
        return fields | {"reading": bounded(reading)}
    stored = await state.instances.reading(instance, request.instance)
    if not any(fields.values()):
        return {"reading": stored}
    return await asyncio.to_thread(_parsed, instance.info.problem, request, stored)


def _parsed(problem: str, request: Request, stored: Reading) -> dict[str, Any]:
    message, provenance = problems.get(problem).instance_message, provenance_of(stored)
    typed = TypedChanges(request.settings, request.edits, request.pins)
    try:
        changes = parse_changes(typed, message, provenance.options.decimal)
    except InputError as refusal:
        # Programs print numbers such as 150.375, which release 0.1.0 took as they stand.
        changes = parse_changes(exact_changes(request), message)
        texts = changes.texts()
        if not {*request.edits} <= {*texts["edits"]} or texts["settings"] != request.settings:
            raise
        warnings = (*provenance.warnings, *refusal.findings)
        provenance = dataclasses.replace(provenance, warnings=warnings)
    return task_fields(changes, provenance)
