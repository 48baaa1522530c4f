"""The best plan within a budget and a target: price, search, combine and prove.

At any prices, a lower bound on the priced loss of all plans, less the priced limits, bounds the
loss of those within the limits. A better plan than the one in hand is then within the gap of that
bound on every route, so listing all such plans of each route and combining them proves the optimum.
The limits here include the evaluator's tolerances.
"""

import contextlib
import dataclasses
import math
from itertools import compress

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.automation.instance import TARGET_TOLERANCE_MIN
from gridwright.problems.display import format_value
from gridwright.problems.evaluation import Violation
from gridwright.problems.numerics.tolerances import NOISE_SHARE, ROUNDING_SHARE
from gridwright_plugins.automation._auto import schedule
from gridwright_plugins.automation._auto.bounds import FIRST_WORK, WORK_GROWTH, Bounds
from gridwright_plugins.automation._auto.coupling import Setting
from gridwright_plugins.automation._auto.knapsack import Factor, Front, Knapsack, OutOfTime
from gridwright_plugins.automation._auto.pricing import Goal, find_prices
from gridwright_plugins.automation._auto.route_tables import COST, Prices, Route
from gridwright_plugins.automation._auto.search import Search
from gridwright_plugins.automation._shared.route_loss import Scorer

_ROUGH, _FINE = 1e-3, 1e-7
"""How close the search for prices must come, as shares of the priced loss."""
_NEGLIGIBLE_GAP = 1e-4
"""Of the gain. A gap this small is not worth more search."""
_CAPS_PER_ROUND = 24
_CAP_PATIENCE = 3
_MAX_REJECTED = 5


