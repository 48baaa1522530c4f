"""SolverService: accepts a solve, pinned to one version of its algorithm."""

from collections.abc import AsyncIterator

from gridwright.runner.catalog import check_parameters, split_reference
from gridwright.runner.limits import DEFAULT_TIME_LIMIT
from gridwright.runtime.api.admission import admit
from gridwright.runtime.api.guard import Context, receive
from gridwright.runtime.api.room import Room
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import ENDED
from gridwright.runtime.errors import NotNow
from gridwright.runtime.solver.releases import Releases
from gridwright.runtime.state import State
from gridwright.v1 import solver_pb2_grpc
from gridwright.v1.runner_pb2 import Outcome
from gridwright.v1.solver_pb2 import SubmitRequest, SubmitResponse
from gridwright.v1.storage_pb2 import JobRecord


class SolverService(solver_pb2_grpc.SolverServiceServicer):
    def __init__(self, state: State, releases: Releases, limits: Limits) -> None:
        self._state, self._releases, self._limits = state, releases, limits
        self._room = Room(state, limits.max_queue)

    async def Submit(
        self, request_iterator: AsyncIterator[SubmitRequest], context: Context
    ) -> SubmitResponse:
        max_bytes = self._limits.max_upload_mb * 2**20
        request, start = await receive(request_iterator, "start_chunk", max_bytes)
        if request.start_job:
            start = await self._plan_of(request.start_job)
        name, version = split_reference(request.algorithm or "auto")

        async def pin(record: JobRecord) -> None:
            job, task = record.job, record.task
            stored = (await self._releases.get(job.problem, name)).choose(name, version)
            info = stored.algorithm
            check_parameters(task, info.parameters)
            record.algorithm.CopyFrom(info)
            record.plugin.CopyFrom(stored.archive)
            job.kind, job.algorithm = info.kind, info.name
            job.algorithm_version, job.plugin_hash = info.version, info.plugin_hash
            job.start_job = request.start_job
            given = request.HasField("time_limit")
            task.time_limit = request.time_limit if given else DEFAULT_TIME_LIMIT
            task.threads = request.threads if request.HasField("threads") else 1

        request.ClearField("start_chunk")
        job = await admit(self._state, self._limits, self._room, request.job, request, start, pin)
        return SubmitResponse(job=job)

    async def _plan_of(self, job_id: str) -> bytes:
        record = await self._state.jobs.get(job_id)
        if record.HasField("plan"):
            return await self._state.blobs.get(record.plan)
        if record.job.state in ENDED:  # Its verification may have failed.
            outcome = Outcome.FromString(await self._state.blobs.get(record.outcome))
            if outcome.HasField("offer"):
                return outcome.offer.plan
        raise NotNow(f"job {job_id} has no plan to start from; its state is {record.job.state}")
