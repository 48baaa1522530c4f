"""Removes old jobs, and the objects that no record refers to."""

import asyncio

from google.protobuf.message import Message

from gridwright.runtime.contract import ENDED
from gridwright.runtime.state import State, layout
from gridwright.runtime.state.records import never
from gridwright.runtime.state.relay import events_of
from gridwright.v1.storage_pb2 import Blob, JobRecord, PluginRecord

# An object is written before the record that refers to it, so a young one is left alone.
_ORPHAN_SECONDS = 3600.0
_SECOND_LOOK_SECONDS = 60.0


async def sweep(state: State, keep_seconds: float) -> int:
    """Expire the jobs that ended more than this long ago, and return their number.

    A scan may give a job as it was some seconds ago. Any object that it has gained since is young.
    """
    needed = await _held_by_instances_and_plugins(state)
    released: set[str] = set()
    expired, oldest_kept = 0, state.bus.clock.now() - keep_seconds
    async for _, record in state.jobs.records.scan():
        job = record.job
        if job.state in ENDED and job.ended_at.ToMicroseconds() / 1e6 < oldest_kept:
            await _expire(state, record)
            released |= objects_of(record)
            expired += 1
        else:
            needed |= objects_of(record)
    unused = {
        name
        for name in set(await state.blobs.names()) - needed
        if name in released or await state.blobs.age_seconds(name) > _ORPHAN_SECONDS
    }
    if unused:
        # A submission may have read its instance just before that was deleted, and not have
        # written its job yet. So an object goes only if a later look finds it unused as well.
        await asyncio.sleep(min(_SECOND_LOOK_SECONDS, max(keep_seconds, 1.0)))
        unused -= await _held_by_instances_and_plugins(state)
        async for _, record in state.jobs.records.scan():
            unused -= objects_of(record)
    for name in unused:
        await state.blobs.delete(Blob(object=name))
    return expired


def objects_of(record: Message) -> set[str]:
    """The names of the objects that a record refers to."""
    holders = record.versions if isinstance(record, PluginRecord) else [record]
    blobs = (value for holder in holders for _, value in holder.ListFields())
    return {blob.object for blob in blobs if isinstance(blob, Blob) and blob.object}


async def _held_by_instances_and_plugins(state: State) -> set[str]:
    """Read these before the jobs: a job takes its objects from them, and never the reverse."""
    held = [objects_of(record) async for _, record in state.instances.records.scan()]
    held += [objects_of(record) async for _, record in state.plugins.scan(trust=never)]
    return set().union(*held)


async def _expire(state: State, record: JobRecord) -> None:
    # The record goes last, so that a sweep that is interrupted is finished by the next.
    await state.bus.purge(layout.EVENTS, events_of(record.job))
    if record.key:
        await state.jobs.keys.delete_if(record.key, lambda key: key.job_id == record.job.id)
    await state.jobs.records.delete(record.job.id)
