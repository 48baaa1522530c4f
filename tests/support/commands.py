"""The `gridwright` command as a user runs it, and patience for what takes a moment."""

import json
import os
import subprocess
import sys
import time

import psutil

GRIDWRIGHT = [sys.executable, "-P", "-m", "gridwright"]


def environment(**extra):
    """This environment without the developer's own server, token and the like."""
    kept = ("GRIDWRIGHT_CACHE_DIR",)
    clean = {k: v for k, v in os.environ.items() if not k.startswith("GRIDWRIGHT_") or k in kept}
    quick = {"GRIDWRIGHT_WARM": "false", "GRIDWRIGHT_GATEWAY": "false"}  # Of `up`.
    return clean | quick | {name: str(value) for name, value in extra.items()}


def run(*arguments, expect=0, cwd=None, **variables):
    """Run the command, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [*GRIDWRIGHT, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**variables),
    )
    assert done.returncode == expect, done.stdout + done.stderr
    assert expect == 3 or "Traceback" not in done.stderr, done.stderr
    return done


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def until(condition, seconds=90):
    """The first true value of a condition. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
