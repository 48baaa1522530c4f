"""What makes a job a study."""

import asyncio

from gridwright.problems.studying import STUDY
from gridwright.runner.limits import SIMULATION_TIME_LIMIT
from gridwright.runner.readings import case_of
from gridwright.runner.studying import study_parameters
from gridwright.runtime.api.admission import reserve
from gridwright.runtime.config import Limits
from gridwright.runtime.state import State
from gridwright.v1.simulation_pb2 import StudyRequest
from gridwright.v1.storage_pb2 import JobRecord


async def complete_study(
    state: State, limits: Limits, request: StudyRequest, record: JobRecord
) -> None:
    """Finish the record of a study, or raise `InputError` if its case allows none."""
    task = record.task
    instance = await state.blobs.get(record.instance)
    await asyncio.to_thread(lambda: study_parameters(case_of(task, instance), task))
    record.job.kind = "simulation"
    record.job.is_study = task.is_study = True
    task.threads = request.threads or 1
    task.time_limit = request.time_limit or min(SIMULATION_TIME_LIMIT, limits.max_time_limit)
    # A worker of the first release would take the job for a simulation.
    await reserve(state.fleet, record, [STUDY])
