"""An accepted job ends exactly once, whatever dies and when."""

import asyncio
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridwright.client import Client, ServiceError
from gridwright.runtime.errors import NotNow
from gridwright.v1.runner_pb2 import Outcome
from gridwright.v1.storage_pb2 import JobRecord, KeyRecord
from tests.support.commands import until
from tests.support.services import System, await_plan, endings, install, metric, play, with_state


@pytest.fixture(scope="module")
def system(tmp_path_factory, puppet_file):
    options = "--lease-seconds 2 --drain-seconds 0.2 --max-attempts 2 --max-queue 3 --slots 1"
    with System(tmp_path_factory.mktemp("system"), *options.split()) as system:
        install(system.client, puppet_file)
        yield system


@pytest.fixture
def worker(system):
    return system.service("heuristic")


@pytest.mark.slow
def test_a_retried_job_starts_from_its_saved_plan(system, worker, tmp_path):
    client, gate = system.client, tmp_path / "gate"
    job_id = play(client, "dear,gate", gate=gate, time_limit=500)
    await_plan(client, job_id)
    worker.stop()
    gate.touch()
    worker.start()
    assert client.jobs.wait(job_id).attempts == 2
    assert client.jobs.result(job_id).result.details["started_from"] == 200
    assert endings(system, job_id) == ["succeeded"]
    assert metric(worker.metrics, "gridwright_job_retries_total") == 1


@pytest.mark.slow
def test_a_job_that_keeps_losing_its_worker_fails_with_its_plan(system, worker):
    client = system.client
    job_id = play(client, "dear,gate", time_limit=500)
    await_plan(client, job_id)
    for attempt in (1, 2):
        until(lambda attempt=attempt: client.jobs.get(job_id).attempts == attempt)
        worker.stop()
        worker.start()
    job = client.jobs.wait(job_id)
    assert (job.state, job.error) == ("failed", "its worker vanished on 2 attempts")
    assert client.jobs.result(job_id).result.objective == 200


@pytest.mark.slow
def test_a_job_that_is_given_back_waits_in_the_queue_and_keeps_its_time(system, worker):
    client, instances = system.client, system.service("instances")
    job_id = play(client, "print,dear,bound:90,gate", time_limit=500)
    await_plan(client, job_id)
    used = [0.0]
    for attempt in (1, 2):
        until(lambda attempt=attempt: client.jobs.logs(job_id).count("hello") == attempt)
        assert worker.stop(signal.SIGTERM) == 0
        job = client.jobs.get(job_id)
        assert job.state == "queued"
        assert metric(instances.metrics, "gridwright_queue_depth", kind="heuristic") == 1
        used.append(job.progress.seconds)
        if attempt == 2:  # As if it had run for all but a moment of its time.
            with_state(system.nats, lambda state: state.jobs.update(job_id, almost_used_up))
        worker.start()
    assert used[2] > used[1] > 0
    assert client.jobs.wait(job_id, timeout=200).state == "succeeded"
    result = client.jobs.result(job_id).result
    assert (result.stop_reason, result.time_limit, result.objective) == ("time_limit", 500, 200)
    assert result.solve_seconds >= 500


def almost_used_up(record):
    outcome = Outcome.FromString(record.outcome.inline)
    outcome.seconds = 499.5
    record.outcome.inline = outcome.SerializeToString()
    return True


def test_a_record_alone_brings_its_queue_message_and_its_events(system):
    """As if services had died between a record and its message, and an outcome and its event."""
    model = system.client.jobs.wait(play(system.client, "best")).id
    ids = {"queued": "1" * 22, "failed": "2" * 22}

    async def write_records(state):
        record = await state.jobs.get(model)
        for record.job.state, record.job.id in ids.items():
            await state.jobs.records.create(record.job.id, record)

    with_state(system.nats, write_records)
    assert endings(system, ids["queued"]) == ["succeeded"]
    assert endings(system, ids["failed"]) == ["failed"]


@pytest.mark.slow
def test_a_watch_a_key_and_a_running_job_outlast_a_restart_of_nats(system, tmp_path):
    client, gate = system.client, tmp_path / "gate"
    finished = client.jobs.wait(play(client, "best", key="once")).id
    job_id = play(client, "dear,gate,best", gate=gate, time_limit=500)

    def restart_once_it_has_a_plan(job):
        if job.progress.objective and not gate.exists():
            for process in (system.nodes[0], system.service("instances")):
                process.stop()
            gate.touch()
            for process in (system.nodes[0], system.service("instances")):
                process.start()

    assert client.jobs.wait(job_id, restart_once_it_has_a_plan).progress.objective == 110
    assert play(client, "best", key="once") == finished
    assert endings(system, job_id) == endings(system, finished) == ["succeeded"]


def test_no_job_succeeds_until_the_simulation_service_has_verified_it(system):
    verifier = system.service("simulation")
    verifier.stop()
    job_id = play(system.client, "best")
    until(lambda: system.client.jobs.get(job_id).state == "verifying")
    verifier.start()
    assert system.client.jobs.wait(job_id).state == "succeeded"


@pytest.mark.slow
def test_a_full_queue_lets_in_not_one_job_more_however_many_submit(system, tmp_path):
    client, gate = system.client, tmp_path / "gate"
    addresses = [system.service(name).grpc for name in ("exact", "heuristic")] * 6

    def submit(address):
        instances = system.service("instances").grpc
        with Client(f"instances={instances},exact={address}") as own:
            try:
                return play(own, "gate,best", gate=gate, time_limit=500)
            except ServiceError as error:
                return error.code

    with ThreadPoolExecutor(len(addresses)) as pool:
        answers = list(pool.map(submit, addresses))
    accepted = [answer for answer in answers if answer != "RESOURCE_EXHAUSTED"]
    assert len(accepted) == 3
    gate.touch()
    assert {client.jobs.wait(job_id).state for job_id in accepted} == {"succeeded"}
    assert client.jobs.wait(play(client, "best")).state == "succeeded"


def test_a_write_that_times_out_but_lands_is_not_made_twice(system):
    async def update_through_a_timeout(state):
        publish_if, calls = state.bus.publish_if, []

        async def lose_the_answer(*arguments):
            state.bus.publish_if = publish_if
            await publish_if(*arguments)
            raise TimeoutError

        def change(record):
            calls.append(record.request)
            record.request += "x"
            return True

        state.bus.publish_if = lose_the_answer
        record, changed = await state.jobs.keys.update("timeout", change, create=True)
        return record.request, changed, calls

    assert with_state(system.nats, update_through_a_timeout) == ("x", True, [""])


def test_racing_writers_lose_no_update(system):
    def add_one(record):
        record.request += "x"
        return True

    async def race(state):
        keys = state.jobs.keys
        await asyncio.gather(*(keys.update("race", add_one, create=True) for _ in range(20)))
        return (await keys.get("race")).request

    assert with_state(system.nats, race) == "x" * 20


def test_a_record_too_large_or_too_new_is_refused_and_the_connection_lives(system):
    async def attempt(state):
        with pytest.raises(NotNow, match="limit"):
            await state.jobs.keys.create("large", KeyRecord(request="x" * (2**20 - 10)))
        with pytest.raises(NotNow, match="upgrade"):
            state.jobs.records.parse(JobRecord(format_version=2).SerializeToString())
        return await state.jobs.keys.get("large")

    assert with_state(system.nats, attempt) is None
