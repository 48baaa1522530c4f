"""LP and MILP for algorithms: `problems.linear`, kept within a run's limits."""

import dataclasses
import threading
from concurrent.futures import Future, wait
from typing import Any

from gridwright.problems.numerics import linear
from gridwright.problems.numerics.linear import LinearModel, Options, Solution, SolverError
from gridwright.sdk.run import Run

__all__ = ["LinearModel", "Options", "Solution", "SolverError", "solve"]

# Solvers read the clock now and then, so they are told to stop a little early.
_MARGIN_SHARE, _MAX_MARGIN_SECONDS = 0.03, 0.5
_PATIENCE_SECONDS = 0.5


def solve(model: LinearModel, run: Run[Any], options: Options) -> Solution:
    """Solve with the run's seed, for no longer than the run or `options.time_limit` allows.

    MathOpt cannot interrupt HiGHS or SCIP. So the solver works in a thread, and if the run is
    cancelled or overdue it is left behind, to end with the process; the status is then "unknown".
    """
    if run.should_stop:
        return Solution("unknown")
    margin = min(_MAX_MARGIN_SECONDS, _MARGIN_SHARE * run.time_left)
    options = dataclasses.replace(
        options,
        time_limit=min(options.time_limit, run.time_left - margin),
        seed=options.seed + run.seed,
    )
    future: Future[Solution] = Future()

    def work() -> None:
        try:
            future.set_result(linear.solve(model, options))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not run.should_stop and not future.done():
        wait([future], timeout=0.05)
    wait([future], timeout=_PATIENCE_SECONDS)
    return future.result() if future.done() else Solution("unknown")
