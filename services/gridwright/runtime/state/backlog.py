"""How many jobs wait, and how many run."""

import asyncio
from functools import partial

from gridwright.runtime.contract import QUEUED, RUNNING
from gridwright.runtime.state import State, queues
from gridwright.runtime.state.bus import persist
from gridwright.v1.directory_pb2 import QueueInfo
from gridwright.v1.storage_pb2 import JobRecord


async def measure(state: State, kind: str) -> QueueInfo:
    """NATS counts a message as taken from its first delivery on, even once it is given back or its
    worker has died. So the records of the few messages that were delivered decide.
    """
    queue, bus = queues.ALL[kind], state.bus
    infos = await asyncio.gather(
        *(persist(partial(bus.jetstream.consumer_info, queue.stream, lane)) for lane in queue.lanes)
    )
    measured = QueueInfo(kind=kind, waiting=sum(info.num_pending or 0 for info in infos))
    if not (taken := [info for info in infos if info.num_ack_pending]):
        return measured
    processes = {key: record async for key, record in state.directory.scan()}
    if queue is queues.SOLVED:
        count = taken[0].num_ack_pending or 0
        is_served = any(process.service == "simulation" for process in processes.values())
        measured.running = count if is_served else 0
        measured.waiting += count - measured.running
        return measured
    job_ids = [
        str(message.subject).rpartition(".")[2]
        for info in taken
        async for message in bus.messages(
            queue.stream, 0, info.delivered and info.delivered.stream_seq, queue.lanes[info.name]
        )
    ]
    async for _, record in state.jobs.records.scan(job_ids):
        if _is_running(record, set(processes)):
            measured.running += 1
        elif record.job.state in (QUEUED, RUNNING):
            measured.waiting += 1
    return measured


def _is_running(record: JobRecord, processes: set[str]) -> bool:
    """An owner is "<process>-<attempt>"; a worker of an earlier release names no process."""
    process, dash, _ = record.owner.partition("-")
    return record.job.state == RUNNING and (process in processes or not dash)
