"""Searches the routes apart, and joins their best plans exactly."""

import queue
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gridwright import problems
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.automation.simulator import Simulator
from gridwright.problems.loading import load
from gridwright.sdk import Run, milp
from gridwright_plugins.automation.route_search import RouteSearch
from gridwright_plugins.automation.routes import Routes

_FIRST_EFFORT = 8.0
_PROOF_STEPS = 20_000
_GAIN_EUR = 1e-3


class Search:
    def __init__(self, instance: Instance, run: Run[Plan]) -> None:
        self._run, self._routes = run, Routes(instance)
        self._simulators: queue.SimpleQueue[Simulator] = queue.SimpleQueue()
        for _ in range(run.threads):
            self._simulators.put(instance.simulator())
        count = len(self._routes.heads)
        self.routes = [RouteSearch(self._routes, route, run.seed) for route in range(count)]
        self._plan = self._routes.numbers_of(run.best_plan)
        self._reserve, self._counted, self._rounds = 0.02, 0, 0
        self._seconds_a_move = 0.0
        sim = instance.simulator()
        for route in self.routes:
            for plan in {frozenset[int](), self._plan}:
                route.learn(sim, plan)
        run.offer(self._routes.plan(self._plan))

    @property
    def time_left(self) -> float:
        """Less what it takes to join the routes and offer the plan."""
        return self._run.time_left - self._reserve

    def anneal(self, routes: Sequence[RouteSearch], effort: float) -> None:
        """One round, shortened if need be to fit the time left."""
        moves = max(1, sum(route.moves(1.0) for route in routes))
        if not self._rounds:
            effort = min(effort, _FIRST_EFFORT, 1e5 * self._run.time_left / moves)
        else:
            effort = min(effort, 0.75 * self.time_left / (self._seconds_a_move * moves))
        self._set_prices()
        # Every other round starts afresh, since the breaker rule keeps good plans far apart.
        start = self._plan if self._rounds % 2 == 0 else frozenset[int]()
        before, began = [self._total(route) for route in routes], self._run.elapsed
        self._each(routes, lambda route, sim: route.anneal(sim, start, effort, self._run.stop_flag))
        self._seconds_a_move = (self._run.elapsed - began) / (moves * max(effort, 1.0))
        self._rounds += 1
        self._join()
        for route, total in zip(routes, before, strict=True):
            has_changed = abs(self._total(route) - total) > _GAIN_EUR
            route.idle_rounds = 0 if has_changed else route.idle_rounds + 1

    def prove(self, seconds: float) -> None:
        """Enumerate for this long, the shortest routes first."""
        until = self._run.elapsed + seconds

        def work(route: RouteSearch, sim: Simulator) -> None:
            while not route.is_proven and self._run.elapsed < until and self.time_left > 0:
                route.prove(sim, _PROOF_STEPS)

        self._each([r for r in self.routes if r.can_be_proven], work, longest_first=False)
        self._join()

    def _each(
        self,
        routes: Sequence[RouteSearch],
        work: Callable[[RouteSearch, Simulator], None],
        longest_first: bool = True,
    ) -> None:
        def with_simulator(route: RouteSearch) -> None:
            sim = self._simulators.get()
            try:
                if self.time_left > 0:
                    work(route, sim)
            finally:
                self._simulators.put(sim)

        ordered = sorted(routes, key=lambda route: route.size, reverse=longest_first)
        with ThreadPoolExecutor(self._run.threads) as pool:
            list(pool.map(with_simulator, ordered))

    def _total(self, route: RouteSearch) -> float:
        return route.best[route.mask_of(self._plan)][0]

    def _set_prices(self) -> None:
        """A shared device costs a route what the other routes would not pay for it."""
        gains: dict[int, dict[RouteSearch, float]] = {}
        for route in self.routes:
            mask = route.mask_of(self._plan)
            for bit, number in enumerate(route.shared):
                off, on = (route.best.get(m) for m in (mask & ~(1 << bit), mask | 1 << bit))
                share = self._routes.devices["cost"][number] / len(self._routes.touched[number])
                gains.setdefault(number, {})[route] = off[0] - on[0] if off and on else share
        for route in self.routes:
            first = len(route.numbers) - len(route.shared)
            for index, number in enumerate(route.shared, first):
                others = sum(gains[number].values()) - gains[number][route]
                route.board.devices["price"][index] = self._routes.devices["cost"][number] - others

    def _join(self) -> None:
        """Choose a plan for each route, such that they agree on every shared device."""
        run, began = self._run, self._run.elapsed
        model = milp.LinearModel()
        shared = sorted({number for route in self.routes for number in route.shared})
        costs = self._routes.devices["cost"][shared]
        bought = dict(
            zip(shared, model.add_variables(len(shared), 0, 1, costs, integer=True), strict=True)
        )
        options: list[frozenset[int]] = []
        for route in self.routes:
            masks = np.array(list(route.best))
            totals = [total - self._total(route) for total, _ in route.best.values()]
            taken = model.add_variables(len(masks), 0, 1, totals)
            options += [plan for _, plan in route.best.values()]
            model.add_row(taken, 1.0, 1.0, 1.0)
            for bit, number in enumerate(route.shared):
                model.add_row([*taken, bought[number]], [*(masks >> bit & 1), -1], 0.0, 0.0)
        solution = milp.solve(model, run, milp.Options(relative_gap=0.0, absolute_gap=1e-4))
        if solution.values is not None:
            picked = np.flatnonzero(solution.values[len(shared) :] > 0.5)
            self._plan = frozenset[int]().union(*(options[index] for index in picked))
        else:  # Out of time: keep the shared devices, and take each route's best beside them.
            parts = (route.best[route.mask_of(self._plan)][1] for route in self.routes)
            self._plan = frozenset[int]().union(*parts)
        objective = run.offer(self._routes.plan(self._plan)).objective
        if solution.status == "optimal" and all(route.is_proven for route in self.routes):
            run.bound(objective)
        self._count()
        self._reserve = 0.02 + 1.5 * (run.elapsed - began)

    def _count(self) -> None:
        counts = {
            name: sum(int(route.board.state[name][0]) * route.size for route in self.routes)
            for name in ("evaluations", "simulated")
        }
        self._run.count(counts["evaluations"] - self._counted)
        self._counted = counts["evaluations"]
        self._run.detail(
            simulations=counts["evaluations"],
            simulations_not_cached=counts["simulated"],
            routes_proven=sum(route.is_proven for route in self.routes),
        )


def warm() -> None:
    instance = load(problems.get("automation"), "example:worked-example").instance
    route, sim = RouteSearch(Routes(instance), 0, 0), instance.simulator()
    route.learn(sim, frozenset())
    route.anneal(sim, frozenset(), 1.0, np.zeros(1, np.uint8))
    route.prove(sim, 1)
