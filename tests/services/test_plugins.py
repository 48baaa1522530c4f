"""Swapping algorithms in a running system."""

import threading

import pytest

from gridwright import Client, InputError
from gridwright.client import ServiceError
from tests.support.commands import until
from tests.support.kernels import another_machines_cache
from tests.support.puppet import write_puppet
from tests.support.services import System, await_plan, events, install, metric, play


def version_of(client, algorithm):
    result = client.follow(play(client, "best", algorithm)).result
    assert result.details["ran"] == result.algorithm_version
    return result.algorithm_version


def first_version(client, name):
    """The installed version of an algorithm, or else the one that the tests begin with."""
    known = [entry.algorithm for entry in client.plugins.list("expansion")]
    return next((info.version for info in known if info.name == name), "1.0.0")


@pytest.mark.slow
def test_versions_are_swapped_under_a_stream_of_jobs_on_two_workers(tmp_path):
    services = ("instances", "simulation", "heuristic")
    with System(tmp_path, "--slots", 1, services=services) as system:
        client, gate = system.client, tmp_path / "gate"
        install(client, write_puppet(tmp_path))
        held = play(client, "best,gate", gate=gate, time_limit=500)
        await_plan(client, held)
        # It starts after the plugin was added, and shares no plugin files with the first worker.
        elsewhere = another_machines_cache(tmp_path / "elsewhere")
        late = system.serve("heuristic", GRIDWRIGHT_CACHE_DIR=elsewhere)
        stream, done = [], threading.Event()

        def keep_submitting():
            while not done.is_set():
                stream.append(client.jobs.wait(play(client, "best")))

        thread = threading.Thread(target=keep_submitting)
        thread.start()
        try:
            (added,) = client.plugins.add(write_puppet(tmp_path, version="2.0.0"))
            assert version_of(client, "puppet") == "1.0.0"
            client.plugins.activate("expansion", "puppet", "2.0.0")
            assert version_of(client, "puppet") == "2.0.0"
            gate.touch()
            assert client.follow(held).result.details["ran"] == "1.0.0"
            until(lambda: any(job.plugin_hash == added.plugin_hash for job in stream))
            client.plugins.rollback("expansion", "puppet")
            assert version_of(client, "puppet") == "1.0.0"
        finally:
            done.set()
            thread.join()
        assert {job.state for job in stream} == {"succeeded"}
        assert all(service.process.poll() is None for service in system.services)
        for version in ("1.0.0", "2.0.0"):
            assert metric(late.metrics, "gridwright_solve_seconds_count", version=version)
            counted = metric(
                system.service("simulation").metrics, "gridwright_jobs_total", version=version
            )
            assert counted >= sum(job.algorithm_version == version for job in stream)

        for process in (*system.services, *system.nodes):
            process.stop()
            process.start()
        assert version_of(client, "puppet") == "1.0.0"
        assert version_of(client, "puppet@2.0.0") == "2.0.0"


@pytest.mark.slow
def test_a_canary_takes_its_share_and_each_change_is_an_event(stack, tmp_path):
    client = stack.client
    client.plugins.add(write_puppet(tmp_path, "bird"))
    with pytest.raises(InputError, match="no active version"):
        play(client, "best", "bird")
    client.plugins.activate("expansion", "bird", "1.0.0")
    client.plugins.add(write_puppet(tmp_path, "bird", "2.0.0"))
    shares = client.plugins.activate("expansion", "bird", "2.0.0", share=25)
    assert [version.share for version in shares] == [75, 25]
    # With both slots taken, no job starts a process only to have it killed.
    gate = tmp_path / "gate"
    blockers = [play(client, "gate", gate=gate, time_limit=500) for _ in range(2)]
    jobs = [client.jobs.cancel(play(client, "best", "bird")) for _ in range(80)]
    gate.touch()
    assert {client.jobs.wait(job_id).state for job_id in blockers} == {"succeeded"}
    assert 2 <= sum(job.algorithm_version == "2.0.0" for job in jobs) <= 44
    assert stack.metric("gridwright_plugin_info", algorithm="bird", role="canary") == 1
    assert [version.share for version in client.plugins.rollback("expansion", "bird")] == [100, 0]
    with pytest.raises(ServiceError, match="no earlier version"):
        client.plugins.rollback("expansion", "bird")
    until(lambda: events(stack.nats, "gridwright.events.expansion.plugin-bird-5.*"))
    changes = [event.plugin for event in events(stack.nats) if event.plugin.name == "bird"]
    assert [(change.type, change.version, change.share, change.actor) for change in changes] == [
        ("added", "1.0.0", 0, "admin"),
        ("activated", "1.0.0", 100, "admin"),
        ("added", "2.0.0", 0, "admin"),
        ("activated", "2.0.0", 25, "admin"),
        ("rolled_back", "1.0.0", 100, "admin"),
    ]


def test_auto_itself_is_swapped_and_restored(stack, tmp_path):
    install(stack.client, write_puppet(tmp_path, "auto", "9.0+local"), "auto", "9.0+local")
    try:
        assert version_of(stack.client, None) == "9.0+local"
    finally:
        stack.client.plugins.rollback("expansion", "auto")
    result = stack.client.solve("expansion", "example:garver").result
    assert result.algorithm_version == first_version(stack.client, "auto")
    assert (result.plugin_hash, result.objective) == ("", 110)


@pytest.mark.parametrize(
    ("name", "steps", "reason"),
    [
        ("broken", "raise", "the puppet tripped"),
        ("broken", "bound:1", "offered no plan"),
        ("puppet", "print,empty", "versions are immutable"),
        ("auto", "empty", "versions are immutable"),
    ],
)
def test_a_refused_plugin_changes_nothing(stack, tmp_path, name, steps, reason):
    before = list(stack.client.plugins.list())
    file = write_puppet(tmp_path, name, first_version(stack.client, name))
    file.write_text(file.read_text().replace('str = "empty"', f'str = "{steps}"'))
    with pytest.raises(InputError, match=reason):
        stack.client.plugins.add(file)
    assert list(stack.client.plugins.list()) == before


def test_adding_the_same_plugin_again_is_harmless(stack, puppet_file):
    before = list(stack.client.plugins.list())
    assert [info.name for info in stack.client.plugins.add(puppet_file)] == ["puppet"]
    assert list(stack.client.plugins.list()) == before


@pytest.mark.parametrize("token", [None, "wrong"])
def test_the_admin_calls_refuse_a_missing_or_wrong_token(stack, puppet_file, token):
    with Client(stack.server, token=token) as client:
        for call in (
            lambda: client.plugins.add(puppet_file),
            lambda: client.plugins.activate("expansion", "puppet", "1.0.0"),
            lambda: client.plugins.rollback("expansion", "puppet"),
        ):
            with pytest.raises(ServiceError, match="UNAUTHENTICATED"):
                call()


def test_a_plugin_sees_no_token_or_credential(stack):
    seen = str(stack.client.follow(play(stack.client, "environment")).result.details)
    assert "PATH" in seen
    assert stack.token not in seen
    assert stack.nats.split(":")[2].partition("@")[0] not in seen
