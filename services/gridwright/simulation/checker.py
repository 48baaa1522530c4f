"""Runs the evaluators in child processes, within limits of time and memory."""

import asyncio
import contextvars
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from gridwright import problems
from gridwright.runner.runner import Runner, Target
from gridwright.runtime.config import Limits
from gridwright.v1.runner_pb2 import Failure, Outcome, Signal, Task, Verdict

log = logging.getLogger(__name__)

_SHARE_SECONDS = 0.5
"""Most checks take milliseconds, and a new child seconds, so a check first waits for a warm one."""


@dataclass
class Check:
    """One run of an evaluator. Setting `cancel` ends it with neither a verdict nor a failure."""

    task: Task
    extra_seconds: float = 0.0
    cancel: threading.Event = field(default_factory=threading.Event)
    has_started: bool = False
    verdict: Verdict | None = None
    failure: Failure | None = None


class Checker:
    def __init__(self, limits: Limits, at_once: int) -> None:
        self._limits = limits
        self._runner = Runner(len(problems.NAMES) + 1, share_seconds=_SHARE_SECONDS)
        self._threads = ThreadPoolExecutor(at_once)

    def prepare(self, problem: str) -> None:
        """Have a child ready for this problem."""
        if problem in problems.NAMES:
            self._threads.submit(self._runner.prepare, Target(problem, checks=True))

    async def run(self, check: Check) -> None:
        loop, context = asyncio.get_running_loop(), contextvars.copy_context()
        try:
            await loop.run_in_executor(self._threads, context.run, self._run, check)
        finally:
            check.cancel.set()  # Nobody waits for it any more.

    def close(self) -> None:
        self._runner.close()

    def _run(self, check: Check) -> None:
        limit = check.task.time_limit = self._limits.verify_seconds + check.extra_seconds
        outcome = self._try(check)
        failure = outcome.failure
        has_died = outcome.stop_reason == "error" and not (failure.traceback or failure.bad_input)
        if has_died and check.verdict is None:  # Something else may have killed it.
            log.warning("%s; trying once more", failure.message)
            outcome = self._try(check)
        if check.verdict is not None or outcome.stop_reason == "cancelled":
            return
        check.failure = outcome.failure
        if outcome.stop_reason == "time_limit":
            check.failure.message = f"the evaluator took more than {limit:.0f} s (--verify-seconds)"

    def _try(self, check: Check) -> Outcome:
        def observe(_: Outcome, signal: Signal) -> None:
            if signal.notice:
                log.info("%s", signal.notice)
            check.has_started |= bool(signal.started)
            if signal.HasField("verdict"):
                check.verdict = signal.verdict

        return self._runner.run(
            Target(check.task.problem, checks=True),
            check.task,
            memory_mb=self._limits.memory_mb,
            cancel=check.cancel,
            observe=observe,
        )
