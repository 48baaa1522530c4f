"""Takes jobs of one kind from their queue and runs them."""

import asyncio
import logging
import secrets

from nats.aio.msg import Msg

from gridwright.runner.runner import Runner
from gridwright.runtime import logs, metrics
from gridwright.runtime.attempt import Attempt
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import CANCELLED, FAILED, QUEUED, RUNNING, VERIFYING
from gridwright.runtime.state import State
from gridwright.v1.storage_pb2 import JobRecord

log = logging.getLogger(__name__)


class Worker:
    """Holding a queue message gives no right to a job; winning its record does."""

    def __init__(
        self, state: State, runner: Runner, limits: Limits, overdue: asyncio.Event
    ) -> None:
        self._state, self._runner, self._limits = state, runner, limits
        self._overdue = overdue

    async def on_message(self, message: Msg) -> bool:
        job_id = message.subject.rpartition(".")[2]
        logs.current_job.set(job_id)
        record = await self._claim(job_id)
        if record is None:
            return True
        attempt = Attempt(self._state, self._runner, record, self._limits.memory_mb)
        return await attempt.run(self._overdue)

    async def _claim(self, job_id: str) -> JobRecord | None:
        """The record, if this worker now owns the job."""
        owner, was_lost = secrets.token_hex(8), False

        def take(record: JobRecord) -> bool:
            nonlocal was_lost
            job = record.job
            if job.state not in (QUEUED, RUNNING) or record.owner == owner:
                return False
            # A running job comes again only when its worker has stopped renewing the lease.
            was_lost = job.state == RUNNING
            record.lost_attempts += was_lost
            if record.lost_attempts >= self._limits.max_attempts:
                job.error = f"its worker vanished on {record.lost_attempts} attempts"
            if job.error or job.cancel_requested:
                end = FAILED if job.error else CANCELLED
                job.state, record.owner = VERIFYING if record.HasField("outcome") else end, ""
            else:
                job.state, record.owner = RUNNING, owner
                job.attempts += 1
                job.started_at.GetCurrentTime()
            return True

        record, _ = await self._state.jobs.update(job_id, take)
        if record is None or record.owner != owner:
            return None
        job = record.job
        metrics.RETRIES.inc(was_lost)
        if job.attempts == 1:
            waited = (job.started_at.ToMicroseconds() - job.submitted_at.ToMicroseconds()) / 1e6
            metrics.QUEUE_WAIT_SECONDS.labels(job.kind, job.priority).observe(max(waited, 0.0))
        log.info("attempt %d of %s", job.attempts, " ".join(metrics.labels_of(job)))
        return record
