"""One attempt at one job: run it, save its best plan as it goes, and hand it on."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable

from gridwright.problems.cache import cache_folder
from gridwright.problems.result import optional
from gridwright.runner import bundle, catalog
from gridwright.runner.runner import Runner, Target
from gridwright.runtime import metrics
from gridwright.runtime.contract import QUEUED, RUNNING, VERIFYING
from gridwright.runtime.errors import NotFound
from gridwright.runtime.outcomes import continued, extend_log
from gridwright.runtime.state import State
from gridwright.runtime.state.bus import wait_for
from gridwright.runtime.state.jobs import describe
from gridwright.runtime.state.queues import Reply
from gridwright.sdk.outcome import new_outcome
from gridwright.tables import InputError
from gridwright.v1.result_pb2 import Progress
from gridwright.v1.runner_pb2 import Outcome, Signal, Task
from gridwright.v1.storage_pb2 import Blob, JobRecord

log = logging.getLogger(__name__)

SAVE_SECONDS = 1.0
"""How often a job's best plan is saved, if it has changed."""
_LISTEN_AFTER_SECONDS = 0.1
_MIN_SECONDS = 1.0
"""What an attempt gets when those before it have used up the time limit."""


class Attempt:
    def __init__(self, state: State, runner: Runner, record: JobRecord, memory_mb: int) -> None:
        self._state, self._runner, self._memory_mb = state, runner, memory_mb
        self._record = record
        self._job = describe(record)
        self._cancel = threading.Event()
        self._has_ended = asyncio.Event()
        self._is_interrupted = self._is_displaced = False
        self._saved = record.outcome
        self._earlier = Outcome()
        self._unsaved: Outcome | None = None
        self._printed: list[str] = []
        self._counted = 0
        self._started_at: float | None = None

    async def run(self, overdue: asyncio.Event) -> Reply:
        """Run the job as far as this attempt gets. `overdue` gives it back."""
        await self._state.relay.report(self._job, RUNNING)
        with contextlib.suppress(NotFound):
            self._earlier = Outcome.FromString(await self._state.blobs.get(self._saved))
        if self._earlier.log:
            self._printed.append(f"[attempt {self._job.attempts}]")
        try:
            outcome = await self._search(await self._target(), await self._task(), overdue)
        except (NotFound, InputError, OSError) as error:
            outcome = new_outcome("error")
            outcome.failure.message = str(error)
        if self._is_displaced:
            log.info("the job is no longer this attempt's")
            return Reply.NOT_MINE
        if not outcome.algorithm.name:
            outcome.algorithm.CopyFrom(self._record.algorithm)
        if outcome.failure.message:
            log.warning("%s\n%s", outcome.failure.message, outcome.failure.traceback)
        outcome.log = extend_log(self._log(), outcome.failure.traceback, outcome.failure.message)
        if self._is_interrupted and outcome.stop_reason == "cancelled":
            log.info("giving the job back to the queue")
            return Reply.AGAIN if await self._save(outcome, QUEUED) else Reply.NOT_MINE
        metrics.SOLVE_SECONDS.labels(*metrics.labels_of(self._job)).observe(outcome.seconds)
        return Reply.DONE if await self._save(outcome, VERIFYING) else Reply.NOT_MINE

    async def _target(self) -> Target:
        problem, info = self._job.problem, self._record.algorithm
        if not info.plugin_hash:
            # After an upgrade, the installed code may live elsewhere than when the job came.
            return Target(problem, catalog.installed().get((problem, info.name), info.entry_point))
        folder = cache_folder() / "plugins" / info.plugin_hash
        if not folder.is_dir():
            archive = await self._state.blobs.get(self._record.plugin)
            await asyncio.to_thread(bundle.unpack, archive, folder.parent)
        return Target(problem, info.entry_point, folder, info.plugin_hash)

    async def _task(self) -> Task:
        record, blobs = self._record, self._state.blobs
        task = Task()
        task.CopyFrom(record.task)
        task.instance = await blobs.get(record.instance)
        if record.HasField("given_plan"):
            task.plan = await blobs.get(record.given_plan)
        if self._earlier.offer.feasible:
            task.plan = self._earlier.offer.plan
        remaining = task.time_limit - self._earlier.seconds
        task.time_limit = max(remaining, min(task.time_limit, _MIN_SECONDS))
        return task

    async def _search(self, target: Target, task: Task, overdue: asyncio.Event) -> Outcome:
        helpers = [
            asyncio.create_task(self._listen()),
            asyncio.create_task(self._yield_to(overdue)),
        ]
        saving = asyncio.create_task(self._keep_saving())
        try:
            return await asyncio.to_thread(
                self._runner.run,
                target,
                task,
                memory_mb=self._memory_mb,
                cancel=self._cancel,
                observe=self._observe,
            )
        finally:
            self._cancel.set()
            self._has_ended.set()
            for helper in helpers:
                helper.cancel()
            await saving

    def _observe(self, outcome: Outcome, signal: Signal) -> None:
        """Called in the runner's thread."""
        if signal.notice:
            log.info("%s", signal.notice)
            self._printed.append(signal.notice)
        if outcome.evaluations > self._counted:
            counter = metrics.EVALUATIONS.labels(*metrics.labels_of(self._job))
            counter.inc(outcome.evaluations - self._counted)
            self._counted = outcome.evaluations
        if signal.WhichOneof("kind") in ("started", "offer", "bound", "notice", "steps"):
            copy = Outcome()
            copy.CopyFrom(outcome)
            copy.algorithm.CopyFrom(self._record.algorithm)
            self._unsaved = copy
        if signal.started:
            self._started_at = self._state.bus.clock.now()

    def _log(self) -> str:
        return "".join(f"{line}\n" for line in self._printed)

    async def _listen(self) -> None:
        """Stop the search on a cancel, or once the job is no longer this attempt's."""
        await asyncio.sleep(_LISTEN_AFTER_SECONDS)  # The shortest jobs are spared the subscription.
        with contextlib.suppress(NotFound):  # NATS has lost its store.
            changes = self._state.jobs.changes(self._job.id, trust=self._owns)
            async with contextlib.aclosing(changes):
                async for record in changes:
                    if not self._owns(record):
                        break
                    if record.job.cancel_requested:
                        self._cancel.set()
                        return
        self._is_displaced = True
        self._cancel.set()

    async def _yield_to(self, overdue: asyncio.Event) -> None:
        await overdue.wait()
        self._is_interrupted = not self._cancel.is_set()
        self._cancel.set()

    async def _keep_saving(self) -> None:
        last = None
        while not await wait_for(self._has_ended, SAVE_SECONDS):
            if (outcome := self._unsaved) is not last and outcome is not None:
                last, outcome.log = outcome, self._log()
                if record := await self._save(outcome, RUNNING):
                    await self._state.relay.report(describe(record), "progress")

    async def _save(self, outcome: Outcome, state: str) -> JobRecord | None:
        """Store an outcome and move the job to `state`; None if this attempt does not own it."""
        whole = continued(self._earlier, outcome)
        blob = await self._state.blobs.put(whole.SerializeToString())
        record, changed = await self._state.jobs.update(
            self._job.id, self._change_to(state, whole, blob)
        )
        if not changed:
            return None
        await self._state.blobs.delete(self._saved)
        self._saved = blob
        return record

    def _change_to(self, state: str, outcome: Outcome, blob: Blob) -> Callable[[JobRecord], bool]:
        progress = Progress(
            seconds=outcome.seconds,
            objective=outcome.offer.objective if outcome.offer.feasible else None,
            bound=optional(outcome, "bound"),
        )

        def change(record: JobRecord) -> bool:
            if not self._owns(record):
                return False
            record.outcome.CopyFrom(blob)
            record.job.progress.CopyFrom(progress)
            if outcome.HasField("steps"):
                record.job.steps.CopyFrom(outcome.steps)
            if outcome.HasField("gap"):
                record.job.gap = outcome.gap
            if self._started_at is not None:
                moment = self._started_at + outcome.seconds - self._earlier.seconds
                record.job.progress_at.FromMicroseconds(int(moment * 1e6))
            record.job.state = state
            if state != RUNNING:
                record.owner = ""
            return True

        return change

    def _owns(self, record: JobRecord | None) -> bool:
        owned = (RUNNING, self._record.owner)
        return record is not None and (record.job.state, record.owner) == owned
