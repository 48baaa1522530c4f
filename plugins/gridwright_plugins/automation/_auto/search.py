"""What all phases of `auto` and `exact` share: the tables, the threads and the run."""

import math
from collections.abc import Callable

from gridwright.problems.arrays import Ints
from gridwright.problems.automation.evaluator import evaluate
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.evaluation import Evaluation
from gridwright.sdk import Run
from gridwright_plugins.automation._auto import schedule
from gridwright_plugins.automation._auto.bounds import WORK_PER_SECOND, Bounds, Prover
from gridwright_plugins.automation._auto.restarts import Restarts
from gridwright_plugins.automation._auto.route_tables import RouteTables
from gridwright_plugins.automation._auto.workers import Workers
from gridwright_plugins.automation._shared.pinning import Pinned

_OFFER_SECONDS = 0.4


class Search:
    """It works on what the pins leave free. A plan's objective is `base_loss` less its loss."""

    def __init__(
        self,
        instance: Instance,
        pinned: Pinned,
        tables: RouteTables,
        workers: Workers,
        run: Run[Plan],
        restarts: Restarts,
        *,
        is_patient: bool,
    ) -> None:
        self.instance = pinned.free
        self.forced = pinned.forced
        self.is_patient = is_patient
        self.tables = tables
        self.workers = workers
        self.run = run
        self.restarts = restarts
        self.prover = Prover(pinned.free, workers.halt)
        self.max_cost_eur = instance.max_cost_eur - math.fsum(map(instance.price_eur, self.forced))
        self.forced_objective = (
            evaluate(instance, pinned.forced).objective if pinned.forced else 0.0
        )
        self.pin_conflicts = [pin.conflict() for pin in instance.pins]
        self.base_loss = tables.base_loss + self.forced_objective
        self.max_work = (
            math.inf if is_patient else schedule.ONE_PROOF * run.time_limit * WORK_PER_SECOND
        )
        self._devices = list(pinned.free.candidates)
        self._offered_loss = math.inf
        self._pause_seconds = 0.0  # The first plan does not wait.

    def share(self, deadline: float, share: float) -> float:
        """The time on the run's clock at which this part of the time until a deadline is gone."""
        return self.run.elapsed + share * (deadline - self.run.elapsed)

    def plan(self, chosen: Ints) -> Plan:
        return self.forced + tuple(self._devices[number] for number in chosen.tolist())

    def offer(self, chosen: Ints) -> Evaluation:
        self._pause_seconds = _OFFER_SECONDS
        with self.run.offering():
            return self.run.offer(self.plan(chosen))

    def offer_tables(self, *, final: bool = False) -> None:
        """Offer the tables' best plan if it is new, and unless one was offered just now."""
        is_due = final or self.run.is_offer_due(min_pause_seconds=self._pause_seconds)
        if is_due and (loss := self.tables.loss()) < self._offered_loss:
            self.offer(self.tables.chosen())
            self._offered_loss = loss

    def anneal(self, deadline: float, after_round: Callable[[], object]) -> None:
        """Run rounds of restarts until every route is settled, or until the deadline."""
        while self.restarts.run_round(deadline):
            after_round()

    def new_bounds(self, deadline: float) -> Bounds:
        return Bounds(self.tables, self.prover, self.workers, self.run, deadline)

    def without_limits(self, deadline: float) -> None:
        """The whole search for an instance with no budget and no target."""

        def report(total: float) -> bool:
            self.offer_tables()
            self.run.bound(self.base_loss - total)
            return False

        self.offer_tables()
        bounds = self.new_bounds(self.share(deadline, schedule.FIRST_BOUNDS))
        report(bounds.total)
        annealing = schedule.ANNEALING.of(is_patient=self.is_patient)
        self.anneal(self.share(deadline, annealing), self.offer_tables)
        bounds.improve(deadline, self.max_work, report)
        if not bounds.is_proven:
            self.anneal(deadline, self.offer_tables)
        self.offer_tables(final=True)
