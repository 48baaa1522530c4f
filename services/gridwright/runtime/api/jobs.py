"""JobService and DirectoryService, which every service answers."""

import contextlib
from collections.abc import AsyncIterator

from gridwright import problems
from gridwright.runtime.api.guard import Context
from gridwright.runtime.contract import ENDED, STATES, chunks
from gridwright.runtime.errors import NotNow
from gridwright.runtime.state import State, paging
from gridwright.tables import InputError
from gridwright.v1 import directory_pb2, directory_pb2_grpc, jobs_pb2_grpc
from gridwright.v1 import jobs_pb2 as messages
from gridwright.v1.result_pb2 import Result
from gridwright.v1.storage_pb2 import JobRecord


class DirectoryService(directory_pb2_grpc.DirectoryServiceServicer):
    def __init__(self, state: State) -> None:
        self._state = state

    async def ListServices(
        self, request: directory_pb2.ListServicesRequest, context: Context
    ) -> directory_pb2.ListServicesResponse:
        return directory_pb2.ListServicesResponse(
            endpoints=[
                directory_pb2.Endpoint(service=record.service, address=record.address)
                async for _, record in self._state.directory.scan()
            ]
        )


class JobService(jobs_pb2_grpc.JobServiceServicer):
    def __init__(self, state: State) -> None:
        self._state = state

    async def GetJob(
        self, request: messages.GetJobRequest, context: Context
    ) -> messages.GetJobResponse:
        return messages.GetJobResponse(job=(await self._state.jobs.get(request.id)).job)

    async def ListJobs(
        self, request: messages.ListJobsRequest, context: Context
    ) -> messages.ListJobsResponse:
        if request.problem:
            problems.require(request.problem)
        if request.state not in ("", *STATES):
            raise InputError(
                f"unknown state {request.state!r}; it must be one of {', '.join(STATES)}"
            )

        def matches(record: JobRecord) -> bool:
            job = record.job
            return request.problem in ("", job.problem) and request.state in ("", job.state)

        records, token = await paging.page(
            self._state.jobs.records, matches, request.page_size, request.page_token, reverse=True
        )
        return messages.ListJobsResponse(jobs=[r.job for r in records], next_page_token=token)

    async def WatchJob(
        self, request: messages.WatchJobRequest, context: Context
    ) -> AsyncIterator[messages.WatchJobResponse]:
        async with contextlib.aclosing(self._state.jobs.changes(request.id)) as changes:
            async for record in changes:
                yield messages.WatchJobResponse(job=record.job)

    async def CancelJob(
        self, request: messages.CancelJobRequest, context: Context
    ) -> messages.CancelJobResponse:
        return messages.CancelJobResponse(job=(await self._state.jobs.cancel(request.id)).job)

    async def GetJobResult(
        self, request: messages.GetJobResultRequest, context: Context
    ) -> AsyncIterator[messages.GetJobResultResponse]:
        record = await self._state.jobs.get(request.id)
        job = record.job
        if job.state not in ENDED:
            raise NotNow(f"job {job.id} is {job.state}; it has no result until it has ended")
        yield messages.GetJobResultResponse(
            has_plan=record.HasField("plan"), settings=record.task.settings
        )
        blobs = self._state.blobs
        result = await blobs.get(record.result) if record.HasField("result") else _no_result(record)
        for chunk in chunks(result):
            yield messages.GetJobResultResponse(result_chunk=chunk)
        for chunk in chunks(await blobs.get(record.plan)):
            yield messages.GetJobResultResponse(plan_chunk=chunk)
        if request.with_instance:
            for chunk in chunks(await blobs.get(record.instance)):
                yield messages.GetJobResultResponse(instance_chunk=chunk)


def _no_result(record: JobRecord) -> bytes:
    """The result of a job that ended with nothing to verify."""
    job = record.job
    result = Result(
        problem=job.problem,
        algorithm=job.algorithm,
        algorithm_version=job.algorithm_version,
        plugin_hash=job.plugin_hash,
        status="no_solution",
        stop_reason="error" if job.error else "cancelled",
        message="the job ended before it had a plan",
        error=job.error,
        instance_hash=job.instance_id,
        seed=record.task.seed,
        threads=record.task.threads,
        time_limit=record.task.time_limit,
    )
    return result.SerializeToString()
