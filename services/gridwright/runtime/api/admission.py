"""Turns a request into a queued job, or refuses it."""

import asyncio
import contextlib
import copy
import hashlib
import logging
import time
from collections.abc import Awaitable, Callable

from google.protobuf.message import Message

from gridwright.problems.features import handles_all, require_features
from gridwright.problems.loading import for_new_run
from gridwright.runner.limits import check_task
from gridwright.runner.readings import case_of
from gridwright.runner.receipts import features_of
from gridwright.runtime import logs, upgrades
from gridwright.runtime.api.annotations import check_annotations
from gridwright.runtime.api.asked import asked_fields
from gridwright.runtime.api.guard import current_caller
from gridwright.runtime.api.room import Room
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import PRIORITIES, QUEUED
from gridwright.runtime.errors import QueueFull, Refusal
from gridwright.runtime.state import State
from gridwright.runtime.state.bus import patience
from gridwright.runtime.state.fleet import Fleet
from gridwright.runtime.state.jobs import describe, key_hash
from gridwright.tables import InputError
from gridwright.v1.instances_pb2 import Reading
from gridwright.v1.jobs_pb2 import Job, JobRequest
from gridwright.v1.runner_pb2 import Task
from gridwright.v1.storage_pb2 import JobRecord

log = logging.getLogger(__name__)

_MAX_REQUEST_BYTES = 32 * 1024
_FRESH_SECONDS = 0.25


async def admit(
    state: State,
    limits: Limits,
    room: Room,
    request: JobRequest,
    particulars: Message,
    plan: bytes | None,
    complete: Callable[[JobRecord], Awaitable[None]],
) -> Job:
    """Accept a job whose record `complete` finishes for its kind, or raises to refuse.

    `particulars` is the rest of what was asked; with the request and the plan, it must be the same
    when a key is used again.
    """
    # The same instance may be read from another file, or by a client that sends no reading.
    reading = copy.deepcopy(request.reading) if request.HasField("reading") else None
    batch_size = max(request.batch_size, 0)
    request.ClearField("reading")
    request.ClearField("batch_size")
    check_annotations(request.labels)
    if request.ByteSize() > _MAX_REQUEST_BYTES:
        raise InputError(
            "settings, edits, pins, parameters, labels and key "
            f"exceed {_MAX_REQUEST_BYTES // 1024} kB"
        )
    if request.priority not in ("", *PRIORITIES):
        raise InputError(f"the priority must be one of {', '.join(PRIORITIES)}")
    asked = _fingerprint(request, particulars, plan)
    if request.key and (earlier := await state.jobs.find(request.key, asked)):
        return describe(earlier)
    drafted_at = time.monotonic()
    record = await _draft(state, request, reading)
    record.job.batch_size = batch_size
    await complete(record)
    check_task(record.task, limits.max_time_limit, limits.max_threads)
    may_be_refused = record.HasField("algorithm") and not handles_all(record.algorithm.features)
    if request.settings or request.edits or request.pins or plan is not None or may_be_refused:
        instance = await state.blobs.get(record.instance)
        features = await asyncio.to_thread(_check_input, record, instance, plan)
    else:
        features = await state.instances.features(record.job, record.instance)
    if features:
        await reserve(state.fleet, record, features)
    if plan is not None:
        record.given_plan.CopyFrom(await state.blobs.put(plan))
    try:
        async with room.for_one_job():
            # Expiry spares an instance's data only for a job that follows its record closely.
            if time.monotonic() - drafted_at > _FRESH_SECONDS:
                stored = await state.instances.get(record.job.instance_id)
                record.instance.CopyFrom(stored.content)
            record.job.id = await state.jobs.reserve_id(request.key, asked)
            record = await state.jobs.records.create(record.job.id, record)
    except QueueFull:
        if request.key and (earlier := await state.jobs.find(request.key, asked)):
            return describe(earlier)  # The same request has just taken the last place.
        raise
    logs.current_job.set(record.job.id)
    log.info("accepted from %s", record.job.submitted_by)
    with contextlib.suppress(Refusal), patience(0):  # The relay does this too, a little later.
        await state.relay.announce(record)
    return describe(record)


async def _draft(state: State, request: JobRequest, reading: Reading | None) -> JobRecord:
    instance = await state.instances.get(request.instance)
    asked = await asked_fields(state, instance, request, reading)
    job = Job(
        state=QUEUED,
        problem=instance.info.problem,
        instance_id=instance.info.id,
        priority=request.priority or "normal",
        submitted_by=current_caller.get().name,
        instance_name=asked["reading"].name,
        labels=request.labels,
    )
    state.bus.clock.stamp(job.submitted_at)
    task = Task(
        problem=job.problem,
        parameters=request.parameters,
        seed=request.seed,
        threads=1,
        **asked,
    )
    key = key_hash(request.key) if request.key else ""
    return JobRecord(job=job, task=task, instance=instance.content, key=key)


def _check_input(record: JobRecord, instance: bytes, plan: bytes | None) -> list[str]:
    """Raise `InputError` unless the job can run, and return the features of its case."""
    case = for_new_run(case_of(record.task, instance))
    if record.HasField("algorithm"):
        info = record.algorithm
        require_features(info.name, info.features, case.problem.features(case.instance))
    if plan is not None:
        case.read_plan(plan)
    return features_of(case)


async def reserve(fleet: Fleet, record: JobRecord, features: list[str]) -> None:
    """Keep the job for workers that know these features, and say so if it must wait for one."""
    upgrades.reserve(record, features)
    if await fleet.has_first_release(record.job.kind):
        cause = upgrades.unknown_to_first_release(record.needs.features)
        record.job.waiting_reason = upgrades.waits_for(record.job.kind, cause)


def _fingerprint(request: JobRequest, particulars: Message, plan: bytes | None) -> str:
    parts = [message.SerializeToString(deterministic=True) for message in (request, particulars)]
    return hashlib.sha256(
        repr([*parts, plan and hashlib.sha256(plan).digest()]).encode()
    ).hexdigest()
