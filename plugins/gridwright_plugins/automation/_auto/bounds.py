"""A bound for the whole network, from floors under the routes and proofs of their entries.

Only the entries that matter are proven: those of the setting which looks best while every
unproven entry is taken at its route's floor. Once that setting has none left, it is optimal.
"""

import math

import numpy as np

from gridwright.problems.arrays import Flags
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.sdk import Run
from gridwright_plugins.automation._auto.annealing import descend
from gridwright_plugins.automation._auto.branch_and_bound import new_proof, prove
from gridwright_plugins.automation._auto.coupling import Setting
from gridwright_plugins.automation._auto.route_tables import Ledger, Route
from gridwright_plugins.automation._auto.workers import Workers
from gridwright_plugins.automation._shared.route_loss import Scorer

_SECONDS_PER_CELL = 1.5e-7
"""What one set of smart substations takes, roughly, for each pair of a fault and a breaker."""


class Proofs:
    def __init__(
        self, instance: Instance, ledger: Ledger, workers: Workers, run: Run[Plan]
    ) -> None:
        self._ledger, self._workers, self._run = ledger, workers, run
        self._instance = instance
        self._proven: list[dict[Setting, float]] = [{} for _ in ledger.routes]
        sized = workers.map(self._size_up, ledger.routes)
        self._floors = [floor for floor, _, _ in sized]
        self._cells = [cells for _, cells, _ in sized]
        self._smart_prices = [prices for _, _, prices in sized]
        self._report(ledger.bought)

    def seconds_needed(self, route: Route) -> float:
        """A guess at the time to prove one entry, from the sets of smart substations to try."""
        prices = self._smart_prices[route.index]
        slack = route.losses[self._ledger.setting(route)] - self._floors[route.index]
        most = int(np.searchsorted(np.cumsum(prices), slack))
        sets = sum(math.comb(len(prices), size) for size in range(min(most, 40) + 1))
        return min(sets, 10**30) * self._cells[route.index] * _SECONDS_PER_CELL

    def search(self, deadline: float, most_seconds_each: float = math.inf) -> None:
        """Prove entries, the quickest first, until none is left or the deadline has come."""
        ledger, coupling = self._ledger, self._ledger.coupling
        needed = {route: self.seconds_needed(route) for route in ledger.routes}
        routes = sorted(
            (r for r in needed if needed[r] < most_seconds_each), key=needed.__getitem__
        )
        hopeful = ledger.bought
        while self._run.elapsed < deadline and not self._run.should_stop:
            tasks = [
                (route, setting)
                for route in routes
                if (setting := coupling.setting(route.index, hopeful))
                not in self._proven[route.index]
            ]
            for (route, setting), (plan, loss, is_done) in zip(
                tasks, self._workers.map(self._prove, tasks, deadline), strict=True
            ):
                route.note(plan, loss)
                if is_done:
                    self._proven[route.index][setting] = route.losses[setting]
            ledger.combine()
            ledger.offer()
            previous, hopeful = hopeful, self._report(hopeful)
            if hopeful == previous:
                return

    def _report(self, hopeful: set[int]) -> set[int]:
        """Report the bound, and return the shared candidates that give it."""
        coupling, least = self._ledger.coupling, sum(self._floors)
        if not coupling.frozen:
            hopeful = coupling.best(self._proven, hopeful, self._floors)
            least = self._ledger.price(hopeful) + sum(
                proven.get(coupling.setting(route, hopeful), floor)
                for route, (proven, floor) in enumerate(
                    zip(self._proven, self._floors, strict=True)
                )
            )
        self._run.bound(self._ledger.base_loss - least)
        return hopeful

    def _size_up(self, scorer: Scorer, route: Route) -> tuple[float, float, list[float]]:
        """A route's floor, the size of its tables, and its smart substations' prices."""
        proof = new_proof(self._instance, route.index, route.items.copy())
        if proof is None:
            sections = scorer.sim.sections[scorer.sim.sections["route"] == route.index]
            indicators = sections["indicator_at_top"].sum() + sections["indicator_at_bottom"].sum()
            return -self._instance.settings.indicator_value_eur * indicators, math.inf, []
        _, floor = prove(scorer, proof, self._workers.halt)
        cells = float((proof.spots["depth"] - proof.spots["first_trip"] + 1).sum())
        return floor, cells, route.items["price"][proof.smart].tolist()

    def _prove(self, scorer: Scorer, task: tuple[Route, Setting]) -> tuple[Flags, float, bool]:
        route, setting = task
        halt = self._workers.halt
        proof = None if halt[0] else new_proof(self._instance, route.index, route.items.copy())
        start = route.plans.get(setting, route.under(setting, self._ledger.plan(route)))
        if proof is None:
            return start, math.inf, False
        proof.least[0], proof.best[:] = descend(
            scorer, route.index, route.items.copy(), start, halt
        )
        is_done, _ = prove(scorer, proof, halt)
        return proof.best, float(proof.least[0]), is_done
