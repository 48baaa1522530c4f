"""Runs tasks in child processes, and enforces time, cancellation and memory from outside."""

import threading
import time
from collections.abc import Callable

from gridwright.runner import wire
from gridwright.runner.catalog import check_parameters
from gridwright.runner.limits import DEFAULT_MEMORY_MB
from gridwright.runner.process import Child
from gridwright.runner.targets import Target as Target
from gridwright.sdk.outcome import new_outcome, record
from gridwright.tables import InputError
from gridwright.v1.runner_pb2 import Failure, Outcome, Signal, Task

GRACE_SECONDS = 1.5
"""From asking an algorithm to stop until it is killed."""
_STUDY_GRACE_SECONDS = 30.0
"""A study hands over its tables only at its end, and those of a large network take time."""
_START_SECONDS = 900.0
"""To import, compile kernels and build the instance."""
_POLL_SECONDS = 0.05
_LARGE_INSTANCE_BYTES = 2**20
# Algorithms keep a margin to the limit, so this much of it counts as all.
_USED_UP_SHARE = 0.95

Observer = Callable[[Outcome, Signal], None]


class Runner:
    """Runs tasks from any number of threads, and keeps a few children warm for the next ones.

    With `share_seconds`, a task waits that long for a busy child before it gets a new one.
    """

    def __init__(self, max_idle: int = 2, share_seconds: float = 0.0) -> None:
        self._max_idle, self._share_seconds = max_idle, share_seconds
        self._idle: list[tuple[Target, Child]] = []
        self._busy: dict[Child, Target] = {}
        self._changed = threading.Condition()

    def run(
        self,
        target: Target,
        task: Task,
        *,
        memory_mb: int = DEFAULT_MEMORY_MB,
        cancel: threading.Event | None = None,
        observe: Observer | None = None,
    ) -> Outcome:
        """Run a task to its end. Whatever the algorithm does, this returns what it achieved."""
        cancel = cancel or threading.Event()
        child = self._take(target, cancel)
        subject = "the study" if task.is_study else target.subject
        watch = _Watch(child, subject, task, memory_mb, cancel, observe)
        try:
            outcome = watch.follow()
        finally:
            # The evaluator does not fork, so it would keep the memory of a large instance.
            is_bloated = target.checks and len(task.instance) > _LARGE_INSTANCE_BYTES
            self._release(child, keep=watch.is_reusable and not is_bloated)
        outcome.algorithm.CopyFrom(child.declared)
        outcome.algorithm.plugin_hash = target.plugin_hash
        return outcome

    def prepare(self, target: Target) -> None:
        """Start a child for this target, unless it has one, so that it loads ahead of its task."""
        with self._changed:
            if target in (*self._busy.values(), *(known for known, _ in self._idle)):
                return
            self._busy[child := target.start()] = target
        self._release(child, keep=True)

    def close(self) -> None:
        with self._changed:
            idle, self._idle = self._idle, []
        for _, child in idle:
            child.kill()

    def _take(self, target: Target, cancel: threading.Event) -> Child:
        with self._changed:
            deadline = time.monotonic() + self._share_seconds
            while (child := self._pop_idle(target)) is None and self._share_seconds:
                others = [other for other, known in self._busy.items() if known == target]
                if not all(other.has_started for other in others):  # Ours would be no sooner.
                    deadline = time.monotonic() + self._share_seconds
                if not others or cancel.is_set() or time.monotonic() > deadline:
                    break
                self._changed.wait(_POLL_SECONDS)
            self._busy[child := child or target.start()] = target
        return child

    def _pop_idle(self, target: Target) -> Child | None:
        for entry in [entry for entry in reversed(self._idle) if entry[0] == target]:
            self._idle.remove(entry)
            if entry[1].is_alive:
                return entry[1]
            entry[1].kill()
        return None

    def _release(self, child: Child, *, keep: bool) -> None:
        with self._changed:
            target = self._busy.pop(child)
            if keep:
                self._idle.append((target, child))
            surplus = [self._idle.pop(0)[1]] if len(self._idle) > self._max_idle else []
            self._changed.notify_all()
        for unwanted in surplus if keep else [child]:
            unwanted.kill()


