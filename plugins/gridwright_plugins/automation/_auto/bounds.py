"""A lower bound on the loss of all routes together, at the tables' prices.

Each route and setting gives its optimal loss where branch and bound has finished, and a lower
bound elsewhere. Only the entries that matter get any work: those of the setting that looks best
by the bounds. Once they are all proven, that setting is optimal.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.numerics.tolerances import ROUNDING_SHARE
from gridwright.sdk import Run
from gridwright_plugins.automation._auto import branch_and_bound
from gridwright_plugins.automation._auto.annealing import descend
from gridwright_plugins.automation._auto.branch_and_bound import bounding_work
from gridwright_plugins.automation._auto.coupling import Setting
from gridwright_plugins.automation._auto.layout import Layout, lay_out
from gridwright_plugins.automation._auto.phases import PhaseBound
from gridwright_plugins.automation._auto.relaxation import Relaxation, new_relaxation, tighten
from gridwright_plugins.automation._auto.route_tables import Route, RouteTables
from gridwright_plugins.automation._auto.workers import Workers
from gridwright_plugins.automation._shared.route_loss import Scorer

WORK_PER_SECOND = 1e8
FIRST_WORK, WORK_GROWTH = 1e6, 4.0
_MIN_STEPS, _MAX_STEPS, _STEPS_PER_SECTION = 10, 200, 4
MIN_ITEMS_FOR_PHASES = 100
"""On a shorter route, branch and bound soon passes the bound by phases."""


class Prover:
    """Bounds and searches for one route under one setting. Threads may share it."""

    def __init__(self, instance: Instance, halt: NDArray[np.uint8]) -> None:
        self._instance = instance
        self._halt = halt
        self._layouts: dict[int, Layout | None] = {}

    def by_phases(self, scorer: Scorer, route: Route) -> float:
        """A bound under every setting. No more indicators than there are can be superfluous."""
        phases = PhaseBound(self._instance, scorer.sim.sections, route.index)
        return phases.least_loss(route.items, route.cml_value_eur) - route.max_indicator_eur

    def first_bound(self, scorer: Scorer, route: Route) -> float:
        """In the relaxation a device never harms, so the setting that buys all bounds any."""
        if route.is_long:
            return self.by_phases(scorer, route)
        setting = (True,) * int(route.items["is_locked"].sum())
        bound = self.relax(scorer, route, setting, 0.0)[1]
        if len(route.items) >= MIN_ITEMS_FOR_PHASES and not self._halt[0]:
            bound = max(bound, self.by_phases(scorer, route))
        return bound

    def relax(
        self, scorer: Scorer, route: Route, setting: Setting, work: float
    ) -> tuple[Relaxation | None, float]:
        """A relaxation with good shares of the prices, if there is time for one, and its bound."""
        if not self._halt[0] and route.index not in self._layouts:
            self._layouts[route.index] = lay_out(
                self._instance, scorer.sim, route.index, route.items
            )
        if self._halt[0] or not (layout := self._layouts.get(route.index)):
            # No CML is below 0, and no more indicators than there are can be superfluous.
            return None, -route.max_indicator_eur
        items = route.items.copy()
        items["is_bought"][items["is_locked"]] = setting
        relaxation = new_relaxation(layout, items, route.cml_value_eur)
        steps = max(_MIN_STEPS, int(work / bounding_work(relaxation) / 4))
        steps = min(steps, _MAX_STEPS, _STEPS_PER_SECTION * len(layout.positions))
        return relaxation, tighten(relaxation, steps, self._halt)

    def prove(
        self, scorer: Scorer, route: Route, setting: Setting, start: Flags, work: float
    ) -> tuple[Flags, float, float, bool]:
        """The best plan found, its loss, a lower bound, and whether the plan is proven."""
        relaxation, bound = self.relax(scorer, route, setting, work)
        with route.searched_by(scorer) as recorder:
            loss, plan = descend(
                scorer, route.index, route.items.copy(), start, recorder, self._halt
            )
            if relaxation is None or work < len(route.items) * bounding_work(relaxation):
                return plan, loss, bound, False
            outcome = branch_and_bound.search(
                scorer, route.index, relaxation, recorder, self._halt, limit=loss, work=work
            )
        bound = outcome.limit - route.min_gain_eur if outcome.is_done else bound
        return plan if outcome.best is None else outcome.best, outcome.limit, bound, outcome.is_done

    def list_plans(
        self,
        scorer: Scorer,
        route: Route,
        setting: Setting,
        limit: float,
        max_cost: float,
        work: float,
    ) -> bool:
        """Complete the frontier, as far as a loss at the prices and a cost; say if that is done."""
        relaxation, _ = self.relax(scorer, route, setting, work)
        if relaxation is None:
            return False
        limit += 2 * route.min_gain_eur + ROUNDING_SHARE * abs(limit)
        with route.searched_by(scorer) as recorder:
            return branch_and_bound.search(
                *(scorer, route.index, relaxation, recorder, self._halt),
                limit=math.nextafter(limit, math.inf),
                work=work,
                lists_all=True,
                max_cost=max_cost * (1 + ROUNDING_SHARE),
            ).is_done


class Bounds:
    """`total` is the bound. A setting that is not in a route's `entries` has its `defaults`."""

    def __init__(
        self, tables: RouteTables, prover: Prover, workers: Workers, run: Run[Plan], deadline: float
    ) -> None:
        self._tables = tables
        self._prover = prover
        self._workers = workers
        self._run = run
        self.defaults = workers.map(prover.first_bound, tables.routes, deadline)
        self.entries: list[dict[Setting, float]] = [{} for _ in tables.routes]
        self.total = sum(self.defaults)
        self.is_proven = False
        self._work_spent: dict[tuple[int, Setting], float] = {}

    def improve(self, deadline: float, max_work: float, report: Callable[[float], bool]) -> None:
        """Work on the entries, with more work for each in every round.

        `report` hears of each new bound, and says whether it is enough.
        """
        tables = self._tables
        work = FIRST_WORK
        bought = self._tables.bought
        while self._run.elapsed < deadline and not self._run.should_stop:
            wanted = [(r, tables.coupling.setting(r.index, bought)) for r in tables.routes]
            spent = [self._work_spent.get((route.index, setting), 0.0) for route, setting in wanted]
            self.is_proven = min(spent) == math.inf
            if self.is_proven or (min(spent) >= work and work >= max_work):
                return
            if min(spent) >= work:
                work *= WORK_GROWTH
                continue
            tasks = [task for task, used in zip(wanted, spent, strict=True) if used < work]
            self.work_on(tasks, work, deadline)
            tables.combine()
            if not tables.coupling.frozen:
                bought = tables.coupling.best(self.entries, bought, self.defaults)
                self.total = tables.coupling.total(self.entries, bought, self.defaults)
            if report(self.total):
                return

    def work_on(self, tasks: Sequence[tuple[Route, Setting]], work: float, deadline: float) -> bool:
        """Try to prove these entries; say if all are."""

        def prove(scorer: Scorer, task: tuple[Route, Setting]) -> tuple[Flags, float, float, bool]:
            route, setting = task
            start = route.plans.get(setting, route.under(setting, self._tables.plan(route)))
            if self._workers.halt[0]:
                return start, np.inf, -np.inf, False
            return self._prover.prove(scorer, route, setting, start, work)

        outcomes = self._workers.map(prove, tasks, deadline)
        for (route, setting), (plan, loss, bound, is_done) in zip(tasks, outcomes, strict=True):
            route.note(plan, loss)
            self.entries[route.index][setting] = max(bound, self.of(route, setting))
            self._work_spent[route.index, setting] = math.inf if is_done else work
        return all(outcome[-1] for outcome in outcomes)

    def of(self, route: Route, setting: Setting) -> float:
        return self.entries[route.index].get(setting, self.defaults[route.index])
