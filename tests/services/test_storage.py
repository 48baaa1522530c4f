"""A disk that takes no more, and NATS servers and accounts with limits."""

import os
import resource
import sys

import pytest

from gridwright import InputError
from gridwright.client import ServiceError
from gridwright.runtime.errors import StoreFull
from gridwright.runtime.state import expiry, layout
from gridwright.runtime.state.credentials import logins
from gridwright.v1.jobs_pb2 import Job
from gridwright.v1.storage_pb2 import JobRecord, KeyRecord
from tests.support.alerts import assert_firing, snapshot
from tests.support.commands import until
from tests.support.services import (
    System,
    Up,
    await_plan,
    grpc_health,
    install,
    lone_nats,
    play,
    readyz,
    with_state,
)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit another process's files")
def test_up_shows_a_write_error_and_recovers_from_it(tmp_path, puppet_file):
    """The limit lets the small stream of the directory go on, and stops that of the jobs."""
    with Up(tmp_path) as up:
        client, gate, nats = up.client, tmp_path / "gate", up.endpoints["nats_pid"]
        addresses = [service["metrics"] for service in up.endpoints["services"]]
        install(client, puppet_file)
        labels = {f"ballast{number}": "x" * 200 for number in range(20)}
        for _ in range(4):
            client.jobs.wait(play(client, "best", labels=labels))
        job_id = play(client, "dear,gate,best", gate=gate, time_limit=500)
        await_plan(client, job_id)
        scraped = addresses[:2]  # A solver's first scrape would load every algorithm.
        well = snapshot(scraped)
        with up.up.paused():  # Or it might mend the fault before the test has seen it.
            resource.prlimit(nats, resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
            gate.touch()
            until(lambda: all("NATS cannot store anything" in readyz(a) for a in addresses))
            until(lambda: grpc_health(up.server) == "NOT_SERVING")
            assert_firing(["GridwrightCannotWrite"], well, snapshot(scraped), 1, tmp_path)
        job = client.jobs.wait(job_id)
        assert (job.state, job.attempts, job.progress.objective) == ("succeeded", 1, 110)
        assert up.endpoints["nats_pid"] != nats
        until(lambda: all(readyz(address) == "200 OK" for address in addresses))


def test_a_server_at_its_limit_is_named_at_once(tmp_path):
    async def fill(state):
        with pytest.raises(StoreFull, match="max_file_store"):
            for _ in range(1000):
                await state.bus.jetstream.publish(
                    "$KV.gridwright_keys.k" + os.urandom(8).hex(), b"x" * 900
                )

    with System(
        tmp_path, store_settings="max_file_store: 200000", services=["instances"]
    ) as system:
        addresses = [system.service("instances").metrics]
        well = snapshot(addresses)
        with_state(system.nats, fill)
        with pytest.raises(ServiceError, match=r"RESOURCE_EXHAUSTED: NATS cannot store.*max_file"):
            system.client.instances.add("expansion", "example:south-brazil")
        assert "max_file_store" in readyz(addresses[0])
        alerts = ["GridwrightCannotWrite", "GridwrightStorageFull"]
        assert_firing(alerts, well, snapshot(addresses), 1, tmp_path)


def test_expiry_frees_a_full_store(tmp_path):
    async def fill_and_expire(state):
        with pytest.raises(StoreFull):
            for number in range(100):
                job = Job(id=f"{number:022x}", state="succeeded", problem="expansion")
                plan = await state.blobs.put(os.urandom(30_000))
                await state.jobs.records.create(job.id, JobRecord(job=job, plan=plan))
        with pytest.raises(StoreFull):
            for _ in range(1000):
                await state.jobs.keys.put(os.urandom(8).hex(), KeyRecord(request="x" * 100))
        assert await expiry.sweep(state, keep_seconds=0) == number > 0
        assert (await state.blobs.put(os.urandom(100_000))).object

    with System(tmp_path, store_settings="max_file_store: 300000", services=()) as system:
        with_state(system.nats, fill_and_expire)


def account(limits):
    jetstream = f"jetstream {{ max_bytes_required: true, {limits} }}"
    return f'accounts {{ A {{ {jetstream}, users: [{{user: u, password: "p"}}] }} }}'


async def sizes(state):
    return [(await state.bus.stream_info(name))["config"]["max_bytes"] for name in layout.SHARES]


def test_an_account_that_demands_limits_gets_them(tmp_path):
    with lone_nats(tmp_path, account("max_file: 100M")) as address:
        found = with_state(f"nats://u:p@{address}", sizes)
    assert min(found) > 0
    assert sum(found) == pytest.approx(90e6, rel=1e-4)


def test_an_account_that_demands_limits_but_has_none_asks_for_the_option(tmp_path):
    with lone_nats(tmp_path, account("")) as address:
        with pytest.raises(InputError, match=r"max_bytes_required.*--nats-storage-mb"):
            with_state(f"nats://u:p@{address}", sizes)
        found = with_state(f"nats://u:p@{address}", sizes, storage_mb=64)
    assert sum(found) == pytest.approx(64 * 2**20, rel=1e-4)


@pytest.mark.parametrize(
    ("password", "written"),
    [("a/b@c,d#e?", "a/b@c,d#e?"), ("a/b@c", "a%2Fb%40c"), ("50%25", "50%25")],
)
def test_a_password_may_be_written_as_it_is_or_encoded(tmp_path, password, written):
    with lone_nats(tmp_path, f'authorization {{ user: u, password: "{password}" }}') as address:
        urls = ",".join([f"nats://u:{written}@{address}"] * 2)
        assert with_state(urls, sizes) == [-1] * len(layout.SHARES)
    assert {login.hosts for login in logins(urls)} == {(address, address)}
