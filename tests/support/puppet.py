"""A plugin for Garver's system that does whatever a test tells it to, good or bad."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridwright.sdk import algorithm

NAME, VERSION = "puppet", "1.0.0"
PLANS = {
    "best": {"3-5": 1, "4-6": 3},
    "dear": {"2-6": 4, "3-5": 1, "4-6": 2},
    "empty": {},
    "negative": {"3-5": -1},
}


@dataclass(frozen=True)
class Script:
    steps: str = "empty"
    """Separated by commas: a plan's name, or one of the actions below."""
    gate: str = ""
    """The file that `gate` waits for."""


@algorithm(
    problem="expansion",
    name=NAME,
    version=VERSION,
    kind="heuristic",
    summary="Follows a script.",
    parameters=Script,
)
def puppet(instance, script, run):
    run.detail(ran=VERSION, started_from=run.best_objective)
    for step in script.steps.split(","):
        action, _, amount = step.partition(":")
        if action in PLANS:
            plan = instance.empty_plan()
            for circuit, count in PLANS[action].items():
                plan.new[instance.circuits.ids.index(circuit)] = count
            run.offer(plan)
            run.count()
        else:
            act(action, float(amount or 0), instance, script, run)


def act(action, amount, instance, script, run):
    match action:
        case "bound":
            run.bound(amount)
        case "infeasible":
            run.infeasible("so it says")
        case "sleep":
            time.sleep(amount)
        case "spin":
            end = time.process_time() + amount
            while time.process_time() < end:
                pass
        case "gate":
            while not run.should_stop and not (script.gate and Path(script.gate).exists()):
                time.sleep(0.02)
        case "hang":
            time.sleep(600)
        case "raise":
            raise ValueError("the puppet tripped")
        case "segfault":
            os.kill(os.getpid(), signal.SIGSEGV)
        case "exit":
            os._exit(0)
        case "eat":
            hoard = []
            while len(hoard) < 200:
                hoard.append(np.ones(2**21))
                time.sleep(0.005)
        case "discount":
            instance.circuits.cost[:] = 1
        case "print":
            print("hello from the puppet")
            os.write(1, b"noise from a solver\n")
        case "chatter":
            for number in range(int(amount)):
                print(f"line {number} {'x' * 1000}")
        case "environment":
            run.detail(environment=dict(os.environ), pid=os.getpid())


def write_puppet(folder, name=NAME, version=VERSION):
    """This file as a plugin with another name or version."""
    path = folder / f"{name}_{version.replace('.', '_')}.py"
    text = Path(__file__).read_text(encoding="utf-8")
    path.write_text(text.replace('"puppet", "1.0.0"', f'"{name}", "{version}"', 1))
    return path
