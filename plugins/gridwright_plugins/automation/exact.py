"""Branch and bound for every route, however long it takes."""

from contextlib import closing

from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.automation.problem import PROBLEM
from gridwright.sdk import ALL_FEATURES, NoParameters, Run, algorithm
from gridwright_plugins.automation._auto.bounds import Proofs
from gridwright_plugins.automation._auto.restarts import Restarts
from gridwright_plugins.automation._auto.route_tables import Ledger
from gridwright_plugins.automation._auto.workers import Workers
from gridwright_plugins.automation._shared.pinning import apply_pins
from gridwright_plugins.automation.auto import AutoParameters, last_moment, warm

_ANNEALING_SHARE = 0.25


@algorithm(
    problem="automation",
    name="exact",
    version="1.0.0",
    kind="exact",
    summary="Branch and bound on each route, from annealed plans; for routes of about 20 sections.",
    warm=warm,
    sdk_version=2,
    features=ALL_FEATURES,
)
def exact(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    if not (pinned := apply_pins(instance, run)):
        return
    forced_eur = PROBLEM.evaluate(instance, pinned.forced).objective
    instance = pinned.free
    ledger, deadline, usual = (
        Ledger(instance, run, pinned.forced),
        last_moment(run),
        AutoParameters(),
    )
    ledger.base_loss += forced_eur
    with closing(Workers(instance, run)) as workers:
        restarts = Restarts(instance, ledger, workers, run, usual.effort, usual.sweeps)
        proofs = Proofs(instance, ledger, workers, run)
        restarts.search(_ANNEALING_SHARE * deadline)
        # The short routes come first, so that one long route cannot keep them from the bound.
        proofs.search(deadline, run.time_left / len(ledger.routes))
        proofs.search(deadline)
        ledger.offer(final=True)
