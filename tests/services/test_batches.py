"""A batch checks every request first, and leaves no job behind."""

import secrets
import signal
import subprocess
import threading

import pytest

import gridwright
from gridwright.engine import LocalEngine, SolveRequest, Watch
from gridwright.runtime.contract import ENDED
from gridwright.tables import InputError
from tests.support.commands import GRIDWRIGHT, environment, until

WAITING = {"algorithm": "puppet", "parameters": {"steps": "best,gate"}, "time_limit": 600}


@pytest.fixture
def case():
    return gridwright.load_case("expansion", "example:garver")


@pytest.fixture
def labels():
    return {"batch": secrets.token_hex(4)}


def ended_states(client, **filters):
    until(lambda: all(job.state in ENDED for job in client.jobs.list(**filters)))
    return [job.state for job in client.jobs.list(**filters)]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ({"algorithm": "puppit"}, "did you mean 'puppet'"),
        ({"algorithm": "puppet@9"}, "no version '9'"),
        ({"parameters": {"stepz": "best"}}, "did you mean 'steps'"),
        ({"time_limit": -1}, "the time limit is -1"),
        ({"start": [{"circuit": "nowhere", "new": 1}]}, "nowhere"),
    ],
)
def test_one_bad_request_queues_none(stack, case, labels, last, message):
    requests = [SolveRequest(case, labels=labels, **WAITING | more) for more in ({}, last)]
    with pytest.raises(InputError, match=message):
        stack.client.engine.solve_many(requests)
    assert not list(stack.client.jobs.list(labels=labels))


def test_a_feature_that_a_later_request_needs_is_refused_before_any_runs(case, puppet_file):
    cases = [case, case.changed(pins=["circuit=3-5"])]
    requests = [SolveRequest(one, algorithm="puppet", plugin=puppet_file) for one in cases]
    with pytest.raises(InputError, match="does not handle pins"):
        LocalEngine().solve_many(requests, on_solution=lambda *_: pytest.fail("a request ran"))


def test_a_refusal_by_the_services_cancels_what_was_queued(stack, case, labels):
    requests = [SolveRequest(case, labels=labels, priority=p, **WAITING) for p in ("low", "top")]
    with pytest.raises(InputError, match="priority"):
        stack.client.engine.solve_many(requests)
    assert ended_states(stack.client, labels=labels) == ["cancelled"]


def test_a_cancelled_sweep_says_which_values_it_lacks(stack, case, labels):
    cancel, values = threading.Event(), [1, 2, 3, 4, 5]
    study = gridwright.sweep(
        *("expansion", case, "circuits.cost*", values),
        client=stack.client,
        labels=labels,
        cancel=cancel,
        on_progress=lambda progress: cancel.set(),
        **WAITING,
    )
    assert sorted([*study.values, *study.missing]) == values
    assert f"only {len(study.values)} of its 5 values" in study.answer
    assert ended_states(stack.client, labels=labels) == ["cancelled"] * 5
    assert {job.batch_size for job in stack.client.jobs.list(labels=labels)} == {5}


def test_a_running_job_tells_its_gap_by_the_rule_of_results(stack, case):
    small = case.changed(edits=["circuits.cost/=100000"], settings={"redispatch": True})
    script = {"parameters": {"steps": "best,bound:0.00055,gate"}}
    job = stack.client.engine.submit(SolveRequest(small, **WAITING | script))
    assert until(lambda: stack.client.jobs.get(job.id).gap) == pytest.approx(0.5)
    (cancel := threading.Event()).set()
    solution = stack.client.jobs.follow(job.id, watch=Watch(cancel=cancel))
    assert solution.result.gap == stack.client.jobs.get(job.id).gap == pytest.approx(0.5)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_comparison_leaves_no_job(stack, tmp_path, how):
    unit = secrets.token_hex(4)
    words = ["compare", "expansion", "example:garver", "--seeds", "200", "--out", str(tmp_path)]
    words += ["--algorithm", "puppet"] * 2 + ["--set", f"cost_unit={unit}"]
    process = subprocess.Popen(
        [*GRIDWRIGHT, *words, "--server", stack.server],
        env=environment(),
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    ours = {"settings": {"cost_unit": unit}}
    until(lambda: len(list(stack.client.jobs.list(**ours))) > 8)
    process.send_signal(how)
    assert process.wait() == 130
    assert "queued" not in {job.state for job in stack.client.jobs.list(**ours)}
    assert len(ended_states(stack.client, **ours)) < 400
