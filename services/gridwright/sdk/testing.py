"""Run an algorithm in this process, and hold it to the contract that every algorithm keeps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridwright import problems
from gridwright.problems.loading import as_text, load
from gridwright.problems.parameters import construct
from gridwright.problems.result import Result
from gridwright.sdk.conflicts import Execution
from gridwright.sdk.declaration import Algorithm
from gridwright.sdk.outcome import conclude, record
from gridwright.sdk.run import Run
from gridwright.tables import Source
from gridwright.v1.runner_pb2 import Outcome, Task

_STOP_SECONDS = 2.0


def run_algorithm(
    algorithm: Algorithm,
    instance: Source | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    time_limit: float = 10.0,
    seed: int = 0,
    threads: int = 1,
    start: Source | bytes | None = None,
    cancelled: bool = False,
    edits: Sequence[str] = (),
    pins: Sequence[str] = (),
) -> tuple[Result, Any]:
    """The checked result and typed plan of a run, by default on the problem's tiny example.

    There is no child process, so exceptions and debuggers work as usual and no limit is enforced.
    """
    problem = problems.get(algorithm.problem)
    source = problem.example(problem.tiny_example) if instance is None else instance
    case = load(problem, source, settings, edits=edits, pins=pins)
    task = Task(parameters=as_text(parameters), seed=seed, threads=threads, time_limit=time_limit)
    values: Any = construct(algorithm.parameters, task.parameters)
    problem.warm()
    if algorithm.warm:
        algorithm.warm()
    algorithm.admit(case.instance)
    outcome = Outcome(algorithm=algorithm.info())
    execution = Execution(algorithm, case, values, lambda signal: record(outcome, signal))
    run = Run(
        case,
        seed=seed,
        threads=threads,
        time_limit=time_limit,
        start=None if start is None else case.read_plan(start),
        stop_flag=np.array([cancelled], dtype=np.uint8),
        send=execution.send,
    )
    execution.execute(run)
    outcome.stop_reason = "time_limit" if run.should_stop else "completed"
    return conclude(case, task, outcome)


def check_algorithm(
    algorithm: Algorithm,
    instance: Source | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    time_limit: float = 2.0,
    must_be_feasible: bool = True,
) -> Result:
    """Raise `AssertionError` unless the algorithm keeps the contract; return its result.

    It must offer a plan, claim nothing that the evaluator contradicts, keep the time limit,
    take a starting plan, and return promptly when cancelled.
    """

    def attempt(time_limit: float, allowed_seconds: float, **options: Any) -> tuple[Result, Any]:
        result, plan = run_algorithm(
            algorithm, instance, parameters=parameters, time_limit=time_limit, **options
        )
        _require(not result.error, result.error)
        _require(
            result.solve_seconds <= allowed_seconds,
            f"it ran {result.solve_seconds:.1f} s where {allowed_seconds:g} s are allowed",
        )
        return result, plan

    result, plan = attempt(time_limit, time_limit + _STOP_SECONDS)
    _require(plan is not None, "it offered no plan")
    _require(
        result.is_feasible or not must_be_feasible,
        f"its plan is infeasible: {'; '.join(v.message for v in result.violations)}",
    )
    problem = problems.get(algorithm.problem)
    case = load(problem, problem.example(problem.tiny_example) if instance is None else instance)
    attempt(time_limit, time_limit + _STOP_SECONDS, start=case.plan_data(plan), seed=1)
    attempt(60.0, _STOP_SECONDS, cancelled=True)
    return result


def _require(condition: bool, breach: str) -> None:
    if not condition:
        raise AssertionError(f"the algorithm breaks the contract: {breach}")
