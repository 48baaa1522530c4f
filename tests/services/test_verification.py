"""An evaluator that crashes, hangs or takes all memory harms no other job."""

import signal
from pathlib import Path

import psutil
import pytest

from gridwright.client import ServiceError
from gridwright.v1.expansion_pb2 import ExpansionPlan
from tests.support.commands import is_running, until
from tests.support.services import System, install, play

FAULTY = Path(__file__).parents[1] / "support" / "faulty_evaluator"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def system(tmp_path_factory, puppet_file):
    options = ("--slots", 1, "--memory-mb", 600, "--drain-seconds", 0, "--max-attempts", 1)
    services = ("instances", "simulation", "heuristic")
    folder = tmp_path_factory.mktemp("verification")
    with System(folder, *options, services=services, PYTHONPATH=FAULTY) as system:
        install(system.client, puppet_file)
        yield system


def doomed(client, fault):
    return play(client, "best", settings={"cost_unit": fault})


def test_a_crash_fails_its_own_job_only_and_another_can_start_from_its_plan(system):
    client, pid = system.client, system.service("simulation").process.pid
    crashed, healthy = doomed(client, "crash"), play(client, "dear")
    assert client.follow(healthy).result.objective == 200
    job = client.jobs.wait(crashed)
    assert job.state == "failed"
    assert "the evaluator's process died: signal 11" in job.error
    assert job.error in client.jobs.logs(crashed)
    assert client.jobs.result(crashed).plan is None
    assert client.follow(play(client, "empty", start=crashed)).result.objective == 110
    with pytest.raises(ServiceError, match="the limit is 600 MB"):
        client.evaluate(
            "expansion", "example:garver", ExpansionPlan(), settings={"cost_unit": "eat"}
        )
    assert is_running(psutil.Process(pid))


def test_hangs_block_no_job_and_end_with_a_cancel_the_service_or_the_limit(system):
    client, verifier = system.client, system.service("simulation")
    hung = [doomed(client, "hang") for _ in range(3)]
    until(lambda: client.jobs.get(hung[1]).state == "verifying")
    for job_id in hung[:2]:
        client.jobs.cancel(job_id)
    until(lambda: verifier.log.read_text().count("the evaluator hangs") == 3)
    assert client.jobs.wait(play(client, "best")).state == "succeeded"
    assert {client.jobs.wait(job_id).state for job_id in hung[:2]} == {"cancelled"}
    children = psutil.Process(verifier.process.pid).children(recursive=True)
    assert verifier.stop(signal.SIGTERM) == 0
    assert not any(map(is_running, children))
    assert client.jobs.get(hung[2]).state == "verifying"
    verifier.command += ["--verify-seconds", "1"]
    verifier.start()
    # With one attempt allowed, this also shows that a drain is no lost attempt.
    assert "the evaluator took more than 1 s" in client.jobs.wait(hung[2]).error
