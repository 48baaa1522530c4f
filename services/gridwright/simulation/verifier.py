"""Checks what a worker claims, and ends the job."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from nats.aio.msg import Msg

from gridwright import __version__
from gridwright.problems.result import optional
from gridwright.runner.readings import from_messages
from gridwright.runner.studying import result_of_study
from gridwright.runtime import logs, metrics, upgrades
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import CANCELLED, ENDED, FAILED, QUEUED, SUCCEEDED, VERIFYING
from gridwright.runtime.errors import NotFound
from gridwright.runtime.leases import Leases
from gridwright.runtime.outcomes import extend_log
from gridwright.runtime.state import State
from gridwright.runtime.state.queues import Reply
from gridwright.simulation.checker import Check, Checker
from gridwright.simulation.doubts import doubt_about_case, doubt_about_failure, release_of
from gridwright.v1.result_pb2 import Progress
from gridwright.v1.runner_pb2 import Claim, Failure, Outcome, Task, Verdict
from gridwright.v1.storage_pb2 import JobRecord

log = logging.getLogger(__name__)

_MAX_ERROR_LENGTH = 2000
_CANCEL_GRACE_SECONDS = 10
"""A cancel must not cost a job its plan just because the search had ended a moment before."""


class Verifier:
    """It runs no plugin's code: the evaluator reads the stored instance and plan."""

    def __init__(
        self, state: State, limits: Limits, checker: Checker, leases: Leases, overdue: asyncio.Event
    ) -> None:
        self._state, self._limits, self._checker = state, limits, checker
        self._leases, self._overdue = leases, overdue

    async def on_solved(self, message: Msg) -> Reply:
        record = await self._record_of(message)
        if record and _is_verifying(record) and message.metadata.num_delivered > 1:
            job_id = record.job.id
            if not (record.verification_returned or await self._leases.is_abandoned(job_id)):
                return Reply.NOT_MINE
            record, _ = await self._state.jobs.update(job_id, self._count_loss)
        if record is None or record.job.state in ENDED:
            return Reply.DONE
        return await self._take(record) if _is_verifying(record) else Reply.AGAIN

    async def on_recheck(self, message: Msg) -> Reply:
        """Verify a job that the sweep suspects, unless a verifier is at work on it after all."""
        if message.metadata.num_delivered > 1:
            return await self.on_solved(message)
        record = await self._record_of(message)
        if not (record and _is_verifying(record)):
            return Reply.DONE
        if not await self._leases.is_abandoned(record.job.id):
            return Reply.DONE
        record = await self._state.jobs.records.get(record.job.id)
        if not (record and _is_verifying(record)):
            return Reply.DONE
        log.warning("the job was verifying with no verifier")
        metrics.RESCUES.inc()
        return await self._take(record)

    async def _record_of(self, message: Msg) -> JobRecord | None:
        job_id = message.subject.split(".")[-2]
        logs.current_job.set(job_id)
        # Confirmed, since a job whose outcome was turned down is verifying twice.
        return await self._state.jobs.records.get(job_id)

    async def _take(self, record: JobRecord) -> Reply:
        with self._leases.holding(record.job.id):
            try:
                return await self._verify(record)
            except NotFound as error:
                await self._fail(record, Failure(message=str(error)), "")
                return Reply.DONE

    def _count_loss(self, record: JobRecord) -> bool:
        """A job that keeps killing its verifiers must end too."""
        if not _is_verifying(record):
            return False
        record.lost_verifications += not record.verification_returned
        record.verification_returned = False
        if record.lost_verifications >= self._limits.max_attempts:
            record.job.state = FAILED
            record.job.error = f"its verifier vanished on {record.lost_verifications} attempts"
        return True

    async def _verify(self, record: JobRecord) -> Reply:
        outcome = Outcome.FromString(await self._state.blobs.get(record.outcome))
        outcome.receipt.release = release_of(outcome)
        if cause := upgrades.shortfall(record, outcome.receipt.features):
            return await self._give_back(record, upgrades.waits_for("simulation", cause))
        if doubt := doubt_about_failure(outcome):
            await self._turn_down(record, outcome, doubt)
            return Reply.DONE
        if outcome.HasField("simulated") and outcome.receipt.release == __version__:
            await self._end_simulation(record, outcome)
            return Reply.DONE
        check = await self._check(record, outcome)
        if (verdict := check.verdict) is not None:
            if doubt := doubt_about_case(outcome, verdict):
                await self._turn_down(record, outcome, doubt, verdict.receipt.features)
            elif outcome.HasField("simulated"):
                await self._end_simulation(record, outcome)
            else:
                await self._end(record, verdict, outcome.offer.plan, outcome.log)
        elif check.failure is not None:
            await self._fail(record, check.failure, outcome.log)
        elif self._overdue.is_set():
            log.info("giving the verification back to the queue")
            return await self._give_back(record)
        else:
            await self._update(record, _cancel)
        return Reply.DONE

    async def _check(self, record: JobRecord, outcome: Outcome) -> Check:
        blobs = self._state.blobs
        task = _task(record, outcome, await blobs.get(record.instance))
        if outcome.HasField("simulated"):
            task.ClearField("claim")
            task.plan = await blobs.get(record.given_plan)
        # The search has evaluated this plan within its own time, so as much again is always enough.
        check = Check(task, outcome.seconds)
        watching = asyncio.create_task(self._watch(record.job.id, check))
        try:
            await self._checker.run(check)
        finally:
            watching.cancel()
        return check

    async def _give_back(self, verified: JobRecord, reason: str = "") -> Reply:
        """Leave the job to another verifier, at no cost to its attempts."""

        def give_back(record: JobRecord) -> bool:
            record.verification_returned = True
            record.job.waiting_reason = reason
            if reason:
                _cancel(record)
            return True

        await self._update(verified, give_back)
        return Reply.AGAIN

    async def _turn_down(
        self, verified: JobRecord, outcome: Outcome, doubt: str, features: Sequence[str] = ()
    ) -> None:
        """Drop an outcome of another case, and queue the job for a worker that can solve it."""
        log.warning("%s", doubt)
        doubt = doubt[:_MAX_ERROR_LENGTH]
        # Unless the job now asks for more, the same worker would take it again without end.
        is_hopeless = (
            verified.needs.release == __version__
            and set(features) <= set(verified.needs.features)
            and not upgrades.is_earlier(outcome.receipt.release, __version__)
        )

        def turn_down(record: JobRecord) -> bool:
            job = record.job
            record.ClearField("outcome")
            job.ClearField("progress")
            job.ClearField("gap")
            if job.error or is_hopeless:
                job.state, job.error = FAILED, job.error or doubt
            elif job.cancel_requested or record.stop_verifying:
                job.state, job.cancel_requested = CANCELLED, True
            else:
                upgrades.reserve(record, features)
                record.needs.release = __version__
                job.state, job.waiting_reason = QUEUED, upgrades.waits_for(job.kind, doubt)
                job.attempts = max(job.attempts - 1, 0)
            return True

        await self._update(verified, turn_down)

    async def _end_simulation(self, record: JobRecord, outcome: Outcome) -> None:
        verdict = Verdict(result=outcome.simulated, has_plan=True)
        if record.job.is_study:
            _note_end(record, outcome)
            verdict.result.CopyFrom(result_of_study(outcome))
            plan = outcome.studied_plan
        else:
            plan = await self._state.blobs.get(record.given_plan)
        result = verdict.result
        result.gridwright_version, result.solver_version = __version__, outcome.receipt.release
        result.warnings[:0] = [*map(str, from_messages(record.task.reading.warnings))]
        await self._end(record, verdict, plan, outcome.log)

    async def _watch(self, job_id: str, check: Check) -> None:
        """Stop a check at the end of a drain, or once it has outlasted a cancel."""
        waits = [
            asyncio.create_task(self._overdue.wait()),
            asyncio.create_task(self._until_unwanted(job_id, check)),
        ]
        try:
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
            check.cancel.set()
        finally:
            for wait in waits:
                wait.cancel()

    async def _until_unwanted(self, job_id: str, check: Check) -> None:
        seconds_left = _CANCEL_GRACE_SECONDS
        while seconds_left:
            await asyncio.sleep(1.0)
            record = await self._state.jobs.records.get(job_id, _is_verifying)
            if record is None or not _is_verifying(record):
                return
            seconds_left -= record.stop_verifying and check.has_started

    async def _end(self, verified: JobRecord, verdict: Verdict, plan: bytes, text: str) -> None:
        blobs, result = self._state.blobs, verdict.result
        result_blob = await blobs.put(result.SerializeToString())
        plan_blob = await blobs.put(plan) if verdict.has_plan else None
        log_blob = await blobs.put(text.encode())
        cancelled = result.stop_reason == "cancelled"
        progress = Progress(
            seconds=result.solve_seconds,
            objective=optional(result, "objective"),
            bound=optional(result, "bound"),
        )

        def end(record: JobRecord) -> bool:
            job = record.job
            job.state = FAILED if result.error else CANCELLED if cancelled else SUCCEEDED
            job.error, job.status = result.error[:_MAX_ERROR_LENGTH], result.status
            job.algorithm_version = result.algorithm_version
            job.progress.CopyFrom(progress)
            job.ClearField("gap")
            job.ClearField("steps")
            if result.HasField("gap"):
                job.gap = result.gap
            job.headline.extend(verdict.headline)
            record.ClearField("outcome")
            record.result.CopyFrom(result_blob)
            record.log.CopyFrom(log_blob)
            if plan_blob is not None:
                record.plan.CopyFrom(plan_blob)
            return True

        record, changed = await self._update(verified, end)
        if record and changed:
            log.info("%s: %s", record.job.state, result.status)
            if result.HasField("gap"):
                metrics.GAP.labels(*metrics.labels_of(record.job)).observe(result.gap)

    async def _fail(self, verified: JobRecord, failure: Failure, text: str) -> None:
        """The outcome stays, so that another job can start from its plan."""
        reason = f"the verification failed: {failure.message}"
        log.error("%s\n%s", reason, failure.traceback)
        log_blob = await self._state.blobs.put(extend_log(text, reason, failure.traceback).encode())

        def fail(record: JobRecord) -> bool:
            record.job.state, record.job.error = FAILED, reason[:_MAX_ERROR_LENGTH]
            record.log.CopyFrom(log_blob)
            return True

        await self._update(verified, fail)

    async def _update(
        self, verified: JobRecord, change: Callable[[JobRecord], bool]
    ) -> tuple[JobRecord | None, bool]:
        """Change the job, unless it has moved on from the outcome that was verified."""

        def guarded(record: JobRecord) -> bool:
            return _is_verifying(record) and record.outcome == verified.outcome and change(record)

        return await self._state.jobs.update(verified.job.id, guarded)


