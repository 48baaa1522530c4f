"""A deposed leader answers reads with what it last knew. Nothing may rest on such an answer."""

import asyncio
import contextlib
from types import SimpleNamespace

import pytest
from nats.js.errors import NotFoundError

from gridwright.runtime.config import Limits
from gridwright.runtime.errors import NotFound
from gridwright.runtime.state.job_index import in_state
from gridwright.runtime.state.queues import Reply
from gridwright.runtime.state.relay import event_subject
from gridwright.runtime.state.sharing import SharedReads
from gridwright.simulation.verifier import Verifier
from gridwright.v1.instances_pb2 import Reading
from gridwright.v1.jobs_pb2 import Job
from gridwright.v1.storage_pb2 import JobRecord
from tests.support.services import System, with_state


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with System(tmp_path_factory.mktemp("cluster"), nodes=3, services=()) as system:
        yield system


@contextlib.contextmanager
def answering(state, message=None, times=3):
    """The next reads get this message, or "not found". Writes reach the true leader."""
    jetstream, answers = state.bus.jetstream, [message] * times
    read = jetstream.get_msg

    async def stale(*arguments, **options):
        if not answers:
            return await read(*arguments, **options)
        if (answer := answers.pop()) is None:
            raise NotFoundError(code=404, err_code=10037)
        return answer

    jetstream.get_msg = stale
    try:
        yield
    finally:
        jetstream.get_msg = read


async def new_job(state):
    """A queued job's id, and its record as a node would give it now."""
    records, job_id = state.jobs.records, await state.jobs.reserve_id("", "")
    await records.create(job_id, JobRecord(job=Job(id=job_id, state="queued")))
    return job_id, await state.bus.latest(records.stream, records.prefix + job_id)


def move(before, after):
    def change(record):
        is_due = record.job.state == before
        if is_due:
            record.job.state = after
        return is_due

    return change


def test_a_job_is_never_missing_or_in_an_earlier_state(cluster):
    async def check(state):
        jobs, (job_id, queued) = state.jobs, await new_job(state)
        with answering(state):
            assert (await jobs.get(job_id)).job.state == "queued"
        with answering(state):
            assert (await jobs.update(job_id, move("queued", "running")))[1]
        with answering(state, queued):
            assert (await jobs.get(job_id)).job.state == "running"
        with answering(state, queued):
            assert (await jobs.update(job_id, move("running", "verifying")))[1]
        with answering(state):
            assert job_id in await jobs.index.find(in_state("verifying"))
        assert "probe" not in await jobs.records.keys()
        with pytest.raises(NotFound):
            await jobs.get("0" * 22)

    with_state(cluster.nats, check)


def test_a_write_that_a_deposed_leader_refused_counts_once_if_it_landed(cluster):
    async def check(state):
        job_id, _ = await new_job(state)
        write = state.bus.publish_if

        async def land_and_refuse(*arguments):
            await write(*arguments)

        def count(record):
            record.job.attempts += 1
            return True

        state.bus.publish_if = land_and_refuse
        record, changed = await state.jobs.update(job_id, count)
        return record.job.attempts, changed

    assert with_state(cluster.nats, check) == (1, True)


def test_a_watch_never_goes_back(cluster):
    async def check(state):
        job_id, queued = await new_job(state)
        await state.jobs.update(job_id, move("queued", "running"))
        async with contextlib.aclosing(state.jobs.changes(job_id)) as changes:
            assert (await anext(changes)).job.state == "running"
            await state.jobs.update(job_id, move("running", "failed"))
            with answering(state, queued):
                assert (await anext(changes)).job.state == "failed"

    with_state(cluster.nats, check)


def test_an_object_is_neither_gone_nor_old_because_one_node_lacks_it(cluster):
    async def check(state):
        blob = await state.blobs.put(b"plan", inline=False)
        with answering(state):
            assert await state.blobs.age_seconds(blob.object) == 0
            assert await state.blobs.read(blob.object) == b"plan"
        await state.blobs.delete(blob)
        with pytest.raises(NotFound):
            await state.blobs.read(blob.object)

    with_state(cluster.nats, check)


def test_a_name_that_has_moved_is_neither_followed_back_nor_deleted(cluster):
    async def check(state):
        instances = state.instances
        old = await instances.add("expansion", b"old", "grid", {})
        (key,) = await instances.names.keys()
        earlier = await state.bus.latest(instances.names.stream, instances.names.prefix + key)
        new = await instances.add("expansion", b"new", "grid", {})
        with answering(state, earlier):
            assert (await instances.get("grid")).info.id == new.info.id
        with answering(state, earlier):
            await instances.forget(old.info)
        assert (await instances.get("grid")).info.id == new.info.id

    with_state(cluster.nats, check)


def test_an_instance_has_its_latest_reading_and_stays_deleted(cluster):
    async def check(state):
        instances, records = state.instances, state.instances.records
        stored = (await instances.add("expansion", b"tables", "", {})).info
        unread = await state.bus.latest(records.stream, records.prefix + stored.id)
        reading = Reading(warnings=[{"message": "in kW?"}], details={"decimal": "comma"})
        await instances.add("expansion", b"tables", "", {}, reading)
        with answering(state, unread):
            info = (await instances.get(stored.id)).info
        assert (info.details, list(info.warnings)) == (reading.details, list(reading.warnings))
        await instances.forget(info)
        with answering(state, unread), pytest.raises(NotFound):
            await instances.get(stored.id)

    with_state(cluster.nats, check)


def test_a_verifier_takes_the_latest_outcome(cluster):
    async def check(state):
        records, (job_id, _) = state.jobs.records, await new_job(state)
        job = Job(id=job_id, state="verifying")
        await records.put(job_id, JobRecord(job=job, outcome={"object": "turned-down"}))
        earlier = await state.bus.latest(records.stream, records.prefix + job_id)
        await records.put(job_id, JobRecord(job=job, outcome={"object": "solved-again"}))
        leases = SimpleNamespace(holding=contextlib.nullcontext)
        verifier = Verifier(state, Limits(), None, leases, asyncio.Event())
        message = SimpleNamespace(
            subject=event_subject(job, "solved"), metadata=SimpleNamespace(num_delivered=1)
        )
        with answering(state, earlier, times=1):
            reply = await verifier.on_solved(message)
        # Neither object exists, so whichever outcome is verified fails.
        return reply, (await state.jobs.get(job_id)).job.state

    assert with_state(cluster.nats, check) == (Reply.DONE, "failed")


def test_callers_share_a_read_only_if_it_began_after_they_asked():
    begun = []

    async def read(key):
        begun.append(key)
        number = len(begun)
        await asyncio.sleep(0.01)
        return number

    async def ask():
        shared = SharedReads(read)
        first = asyncio.create_task(shared.read())
        while not begun:
            await asyncio.sleep(0)
        return await asyncio.gather(first, *(shared.read() for _ in range(3)))

    assert asyncio.run(ask()) == [1, 2, 2, 2]
