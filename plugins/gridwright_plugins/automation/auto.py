"""The default: anneal each route, combine the routes exactly, and prove what time allows."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.automation.problem import PROBLEM
from gridwright.sdk import ALL_FEATURES, Run, algorithm, parameter
from gridwright_plugins.automation._auto.annealing import descend
from gridwright_plugins.automation._auto.bounds import Proofs
from gridwright_plugins.automation._auto.branch_and_bound import new_proof, prove
from gridwright_plugins.automation._auto.restarts import Restarts
from gridwright_plugins.automation._auto.route_tables import Ledger
from gridwright_plugins.automation._auto.workers import Workers
from gridwright_plugins.automation._shared.pinning import apply_pins
from gridwright_plugins.automation._shared.route_loss import new_items, new_scorer

_RESERVE_SHARE, _MAX_RESERVE_SECONDS = 0.04, 0.5
_ENTRIES_PER_ROUTE = 3


@dataclass(frozen=True)
class AutoParameters:
    effort: float = parameter(
        50.0, "Moves for each candidate in a route's first restart, if time allows.", min=1, max=1e6
    )
    sweeps: int = parameter(
        2, "Restarts that must find a short route's best plan again; long ones need more.", min=1
    )


def warm() -> None:
    instance, halt = PROBLEM.tiny_instance(), np.zeros(1, dtype=np.uint8)
    scorer, nothing = new_scorer(instance), new_items(instance)[:0]
    descend(scorer, 0, nothing, np.zeros(0, dtype=np.bool_), halt)
    if proof := new_proof(instance, 0, nothing):
        prove(scorer, proof, halt)


def last_moment(run: Run[Plan]) -> float:
    """When searching must end, on the run's clock, to leave time for the last offer."""
    return run.time_limit - min(_RESERVE_SHARE * run.time_limit, _MAX_RESERVE_SECONDS)


@algorithm(
    problem="automation",
    name="auto",
    version="1.0.0",
    kind="heuristic",
    summary="Anneals each route, combines the routes exactly, and proves what time allows.",
    parameters=AutoParameters,
    warm=warm,
    features=ALL_FEATURES,
)
def auto(instance: Instance, parameters: AutoParameters, run: Run[Plan]) -> None:
    if not (pinned := apply_pins(instance, run)):
        return
    forced_eur = PROBLEM.evaluate(instance, pinned.forced).objective
    instance = pinned.free
    ledger, deadline = Ledger(instance, run, pinned.forced), last_moment(run)
    ledger.base_loss += forced_eur
    with closing(Workers(instance, run)) as workers:
        restarts = Restarts(instance, ledger, workers, run, parameters.effort, parameters.sweeps)
        proofs = Proofs(instance, ledger, workers, run)
        restarts.search(deadline)
        needed = _ENTRIES_PER_ROUTE * sum(map(proofs.seconds_needed, ledger.routes))
        if needed / workers.count < deadline - run.elapsed:
            proofs.search(deadline)
        else:
            # No full proof is in reach, but those of the short routes narrow the gap.
            seconds = min(run.elapsed, 0.1 * run.time_limit)
            proofs.search(min(deadline, run.elapsed + seconds), seconds / len(ledger.routes))
        ledger.offer(final=True)