def _is_verifying(record: JobRecord | None) -> bool:
    return record is not None and record.job.state == VERIFYING


def _task(record: JobRecord, outcome: Outcome, instance: bytes) -> Task:
    asked = record.task
    task = Task(
        problem=asked.problem,
        instance=instance,
        settings=asked.settings,
        edits=asked.edits,
        pins=asked.pins,
        reading=asked.reading,
        claim=Claim(task=asked, outcome=outcome),
    )
    claimed = task.claim.outcome
    if not record.job.algorithm:  # A simulation that was cancelled, or failed.
        task.claim.task.ClearField("parameters")
    _note_end(record, claimed)
    if claimed.algorithm.version != record.algorithm.version:
        claimed.warnings.append(
            f"the job was submitted for version {record.algorithm.version}, "
            f"but its worker has {claimed.algorithm.version} installed"
        )
    return task


def _note_end(record: JobRecord, outcome: Outcome) -> None:
    """An outcome that was saved along the way does not know why its job has ended."""
    if record.job.error:
        outcome.stop_reason, outcome.failure.message = "error", record.job.error
    elif record.job.cancel_requested and not outcome.failure.message:
        outcome.stop_reason = "cancelled"


def _cancel(record: JobRecord) -> bool:
    if record.stop_verifying:
        record.job.state, record.job.cancel_requested = CANCELLED, True
    return record.stop_verifying
