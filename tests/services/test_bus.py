"""Habits of NATS and its client that would lose, stall or hide a job."""

import asyncio

import pytest

from gridwright.runtime.errors import Unavailable
from gridwright.runtime.state import bus, layout, queues
from tests.support.services import System, with_state

QUEUE = queues.work_queue("exact")


@pytest.fixture
def system(tmp_path):
    with System(tmp_path, services=()) as system:
        yield system


async def stop_an_idle_consumer_then_take_a_message(state):
    taken = {"stopped": asyncio.Queue(), "running": asyncio.Queue()}

    def start(name):
        async def handle(message):
            taken[name].put_nowait(message)
            return queues.Reply.DONE

        consumer = queues.Consumer(state.bus, QUEUE, handle, slots=1, lease_seconds=3600)
        return asyncio.create_task(consumer.run(asyncio.Event()))

    stopped = start("stopped")
    await asyncio.sleep(0.3)
    stopped.cancel()
    await asyncio.wait([stopped])
    await state.bus.publish_once("gridwright.work.exact.normal.job", b"")
    running = start("running")
    message = await asyncio.wait_for(taken["running"].get(), 60)
    running.cancel()
    return message.metadata.num_delivered, taken["stopped"].qsize()


def test_a_stopped_consumer_leaves_no_pull_that_swallows_the_next_job(system):
    assert with_state(system.nats, stop_an_idle_consumer_then_take_a_message) == (1, 0)


def test_a_new_lease_reaches_a_queue_that_exists_and_deliveries_stay_unlimited(system):
    async def declare_twice(state):
        for lease_seconds in (30, 7):
            await queues.declare(state.bus, QUEUE, lease_seconds)
        lane = next(iter(QUEUE.lanes))
        return (await state.bus.jetstream.consumer_info(layout.WORK, lane)).config

    config = with_state(system.nats, declare_twice)
    assert (config.ack_wait, config.max_deliver, config.backoff) == (7, -1, None)


def test_an_empty_store_lists_nothing(system):
    async def listing(state):
        return await state.bus.subjects(state.jobs.records.stream, ">")

    assert with_state(system.nats, listing) == []


def test_the_first_connection_gives_up_though_later_ones_never_do(system, monkeypatch):
    async def attempts(state):
        return state.bus.client.options["max_reconnect_attempts"]

    assert with_state(system.nats, attempts) == -1
    system.nodes[0].stop()
    monkeypatch.setattr(bus, "_CONNECT_SECONDS", 0.3)
    with pytest.raises(Unavailable, match="cannot connect"):
        with_state(system.nats, attempts)
