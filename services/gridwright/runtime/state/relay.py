"""Events and queue messages, derived from the records.

A change of state is one write, to one record. A bucket is itself a stream, so a durable consumer
sees every record's latest value and publishes whatever that value implies. Each of those
subjects takes one message only. Whatever dies between the write and its consequences, they
follow, and they follow once.
"""

import contextlib

from nats.aio.msg import Msg

from gridwright.runtime.contract import CANCELLED, ENDED, QUEUED, VERIFYING
from gridwright.runtime.state import layout
from gridwright.runtime.state.bus import Bus
from gridwright.runtime.state.jobs import describe
from gridwright.runtime.state.queues import Queue, Reply, work_subject
from gridwright.runtime.state.records import FORMAT_VERSION
from gridwright.v1.events_pb2 import Event
from gridwright.v1.jobs_pb2 import Job
from gridwright.v1.storage_pb2 import JobRecord, PluginRecord

JOB_CHANGES = Queue(f"KV_{layout.JOBS}", {"relay": f"$KV.{layout.JOBS}.>"})
PLUGIN_CHANGES = Queue(f"KV_{layout.PLUGINS}", {"relay": f"$KV.{layout.PLUGINS}.>"})


class Relay:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def on_job(self, message: Msg) -> Reply:
        await self.announce(JobRecord.FromString(message.data))
        return Reply.DONE

    async def on_plugin(self, message: Msg) -> Reply:
        for change in PluginRecord.FromString(message.data).changes:
            event = Event(
                format_version=FORMAT_VERSION, type=change.type, time=change.time, plugin=change
            )
            about = f"{change.problem}.plugin-{change.name}-{change.number}"
            subject = f"gridwright.events.{about}.{change.type}"
            await self._bus.publish_once(subject, event.SerializeToString())
        return Reply.DONE

    async def announce(self, record: JobRecord) -> None:
        """Publish what this state of a job implies, unless it has been published."""
        job = describe(record)
        if job.state == QUEUED:
            await self._bus.publish_once(*self._event(job, QUEUED))
            await self._bus.publish_once(work_subject(record), b"")
        elif job.state == VERIFYING:
            await self._bus.publish_once(*self._event(job, "solved"))
        elif job.state in ENDED:
            await self._bus.publish_once(*self._event(job, job.state))
            if job.state == CANCELLED and not job.attempts:
                await self._bus.purge(layout.WORK, work_subject(record))

    async def forget_solved(self, job: Job) -> None:
        """Make room for another "solved" event, since the last outcome was turned down."""
        await self._bus.purge(layout.EVENTS, event_subject(job, "solved"))

    async def report(self, job: Job, event_type: str) -> None:
        """Publish a passing event. It is only news, so an outage may lose it."""
        with contextlib.suppress(Exception):
            await self._bus.jetstream.publish(*self._event(job, event_type))

    def _event(self, job: Job, event_type: str) -> tuple[str, bytes]:
        event = Event(format_version=FORMAT_VERSION, type=event_type, job=job)
        self._bus.clock.stamp(event.time)
        return event_subject(job, event_type), event.SerializeToString()


def events_of(job: Job) -> str:
    """The subjects of all of a job's events."""
    return event_subject(job, "*")


def event_subject(job: Job, event_type: str) -> str:
    return f"gridwright.events.{job.problem}.{job.id}.{event_type}"
