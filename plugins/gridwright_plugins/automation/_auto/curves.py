"""The best objective against the budget, for the whole fleet and for each network.

The frontiers come from listing all plans where that is in reach, and else from searches at a range
of prices on capital. Each price also gives a line that bounds the curves from above. The target
and the budget are ignored, and every step keeps the pins.
"""

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.automation.instance import Instance
from gridwright.problems.automation.report.fleet import CURVES, Curve
from gridwright.problems.numerics.tolerances import ROUNDING_SHARE
from gridwright_plugins.automation._auto import schedule
from gridwright_plugins.automation._auto.bounds import FIRST_WORK, WORK_GROWTH, Bounds
from gridwright_plugins.automation._auto.coupling import Coupling, Setting
from gridwright_plugins.automation._auto.knapsack import Factor, Front, Knapsack, OutOfTime
from gridwright_plugins.automation._auto.route_tables import COST, LOSS, Prices, Route
from gridwright_plugins.automation._auto.search import Search
from gridwright_plugins.automation._shared.route_loss import Scorer, loss_with

_NUM_PRICES = 10
_MAX_LISTED_SETTINGS = 2000
_PAIRS = (400, 2500, 1_000_000)
"""The curves are drawn once for each of these limits on a sum of two frontiers, if time allows."""
_MIN_PAIRS_OF_NETWORKS = 100_000


@dataclass(eq=False)
class _Part:
    """Some networks, which buy their own devices only. That changes their neighbours' loss too."""

    routes: list[Route]
    coupling: Coupling
    """Of `routes`, then of the neighbours, and with the part's own shared candidates only."""
    neighbours: list[dict[Setting, float]]
    """The routes of other networks that those touch: the change of each one's loss."""
    lines: list[tuple[float, float]] = field(default_factory=list)
    """Each price on capital, and an upper bound on the gain at that price."""


