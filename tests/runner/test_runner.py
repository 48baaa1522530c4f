"""The runner keeps the best valid plan, and a plugin's faults stay within its own run."""

import subprocess
import sys
import threading

import psutil
import pytest

import gridwright
from gridwright import local
from gridwright.runner.runner import Runner
from gridwright.v1.runner_pb2 import Task
from tests.support.commands import is_running, until


@pytest.fixture
def play(puppet_file):
    def play(steps, **options):
        return gridwright.solve(
            "expansion",
            "example:garver",
            plugin=puppet_file,
            parameters={"steps": steps},
            **options,
        )

    return play


def test_the_best_feasible_plan_is_kept_whatever_follows_it(play):
    result = play("empty,dear,best,dear,empty").result
    assert (result.status, result.objective, result.evaluations) == ("feasible", 110, 5)
    assert [point.objective for point in result.progress] == [200, 110]


@pytest.mark.parametrize(("bound", "status"), [(110, "optimal"), (100, "feasible")])
def test_optimal_needs_a_bound_that_meets_the_plan(play, bound, status):
    result = play(f"best,bound:{bound},bound:50").result
    assert (result.status, result.bound) == (status, bound)
    assert result.gap == pytest.approx((110 - bound) / 110)


def test_only_rejected_plans_give_no_solution_and_the_last_with_its_violations(play):
    solution = play("empty")
    assert (solution.result.status, solution.result.error) == ("no_solution", "")
    assert solution.result.violations[0].code == "shed"
    assert solution.plan is not None


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        ("best,raise", "ValueError: the puppet tripped"),
        ("best,segfault", "Segmentation fault"),
        ("best,exit", "without returning"),
        ("best,eat", "the limit is 400 MB"),
        ("best,bound:150", "the bound 150 is invalid"),
        ("best,infeasible", "offered a feasible plan"),
        ("discount,best", "offered at 4, but evaluates to 110"),
        ("best,negative", "offered a plan that cannot be read"),
    ],
)
def test_a_fault_is_named_and_the_checked_plan_survives(play, steps, reason):
    result = play(steps, memory_mb=400).result
    assert reason in result.error
    assert (result.status, result.objective, result.bound) == ("feasible", 110, None)


@pytest.mark.slow
def test_a_hang_is_killed_and_fails_only_if_it_has_no_plan(play):
    assert "did not stop" in play("hang", time_limit=0.2).result.error
    result = play("best,hang", time_limit=2).result
    assert (result.error, result.stop_reason, result.objective) == ("", "time_limit", 110)
    assert "did not stop" in result.warnings[0]


def test_a_cancel_keeps_the_best_plan(play):
    cancel = threading.Event()
    result = play("dear,gate", cancel=cancel, on_progress=lambda p: p.objective and cancel.set())
    assert (result.result.stop_reason, result.result.objective) == ("cancelled", 200)


def test_no_result_is_worse_than_a_feasible_start(play):
    result = play("dear", start=play("best")).result
    assert result.objective == result.details["started_from"] == 110


def test_what_a_plugin_prints_becomes_a_notice_and_harms_nothing(play):
    notices = []
    assert play("print,sleep:0.3,best", on_notice=notices.append).result.objective == 110
    assert notices == ["hello from the puppet"]


def test_the_child_has_no_secret_in_its_environment(puppet_file, monkeypatch):
    for name in ("GRIDWRIGHT_TOKEN", "GRIDWRIGHT_NATS", "NATS_URL", "DB_PASSWORD"):
        monkeypatch.setenv(name, "hush-hush")
    target = local.find_target("expansion", None, puppet_file)
    case = gridwright.load_case("expansion", "example:garver")
    steps = {"steps": "environment"}
    task = Task(problem="expansion", instance=case.data, parameters=steps, time_limit=60)
    outcome = Runner(max_idle=0).run(target, task)
    assert "PATH" in outcome.details["environment"]
    assert "hush-hush" not in str(outcome)


def test_a_child_does_not_outlive_a_killed_parent(puppet_file):
    script = (
        "import gridwright, sys; gridwright.solve('expansion', 'example:garver', "
        "plugin=sys.argv[1], parameters={'steps': 'hang'}, on_progress=print)"
    )
    command = [sys.executable, "-u", "-c", script, puppet_file]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert children
    until(lambda: not any(map(is_running, children)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "atuo"}, "did you mean 'auto'"),
        ({"algorithm": "villasana-garver@9.9"}, "has no version '9.9'"),
        ({"algorithm": "villasana-garver", "parameters": {"remova": 1}}, "did you mean 'removal'"),
        ({"time_limit": float("nan")}, "the time limit"),
        ({"threads": 0}, "the number of threads"),
    ],
)
def test_a_wrong_request_is_bad_input(options, message):
    with pytest.raises(gridwright.InputError, match=message):
        gridwright.solve("expansion", "example:garver", **options)


ADOPTS_ORPHANS = """
import ctypes, sys, psutil, gridwright
ctypes.CDLL(None).prctl(36, 1)  # PR_SET_CHILD_SUBREAPER: it inherits orphans, as PID 1 does.
options = {"plugin": sys.argv[1], "parameters": {"steps": "best,hang"}, "time_limit": 0.1}
gridwright.solve("expansion", "example:garver", **options)
print([child.status() for child in psutil.Process().children()])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has subreapers")
def test_a_killed_run_leaves_no_zombie_under_pid_1(puppet_file):
    command = [sys.executable, "-c", ADOPTS_ORPHANS, puppet_file]
    assert (
        "zombie" not in subprocess.run(command, check=True, capture_output=True, text=True).stdout
    )