class Allocation:
    """Looks for the best plan for one goal. `value` is that of the plan in `chosen`."""

    def __init__(self, search: Search, goal: Goal) -> None:
        self.goal = goal
        self.value = math.inf
        self.chosen: Ints | None = None
        self.metrics: dict[str, float | None] = {}
        self._search = search
        self._tables = search.tables
        self._run = search.run
        self._random = np.random.default_rng(search.run.seed)
        base_cml = sum(route.base_cml for route in self._tables.routes)
        empty = np.array([0.0, self._tables.base_loss, base_cml])
        self._cuts = [empty]
        self._cost = 0.0
        if goal.admits(empty):
            self._take(empty, np.zeros(0, dtype=np.int64))

    def find_plan(self, deadline: float) -> None:
        """Find prices by descents, anneal at those prices, and then under cost caps."""
        search = self._search
        self.set_prices(search.share(deadline, schedule.FIRST_PRICES), descends=True)
        self.combine(search.share(deadline, schedule.FIRST_COMBINATION))
        annealed = search.share(deadline, schedule.PRICED_ANNEALING)
        search.anneal(annealed, lambda: self.set_prices(annealed))
        self.combine(deadline)
        stalls = 0
        while stalls < _CAP_PATIENCE and self._has_gap() and self._run.elapsed < deadline:
            before = self.value
            capped = search.share(deadline, schedule.CAPPED_ANNEALING)
            search.restarts.search_under_caps(self._caps(), capped)
            self.set_prices(deadline)
            self.combine(deadline)
            stalls = 0 if self.value < before else stalls + 1

    def set_prices(self, deadline: float, *, descends: bool = False) -> None:
        """Put the tables at the prices that give the highest bound over the known plans."""
        calls = 0
        lowest, found = self.value, None

        def best_at(prices: Prices) -> Floats | None:
            nonlocal calls, lowest, found
            if calls and (self._run.elapsed > deadline or self._run.should_stop):
                return None
            calls += 1
            figures = self._tables.reprice(prices)
            if descends:
                self._search.restarts.start_over(deadline)
                figures = self._tables.reprice(prices)
            if self.goal.admits(figures) and self.goal.value(figures) < lowest:
                lowest, found = float(self.goal.value(figures)), (figures, self._tables.chosen())
            return figures

        if not descends:
            self._cuts.append(self._tables.reprice(self._tables.prices))
        find_prices(self.goal, self._cuts, best_at, _ROUGH if descends else _FINE)
        if found:
            self._take(*found)

    def combine(self, deadline: float) -> None:
        """Solve the knapsack over the frontiers, with ever more slack until none is left out."""
        scale = self._search.instance.typical_price_eur * (1 + self._tables.prices.capital)
        slack = 0.01 * scale
        is_exact = True
        with contextlib.suppress(OutOfTime):
            while is_exact:
                needed = min(self.value, self._max_value()) - self._known_bound()
                is_exact = self._solve(min(slack, max(needed, 0.0)), deadline)[1] and slack < needed
                slack *= 8

    def prove(self, deadline: float) -> bool:
        """Report bounds until the plan is proven. True if it is proven that there is none."""
        search = self._search
        run = self._run
        goal = self.goal
        offset = goal.offset(self._tables.prices)
        rounding = ROUNDING_SHARE * (abs(offset) + abs(self._tables.loss()))
        lower = -math.inf

        def report(value: float) -> bool:
            nonlocal lower
            lower = max(lower, value)
            run.bound(search.base_loss - value)
            return run.is_proven or lower > self._max_value()

        bounds = search.new_bounds(search.share(deadline, schedule.PRICED_BOUNDS))
        if not report(bounds.total - offset - rounding):
            late = search.share(deadline, schedule.ROUTE_PROOFS)
            bounds.improve(late, search.max_work, lambda total: report(total - offset - rounding))
        self.combine(deadline)
        priced = bounds.total - offset - rounding
        with contextlib.suppress(OutOfTime):
            for share in (1 / 16, 1 / 4, 1):
                if run.is_proven or lower > self._max_value():
                    break
                # Without a plan, the gap reaches a little beyond the worst that one could be.
                gap = (
                    min(self.value, self._max_value() + search.instance.typical_price_eur) - priced
                )
                if not self._list_plans(
                    bounds, share * gap + rounding, search.share(deadline, schedule.LISTING)
                ):
                    break
                lowest, is_exact = self._solve(share * gap + rounding, deadline)
                if not is_exact:
                    break
                report(min(lowest, priced + share * gap + rounding))
        return lower > self._max_value()

    def _max_value(self) -> float:
        """No plan within the limits has a higher value, since indicators only lower the loss."""
        goal = self.goal
        instance = self._search.instance
        if goal.max_cml == math.inf:
            return math.inf
        cost = min(goal.max_cost, math.fsum(instance.candidates.values()))
        return (cost + instance.settings.cml_value_eur * goal.max_cml) * (1 + NOISE_SHARE)

    def _known_bound(self) -> float:
        """No combination of the plans on the frontiers has a lower value."""
        return self._tables.loss() - self.goal.offset(self._tables.prices)

    def _has_gap(self) -> bool:
        gap = self.value - self._known_bound()
        gain = self._search.base_loss - self.value
        is_open = self.chosen is not None and gap > _NEGLIGIBLE_GAP * abs(gain)
        return is_open and not self._run.should_stop

    def _caps(self) -> list[tuple[Route, Flags, float]]:
        """Routes, each with a plan and a cap: what it may spend now, or somewhat more or less."""
        routes = [route for route in self._tables.routes if len(route.items)]
        unspent = min(self.goal.max_cost - self._cost, 4 * self._search.instance.typical_price_eur)
        is_chosen = np.zeros(len(self._search.instance.candidates), dtype=np.bool_)
        is_chosen[self.chosen] = True
        caps = []
        for place in self._random.integers(len(routes), size=_CAPS_PER_ROUND) if routes else ():
            route = routes[place]
            plan = is_chosen[route.candidates]
            settings = list(route.plans)
            cap = route.items["cost"][plan].sum() + max(unspent, 0.0)
            if self._random.random() < 0.5:
                cap *= self._random.uniform(0.4, 1.6)
                plan = route.under(settings[self._random.integers(len(settings))], plan)
            caps.append((route, plan, float(cap)))
        return caps

    def _list_plans(self, bounds: Bounds, slack: float, deadline: float) -> bool:
        """Complete the frontiers for all plans whose priced loss is within `slack` of the bound."""
        tables = self._tables
        search = self._search
        if tables.coupling.frozen:
            return False
        excess = tables.coupling.excess(bounds.entries, set(), bounds.defaults)
        tasks = []
        for route in tables.routes:
            for setting, above in excess[route.index].items():
                shared = compress(tables.coupling.scopes[route.index], setting)
                left = self.goal.max_cost * (1 + ROUNDING_SHARE) - sum(
                    map(tables.shared_costs.__getitem__, shared)
                )
                if above <= slack and left >= 0:
                    tasks.append((route, setting, bounds.of(route, setting) + slack - above, left))

        def list_plans(scorer: Scorer, task: tuple[Route, Setting, float, float]) -> bool:
            return search.prover.list_plans(scorer, *task, work)

        work = WORK_GROWTH * FIRST_WORK
        while tasks and self._run.elapsed < deadline and not self._run.should_stop:
            done = search.workers.map(list_plans, tasks, deadline)
            tasks = [task for task, is_done in zip(tasks, done, strict=True) if not is_done]
            if work >= search.max_work:
                break
            work *= WORK_GROWTH
        tables.reprice(tables.prices)
        return not tasks

    def _solve(self, slack: float, deadline: float) -> tuple[float, bool]:
        """Take the best combination within the slack; return its value, and if it is exact."""
        tables = self._tables
        goal = self.goal
        coupling = self._tables.coupling
        slack += ROUNDING_SHARE * (abs(tables.loss()) + slack)
        knapsack = Knapsack(
            by_cost=goal.max_cost < math.inf,
            by_cml=goal.max_cml < math.inf or goal.minute_value > 0,
            max_cost=goal.max_cost * (1 + ROUNDING_SHARE),
            max_cml=goal.max_cml * (1 + ROUNDING_SHARE),
            prices=tables.prices,
            slack=slack,
            is_late=lambda: self._run.elapsed > deadline or self._run.should_stop,
        )
        excess = coupling.excess([route.losses for route in tables.routes], tables.bought)
        factors = [self._factor(route, excess[route.index], slack) for route in tables.routes]
        order = [*coupling.order, *coupling.frozen]
        front = knapsack.solve(factors, {shared: tables.shared_costs[shared] for shared in order})
        values = goal.value(front.figures)
        for row in np.argsort(values, kind="stable")[:_MAX_REJECTED]:
            if values[row] < self.value:
                self._take(front.figures[row], front.plans(np.array([row]))[0])
        return float(values.min(initial=np.inf)), not (knapsack.is_thinned or coupling.frozen)

    def _factor(self, route: Route, excess: dict[Setting, float], slack: float) -> Factor:
        scope = self._tables.coupling.scopes[route.index]
        fronts = {}
        for setting, (figures, plans) in route.frontiers().items():
            if (room := slack - excess.get(setting, math.inf)) >= 0:
                priced = self._tables.prices.of(figures)
                is_near = priced <= priced.min() + room
                front = Front(figures[is_near], (route.candidates, plans[is_near]))
                fronts[frozenset(compress(scope, setting))] = front
        return frozenset(scope), fronts

    def _take(self, figures: Floats, chosen: Ints) -> None:
        """Offer a plan, and keep it unless rounding has put it beyond a limit."""
        evaluation = self._search.offer(chosen)
        ignored = {"target"} if self.goal.max_cml == math.inf else set()
        if {violation.code for violation in evaluation.violations} <= ignored:
            self.value = float(self.goal.value(figures))
            self._cost = float(figures[COST])
            self.chosen = chosen
            self.metrics = dict(evaluation.metrics)


