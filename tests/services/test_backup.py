"""Backup, restore and expiry."""

import asyncio
import zipfile

import pytest

from gridwright import InputError
from gridwright.runtime.state import backup, expiry
from gridwright.v1.jobs_pb2 import Job
from gridwright.v1.storage_pb2 import JobRecord
from tests.support.commands import run, until
from tests.support.kernels import another_machines_cache
from tests.support.services import System, await_plan, events, install, play, with_state


@pytest.mark.slow
def test_a_backup_carries_all_state_to_another_server(tmp_path, puppet_file):
    file, gate = tmp_path / "backup.zip", tmp_path / "gate"
    with System(
        tmp_path / "old", "--slots", 1, services=("instances", "simulation", "heuristic")
    ) as old:
        client = old.client
        install(client, puppet_file)
        client.instances.add("expansion", "example:garver", name="garver", labels={"year": "2027"})
        finished = client.jobs.wait(play(client, "best", key="once")).id
        result = client.jobs.result(finished).result
        running = play(client, "dear,gate", gate=gate, time_limit=500)
        queued = play(client, "best")
        await_plan(client, running)
        history = events(old.nats)
        run("backup", "--nats", old.nats, "--out", file)
        assert "already holds" in run("restore", file, "--nats", old.nats, expect=2).stderr
    assert file.stat().st_mode & 0o077 == 0
    gate.touch()

    cache = {"GRIDWRIGHT_CACHE_DIR": another_machines_cache(tmp_path / "cache")}
    with System(
        tmp_path / "new", "--slots", 1, services=("instances", "simulation", "heuristic"), **cache
    ) as new:
        client = new.client
        run("restore", file, "--nats", new.nats)
        assert client.instances.get("garver").labels == {"year": "2027"}
        assert client.jobs.result(finished).result == result
        assert play(client, "best", key="once") == finished
        assert client.follow(running).result.details["started_from"] == 200
        assert client.follow(queued).result.objective == 110
        assert events(new.nats)[: len(history)] == history
        assert len(events(new.nats, f"gridwright.events.*.{finished}.succeeded")) == 1

        file.write_bytes(file.read_bytes()[:-30])
        assert "not a readable" in run("restore", file, "--nats", new.nats, expect=2).stderr


@pytest.mark.slow
def test_old_jobs_expire_with_all_that_only_they_needed(tmp_path, puppet_file):
    keep = ("--keep-jobs-days", 3 / 86_400)
    with System(tmp_path, *keep, services=("instances", "simulation", "heuristic")) as system:
        client = system.client
        install(client, puppet_file)
        running = play(client, "dear,gate", time_limit=500)
        doomed = client.instances.add("expansion", "example:three-bus").id
        old = client.submit("expansion", doomed, algorithm="puppet", key="reusable").id
        client.instances.delete(doomed)
        until(lambda: [job.id for job in client.jobs.list()] == [running])
        with pytest.raises(InputError, match="may have expired"):
            client.jobs.get(old)
        assert not events(system.nats, f"gridwright.events.*.{old}.*")
        assert with_state(system.nats, lambda state: expiry.sweep(state, 0)) == 0
        until(lambda: len(with_state(system.nats, lambda state: state.blobs.names())) == 2)
        assert play(client, "best", key="reusable") != old


def test_a_job_that_replaces_its_saved_plan_during_a_backup_has_one_in_it(tmp_path):
    file, job_id = tmp_path / "backup.zip", "1" * 22

    async def improve_during_a_backup(state):
        first, second = [await state.blobs.put(letter * 20_000) for letter in (b"a", b"b")]
        record = JobRecord(job=Job(id=job_id, state="running"), outcome=first)
        await state.jobs.records.create(job_id, record)
        read = state.blobs.read

        async def improve_then_read(name):
            record.outcome.CopyFrom(second)
            await state.jobs.records.put(job_id, record)
            await state.blobs.delete(first)
            return await read(name)

        state.blobs.read = improve_then_read
        await backup.back_up(state, file)

    with System(tmp_path, services=()) as system:
        with_state(system.nats, improve_during_a_backup)
    with zipfile.ZipFile(file) as archive:
        saved = JobRecord.FromString(archive.read(f"records/gridwright_jobs/{job_id}")).outcome
        assert archive.read(f"objects/{saved.object}") == b"b" * 20_000


def test_a_job_submitted_during_a_sweep_keeps_its_deleted_instance(tmp_path, monkeypatch):
    monkeypatch.setattr(expiry, "_ORPHAN_SECONDS", 0.0)

    async def submit_during_a_sweep(state):
        used, unused = [await state.instances.add("p", data, "", {}) for data in (b"a", b"b")]
        for record in (used, unused):
            await state.instances.forget(record.info)
        names, has_scanned = state.blobs.names, asyncio.Event()

        async def note_then_name():
            has_scanned.set()
            return await names()

        state.blobs.names = note_then_name
        sweeping = asyncio.create_task(expiry.sweep(state, 0))
        await has_scanned.wait()
        await state.jobs.records.create("1" * 22, JobRecord(instance=used.content))
        await sweeping
        return await names(), used.content.object

    with System(tmp_path, services=()) as system:
        left, needed = with_state(system.nats, submit_during_a_sweep)
    assert left == [needed]
