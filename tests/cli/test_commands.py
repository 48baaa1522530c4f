"""The command, as a user runs it."""

import json
import os
import pty
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.commands import GRIDWRIGHT, environment, read_json, run

ROOT = Path(__file__).parents[2]


def test_help_imports_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "gridwright", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imported
    for heavy in (
        "ortools",
        "numba",
        "scipy",
        "matplotlib",
        "pandas",
        "grpc",
        "gridwright_plugins",
    ):
        assert f" {heavy}" not in imported


def test_import_solve_and_evaluate_with_their_exit_statuses(tmp_path):
    book, out = tmp_path / "garver.xlsx", tmp_path / "out"
    run("import", "expansion", "example:garver", "--out", book)
    assert "optimal" in run("solve", "expansion", book, "--out", out / "plan.xlsx").stdout
    assert read_json(out / "result.json")["objective"] == 110
    assert {file.name for file in out.iterdir()} >= {
        "decisions.csv",
        "result.xlsx",
        "plan.csv",
        "plan.xlsx",
        "report.html",
        "result.json",
    }
    stricter = ["--set", "security=n-1", "--no-report", "--out", out]
    run("evaluate", "expansion", book, "--plan", out / "plan.xlsx", *stricter, expect=1)
    assert read_json(out / "result.json")["violations"][0].keys() == {
        "code",
        "subject",
        "amount",
        "message",
    }
    assert not (out / "report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("validate expansoin example:garver", 2, "did you mean 'expansion'"),
        ("validate expansion nowhere", 2, "no such file"),
        ("solve expansion example:garver --set oops", 2, "KEY=VALUE"),
        ("generate portfolio --param alpha=2 --out x", 2, "at most 1"),
        ("jobs list", 2, "--server"),
    ],
)
def test_a_mistake_gets_a_message(tmp_path, arguments, status, message):
    assert message in run(*arguments.split(), expect=status, cwd=tmp_path).stderr


def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_best_plan(tmp_path, puppet_file):
    ours, theirs = pty.openpty()
    arguments = ["--plugin", puppet_file, "--param", "steps=dear,bound:100,gate", "--out", tmp_path]
    command = [*GRIDWRIGHT, "solve", "expansion", "example:garver", *arguments]
    variables = environment(TERM="xterm")
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=variables) as process:
        os.close(theirs)
        shown = b""
        while b"best 200  bound 100  gap 50%" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
    os.close(ours)
    result = read_json(tmp_path / "result.json")
    assert (process.returncode, result["objective"], result["stop_reason"]) == (0, 200, "cancelled")


def test_jobs_and_instances_through_the_services(stack, tmp_path):
    def call(*arguments, expect=0):
        return run(*arguments, expect=expect, GRIDWRIGHT_SERVER=stack.server).stdout

    call("instances", "add", "expansion", "example:garver", "--name", "mine")
    ids = call("submit", "expansion", "mine", "example:three-bus", "--priority", 1).split()
    job = json.loads(call("jobs", "watch", ids[1], "--json"))
    assert (job["state"], job["attempts"], job["error"], job["priority"]) == (
        "succeeded",
        1,
        "",
        "high",
    )
    call("jobs", "result", ids[1], "--out", tmp_path, "--no-report")
    assert read_json(tmp_path / "result.json")["objective"] == 2
    assert ids[0] in call("jobs", "list")
    crash = ["--algorithm", "puppet", "--param", "steps=raise", "--no-report", "--out", tmp_path]
    call("solve", "expansion", "mine", *crash, expect=3)
    assert not (tmp_path / "plan.csv").exists()


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    packed = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    for top in (ROOT / "services", ROOT / "plugins"):
        files = [f for f in top.rglob("*") if f.is_file() and "__pycache__" not in f.parts]
        assert {file.relative_to(top).as_posix() for file in files} <= packed
