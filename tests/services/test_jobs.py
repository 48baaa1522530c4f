"""Jobs through the four services of `gridwright up`."""

import json

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import gridwright
from gridwright import InputError, problems
from gridwright.client import ServiceError
from gridwright.runtime.contract import SERVICES
from gridwright.v1.expansion_pb2 import ExpansionPlan
from tests.support.commands import until
from tests.support.services import await_plan, events, play, scrape


@pytest.mark.parametrize(
    ("example", "settings", "cost"),
    [
        ("garver", {}, 110),
        ("garver", {"redispatch": False}, 200),
        ("south-brazil", {}, 72_870),
        ("south-brazil", {"shed_tolerance_mw": 5}, 70_289),
        ("south-brazil", {"redispatch": False}, 154_420),
    ],
)
def test_the_published_optima_are_proven(stack, example, settings, cost):
    solution = stack.client.solve(
        "expansion", f"example:{example}", settings=settings, time_limit=500
    )
    assert (solution.result.status, solution.result.objective) == ("optimal", pytest.approx(cost))


@pytest.mark.parametrize("problem", problems.NAMES)
def test_the_services_and_a_local_run_agree(stack, problem):
    instance = f"example:{problems.get(problem).tiny_example}"
    solved = stack.client.solve(problem, instance)
    assert solved.result.status == "optimal"
    here, there = (way.evaluate(problem, instance, solved) for way in (gridwright, stack.client))
    assert here.result.to_json() == there.result.to_json()
    assert here.result.objective == solved.result.objective
    here, there = (
        way.simulate(problem, instance, solved, samples=200, seed=3).result
        for way in (gridwright, stack.client)
    )
    assert here.metrics == there.metrics
    for result in (solved.result, here, there):
        assert result.gridwright_version == result.solver_version == gridwright.__version__
    assert there.metrics["p05"] <= there.metrics["p50"] <= there.metrics["p95"]
    assert sum(there.details["simulation"]["histogram"]["counts"]) == 200


def test_a_job_passes_each_state_once_and_is_counted_once(stack):
    before = stack.metric("gridwright_jobs_total", algorithm="puppet", outcome="succeeded")
    job = stack.client.jobs.wait(play(stack.client, "best,bound:100"))
    assert (job.state, job.status, job.attempts) == ("succeeded", "feasible", 1)
    subject = f"gridwright.events.expansion.{job.id}"
    until(lambda: events(stack.nats, f"{subject}.succeeded"))
    types = [event.type for event in events(stack.nats, f"{subject}.*") if event.type != "progress"]
    assert types == ["queued", "running", "solved", "succeeded"]
    after = stack.metric("gridwright_jobs_total", algorithm="puppet", outcome="succeeded")
    assert after == before + 1
    lines = (stack.folder / "logs" / "simulation.log").read_text().splitlines()
    assert any(json.loads(line).get("job_id") == job.id for line in lines)


def test_every_metric_is_exported_and_none_holds_an_id(stack):
    job = stack.client.jobs.wait(play(stack.client, "best,bound:100"))
    text = "".join(scrape(service["metrics"]) for service in stack.endpoints["services"])
    for name in (
        "jobs_total{",
        "solve_seconds_bucket{",
        "queue_wait_seconds_bucket{",
        "optimality_gap_bucket{",
        "evaluations_total{",
        'queue_depth{kind="exact"}',
        "slots{",
        "job_retries_total ",
        "plugin_info{",
        "grpc_requests_total{",
    ):
        assert f"\ngridwright_{name}" in text
    assert job.id not in text
    assert job.instance_id not in text


@pytest.mark.parametrize("name", SERVICES)
def test_each_service_has_health_and_reflection(stack, name):
    with grpc.insecure_channel(stack.service(name)["grpc"]) as channel:
        status = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status
        assert status == health_pb2.HealthCheckResponse.SERVING
        assert (
            "gridwright.v1.JobService" in ProtoReflectionDescriptorDatabase(channel).get_services()
        )


def test_a_faulty_plugin_fails_its_own_job_only(stack, tmp_path):
    client, gate = stack.client, tmp_path / "gate"
    pids = [service["pid"] for service in stack.endpoints["services"]]
    bystander = play(client, "gate,best", gate=gate, time_limit=500)
    faults = {
        play(client, "raise"): "the puppet tripped",
        play(client, "segfault"): "Segmentation fault",
        play(client, "hang", time_limit=0.1): "did not stop",
        play(client, "eat"): "the limit is 1000 MB",
        play(client, "discount,best"): "but evaluates to 110",
        play(client, "negative"): "cannot be read",
    }
    for job_id, reason in faults.items():
        job = client.jobs.wait(job_id)
        assert (job.state, job.attempts) == ("failed", 1)
        assert reason in job.error
    assert client.jobs.wait(play(client, "empty")).status == "no_solution"
    gate.touch()
    assert client.jobs.wait(bystander).state == "succeeded"
    assert [service["pid"] for service in stack.endpoints["services"]] == pids


