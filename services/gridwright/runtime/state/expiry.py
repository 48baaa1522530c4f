"""Removes old jobs, and the objects that no record refers to."""

import time

from gridwright.runtime.contract import ENDED
from gridwright.runtime.state import State, layout
from gridwright.runtime.state.relay import events_of
from gridwright.v1.storage_pb2 import Blob, JobRecord

# An object is written before the record that refers to it, so a young one is left alone.
_ORPHAN_SECONDS = 3600.0


async def sweep(state: State, keep_seconds: float) -> int:
    """Expire the jobs that ended more than this long ago, and return their number."""
    needed: set[str] = set()
    released: set[str] = set()
    expired = 0
    async for _, record in state.jobs.records.scan():
        job = record.job
        if job.state in ENDED and job.ended_at.ToMicroseconds() / 1e6 < time.time() - keep_seconds:
            # The record goes last, so that a sweep that is interrupted is finished by the next.
            await state.bus.purge(layout.EVENTS, events_of(job))
            if record.key:
                await state.jobs.keys.delete(record.key)
            await state.jobs.records.delete(job.id)
            released |= objects_of(record)
            expired += 1
        else:
            needed |= objects_of(record)
    needed |= {record.content.object async for _, record in state.instances.records.scan()}
    async for _, plugin in state.plugins.scan():
        needed |= {version.archive.object for version in plugin.versions}
    for name in set(await state.blobs.names()) - needed:
        if name in released or await state.blobs.age_seconds(name) > _ORPHAN_SECONDS:
            await state.blobs.delete(Blob(object=name))
    return expired


def objects_of(record: JobRecord) -> set[str]:
    return {value.object for _, value in record.ListFields() if isinstance(value, Blob)}
