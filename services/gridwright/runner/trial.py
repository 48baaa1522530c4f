"""Tries a plugin on its problem's tiny example before it is let in. This compiles its kernels."""

from pathlib import Path

from gridwright import problems
from gridwright.problems.loading import load
from gridwright.runner.runner import Runner, Target
from gridwright.sdk.outcome import conclude
from gridwright.tables import InputError
from gridwright.v1.result_pb2 import AlgorithmInfo
from gridwright.v1.runner_pb2 import Task

_TRIAL_SECONDS = 5.0


def try_out(runner: Runner, info: AlgorithmInfo, folder: Path) -> None:
    """Raise `InputError` if the algorithm fails, lies, hangs or offers no plan."""
    problem = problems.get(info.problem)
    case = load(problem, problem.example(problem.tiny_example))
    task = Task(problem=info.problem, instance=case.data, threads=1, time_limit=_TRIAL_SECONDS)
    outcome = runner.run(Target(info.problem, info.entry_point, folder, info.plugin_hash), task)
    result, plan = conclude(case, task, outcome)
    faults = [result.error, *outcome.warnings, "it offered no plan" if plan is None else ""]
    if fault := next(filter(None, faults), ""):
        raise InputError(
            f"{info.name}@{info.version} is refused: on example:{problem.tiny_example}, {fault}"
        )