class _Watch:
    """One task under way."""

    def __init__(
        self,
        child: Child,
        subject: str,
        task: Task,
        memory_mb: int,
        cancel: threading.Event,
        observe: Observer | None,
    ) -> None:
        self.is_reusable = False
        self._child, self._task, self._memory_mb = child, task, memory_mb
        self._subject, self._cancel, self._observe = subject, cancel, observe
        self._outcome = new_outcome()
        self._sent_at = self._measured_at = time.monotonic()
        self._started_at: float | None = None
        self._stopped_at: float | None = None
        self._has_returned = False
        self._grace_seconds = _STUDY_GRACE_SECONDS if task.is_study else GRACE_SECONDS

    def follow(self) -> Outcome:
        outcome = self._outcome
        self._child.send(self._task.SerializeToString())
        try:
            while self._step() and self._is_within_limits():
                pass
        except EOFError:
            if not self._has_returned:
                self._fail(f"{self._subject}'s process died: {self._child.cause_of_death()}")
        if self._started_at is not None and (outcome.failure.message or not self._has_returned):
            outcome.seconds = time.monotonic() - self._started_at
        if outcome.stop_reason == "completed":
            if outcome.failure.message:
                outcome.stop_reason = "error"
            elif outcome.seconds >= _USED_UP_SHARE * self._task.time_limit:
                outcome.stop_reason = "time_limit"
        return outcome

    def _step(self) -> bool:
        """Take in the next signal, and say whether more are to come."""
        signal = self._child.receive(_POLL_SECONDS)
        if signal is None:
            return True
        record(self._outcome, signal)
        if self._observe:
            self._observe(self._outcome, signal)
        match signal.WhichOneof("kind"):
            case "declared":
                self._child.declared = signal.declared
                return self._accepts_parameters()
            case "started":
                self._started_at = time.monotonic()
            case "finished":
                self._has_returned = True
            case "failed":
                self._has_returned = True
                return self._started_at is not None
            case "exited":
                self.is_reusable = True
                if not self._has_returned:
                    self._fail(f"{self._subject} ended its process without returning")
                return False
        return True

    def _accepts_parameters(self) -> bool:
        """Refuse wrong parameters now, not after the kernels have been compiled."""
        try:
            check_parameters(self._task, self._child.declared.parameters)
        except InputError as error:
            self._outcome.failure.CopyFrom(Failure(message=str(error), bad_input=True))
            return False
        return True

    def _is_within_limits(self) -> bool:
        now, outcome = time.monotonic(), self._outcome
        if now - self._measured_at >= _POLL_SECONDS:
            self._measured_at = now
            if (used := self._child.memory_mb()) > self._memory_mb:
                outcome.stop_reason = "memory_limit"
                self._fail(f"it used {used:.0f} MB of memory; the limit is {self._memory_mb} MB")
                return False
        if self._started_at is None:
            if self._cancel.is_set():
                outcome.stop_reason = "cancelled"
            elif now - self._sent_at > _START_SECONDS:
                self._fail(f"{self._subject} did not start within {_START_SECONDS:.0f} s")
            return outcome.stop_reason == "completed" and not outcome.failure.message
        if self._has_returned:
            return True
        if self._stopped_at is None:
            if self._cancel.is_set() or now - self._started_at >= self._task.time_limit:
                outcome.stop_reason = "cancelled" if self._cancel.is_set() else "time_limit"
                self._stopped_at = now
                self._child.send(wire.STOP)
        elif now - self._stopped_at > self._grace_seconds:
            self._note_hang()
            return False
        return True

    def _note_hang(self) -> None:
        """A feasible plan still counts; with none, a hang at the time limit is a failure."""
        outcome = self._outcome
        cause = "cancel" if outcome.stop_reason == "cancelled" else "time limit"
        within = f"within {self._grace_seconds:g} s of the {cause}"
        message = f"{self._subject} did not stop {within} and was killed"
        if outcome.offer.feasible or outcome.stop_reason == "cancelled":
            outcome.warnings.append(message)
        else:
            self._fail(message)

    def _fail(self, message: str) -> None:
        self._outcome.failure.message = self._outcome.failure.message or message
