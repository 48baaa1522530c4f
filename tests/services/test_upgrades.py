"""Services of several releases side by side: a job ends right, or it waits and says why."""

import signal

import pytest

import gridwright
from gridwright import Client
from gridwright.client import ServiceError
from gridwright.runtime.contract import RESERVED
from gridwright.v1.portfolio_pb2 import PortfolioPlan
from gridwright.v1.runner_pb2 import Offer, Outcome
from gridwright.v1.storage_pb2 import Blob, JobRecord, Needs
from tests.support import releases
from tests.support.commands import run, until
from tests.support.services import System, endings, play, with_state

PROBLEM, EXAMPLE = "portfolio", "example:by-hand"
EDITS = ["budgets.limit*=0.5"]


def imitate(stack, job_id, change):
    """Store an ended job again under a new id, as another release would have left it."""

    async def store(state):
        ended = await state.jobs.get(job_id)
        record = JobRecord(task=ended.task, instance=ended.instance, algorithm=ended.algorithm)
        record.plugin.CopyFrom(ended.plugin)
        job = record.job
        job.CopyFrom(ended.job)
        for name in ("status", "headline", "ended_at", "progress"):
            job.ClearField(name)
        job.id, job.priority = await state.jobs.reserve_id("", ""), "normal"
        change(record)
        await state.jobs.records.create(job.id, record)
        return job.id

    return with_state(stack.nats, store)


def test_an_outcome_that_skipped_an_edit_is_solved_again_at_no_cost(stack):
    client, edits = stack.client, ["circuits.cost[circuit=3-5]=1"]
    wrong = client.solve("expansion", "example:garver")
    right = client.solve("expansion", "example:garver", edits=edits)
    assert right.result.objective < wrong.result.objective == 110

    def skip_the_edit(record):
        offer = Offer(plan=wrong.case.plan_data(wrong.plan), objective=110, feasible=True)
        outcome = Outcome(algorithm=record.algorithm, offer=offer, bound=110, seconds=1)
        record.outcome.CopyFrom(Blob(inline=outcome.SerializeToString()))
        record.job.state = "verifying"

    job_id = imitate(stack, right.run_id, skip_the_edit)
    result, job = client.follow(job_id).result, client.jobs.get(job_id)
    assert (result.status, result.objective) == ("optimal", right.result.objective)
    assert (job.attempts, job.priority, job.waiting_reason) == (1, "normal", "")
    assert endings(stack, job_id) == ["succeeded"]


@pytest.mark.parametrize(
    ("needs", "cause"),
    [
        (Needs(features=["circuits.later"]), "does not know circuits.later"),
        (Needs(release="99.0"), "needs release 99.0 or later"),
    ],
)
def test_a_job_for_a_later_release_waits_and_holds_up_no_other(stack, needs, cause):
    client = stack.client

    def reserve(record):
        record.needs.CopyFrom(needs)
        record.job.state, record.job.attempts = "queued", 0
        record.job.priority = f"high{RESERVED}"

    job_id = imitate(stack, client.jobs.wait(play(client, "best")).id, reserve)
    assert cause in until(lambda: client.jobs.get(job_id).waiting_reason)
    assert cause in client.jobs.logs(job_id)
    assert cause in run("jobs", "get", job_id, "--server", stack.server).stdout
    assert client.jobs.wait(play(client, "best", priority="low")).state == "succeeded"
    job = client.jobs.cancel(job_id)
    assert (job.state, job.attempts, job.waiting_reason) == ("cancelled", 0, "")


@pytest.fixture(scope="module", params=releases.COMMITS)
def old(request, tmp_path_factory):
    return releases.check_out(request.param, tmp_path_factory.mktemp(request.param))


def waiting(client, job_id):
    """The reason of a job, once it waits."""
    until(lambda: (job := client.jobs.get(job_id)).waiting_reason or job.HasField("ended_at"))
    job = client.jobs.get(job_id)
    assert (job.state, job.attempts) == ("queued", 0)
    return job.waiting_reason


@pytest.mark.slow
def test_a_fleet_is_upgraded_in_the_worst_order(old, tmp_path):
    expected = gridwright.solve(PROBLEM, EXAMPLE, edits=EDITS).result.objective
    with System(tmp_path, "--slots", 1, "--max-attempts", 1, services=()) as system:
        started = [
            system.serve(name, wait=False, **old) for name in ("instances", "simulation", "exact")
        ]
        started.append(system.serve("heuristic", wait=False))
        instances, old_verifier, old_worker, admitter = map(system.await_ready, started)
        client = system.enter_context(Client(f"{instances.grpc},exact={admitter.grpc}"))

        edited = client.submit(PROBLEM, EXAMPLE, edits=EDITS)
        assert edited.kind == "exact"
        assert "exact service: release 0.1.0 may skip edits" in edited.waiting_reason
        assert client.solve(PROBLEM, EXAMPLE).result.status == "optimal"
        with pytest.raises(ServiceError, match="may have skipped edits; upgrade it"):
            client.evaluate(PROBLEM, EXAMPLE, PortfolioPlan(), edits=EDITS)

        worker = system.serve("exact")
        newer = system.enter_context(Client(worker.grpc))
        until(lambda: "of the simulation service" in waiting(newer, edited.id))
        worker.stop(signal.SIGTERM)

        old_verifier.stop(signal.SIGTERM)
        system.serve("simulation")
        plain = client.solve(PROBLEM, EXAMPLE).result
        assert (plain.status, plain.solver_version) == ("optimal", "0.1.0")
        assert plain.gridwright_version == gridwright.__version__

        # An old service accepts what it cannot read, so only the verifier can stop this one.
        pinned = gridwright.load_case(PROBLEM, EXAMPLE, pins=["action=b,max=0"])
        stored = client.instances.add(PROBLEM, pinned)
        direct = f"{instances.grpc},exact={old_worker.grpc},heuristic={old_worker.grpc}"
        slipped = system.enter_context(Client(direct)).submit(PROBLEM, stored)
        newer = system.enter_context(Client(f"instances={admitter.grpc}"))
        assert "did not show that it used pins" in waiting(newer, slipped.id)

        system.serve("exact")
        result = client.follow(edited.id).result
        assert (result.objective, result.solver_version) == (expected, gridwright.__version__)
        result = client.follow(slipped.id).result
        assert result.status == "optimal"
        assert result.objective == pytest.approx(gridwright.solve(PROBLEM, pinned).result.objective)
        assert result.objective < plain.objective
        assert newer.jobs.get(slipped.id).attempts == 1
