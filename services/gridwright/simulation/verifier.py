"""Checks what a worker claims, and ends the job."""

import asyncio
import logging

from nats.aio.msg import Msg

from gridwright.problems.result import Result
from gridwright.runner.readings import case_of
from gridwright.runtime import logs, metrics
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import CANCELLED, ENDED, FAILED, SUCCEEDED, VERIFYING
from gridwright.runtime.errors import Unavailable
from gridwright.runtime.state import State
from gridwright.sdk.outcome import conclude
from gridwright.v1.result_pb2 import Progress
from gridwright.v1.runner_pb2 import Outcome
from gridwright.v1.storage_pb2 import JobRecord

log = logging.getLogger(__name__)

_MAX_ERROR_LENGTH = 2000


class Verifier:
    """It runs no plugin's code: it reads the stored instance and plan, and evaluates them."""

    def __init__(self, state: State, limits: Limits) -> None:
        self._state, self._limits = state, limits

    async def on_solved(self, message: Msg) -> bool:
        job_id = message.subject.split(".")[-2]
        logs.current_job.set(job_id)
        if message.metadata.num_delivered > 1:
            await self._state.jobs.update(job_id, self._count_loss)
        record = await self._state.jobs.records.get(job_id)
        if record is None or record.job.state != VERIFYING:
            return record is None or record.job.state in ENDED
        try:
            await self._end(record, *await self._verify(record))
        except Unavailable:
            raise
        except Exception as error:
            log.exception("the verification failed")
            reason = f"the verification failed: {type(error).__name__}: {error}"
            await self._state.jobs.update(job_id, lambda record: _fail(record, reason))
        return True

    def _count_loss(self, record: JobRecord) -> bool:
        """A job that keeps killing its verifiers must end too."""
        record.lost_verifications += 1
        if record.lost_verifications >= self._limits.max_attempts:
            return _fail(record, f"its verifier vanished on {record.lost_verifications} attempts")
        return True

    async def _verify(self, record: JobRecord) -> tuple[Result, bytes | None]:
        blobs = self._state.blobs
        outcome = Outcome.FromString(await blobs.get(record.outcome))
        if outcome.HasField("simulated"):
            return Result.from_message(outcome.simulated), await blobs.get(record.given_plan)
        if record.job.error:
            outcome.stop_reason, outcome.failure.message = "error", record.job.error
        elif record.job.cancel_requested and not outcome.failure.message:
            outcome.stop_reason = "cancelled"
        if outcome.algorithm.version != record.algorithm.version:
            outcome.warnings.append(
                f"the job was submitted for version {record.algorithm.version}, "
                f"but its worker has {outcome.algorithm.version} installed"
            )
        return await asyncio.to_thread(_conclude, record, await blobs.get(record.instance), outcome)

    async def _end(self, verified: JobRecord, result: Result, plan: bytes | None) -> None:
        blobs = self._state.blobs
        result_blob = await blobs.put(result.to_message().SerializeToString())
        plan_blob = None if plan is None else await blobs.put(plan)
        cancelled = result.stop_reason == "cancelled"
        progress = Progress(
            seconds=result.solve_seconds, objective=result.objective, bound=result.bound
        )

        def end(record: JobRecord) -> bool:
            job = record.job
            job.state = FAILED if result.error else CANCELLED if cancelled else SUCCEEDED
            job.error, job.status = result.error[:_MAX_ERROR_LENGTH], result.status
            job.algorithm_version = result.algorithm_version
            job.progress.CopyFrom(progress)
            record.ClearField("outcome")
            record.result.CopyFrom(result_blob)
            if plan_blob is not None:
                record.plan.CopyFrom(plan_blob)
            return True

        record, changed = await self._state.jobs.update(verified.job.id, end)
        if record and changed:
            log.info("%s: %s", record.job.state, result.status)
            if result.gap is not None:
                metrics.GAP.labels(*metrics.labels_of(record.job)).observe(result.gap)


def _conclude(record: JobRecord, instance: bytes, outcome: Outcome) -> tuple[Result, bytes | None]:
    case = case_of(record.task, instance)
    if not record.job.algorithm:  # A simulation that was cancelled, or failed.
        record.task.ClearField("parameters")
    result, plan = conclude(case, record.task, outcome)
    return result, None if plan is None else outcome.offer.plan


def _fail(record: JobRecord, reason: str) -> bool:
    record.job.state, record.job.error = FAILED, reason[:_MAX_ERROR_LENGTH]
    return True
