"""What a child process does with a task: a solve, a simulation or a study."""

import dataclasses
import os
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridwright import __version__
from gridwright.problems import sampling
from gridwright.problems.loading import Case
from gridwright.problems.parameters import construct
from gridwright.problems.result import Result
from gridwright.runner.readings import case_of
from gridwright.runner.receipts import receipt_for
from gridwright.runner.studying import perform_study
from gridwright.sdk import Algorithm, Run
from gridwright.sdk.conflicts import Execution
from gridwright.sdk.outcome import evaluated
from gridwright.v1.runner_pb2 import Signal, Task

Send = Callable[[Signal], None]
_QUIET_SECONDS = 2.0


def perform(
    task: Task, algorithm: Algorithm | None, stop_flag: NDArray[np.uint8], send: Send
) -> None:
    """Run the algorithm on the task or, without one, simulate or study the task's plan."""
    case = case_of(task, task.instance)
    send(Signal(receipt=receipt_for(case)))
    plan = case.read_plan(task.plan) if task.HasField("plan") else None
    if task.is_study:
        perform_study(case, plan, task, stop_flag, send)
        return
    if algorithm is None:
        send(Signal(started=os.getpid()))
        result = _simulate(case, plan, task)
        send(Signal(simulated=result.to_message(), seconds=result.solve_seconds))
        send(Signal(finished=True))
        return
    parameters: Any = construct(algorithm.parameters, task.parameters, case.tables.schema.settings)
    _admit(algorithm, case, send)
    execution = Execution(algorithm, case, parameters, send)
    run = Run(
        case,
        seed=task.seed,
        threads=task.threads,
        time_limit=task.time_limit,
        start=plan,
        stop_flag=stop_flag,
        send=execution.send,
    )
    run.signal(started=os.getpid())
    execution.execute(run)


def _admit(algorithm: Algorithm, case: Case[Any, Any], send: Send) -> None:
    """Tell the user why the search has not started, if preparing for it takes long."""
    notice = Signal(notice="Preparing before the clock starts; the work is cached.")
    timer = threading.Timer(_QUIET_SECONDS, send, [notice])
    timer.start()
    try:
        algorithm.admit(case.instance)
    finally:
        timer.cancel()
        timer.join()


def _simulate(case: Case[Any, Any], plan: Any, task: Task) -> Result:
    started = time.monotonic()
    parameters: Any = construct(case.problem.simulation_parameters, task.parameters)
    draws = case.problem.simulate(case.instance, plan, parameters, task.samples, task.seed)
    result = evaluated(case, case.evaluate(plan))
    statistics = sampling.statistics(draws.values, draws.worst, draws.cvar_level)
    return dataclasses.replace(
        result,
        metrics=result.metrics | statistics | dict(draws.metrics),
        parameters=dataclasses.asdict(parameters),
        solver_version=__version__,
        seed=task.seed,
        solve_seconds=time.monotonic() - started,
        evaluations=task.samples,
        details={"samples": task.samples, "simulation": sampling.summarise(draws)},
    )
