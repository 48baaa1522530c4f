"""Jobs that have been submitted."""

import datetime
import functools
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import grpc
from google.protobuf import json_format

from gridwright.client.connection import Connection, Patience, require_changes
from gridwright.client.instances import as_asked
from gridwright.engine.requests import UNWATCHED, Values, Watch
from gridwright.problems.changes.earlier import earlier_defaults
from gridwright.problems.loading import Case, as_text
from gridwright.problems.result import Result, plain, progress_from
from gridwright.runner.readings import case_of
from gridwright.runner.studying import progress_of_study
from gridwright.runtime.contract import ENDED
from gridwright.solution import Solution
from gridwright.v1 import jobs_pb2 as messages
from gridwright.v1 import result_pb2
from gridwright.v1.jobs_pb2 import Job
from gridwright.v1.jobs_pb2_grpc import JobServiceStub as Stub
from gridwright.v1.runner_pb2 import Task

_ANSWER_SECONDS = 2.0
_CANCEL_POLL_SECONDS = 0.1


class Jobs:
    """`Client.jobs`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def get(self, job_id: str) -> Job:
        request = messages.GetJobRequest(id=job_id)
        return self._connection.call(
            lambda channel, options: Stub(channel).GetJob(request, **options)
        ).job

    def page(
        self,
        problem: str = "",
        state: str = "",
        size: int = 100,
        token: str = "",
        *,
        instance: str = "",
        labels: Mapping[str, str] | None = None,
        settings: Values = None,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
    ) -> messages.ListJobsResponse:
        """Jobs that match every filter given. `instance` is an id, or a job's `instance_name`."""
        request = messages.ListJobsRequest(
            problem=problem,
            state=state,
            page_size=size,
            page_token=token,
            instance=instance,
            labels=as_text(labels),
            settings=as_text(settings),
            edits=edits,
            pins=pins,
        )
        return self._connection.call(
            lambda channel, options: Stub(channel).ListJobs(request, **options)
        )

    def list(
        self, problem: str = "", state: str = "", *, page_size: int = 100, **filters: Any
    ) -> Iterator[Job]:
        """Jobs, newest first, with the filters of `page`. Pages are fetched as they are needed."""
        token = ""
        while True:
            page = self.page(problem, state, page_size, token, **filters)
            yield from page.jobs
            if not (token := page.next_page_token):
                return

    def wait(
        self,
        job_id: str,
        on_change: Callable[[Job], None] | None = None,
        *,
        timeout: float | None = None,
    ) -> Job:
        """Follow a job, through any restart of the services, until it has ended.

        After `timeout` seconds this raises `TimeoutError`, and the job goes on.
        """
        request, job = messages.WatchJobRequest(id=job_id), Job()
        deadline = None if timeout is None else time.monotonic() + timeout
        # However short the timeout, the services get a moment to say that the job has ended.
        patience = Patience(deadline and max(deadline, time.monotonic() + _ANSWER_SECONDS))

        def watch(channel: grpc.Channel, options: dict[str, Any]) -> None:
            for response in Stub(channel).WatchJob(request, **options):
                patience.renew()
                if on_change and response.job != job:
                    on_change(response.job)
                job.CopyFrom(response.job)
                if job.state not in ENDED and patience.deadline != deadline:
                    patience.deadline = deadline
                    return

        try:
            while job.state not in ENDED:
                self._connection.call(watch, patience=patience)
        except TimeoutError:
            if deadline is None or time.monotonic() < deadline - _ANSWER_SECONDS:
                raise  # It came from `on_change`.
            state = f"is still {job.state}" if job.state else "was not seen to end"
            raise TimeoutError(f"job {job_id} {state} after {timeout:g} s") from None
        return job

    def watch(
        self,
        job_id: str,
        watch: Watch,
        timeout: float | None = None,
        on_cancel: Callable[[], object] | None = None,
    ) -> Job:
        """As `wait`, with a `Watch`. Its cancel stops this job, or else calls `on_cancel`."""
        has_ended = threading.Event()

        def pass_on_cancel(cancel: threading.Event) -> None:
            while not has_ended.is_set():
                if cancel.wait(_CANCEL_POLL_SECONDS):
                    (on_cancel or functools.partial(self.cancel, job_id))()
                    return

        def on_change(job: Job) -> None:
            if watch.on_notice and job.waiting_reason:
                watch.on_notice(f"job {job_id}: {job.waiting_reason}")
            if watch.on_progress and job.HasField("steps"):
                watch.on_progress(progress_of_study(job.progress.seconds, job.steps))
            elif watch.on_progress and job.attempts and not job.is_study:
                watch.on_progress(progress_from(job.progress))

        if watch.cancel:
            threading.Thread(target=pass_on_cancel, args=(watch.cancel,), daemon=True).start()
        try:
            return self.wait(job_id, on_change, timeout=timeout)
        finally:
            has_ended.set()

    def follow(
        self,
        job_id: str,
        case: Case[Any, Any] | None = None,
        watch: Watch = UNWATCHED,
        timeout: float | None = None,
    ) -> Solution:
        """`watch` a job, and return its `result`."""
        self.watch(job_id, watch, timeout)
        return self.result(job_id, case)

    def logs(self, job_id: str) -> str:
        """What a job has printed so far, and its traceback if it failed: at most 64 kB."""
        request = messages.GetJobLogRequest(id=job_id)
        return self._connection.call(
            lambda channel, options: Stub(channel).GetJobLog(request, **options)
        ).text

    def cancel(self, job_id: str) -> Job:
        request = messages.CancelJobRequest(id=job_id)
        return self._connection.call(
            lambda channel, options: Stub(channel).CancelJob(request, **options)
        ).job

    def result(self, job_id: str, case: Case[Any, Any] | None = None) -> Solution:
        """The solution of a job that has ended. Passing its `case` saves fetching that."""
        request = messages.GetJobResultRequest(id=job_id, with_instance=case is None)
        parts = self._connection.call(
            lambda channel, options: [*Stub(channel).GetJobResult(request, **options)]
        )
        message = result_pb2.Result.FromString(b"".join(part.result_chunk for part in parts))
        head = parts[0]
        require_changes(head, message)
        if case is None:
            task = Task(
                problem=message.problem,
                settings=head.settings,
                edits=head.edits,
                pins=head.pins,
                reading=head.reading,
            )
            instance = b"".join(part.instance_chunk for part in parts)
            case = case_of(task, instance, is_earlier=not message.gridwright_version)
        elif not message.gridwright_version and (earlier := earlier_defaults(case.message)):
            case = case.with_only(earlier + case.changes)
        plan = b"".join(part.plan_chunk for part in parts)
        typed = case.read_plan(plan) if head.has_plan else None
        result = as_asked(Result.from_message(message), case)
        ended = head.job.ended_at.ToDatetime(datetime.UTC) if head.HasField("job") else None
        return Solution(case, result, typed, run_id=job_id, **({"created": ended} if ended else {}))


def job_to_json(job: Job) -> dict[str, Any]:
    """A job in JSON's own types, with RFC 3339 times and None for what is unset."""
    content = json_format.MessageToDict(
        job, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    content["progress"] = plain(progress_from(job.progress))
    return {field.name: content.get(field.name) for field in job.DESCRIPTOR.fields}