@pytest.mark.parametrize("steps", ["dear,gate", "dear,hang"])
def test_a_cancelled_job_keeps_its_best_plan(stack, steps):
    job_id = play(stack.client, steps, time_limit=500)
    await_plan(stack.client, job_id)
    with pytest.raises(ServiceError, match="has no result until"):
        stack.client.jobs.result(job_id)
    stack.client.jobs.cancel(job_id)
    assert stack.client.jobs.wait(job_id).state == "cancelled"
    result = stack.client.jobs.result(job_id).result
    assert (result.status, result.objective, result.stop_reason) == ("feasible", 200, "cancelled")


def test_an_urgent_job_passes_a_batch_and_a_queued_one_can_be_cancelled(stack, tmp_path):
    client, gates = stack.client, [tmp_path / "first", tmp_path / "second"]
    blockers = [play(client, "dear,gate", gate=gate, time_limit=500) for gate in gates]
    for blocker in blockers:
        await_plan(client, blocker)
    low = play(client, "best", priority="low")
    batch = [play(client, "best") for _ in range(3)]
    urgent = play(client, "best", priority="high")
    assert stack.metric("gridwright_slots", kind="heuristic", state="busy") == 2
    assert stack.metric("gridwright_queue_depth", kind="heuristic") == 5 * len(SERVICES)
    assert client.jobs.cancel(dropped := batch.pop()).state == "cancelled"
    assert client.jobs.result(dropped).result.status == "no_solution"
    gates[0].touch()
    starts = [client.jobs.wait(job).started_at.ToNanoseconds() for job in (urgent, *batch, low)]
    gates[1].touch()
    assert starts == sorted(starts)


def test_a_key_gives_the_same_job_and_refuses_another_request(stack):
    key = "nightly run: São Paulo/*"
    first = play(stack.client, "best", key=key)
    stack.client.jobs.wait(first)
    assert play(stack.client, "best", key=key) == first
    with pytest.raises(InputError, match="another request"):
        play(stack.client, "dear", key=key)


def test_a_finished_job_is_a_starting_point(stack):
    first = stack.client.jobs.wait(play(stack.client, "best"))
    assert stack.client.follow(play(stack.client, "dear", start=first.id)).result.objective == 110


def test_listing_is_paged_newest_first(stack):
    ids = [play(stack.client, "best") for _ in range(5)]
    for job_id in ids:
        stack.client.jobs.wait(job_id)
    listed = [job.id for job in stack.client.jobs.list("expansion", "succeeded", page_size=2)]
    assert listed[:5] == ids[::-1]
    assert len(listed) == len(set(listed))


def test_an_infeasible_instance_is_a_job_that_succeeded(stack):
    tables = {
        "buses": [{"bus": "a"}, {"bus": "b", "load_mw": 100}],
        "generators": [{"generator": "g", "bus": "a", "max_mw": 10}],
        "circuits": [{"circuit": "c", "from_bus": "a", "to_bus": "b", "reactance_pu": 1}],
    }
    job = stack.client.jobs.wait(stack.client.submit("expansion", tables).id)
    assert (job.state, job.status) == ("succeeded", "infeasible")


@pytest.mark.slow
def test_an_instance_and_a_plan_larger_than_any_message_go_through(stack):
    names = [f"{index}-{'x' * 25_000}" for index in range(200)]
    message = problems.get("expansion").instance_message(
        buses=[{"bus": "a"}, {"bus": "b", "load_mw": 200}],
        generators=[{"generator": "g", "bus": "a", "max_mw": 200}],
    )
    line = {"from_bus": "a", "to_bus": "b", "reactance_pu": 1, "capacity_mw": 1}
    for name in names:
        message.circuits.add(circuit=name, max_new=1, cost=1, **line)
    plan = ExpansionPlan(plan=[{"circuit": name, "new": 1} for name in names])
    assert plan.ByteSize() > 4 * 2**20
    job = stack.client.submit("expansion", message, algorithm="puppet", start=plan)
    solution = stack.client.follow(job.id)
    assert [row[0] for row in solution.plan_rows().rows] == names
    assert stack.client.evaluate("expansion", message, solution).result.objective == 200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "pupet"}, "did you mean 'puppet'"),
        ({"algorithm": "a b.>"}, "unknown algorithm"),
        ({"algorithm": "puppet@7"}, "has no version"),
        ({"parameters": {"x" * 9000: 1}}, "unknown parameter"),
        ({"parameters": {"x": "y" * 2**20}}, "exceed 32 kB"),
        ({"time_limit": 1e6}, "the time limit"),
        ({"threads": 65}, "the number of threads"),
        ({"priority": "now"}, "the priority"),
    ],
)
def test_a_wrong_request_is_refused_before_it_is_queued(stack, options, message):
    with pytest.raises(InputError, match=message):
        stack.client.submit("expansion", "example:garver", **options)


@pytest.mark.parametrize("job_id", ["0" * 22, "a..b", "*", ""])
def test_an_unknown_job_is_not_found(stack, job_id):
    with pytest.raises(InputError, match="no job has the id"):
        stack.client.jobs.wait(job_id)
