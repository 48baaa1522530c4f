"""Changes, labels, warnings and logs of jobs, and what else a console asks of the services."""

import json
import shutil

import grpc
import pytest

import gridwright
from gridwright import InputError, problems
from gridwright.client import ServiceError, job_to_json
from gridwright.runtime.contract import SERVICES
from gridwright.runtime.outcomes import MAX_LOG_BYTES
from gridwright.v1.jobs_pb2 import JobRequest
from gridwright.v1.simulation_pb2 import EvaluateRequest, SimulateRequest
from gridwright.v1.simulation_pb2_grpc import SimulationServiceStub
from tests.support.alerts import assert_firing, snapshot
from tests.support.commands import run, until
from tests.support.puppet import write_puppet
from tests.support.services import await_plan, install, play
from tests.whatif.test_unheeded import PEAK

CHANGES = {
    "settings": {"redispatch": True},
    "edits": ["circuits.cost*=2"],
    "pins": ["circuit=4-6,max=0"],
}


def test_edits_and_pins_reach_the_worker_the_verifier_and_the_result(stack):
    client = stack.client
    stored = client.instances.add("expansion", "example:garver", name="what-if")
    job = client.submit("expansion", "what-if", labels={"board": "may", "n": 1}, **CHANGES)
    solution = client.follow(job.id)
    assert (solution.result.status, solution.run_id) == ("optimal", job.id)
    assert solution.result.objective > 2 * 110
    assert (solution.result.edits, solution.result.pins) == (CHANGES["edits"], CHANGES["pins"])
    assert "4-6" not in [row[0] for row in solution.plan_rows().rows]
    here = gridwright.evaluate("expansion", "example:garver", solution, **CHANGES).result
    there = client.evaluate("expansion", stored, solution, **CHANGES).result
    assert here.objective == there.objective == solution.result.objective
    shown = json.loads(json.dumps(job_to_json(client.jobs.get(job.id))))
    assert (shown["instance_name"], shown["labels"]) == ("what-if", {"board": "may", "n": "1"})
    assert shown["headline"][0]["value"] == shown["progress"]["objective"] == here.objective

    other = client.jobs.wait(play(client, "best", labels={"board": "may"})).id
    for filters, expected in [
        ({"labels": {"board": "may"}}, [other, job.id]),
        ({"labels": {"board": "may", "n": "2"}}, []),
        ({"labels": {"board": "may"}, "state": "failed"}, []),
        ({"instance": "what-if"}, [job.id]),
        ({"instance": stored.id, "labels": {"board": "may"}}, [other, job.id]),
        ({"labels": {"board": "may"}, "settings": {"redispatch": "TRUE"}}, [job.id]),
        ({"edits": ["circuits.cost *= 2"], "pins": ["max=0,circuit=4-6"]}, [job.id]),
    ]:
        assert [found.id for found in client.jobs.list(page_size=1, **filters)] == expected
    listed = run(
        "jobs", "list", "--server", stack.server, "--label", "n=1", "--forbid", "circuit=4-6"
    )
    assert all(part in listed.stdout for part in (job.id, "what-if", "board=may", "cost*=2"))


def test_a_warning_of_the_reading_stays_until_the_file_is_corrected(stack, tmp_path):
    client, folder = stack.client, tmp_path / "net"
    shutil.copytree(problems.get("expansion").example("garver"), folder)
    (folder / "circuit_2027.csv").write_text("circuit,cost\n1-2,5\n")
    options = {"name": "warned", "settings": {"cost_unit": "warned"}}
    (warning,) = client.instances.add("expansion", folder, **options).warnings
    solution = client.follow(client.submit("expansion", "warned", algorithm="puppet").id)
    for warnings in (solution.result.warnings, client.instances.download("warned").warnings):
        assert [warning.message in text for text in warnings] == [True]
    assert solution.case.read_findings.name == "warned"
    simulated = client.submit_simulation("expansion", "warned", solution, samples=5)
    assert client.follow(simulated.id).result.warnings == solution.result.warnings
    (folder / "circuit_2027.csv").unlink()
    assert not client.instances.add("expansion", folder, **options).warnings