def within_limits(search: Search, deadline: float, *, has_budget: bool) -> None:
    """The whole search for an instance with a budget, a target or both."""
    instance = search.instance
    run = search.run
    # At this price, the least CML that the evaluator notices outweighs all else.
    money = math.fsum(instance.candidates.values()) + instance.max_benefit_eur
    money = min(money, search.max_cost_eur + instance.max_benefit_eur) or 1.0
    goal = Goal(
        max_cost=search.max_cost_eur if has_budget else math.inf,
        max_cml=instance.max_cml,
        max_minute_price=money / (TARGET_TOLERANCE_MIN * instance.customers),
    )
    allocation = Allocation(search, goal)
    finding = schedule.FINDING.of(is_patient=search.is_patient)
    if all(route.is_long for route in search.tables.routes):
        finding = schedule.FINDING_ON_LONG_ROUTES
    allocation.find_plan(search.share(deadline, finding))
    if allocation.chosen is not None:
        allocation.prove(deadline)
        return
    lowest = Allocation(
        search, dataclasses.replace(goal, max_cml=math.inf, minute_value=goal.max_minute_price)
    )
    lowest.find_plan(search.share(deadline, schedule.LOWEST_CML))
    allocation.set_prices(search.share(deadline, schedule.REPRICING))
    is_impossible = allocation.prove(deadline)
    if run.best_objective is not None:
        return
    lowest.set_prices(deadline)
    lowest.combine(deadline)
    target = format_value(instance.target_cml / instance.customers)
    within = " within the budget" if has_budget else ""
    if search.pin_conflicts:
        within += " with the pins"
    found = f"the lowest SAIDI found{within} is {format_value(lowest.metrics['saidi_min'])} minutes"
    if is_impossible:
        message = f"no plan reaches the target, a SAIDI of {target} minutes; {found}"
        run.infeasible(message, [Violation("target", (), None, message), *search.pin_conflicts])
    else:
        run.unsolved(
            f"no plan was found that reaches the target, a SAIDI of {target} minutes; {found}"
        )