class Curves:
    def __init__(self, instance: Instance, search: Search) -> None:
        self._search = search
        self._tables = search.tables
        self._run = search.run
        network = instance.network
        free = search.instance.candidates
        numbers = {device: number for number, device in enumerate(instance.candidates)}
        self._numbers = np.array([numbers[device] for device in free], dtype=np.int64)
        self._forced = np.array([numbers[device] for device in search.forced], dtype=np.int64)
        self._names = network.network_ids
        self._owners = network.network_of[[d.lower for d in free]]
        self._routes: list[list[Route]] = [[] for _ in self._names]
        for route, owner in zip(
            self._tables.routes, network.network_of[network.heads], strict=True
        ):
            self._routes[owner].append(route)
        self._networks = [self._part({owner}) for owner in range(len(self._names))]
        # A network that shares no candidate with another adds its curve to the fleet's as it is.
        self._joined = {
            owner
            for owner, part in enumerate(self._networks)
            if part.neighbours
            or any(self._owners[s] != owner for r in part.routes for s in self._scope(r))
        }
        self._rest = self._part(self._joined)
        self._fleet_lines: list[tuple[float, float]] = []
        self._min_step_eur = instance.money_tolerance_eur
        self._complete: set[int] = set()

    def explore(self, deadline: float) -> None:
        """Fill the frontiers, and find the bounds."""
        search = self._search
        self._search_at(0.0, search.share(deadline, schedule.CURVE_FREE_CAPITAL))
        self._list_plans(search.share(deadline, schedule.CURVE_LISTING))
        if len(self._complete) < len(self._tables.routes) or self._tables.coupling.frozen:
            factors = np.geomspace(1, self._max_return(), _NUM_PRICES + 1)[1:]
            for done, factor in enumerate(factors.tolist()):
                if self._run.elapsed < deadline and not self._run.should_stop:
                    self._search_at(factor - 1, search.share(deadline, 1 / (len(factors) - done)))
        self._tables.reprice(Prices())
        search.restarts.start_over(deadline)

    def report(self, deadline: float, max_steps: int) -> None:
        """Put the curves into the run's details, and offer the fleet's best step in the budget."""
        drawn = self._draw(_PAIRS[0], math.inf)
        with contextlib.suppress(OutOfTime):
            for pairs in _PAIRS[1:]:
                if not all(is_exact for _, is_exact in drawn):
                    drawn = self._draw(pairs, self._search.share(deadline, schedule.CURVE_DRAWING))
        fleet = drawn[0][0]
        search = self._search
        rows = np.flatnonzero(fleet.figures[:, COST] <= search.max_cost_eur)
        if len(rows) and self._run.best_plan is not None and not self._run.is_proven:
            search.offer(fleet.plans(rows[-1:])[0])
        parts = [(self._tables.routes, self._fleet_lines)]
        parts += [(part.routes, part.lines) for part in self._networks]
        curves = [
            self._curve(name, front, routes, lines, is_exact, max_steps).as_detail()
            for name, (front, is_exact), (routes, lines) in zip(
                ["", *self._names], drawn, parts, strict=True
            )
        ]
        self._run.detail(**{CURVES: curves})

    def _scope(self, route: Route) -> Sequence[int]:
        return self._tables.coupling.scopes[route.index]

    def _part(self, owners: set[int]) -> _Part:
        tables = self._tables
        routes = [route for owner in sorted(owners) for route in self._routes[owner]]
        own = {s for route in routes for s in self._scope(route) if self._owners[s] in owners}
        touched = {index for shared in own for index in tables.coupling.routes_of[shared]}
        others = [tables.routes[index] for index in sorted(touched - {r.index for r in routes})]
        scopes = [tuple(s for s in self._scope(route) if s in own) for route in routes + others]
        coupling = Coupling(scopes, {shared: tables.shared_costs[shared] for shared in own})

        def changes(scorer: Scorer, task: tuple[Route, Sequence[int]]) -> dict[Setting, float]:
            route, scope = task
            places = np.searchsorted(route.candidates, scope)
            table = {}
            free = [(False,) if shared in coupling.frozen else (False, True) for shared in scope]
            with route.searched_by(scorer):
                for setting in itertools.product(*free):
                    loss = loss_with(scorer, route.index, route.items.copy(), places[list(setting)])
                    table[setting] = loss - route.base_loss
            return table

        tasks = list(zip(others, scopes[len(routes) :], strict=True))
        return _Part(routes, coupling, self._search.workers.map(changes, tasks) if tasks else [])

    def _own(self, part: _Part, route: Route, setting: Setting) -> Setting | None:
        """A route's setting as the part sees it; None if it buys a device of another network."""
        is_own = [shared in part.coupling.prices for shared in self._scope(route)]
        own = tuple(itertools.compress(setting, is_own))
        return own if sum(own) == sum(setting) else None

    def _max_return(self) -> float:
        """The most benefit that a euro brings in any known plan of a route."""
        best = 1.0
        for route in self._tables.routes:
            points = route.frontier.points[route.frontier.points["cost"] > 0]
            best = ((route.base_loss - points["loss"]) / points["cost"] + 1).max(initial=best)
        return float(best)

    def _search_at(self, capital: float, deadline: float) -> None:
        search = self._search
        tables = self._tables
        tables.reprice(Prices(capital))
        search.restarts.start_over(search.share(deadline, schedule.CURVE_DESCENT))
        search.anneal(search.share(deadline, schedule.CURVE_ANNEALING), lambda: None)
        bounds = search.new_bounds(deadline)
        bounds.improve(deadline, min(search.max_work, WORK_GROWTH * FIRST_WORK), lambda _: False)
        self._fleet_lines.append((capital, tables.base_loss - bounds.total))
        for part in self._networks:
            part.lines.append((capital, self._max_gain(part, bounds, 1 + capital)))

    def _max_gain(self, part: _Part, bounds: Bounds, factor: float) -> float:
        tables: list[dict[Setting, float]] = []
        for route in part.routes:
            entries = bounds.entries[route.index].items()
            owns = ((self._own(part, route, setting), loss) for setting, loss in entries)
            tables.append({own: loss for own, loss in owns if own is not None})
        missing = [bounds.defaults[route.index] for route in part.routes]
        missing += [-self._search.instance.max_benefit_eur] * len(part.neighbours)
        base_loss = sum(route.base_loss for route in part.routes)
        if part.coupling.frozen:
            return base_loss - sum(missing)
        coupling = part.coupling.with_prices(factor)
        tables = tables + part.neighbours
        return base_loss - coupling.total(tables, coupling.best(tables, set(), missing), missing)

    def _list_plans(self, deadline: float) -> None:
        """Try to complete each route's frontier, under every setting."""
        search = self._search
        tables = self._tables
        if sum(2 ** len(scope) for scope in tables.coupling.scopes) > _MAX_LISTED_SETTINGS:
            return

        def complete(scorer: Scorer, route: Route) -> bool:
            for setting in itertools.product((False, True), repeat=len(self._scope(route))):
                start = route.under(setting, np.zeros(len(route.items), dtype=np.bool_))
                with route.searched_by(scorer):
                    limit = loss_with(
                        scorer, route.index, route.items.copy(), np.flatnonzero(start)
                    )
                known = route.plans.get(setting, start)
                plan, _, _, is_proven = search.prover.prove(scorer, route, setting, known, work)
                # A step is better than buying nothing, and costs no more than the best plan.
                cost = float(route.items["cost"][plan].sum())
                if not (
                    is_proven
                    and search.prover.list_plans(scorer, route, setting, limit, cost, work)
                ):
                    return False
            return True

        work = WORK_GROWTH * FIRST_WORK
        while routes := [route for route in tables.routes if route.index not in self._complete]:
            done = search.workers.map(complete, routes, deadline)
            self._complete.update(route.index for route in itertools.compress(routes, done))
            if work >= search.max_work or search.workers.halt[0]:
                return
            work *= WORK_GROWTH

    def _draw(self, max_pairs: int, deadline: float) -> list[tuple[Front, bool]]:
        """The fleet's front and each network's, and whether each is all that the frontiers give."""

        def is_late() -> bool:
            return deadline < math.inf and (self._run.elapsed > deadline or self._run.should_stop)

        drawn = []
        for part in [self._rest, *self._networks]:
            knapsack = Knapsack(max_pairs=max_pairs, is_late=is_late)
            # The first drawing has no deadline, so it must be quick: it buys no shared candidate.
            banned = set(part.coupling.prices) if deadline == math.inf else part.coupling.frozen
            costs = {shared: part.coupling.prices[shared] for shared in part.coupling.order}
            front = knapsack.solve(self._factors(part, banned), costs)
            drawn.append((front, not (knapsack.is_thinned or banned)))
        summed = [one for owner, one in enumerate(drawn, -1) if owner not in self._joined]
        knapsack = Knapsack(
            max_pairs=max(max_pairs, _MIN_PAIRS_OF_NETWORKS if deadline < math.inf else 0),
            is_late=is_late,
        )
        fleet = knapsack.total([front for front, _ in summed])
        fleet = knapsack.either(fleet, self._best_plan())
        is_exact = all(is_exact for _, is_exact in summed) and not knapsack.is_thinned
        return [(fleet, is_exact), *drawn[1:]]

    def _factors(self, part: _Part, banned: set[int]) -> list[Factor]:
        """Here a plan's loss is counted from that of the empty plan."""
        tables: list[dict[Setting | None, Front]] = []
        for route in part.routes:
            base = np.array([0.0, route.base_loss, 0.0])
            tables.append(
                {
                    self._own(part, route, setting): Front(
                        figures - base, (route.candidates, plans)
                    )
                    for setting, (figures, plans) in route.frontiers().items()
                }
            )
        tables += [
            {setting: Front(np.array([[0.0, change, 0.0]])) for setting, change in table.items()}
            for table in part.neighbours
        ]
        factors: list[Factor] = []
        for scope, table in zip(part.coupling.scopes, tables, strict=True):
            fronts = {
                frozenset(itertools.compress(scope, setting)): front
                for setting, front in table.items()
                if setting is not None
            }
            allowed = {bought: front for bought, front in fronts.items() if not bought & banned}
            factors.append((frozenset(scope) - banned, allowed))
        return factors

    def _best_plan(self) -> Front:
        """The run's own plan, which the fleet's curve must not pass below."""
        search = self._search
        plan = self._run.best_plan
        objective = self._run.best_objective
        if plan is None or objective is None:
            return Front(np.zeros((0, 3)))
        bought = set(plan)
        is_bought = np.array(
            [device in bought for device in search.instance.candidates], dtype=np.bool_
        )
        cost = math.fsum(itertools.compress(search.instance.candidates.values(), is_bought))
        figures = np.array([[cost, search.forced_objective - objective, 0.0]])
        return Front(figures, (np.arange(len(is_bought)), is_bought[None]))

    def _curve(
        self,
        name: str,
        front: Front,
        routes: list[Route],
        lines: list[tuple[float, float]],
        is_exact: bool,
        max_steps: int,
    ) -> Curve:
        rows = _steps(front.figures, self._min_step_eur, max_steps)
        plans = [np.union1d(self._numbers[plan], self._forced) for plan in front.plans(rows)]
        if is_exact and self._complete.issuperset(route.index for route in routes):
            return Curve.of(name, plans, [None] * len(rows))
        capital, gain = np.array(lines).T
        bounds = (gain + front.figures[rows, COST, None] * capital).min(axis=1)
        return Curve.of(name, plans, (bounds + self._search.forced_objective).tolist())


def _steps(figures: Floats, min_step_eur: float, max_steps: int) -> Ints:
    """The rows of a front, by cost, that gain enough; of too many, an even spread in cost."""
    rows: list[int] = []
    costs, losses = figures[:, COST].tolist(), figures[:, LOSS].tolist()
    for row, (cost, loss) in enumerate(zip(costs, losses, strict=True)):
        if rows and cost <= costs[rows[-1]] * (1 + ROUNDING_SHARE):
            rows[-1] = row
        elif not rows or loss < losses[rows[-1]] - min_step_eur:
            rows.append(row)
    steps = np.array(rows, dtype=np.int64)
    if len(steps) <= max_steps:
        return steps
    wanted = np.searchsorted(figures[steps, COST], np.linspace(0, costs[rows[-1]], max_steps))
    # Where steps lie far apart, several costs want the same one, and the later ones move on.
    places = np.arange(max_steps)
    spare = np.minimum(np.maximum.accumulate(wanted - places), len(steps) - max_steps)
    return np.asarray(steps[places + spare])
