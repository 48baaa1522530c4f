"""A safety net: finds unfinished jobs that no message will bring to a worker, and queues them.

A message too many does no harm, since only a job's record gives the right to work on it.
"""

import logging
import time
from functools import partial

from gridwright.runtime import metrics
from gridwright.runtime.contract import QUEUED, RUNNING, UNFINISHED, VERIFYING
from gridwright.runtime.state import State, layout, queues
from gridwright.runtime.state.bus import persist
from gridwright.runtime.state.job_index import in_state
from gridwright.runtime.state.jobs import submitted_at
from gridwright.runtime.state.relay import event_subject
from gridwright.v1.storage_pb2 import JobRecord

log = logging.getLogger(__name__)

SWEEP_SECONDS = 5.0
_MAX_JOBS_A_SWEEP = 200
_JOBS_PER_SECOND = 1000
"""A long queue takes long to list, so it is swept less often."""


class Rescue:
    """A job is rescued only if two sweeps find it without a message: the relay takes a moment."""

    def __init__(self, state: State, lease_seconds: float) -> None:
        self._state, self._bus, self._lease_seconds = state, state.bus, lease_seconds
        self._suspected_since: dict[tuple[str, str], float] = {}
        self._next_sweep = 0.0

    async def sweep(self) -> None:
        if (now := time.monotonic()) < self._next_sweep:
            return
        unfinished = await self._unfinished()
        self._next_sweep = now + sum(map(len, unfinished.values())) / _JOBS_PER_SECOND
        subjects = await self._bus.subjects(layout.WORK, ">") if any(unfinished.values()) else []
        queued = {subject.rpartition(".")[2] for subject in subjects}
        suspects = [
            (job_id, state)
            for state, ids in unfinished.items()
            for job_id in ids
            if state == VERIFYING or job_id not in queued
        ]
        earlier = self._suspected_since
        self._suspected_since = {suspect: earlier.get(suspect, now) for suspect in suspects}
        overdue = dict(sorted(set(suspects) & set(earlier))[:_MAX_JOBS_A_SWEEP])
        async for job_id, record in self._state.jobs.records.scan(list(overdue)):
            if record.job.state in (QUEUED, RUNNING):
                await self._queue(record, queues.work_subject(record))
            elif record.job.state == overdue[job_id] == VERIFYING:
                await self._have_verified(record, now - earlier[job_id, VERIFYING])

    async def measure(self) -> None:
        """Bring the age of the oldest unfinished jobs up to date."""
        now = self._bus.clock.now()
        for state, ids in (await self._unfinished()).items():
            age = now - submitted_at(min(ids)) if ids else 0.0
            metrics.OLDEST_JOB_SECONDS.labels(state).set(max(age, 0.0))

    async def _unfinished(self) -> dict[str, list[str]]:
        index = self._state.jobs.index
        await index.update()
        return {state: index.known(in_state(state)) for state in UNFINISHED}

    async def _have_verified(self, record: JobRecord, seconds: float) -> None:
        """The "solved" event stays when it is acknowledged, and must not be published twice."""
        bus, (lane,) = self._bus, queues.SOLVED.lanes
        subject = event_subject(record.job, "solved")
        if (event := await persist(partial(bus.latest, layout.EVENTS, subject))) is None:
            await self._state.relay.announce(record)
            return
        info = await persist(partial(bus.jetstream.consumer_info, layout.EVENTS, lane))
        # One slow verification holds the floor back, so past it only time can tell.
        reached = info.delivered if seconds > 2 * self._lease_seconds else info.ack_floor
        if reached and (event.seq or 0) <= reached.stream_seq:
            await bus.publish_once(queues.recheck_subject(record), b"")

    async def _queue(self, record: JobRecord, subject: str) -> None:
        if await persist(lambda: self._bus.publish_if(subject, b"", 0)):
            log.warning("job %s was %s with no message", record.job.id, record.job.state)
            metrics.RESCUES.inc()
