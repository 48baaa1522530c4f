"""JobService, which every service answers."""

import contextlib
from collections.abc import AsyncIterator

from gridwright import __version__, problems
from gridwright.runtime.api.guard import Context
from gridwright.runtime.contract import ENDED, JOB_ID, STATES, chunks
from gridwright.runtime.errors import NotFound, NotNow
from gridwright.runtime.state import State, paging
from gridwright.runtime.state.job_index import terms_wanted
from gridwright.runtime.state.jobs import describe
from gridwright.tables import InputError
from gridwright.v1 import jobs_pb2 as messages
from gridwright.v1 import jobs_pb2_grpc
from gridwright.v1.result_pb2 import Result
from gridwright.v1.runner_pb2 import Outcome
from gridwright.v1.storage_pb2 import JobRecord


class JobService(jobs_pb2_grpc.JobServiceServicer):
    def __init__(self, state: State) -> None:
        self._state = state

    async def GetJob(
        self, request: messages.GetJobRequest, context: Context
    ) -> messages.GetJobResponse:
        return messages.GetJobResponse(job=describe(await self._state.jobs.get(request.id)))

    async def ListJobs(
        self, request: messages.ListJobsRequest, context: Context
    ) -> messages.ListJobsResponse:
        if request.problem:
            problems.require(request.problem)
        if request.state not in ("", *STATES):
            raise InputError(
                f"unknown state {request.state!r}; it must be one of {', '.join(STATES)}"
            )

        wanted, jobs = terms_wanted(request), self._state.jobs

        def select(record: JobRecord) -> messages.Job | None:
            # The job may have moved on since the index saw it.
            return describe(record) if request.state in ("", record.job.state) else None

        ids = await jobs.index.find(wanted) if wanted else await jobs.records.keys()
        found, token = await paging.page(
            jobs.records,
            ids,
            select,
            request.page_size,
            request.page_token,
            reverse=True,
            key_form=JOB_ID,
        )
        return messages.ListJobsResponse(jobs=found, next_page_token=token)

    async def WatchJob(
        self, request: messages.WatchJobRequest, context: Context
    ) -> AsyncIterator[messages.WatchJobResponse]:
        async with contextlib.aclosing(self._state.jobs.changes(request.id)) as changes:
            async for record in changes:
                yield messages.WatchJobResponse(job=describe(record))

    async def CancelJob(
        self, request: messages.CancelJobRequest, context: Context
    ) -> messages.CancelJobResponse:
        return messages.CancelJobResponse(job=describe(await self._state.jobs.cancel(request.id)))

    async def GetJobResult(
        self, request: messages.GetJobResultRequest, context: Context
    ) -> AsyncIterator[messages.GetJobResultResponse]:
        record = await self._state.jobs.get(request.id)
        job = record.job
        if job.state not in ENDED:
            raise NotNow(f"job {job.id} is {job.state}; it has no result until it has ended")
        yield messages.GetJobResultResponse(
            has_plan=record.HasField("plan"),
            settings=record.task.settings,
            edits=record.task.edits,
            pins=record.task.pins,
            job=describe(record),
            reading=record.task.reading,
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

    async def GetJobLog(
        self, request: messages.GetJobLogRequest, context: Context
    ) -> messages.GetJobLogResponse:
        blobs, record = self._state.blobs, await self._state.jobs.get(request.id)
        while record.HasField("outcome") and not record.HasField("log"):
            try:
                outcome = Outcome.FromString(await blobs.get(record.outcome))
                return messages.GetJobLogResponse(text=outcome.log)
            except NotFound:  # A running job replaces its saved outcome.
                before, record = record, await self._state.jobs.get(request.id)
                if record == before:
                    raise
        if reason := describe(record).waiting_reason:
            return messages.GetJobLogResponse(text=f"{reason}\n")
        return messages.GetJobLogResponse(text=(await blobs.get(record.log)).decode())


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
        message=f"the job ended before it had a {'verified ' * record.HasField('outcome')}plan",
        error=job.error,
        instance_hash=job.instance_id,
        seed=record.task.seed,
        threads=record.task.threads,
        time_limit=record.task.time_limit,
        edits=record.task.edits,
        pins=record.task.pins,
        gridwright_version=__version__,
    )
    return result.SerializeToString()
