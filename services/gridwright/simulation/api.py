"""SimulationService."""

import asyncio
import functools
import logging
from collections.abc import AsyncIterator

from gridwright import problems
from gridwright.problems.parameters import construct
from gridwright.runner.limits import SIMULATION_TIME_LIMIT
from gridwright.runtime.api.admission import admit
from gridwright.runtime.api.asked import asked_fields
from gridwright.runtime.api.guard import Context, receive
from gridwright.runtime.api.room import Room
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import chunks
from gridwright.runtime.errors import EvaluatorFailed
from gridwright.runtime.state import State
from gridwright.simulation.checker import Check, Checker
from gridwright.simulation.studies import complete_study
from gridwright.tables import InputError
from gridwright.tables.schema import schema_of
from gridwright.v1 import simulation_pb2 as messages
from gridwright.v1 import simulation_pb2_grpc
from gridwright.v1.runner_pb2 import Failure, Task
from gridwright.v1.storage_pb2 import JobRecord

log = logging.getLogger(__name__)


class SimulationService(simulation_pb2_grpc.SimulationServiceServicer):
    def __init__(self, state: State, limits: Limits, checker: Checker, slots: int) -> None:
        self._state, self._limits, self._checker = state, limits, checker
        self._max_bytes = limits.max_upload_mb * 2**20
        self._room = Room(state, limits.max_queue)
        self._slots = asyncio.Semaphore(slots)

    async def Evaluate(
        self, request_iterator: AsyncIterator[messages.EvaluateRequest], context: Context
    ) -> AsyncIterator[messages.EvaluateResponse]:
        request, plan = await receive(request_iterator, "plan_chunk", self._max_bytes)
        record = await self._state.instances.get(request.instance)
        reading = request.reading if request.HasField("reading") else None
        asked = await asked_fields(self._state, record, request, reading)
        async with self._slots:
            task = Task(
                problem=record.info.problem,
                instance=await self._state.blobs.get(record.content),
                plan=plan or b"",
                **asked,
            )
            await self._checker.run(check := Check(task))
        if check.verdict is None:
            failure = check.failure or Failure()
            if failure.bad_input:
                raise InputError(failure.message)
            log.error("%s\n%s", failure.message, failure.traceback)
            raise EvaluatorFailed(failure.message)
        for chunk in chunks(check.verdict.result.SerializeToString()):
            yield messages.EvaluateResponse(result_chunk=chunk)

    async def Simulate(
        self, request_iterator: AsyncIterator[messages.SimulateRequest], context: Context
    ) -> messages.SimulateResponse:
        request, plan = await receive(request_iterator, "plan_chunk", self._max_bytes)

        async def complete(record: JobRecord) -> None:
            problem = await asyncio.to_thread(problems.get, record.job.problem)
            settings = schema_of(problem.instance_message).settings
            construct(problem.simulation_parameters, record.task.parameters, settings)
            record.job.kind = "simulation"
            record.task.samples = request.samples or problem.default_samples
            record.task.time_limit = min(SIMULATION_TIME_LIMIT, self._limits.max_time_limit)

        request.ClearField("plan_chunk")
        job = await admit(
            self._state, self._limits, self._room, request.job, request, plan or b"", complete
        )
        return messages.SimulateResponse(job=job)

    async def Study(
        self, request_iterator: AsyncIterator[messages.StudyRequest], context: Context
    ) -> messages.StudyResponse:
        request, plan = await receive(request_iterator, "plan_chunk", self._max_bytes)
        request.ClearField("plan_chunk")
        # The same key must not find a simulation, whose request may have the same bytes.
        particulars = Task(is_study=True, time_limit=request.time_limit, threads=request.threads)
        complete = functools.partial(complete_study, self._state, self._limits, request)
        job = await admit(
            self._state, self._limits, self._room, request.job, particulars, plan or b"", complete
        )
        return messages.StudyResponse(job=job)