def test_the_log_has_a_jobs_own_prints_and_its_traceback_within_its_size(stack):
    client = stack.client
    noisy = client.jobs.wait(play(client, "chatter:300,raise")).id
    text = client.jobs.logs(noisy)
    assert text.startswith("line 0 ")
    assert "Traceback" in text
    assert "ValueError: the puppet tripped" in text
    assert len(text.encode()) <= MAX_LOG_BYTES
    for _ in range(3):
        job = client.jobs.wait(play(client, "best,print"))
        assert client.jobs.logs(job.id) == "hello from the puppet\n"


def test_waiting_has_a_timeout_and_the_job_goes_on(stack, tmp_path):
    client, gate = stack.client, tmp_path / "gate"
    job_id = play(client, "dear,gate", gate=gate, time_limit=500)
    await_plan(client, job_id)
    for timeout in (0, 0.2):
        with pytest.raises(TimeoutError, match=job_id):
            client.follow(job_id, timeout=timeout)
    assert {queue.kind: queue.running for queue in client.queues()}["heuristic"] == 1
    until(lambda: {e.service: e.busy_slots for e in client.services()}["heuristic"] == 1)
    assert {e.service: e.slots for e in client.services()} == dict.fromkeys(SERVICES, 2) | {
        "instances": 0
    }
    gate.touch()
    assert client.jobs.wait(job_id, timeout=200).state == "succeeded"


def test_events_are_paged_by_their_sequence(stack):
    stack.client.jobs.wait(play(stack.client, "best"))
    first, second = stack.client.events(0, 2)
    assert first.sequence < second.sequence
    assert stack.client.events(first.sequence, 1)[0] == second
    assert not stack.client.events(2**64 - 1)


def test_one_connection_acts_for_several_callers(stack, monkeypatch):
    monkeypatch.setenv("GRIDWRIGHT_TOKEN", stack.token)
    with stack.client.acting_as(None) as nobody:
        assert (nobody.caller().name, nobody.caller().role) == ("anonymous", "planner")
        with pytest.raises(ServiceError, match="UNAUTHENTICATED"):
            nobody.plugins.rollback("expansion", "puppet")
    assert stack.client.caller().role == "admin"


def test_too_many_labels_are_refused(stack):
    with pytest.raises(InputError, match="20 labels"):
        play(stack.client, "best", labels={str(number): "" for number in range(21)})


@pytest.mark.slow
def test_a_version_that_fails_its_first_jobs_between_two_scrapes_raises_an_alert(stack, tmp_path):
    client = stack.client
    addresses = [stack.service("simulation")["metrics"]]
    before = snapshot(addresses)
    install(client, write_puppet(tmp_path, name="newcomer"), "newcomer")
    for job_id in [play(client, "raise", algorithm="newcomer") for _ in range(5)]:
        assert client.jobs.wait(job_id).state == "failed"
    assert_firing(["GridwrightFailureRate"], before, snapshot(addresses), 6, tmp_path)


def test_an_edit_that_brings_a_stray_name_into_a_stored_instance_is_refused(stack):
    client, edits = stack.client, ["scenario_loads.scenario=peek"]
    stored = client.instances.add("expansion", PEAK | {"scenarios": [{"scenario": "peak"}]})
    with pytest.raises(InputError, match="did you mean 'peak'"):
        client.submit("expansion", stored.id, edits=edits)
    with grpc.insecure_channel(stack.service("simulation")["grpc"]) as channel:
        stub = SimulationServiceStub(channel)
        job = JobRequest(instance=stored.id, edits=edits)
        with pytest.raises(grpc.RpcError, match="did you mean"):
            stub.Simulate(iter([SimulateRequest(job=job, samples=1)]))
        with pytest.raises(grpc.RpcError, match="did you mean"):
            list(stub.Evaluate(iter([EvaluateRequest(instance=stored.id, edits=edits)])))
