"""SimulationService."""

import asyncio
from collections.abc import AsyncIterator

from gridwright import problems
from gridwright.problems.parameters import construct
from gridwright.runner.limits import SIMULATION_TIME_LIMIT
from gridwright.runner.readings import case_of
from gridwright.runtime.api.admission import admit
from gridwright.runtime.api.guard import Context, receive
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import chunks
from gridwright.runtime.state import State
from gridwright.sdk.outcome import evaluated
from gridwright.v1 import simulation_pb2 as messages
from gridwright.v1 import simulation_pb2_grpc
from gridwright.v1.runner_pb2 import Task
from gridwright.v1.storage_pb2 import JobRecord


class SimulationService(simulation_pb2_grpc.SimulationServiceServicer):
    def __init__(self, state: State, limits: Limits) -> None:
        self._state, self._limits = state, limits
        self._most_bytes = limits.max_upload_mb * 2**20

    async def Evaluate(
        self, request_iterator: AsyncIterator[messages.EvaluateRequest], context: Context
    ) -> AsyncIterator[messages.EvaluateResponse]:
        request, plan = await receive(request_iterator, "plan_chunk", self._most_bytes)
        record = await self._state.instances.get(request.instance)
        instance = await self._state.blobs.get(record.content)

        def evaluate() -> bytes:
            task = Task(
                problem=record.info.problem,
                settings=request.settings,
                edits=request.edits,
                pins=request.pins,
                reading=request.reading,
            )
            case = case_of(task, instance)
            result = evaluated(case, case.evaluate(case.read_plan(plan or b"")))
            return result.to_message().SerializeToString()

        for chunk in chunks(await asyncio.to_thread(evaluate)):
            yield messages.EvaluateResponse(result_chunk=chunk)

    async def Simulate(
        self, request_iterator: AsyncIterator[messages.SimulateRequest], context: Context
    ) -> messages.SimulateResponse:
        request, plan = await receive(request_iterator, "plan_chunk", self._most_bytes)

        async def complete(record: JobRecord) -> None:
            problem = await asyncio.to_thread(problems.get, record.job.problem)
            construct(problem.simulation_parameters, record.task.parameters)
            record.job.kind = "simulation"
            record.task.samples = request.samples or problem.default_samples
            record.task.time_limit = min(SIMULATION_TIME_LIMIT, self._limits.max_time_limit)

        request.ClearField("plan_chunk")
        job = await admit(self._state, self._limits, request.job, request, plan or b"", complete)
        return messages.SimulateResponse(job=job)
