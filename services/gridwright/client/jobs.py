"""Jobs that have been submitted."""

from collections.abc import Callable, Iterator
from typing import Any

import grpc

from gridwright import problems
from gridwright.client.connection import Connection
from gridwright.problems.loading import Case, load
from gridwright.problems.result import Result
from gridwright.runtime.contract import ENDED
from gridwright.solution import Solution
from gridwright.v1 import jobs_pb2 as messages
from gridwright.v1 import result_pb2
from gridwright.v1.jobs_pb2 import Job
from gridwright.v1.jobs_pb2_grpc import JobServiceStub as Stub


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
        self, problem: str = "", state: str = "", size: int = 100, token: str = ""
    ) -> messages.ListJobsResponse:
        request = messages.ListJobsRequest(
            problem=problem, state=state, page_size=size, page_token=token
        )
        return self._connection.call(
            lambda channel, options: Stub(channel).ListJobs(request, **options)
        )

    def list(self, problem: str = "", state: str = "", *, page_size: int = 100) -> Iterator[Job]:
        """Jobs, newest first. Pages are fetched as they are needed."""
        token = ""
        while True:
            page = self.page(problem, state, page_size, token)
            yield from page.jobs
            if not (token := page.next_page_token):
                return

    def wait(self, job_id: str, on_change: Callable[[Job], None] | None = None) -> Job:
        """Follow a job, through any restart of the services, until it has ended."""
        request, job = messages.WatchJobRequest(id=job_id), Job()

        def watch(channel: grpc.Channel, options: dict[str, Any]) -> None:
            for response in Stub(channel).WatchJob(request, **options):
                if on_change and response.job != job:
                    on_change(response.job)
                job.CopyFrom(response.job)

        while job.state not in ENDED:
            self._connection.call(watch)
        return job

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
        if case is None:
            instance = b"".join(part.instance_chunk for part in parts)
            case = load(problems.get(message.problem), instance, parts[0].settings)
        plan = b"".join(part.plan_chunk for part in parts)
        typed = case.read_plan(plan) if parts[0].has_plan else None
        return Solution(case, Result.from_message(message).with_warnings(case.warnings), typed)
