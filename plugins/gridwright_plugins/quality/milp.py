"""The paper's mixed-integer program, on an off-the-shelf solver."""

import contextlib
from dataclasses import dataclass

import numpy as np

from gridwright.problems.changes.pins import PINS
from gridwright.problems.quality.instance import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter
from gridwright.sdk.milp import Options, SolverError, solve
from gridwright_plugins.quality._shared.big_m import BigM
from gridwright_plugins.quality._shared.ceilings import prepare, report_infeasible
from gridwright_plugins.quality._shared.model import Model
from gridwright_plugins.quality._shared.normalised import Normalised
from gridwright_plugins.quality._shared.writing import offer

_RESERVE_SHARE, _MAX_RESERVE_SECONDS = 0.08, 2.0
_ABSOLUTE_GAP_KEUR = 1e-3
"""Well inside what counts as optimal, so that the solver never stops short of a proof."""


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
    sdk_version=2,
    features=[PINS],
)
def milp(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    if (normalised := prepare(instance, run)) is not None:
        solve_big_m(normalised, run, parameters.backend)


def solve_big_m(normalised: Normalised, run: Run[Plan], backend: str) -> None:
    """Offer the model's best plan, with a bound if nominal profit is the objective."""
    instance = normalised.original
    big_m = BigM(normalised)
    for district in range(len(instance.districts)):
        if run.should_stop:
            return
        big_m.add_district(district)
    model = big_m.model
    start = run.best_plan
    options = Options(
        backend,
        time_limit=run.time_left - min(_MAX_RESERVE_SECONDS, _RESERVE_SHARE * run.time_left),
        absolute_gap=_ABSOLUTE_GAP_KEUR,
        hint=big_m.hint(start) if start is not None and start.spend_keur.any() else None,
    )
    solution = solve(model, run, options)
    if solution.status == "infeasible":
        _settle_feasibility(normalised, run, backend)
        return
    if solution.values is not None:
        # A binary that is a hair off, times its big-M, can miss a threshold; so fix them all.
        whole = np.round(solution.values[model.integer])
        model.lower[model.integer] = model.upper[model.integer] = whole
        candidates = [solution]
        with contextlib.suppress(SolverError):
            candidates.insert(0, solve(model, run, Options(backend, relax=True)))
        districts = Model(normalised, run, expected=False, max_outcomes=1, tolerant=True)
        for each in candidates:
            if each.values is None or each.objective is None:
                continue
            if offer(districts, big_m.decisions(each.values), each.objective):
                break
    if solution.bound is not None and big_m.is_well_scaled and not instance.maximises_expectation:
        run.bound(solution.bound * normalised.unit_keur)


def _settle_feasibility(normalised: Normalised, run: Run[Plan], backend: str) -> None:
    """Only the model without payments, whose numbers are milder, may say that there is no plan."""
    big_m = BigM(normalised)
    for district in range(len(normalised.programmes)):
        big_m.add_district(district, payments=False)
    solution = solve(big_m.model, run, Options(backend))
    if solution.values is not None:
        districts = Model(normalised, run, expected=False, max_outcomes=1, tolerant=True)
        offer(districts, big_m.decisions(solution.values), -np.inf)
    elif solution.status == "infeasible" and run.best_plan is None:
        report_infeasible(normalised.original, run)
