"""Pauses longer than the lease, and a NATS server that is gone or has lost its store."""

import shutil
import signal
import time

import pytest

from gridwright.client import Client, ServiceError
from gridwright.runtime.contract import CALL_PATIENCE_SECONDS, STORE_IS_STUCK
from gridwright.runtime.state import backup, layout
from tests.support.alerts import assert_firing, snapshot
from tests.support.commands import until
from tests.support.services import (
    System,
    await_plan,
    endings,
    grpc_health,
    install,
    metric,
    play,
    readyz,
    with_state,
)

LEASE_SECONDS = 1.5

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def system(tmp_path_factory, puppet_file):
    """Each worker has free slots, which are handed a running job's message when its lease ends."""
    options = ("--lease-seconds", LEASE_SECONDS, "--slots", 3)
    services = ("instances", "simulation", "heuristic")
    with System(tmp_path_factory.mktemp("stalls"), *options, services=services) as system:
        install(system.client, puppet_file)
        yield system


def deliveries(system):
    """How many messages NATS has handed to the heuristic workers."""

    async def ask(state):
        return await state.bus.jetstream.consumer_info(layout.WORK, "heuristic-normal")

    return with_state(system.nats, ask).delivered.consumer_seq


def test_a_pause_of_nats_costs_no_attempt_and_one_of_a_worker_costs_one(system, tmp_path):
    client, gate, worker = system.client, tmp_path / "gate", system.service("heuristic")
    job_id = play(client, "dear,gate,best", gate=gate, time_limit=500)
    await_plan(client, job_id)
    with system.nodes[0].paused():
        time.sleep(LEASE_SECONDS + 0.5)
    successor = system.serve("heuristic", "--advertise", worker.grpc)
    assert client.jobs.get(job_id).attempts == 1
    assert STORE_IS_STUCK not in worker.log.read_text()

    with worker.paused():
        until(lambda: client.jobs.get(job_id).attempts == 2)
        before = deliveries(system)
    until(lambda: metric(worker.metrics, "gridwright_slots", state="busy") == 0)
    time.sleep(1.2)  # A nak from the displaced attempt would bring the message back in 1 s.
    assert deliveries(system) == before
    queued = with_state(system.nats, lambda state: state.bus.subjects(layout.WORK, ">"))
    assert queued == [f"gridwright.work.heuristic.normal.{job_id}"]
    gate.touch()
    job = client.jobs.wait(job_id)
    assert (job.state, job.attempts, job.progress.objective) == ("succeeded", 2, 110)
    assert client.jobs.result(job_id).result.details["started_from"] == 200
    assert endings(system, job_id) == ["succeeded"]

    # The two advertise one address, as replicas behind one name do.
    assert [entry.address for entry in client.services()].count(worker.grpc) == 2
    assert successor.stop(signal.SIGTERM) == 0
    assert [entry.address for entry in client.services()].count(worker.grpc) == 1


def test_without_nats_all_say_so_and_after_a_restore_jobs_flow_again(system, tmp_path):
    client, gate, file = system.client, tmp_path / "gate", tmp_path / "backup.zip"
    services = system.services[:3]
    addresses = [service.metrics for service in services]
    finished = client.jobs.wait(play(client, "best", labels={"kept": "yes"})).id
    running = play(client, "dear,gate,best", gate=gate, time_limit=500)
    await_plan(client, running)
    with_state(system.nats, lambda state: backup.back_up(state, file))
    client.jobs.wait(play(client, "best", labels={"kept": "yes"}))
    assert len(list(client.jobs.list(labels={"kept": "yes"}))) == 2
    well = snapshot(addresses[:2])

    with Client(system.server, retry_seconds=1) as impatient:
        impatient.jobs.get(finished)
        system.nodes[0].stop()
        until(lambda: all("no connection to NATS" in readyz(a) for a in addresses))
        until(lambda: {grpc_health(service.grpc) for service in services} == {"NOT_SERVING"})
        assert_firing(["GridwrightNatsDown"], well, snapshot(addresses[:2]), 1, tmp_path)
        began = time.monotonic()
        with pytest.raises(ServiceError, match="NATS is not available"):
            impatient.jobs.get(finished)
        assert time.monotonic() - began < 3 * CALL_PATIENCE_SECONDS  # It was once for each address.

    shutil.rmtree(system.folder / "node0")
    system.nodes[0].start()
    with_state(system.nats, lambda state: backup.restore(state, file))
    gate.touch()
    assert client.follow(running).result.objective == 110
    assert client.jobs.wait(play(client, "best")).state == "succeeded"
    assert endings(system, running) == endings(system, finished) == ["succeeded"]
    assert [job.id for job in client.jobs.list(labels={"kept": "yes"})] == [finished]
    until(lambda: all(readyz(address) == "200 OK" for address in addresses))
    # Only the service that puts the streams back counts the loss, and that may be any of them.
    everyone = snapshot([s.metrics for s in system.services if s.process.poll() is None])
    losses = {name: count for name, count in everyone.items() if "store_losses_total" in name}
    before, after = well | dict.fromkeys(losses, 0.0), snapshot(addresses[:2]) | losses
    assert_firing(["GridwrightStoreLost"], before, after, 1, tmp_path)
