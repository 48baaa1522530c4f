"""Branch and bound for every route, however long it takes."""

from contextlib import closing

from gridwright.problems.automation.instance import Instance, Plan
from gridwright.sdk import NoParameters, Run, algorithm
from gridwright_plugins.automation._auto.bounds import Proofs
from gridwright_plugins.automation._auto.restarts import Restarts
from gridwright_plugins.automation._auto.route_tables import Ledger
from gridwright_plugins.automation._auto.workers import Workers
from gridwright_plugins.automation.auto import AutoParameters, last_moment, warm

_ANNEALING_SHARE = 0.25


@algorithm(
    problem="automation",
    name="exact",
    version="1.0.0",
    kind="exact",
    summary="Branch and bound on each route, from annealed plans; for routes of about 20 sections.",
    warm=warm,
)
def exact(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    ledger, deadline, usual = Ledger(instance, run), last_moment(run), AutoParameters()
    with closing(Workers(instance, run)) as workers:
        restarts = Restarts(instance, ledger, workers, run, usual.effort, usual.sweeps)
        proofs = Proofs(instance, ledger, workers, run)
        restarts.search(_ANNEALING_SHARE * deadline)
        # The short routes come first, so that one long route cannot keep them from the bound.
        proofs.search(deadline, run.time_left / len(ledger.routes))
        proofs.search(deadline)
        ledger.offer(final=True)
