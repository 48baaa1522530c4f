"""Takes jobs of one kind from their queue and runs them."""

import asyncio
import logging
import secrets

from nats.aio.msg import Msg

from gridwright.runner.runner import Runner
from gridwright.runtime import logs, metrics, upgrades
from gridwright.runtime.attempt import Attempt
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import (
    CANCELLED,
    FAILED,
    QUEUED,
    RESERVED,
    RUNNING,
    SOLVERS,
    VERIFYING,
)
from gridwright.runtime.leases import Leases
from gridwright.runtime.state import State
from gridwright.runtime.state.jobs import describe
from gridwright.runtime.state.queues import Reply
from gridwright.v1.storage_pb2 import JobRecord

log = logging.getLogger(__name__)


class Worker:
    """Holding a queue message gives no right to a job; winning its record does."""

    def __init__(
        self,
        state: State,
        runner: Runner,
        limits: Limits,
        leases: Leases,
        process: str,
        overdue: asyncio.Event,
    ) -> None:
        self._state, self._runner, self._limits = state, runner, limits
        self._leases, self._process, self._overdue = leases, process, overdue

    async def on_message(self, message: Msg) -> Reply:
        lane, job_id = message.subject.split(".")[-2:]
        logs.current_job.set(job_id)
        owner = f"{self._process}-{secrets.token_hex(4)}"
        fleet = self._state.fleet
        has_old_verifier = lane.endswith(RESERVED) and await fleet.has_first_release("simulation")
        with self._leases.holding(owner):
            record = await self._claim(job_id, owner, has_old_verifier)
            if record and record.job.state == RUNNING and record.owner != owner:
                has_vanished = await self._leases.is_abandoned(record.owner or "nobody")
                # Either way: its owner may have given the job back meanwhile.
                vanished = record.owner if has_vanished else None
                record = await self._claim(job_id, owner, has_old_verifier, vanished)
            if record and record.job.state == QUEUED:
                return Reply.AGAIN
            if record is None or record.job.state != RUNNING:
                return Reply.DONE
            if record.owner != owner:
                return Reply.NOT_MINE
            if record.needs.release:
                await self._state.relay.forget_solved(record.job)
            attempt = Attempt(self._state, self._runner, record, self._limits.memory_mb)
            return await attempt.run(self._overdue)

    async def _claim(
        self, job_id: str, owner: str, has_old_verifier: bool, vanished: str | None = None
    ) -> JobRecord | None:
        """Take a job that is queued, or whose owner is `vanished`. Returns its record.

        A job that needs an upgrade first is left queued, and says so.
        """
        was_lost = False

        def take(record: JobRecord) -> bool:
            nonlocal was_lost
            job = record.job
            if job.state != QUEUED and (job.state, record.owner) != (RUNNING, vanished):
                return False
            reason = _reason_to_wait(record, has_old_verifier)
            if reason and (job.state, job.waiting_reason) == (QUEUED, reason):
                return False
            was_lost = job.state == RUNNING
            record.lost_attempts += was_lost
            if record.lost_attempts >= self._limits.max_attempts:
                job.error = f"its worker vanished on {record.lost_attempts} attempts"
            if job.error or job.cancel_requested:
                end = FAILED if job.error else CANCELLED
                job.state, record.owner = VERIFYING if record.HasField("outcome") else end, ""
            elif reason:
                job.state, job.waiting_reason, record.owner = QUEUED, reason, ""
            else:
                job.state, record.owner = RUNNING, owner
                job.ClearField("waiting_reason")
                job.attempts += 1
                job.ClearField("progress_at")
                self._state.bus.clock.stamp(job.started_at, not_before=job.submitted_at)
            return True

        record, _ = await self._state.jobs.update(job_id, take)
        if record is None or record.owner != owner:
            return record
        job = describe(record)
        metrics.RETRIES.inc(was_lost)
        if job.attempts == 1:
            waited = (job.started_at.ToMicroseconds() - job.submitted_at.ToMicroseconds()) / 1e6
            metrics.QUEUE_WAIT_SECONDS.labels(job.kind, job.priority).observe(max(waited, 0.0))
        log.info("attempt %d of %s", job.attempts, " ".join(metrics.labels_of(job)))
        return record


def _reason_to_wait(record: JobRecord, has_old_verifier: bool) -> str:
    if cause := upgrades.shortfall(record):
        return upgrades.waits_for(record.job.kind, cause)
    # Any verifier can store a simulation's result. An old one would give a study the wrong plan.
    is_checked = record.job.kind in SOLVERS or record.job.is_study
    if has_old_verifier and is_checked and record.needs.features:
        cause = upgrades.unknown_to_first_release(record.needs.features)
        return upgrades.waits_for("simulation", cause)
    return ""
