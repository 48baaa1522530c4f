"""The paper's mixed-integer program, on an off-the-shelf solver."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.quality.instance import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter
from gridwright.sdk.milp import Options, solve
from gridwright_plugins.quality._shared.big_m import BigM
from gridwright_plugins.quality._shared.ceilings import report_unaffordable, settle_without_search

_RESERVE_SHARE, _MAX_RESERVE_SECONDS = 0.08, 2.0


@dataclass(frozen=True)
class Parameters:
    backend: str = parameter("highs", "The MILP solver.", choices=("highs", "scip"))


@algorithm(
    problem="quality",
    name="milp",
    version="1.0.0",
    kind="exact",
    summary="The big-M model of Bemporad et al., on nominal profit.",
    parameters=Parameters,
)
def milp(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    if not settle_without_search(instance, run):
        solve_big_m(instance, run, parameters.backend)


def solve_big_m(instance: Instance, run: Run[Plan], backend: str) -> None:
    """Offer the model's best plan, with a bound if nominal profit is the objective."""
    big_m = BigM(instance)
    for district in range(len(instance.districts)):
        if run.should_stop:
            return
        big_m.add_district(district)
    model, start = big_m.model, run.best_plan
    options = Options(
        backend,
        time_limit=run.time_left - min(_MAX_RESERVE_SECONDS, _RESERVE_SHARE * run.time_left),
        absolute_gap=1e-3,
        hint=big_m.hint(start) if start is not None and start.spend_keur.any() else None,
    )
    solution = solve(model, run, options)
    if solution.status == "infeasible" and run.best_plan is None:
        report_unaffordable(instance, run)
    if solution.values is not None:
        # A binary that is a hair off, times its big-M, can miss a threshold; so fix them all.
        whole = np.round(solution.values[model.integer])
        model.lower[model.integer] = model.upper[model.integer] = whole
        polished = solve(model, run, Options(backend, relax=True)).values
        for values in (polished, solution.values):
            if values is not None:
                run.offer(big_m.plan(values))
    if solution.bound is not None and not instance.maximises_expectation:
        best = -np.inf if run.best_objective is None else run.best_objective
        run.bound(max(solution.bound, best))
