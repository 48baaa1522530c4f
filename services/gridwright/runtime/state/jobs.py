"""Job records. A job's state changes here, by compare-and-set, and nowhere else."""

import hashlib
import secrets
from collections.abc import AsyncGenerator, Callable

from gridwright.runtime import metrics
from gridwright.runtime.contract import (
    CANCELLED,
    ENDED,
    JOB_ID,
    QUEUED,
    RESERVED,
    RUNNING,
    VERIFYING,
)
from gridwright.runtime.errors import Conflict, NotFound
from gridwright.runtime.state import layout
from gridwright.runtime.state.bus import Bus, wait_for
from gridwright.runtime.state.job_index import JobIndex
from gridwright.runtime.state.records import Records, Trust, always, if_present, never
from gridwright.v1.jobs_pb2 import Job
from gridwright.v1.storage_pb2 import JobRecord, KeyRecord

_POLL_SECONDS = 1.0


class Jobs:
    def __init__(self, bus: Bus) -> None:
        self.records = Records(bus, layout.JOBS, JobRecord, _has_ended)
        self.keys = Records(bus, layout.KEYS, KeyRecord, if_present)
        self.index = JobIndex(bus, self.records)
        self._bus = bus

    async def get(self, job_id: str, trust: Trust[JobRecord] = never) -> JobRecord:
        return (await self._get(job_id, trust))[0]

    async def find(self, key: str, request: str) -> JobRecord | None:
        """The job that was submitted with this key. If it is missed, `reserve_id` finds it."""
        known = await self.keys.get(key_hash(key), always)
        return known and await self.records.get(_job_id_of(known, request))

    async def reserve_id(self, key: str, request: str) -> str:
        """The id for a submission: new, or the one that its key was given before."""
        # Ids sort by time, so the newest jobs are found without reading any.
        job_id = f"{int(self._bus.clock.now() * 1e6):014x}{secrets.token_hex(4)}"
        if not key:
            return job_id
        known = await self.keys.create(key_hash(key), KeyRecord(job_id=job_id, request=request))
        return _job_id_of(known, request)

    async def update(
        self, job_id: str, change: Callable[[JobRecord], bool]
    ) -> tuple[JobRecord | None, bool]:
        """As `Records.update`, but a job that has ended never changes again."""

        def guarded(record: JobRecord) -> bool:
            if record.job.state in ENDED or not change(record):
                return False
            if record.job.state in ENDED:
                self._bus.clock.stamp(record.job.ended_at, not_before=record.job.started_at)
            return True

        record, changed = await self.records.update(job_id, guarded)
        if record and changed and record.job.state in ENDED:
            metrics.count_ended(record.job)
        return record, changed

    async def cancel(self, job_id: str) -> JobRecord:
        def request(record: JobRecord) -> bool:
            if record.job.state == VERIFYING and not record.stop_verifying:
                record.stop_verifying = True
                return True
            if record.job.state not in (QUEUED, RUNNING) or record.job.cancel_requested:
                return False
            record.job.cancel_requested = True
            if record.job.state == QUEUED:
                # An earlier attempt may have saved a plan, which is checked like any other.
                record.job.state = VERIFYING if record.HasField("outcome") else CANCELLED
            return True

        before = await self.get(job_id, if_present)
        return (await self.update(job_id, request))[0] or before

    async def changes(
        self, job_id: str, trust: Trust[JobRecord] = if_present
    ) -> AsyncGenerator[JobRecord, None]:
        """The record now, and whenever it has changed, until the job ends. It never goes back."""
        last, seen = await self._get(job_id, trust)
        yield last
        if last.job.state in ENDED:
            return
        async with self._bus.hints(f"gridwright.hints.job.{job_id}") as hint:
            while True:
                hint.clear()
                record, revision = await self._get(job_id, if_present)
                if revision < seen:  # Either the read is stale, or a backup was restored.
                    record, revision = await self._get(job_id, never)
                seen = revision
                if record != last:
                    yield (last := record)
                if record.job.state in ENDED:
                    return
                await wait_for(hint, _POLL_SECONDS)

    async def _get(self, job_id: str, trust: Trust[JobRecord]) -> tuple[JobRecord, int]:
        if JOB_ID.fullmatch(job_id):
            record, revision = await self.records.get_with_revision(job_id, trust)
            if record is not None:
                return record, revision
        raise NotFound(f"no job has the id {job_id[:80]!r}; it may have expired")


def submitted_at(job_id: str) -> float:
    """The time in a job's id, in seconds since 1970."""
    return int(job_id[:14], 16) / 1e6


def _has_ended(record: JobRecord | None) -> bool:
    """Such a record never changes, so no read of it is stale."""
    return record is not None and record.job.state in ENDED


def describe(record: JobRecord) -> Job:
    """The job as clients see it, with what it was submitted with."""
    task = record.task
    job = Job(
        settings=task.settings,
        edits=task.edits,
        pins=task.pins,
        parameters=task.parameters,
        seed=task.seed,
        threads=task.threads,
        time_limit=task.time_limit,
    )
    job.MergeFrom(record.job)
    job.priority = job.priority.removesuffix(RESERVED)
    if job.state in ENDED:
        job.ClearField("waiting_reason")
    return job


def key_hash(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()


def _job_id_of(known: KeyRecord, request: str) -> str:
    if known.request != request:
        raise Conflict(f"this key was used for another request, which became job {known.job_id}")
    return known.job_id
