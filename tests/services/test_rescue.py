"""Jobs that have lost their message, clocks that are wrong, and a service that is frozen."""

import asyncio
import time

import pytest

from gridwright import Client
from gridwright.runtime.state import clock, queues
from tests.support.alerts import assert_firing, snapshot
from tests.support.commands import until
from tests.support.services import System, endings, events, install, metric, play, with_state

OLDEST = "gridwright_oldest_unfinished_job_seconds"


@pytest.fixture(scope="module")
def system(tmp_path_factory, puppet_file):
    services = ("instances", "heuristic")
    with System(tmp_path_factory.mktemp("rescue"), "--slots", 1, services=services) as system:
        install(system.client, puppet_file)
        yield system


def swallow(system, queue):
    """Acknowledge one message with nothing done, as release 0.1.0 did after a stale read."""

    async def take_one(state):
        stopping = asyncio.Event()

        async def handle(message):
            stopping.set()
            return queues.Reply.DONE

        await queues.Consumer(state.bus, queue, handle, 1, 15).run(stopping)
        await state.bus.client.flush()

    with_state(system.nats, take_one)


@pytest.mark.slow
def test_jobs_whose_messages_were_acknowledged_still_end_once(system, tmp_path):
    client, gate, address = system.client, tmp_path / "gate", system.service("instances").metrics
    well = snapshot([address])
    verifying = play(client, "gate,best", gate=gate, time_limit=500)
    until(lambda: client.jobs.get(verifying).state == "running")
    queued = play(client, "best")
    swallow(system, queues.work_queue("heuristic"))
    assert metric(address, OLDEST, state="queued") > 0 == metric(address, OLDEST, state="verifying")
    stuck = {name: 7200 if OLDEST in name and "queued" in name else well[name] for name in well}
    assert_firing(["GridwrightJobOverdue"], well, stuck, 16, tmp_path)
    gate.touch()
    swallow(system, queues.SOLVED)
    verifier = system.serve("simulation")
    for job_id in (verifying, queued):
        assert client.follow(job_id, timeout=90).result.objective == 110
        assert endings(system, job_id) == ["succeeded"]
        assert len(events(system.nats, f"gridwright.events.*.{job_id}.solved")) == 1
    rescues = [metric(a, "gridwright_job_rescues_total") for a in (address, verifier.metrics)]
    assert rescues == [1, 1]
    assert metric(address, OLDEST) == 0


def test_a_client_leaves_a_frozen_service(system):
    frozen, job_id = system.service("instances"), play(system.client, "best")
    with Client(system.server) as connected, Client(system.server) as new:
        connected.jobs.get(job_id)
        with frozen.paused():
            assert connected.jobs.get(job_id).id == new.jobs.get(job_id).id == job_id


@pytest.mark.parametrize("error", [600, -600])
def test_a_job_takes_its_times_from_the_store(system, monkeypatch, error):
    class Wrong:
        @staticmethod
        def time():
            return time.time() + error

    async def now(state):
        return state.bus.clock.now(), int((await state.jobs.reserve_id("", ""))[:14], 16) / 1e6

    monkeypatch.setattr(clock, "time", Wrong)
    assert with_state(system.nats, now) == pytest.approx([time.time()] * 2, abs=60)
