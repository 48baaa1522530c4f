"""Branch and price, with a subproblem for each district.

A node's bound is Lagrangian, so it holds at any prices, however inexact the master LP is. It needs
a model that is tolerant and exact, and a bound from every district on every timing of its upgrades.
Where one of these is missing, no bound is reported.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from gridwright.problems.quality.evaluator import optimality_tolerance
from gridwright_plugins.quality._auto import branching
from gridwright_plugins.quality._auto.incumbent import Incumbent, reschedule
from gridwright_plugins.quality._auto.master import Master, Mix, Scope
from gridwright_plugins.quality._auto.pricing import Effort, Offer, Pricer
from gridwright_plugins.quality._shared.model import LP_NOISE_KEUR, Decisions, Model

QUICK_NODES, _THOROUGH_NODES, _MAX_NODES = 40, 320, 20_000
_FINE_GAP_KEUR, _FINEST_GAP_KEUR = 1e-3, 1e-5
_OVERDRAFT_PRICES = (1e2, 1e4, 1e6, 1e8)
_MIN_OVERTIME_SECONDS = 1.0
_ROUGH_FACTOR = 10


@dataclass
class Node:
    """`focus` holds the districts that the last split touched."""

    scope: Scope
    bound: float
    focus: Sequence[int] = ()


class Search:
    """`gap_keur` is the gap at which to stop, in the user's unit.

    Without one, the search goes on for as long again after it has proven a plan optimal: the
    rule for that status leaves some money, which is usually cheap to collect.
    """

    def __init__(self, model: Model, gap_keur: float | None) -> None:
        self.model = model
        self._run = model.run
        self._gap_keur = gap_keur
        self._unit_keur = model.normalised.unit_keur
        # Half of a given gap is left for writing the plan without the evaluator's tolerances.
        half = (
            math.inf if gap_keur is None else max(gap_keur / 2, _FINEST_GAP_KEUR * self._unit_keur)
        )
        self._fine_keur = _FINE_GAP_KEUR if gap_keur is None else half / self._unit_keur
        self.incumbent = Incumbent(model, half)
        self._master = Master(model)
        self._pricer = Pricer(model)
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._closed_bound = -math.inf
        self._proven_at = math.inf
        self._is_done = False
        self._unrounded: Mix | None = None
        self.nodes = 0
        # No feasible plan is worse than paying for everything and gaining nothing.
        costs = model.cost_keur[[bool(years) for years in model.building_years]]
        max_spent = sum(each.spend_keur[-1] for each in model.programmes) + costs.sum()
        self._min_profit = float(model.idle_keur.sum() - max_spent) - model.sunk_keur - 1.0

    @property
    def is_infeasible(self) -> bool:
        """Whether the search has shown that no plan exists."""
        is_empty = self.incumbent.decisions is None and not self._open and self.nodes > 0
        return is_empty and self._closed_bound <= self._min_profit

    def seed(self, decisions: Decisions, *, is_offered: bool = False) -> None:
        """Take a plan as a candidate, and its schedules as columns."""
        model = self.model
        self.incumbent.consider(decisions, is_offered=is_offered)
        for district, spent in enumerate(decisions.spent_keur):
            timing = model.timing(district, decisions.upgrade_year)
            if model.is_allowed(district, timing, spent):
                point = model.point(district, timing, spent)
                self._master.add(self._pricer.column(district, timing, point))

    def dive(self) -> None:
        """Look for a good plan quickly."""
        self._dive(Node(Scope.everything(self.model), math.inf))

    def solve(self) -> None:
        """The tree: best bound first, plunging from each node."""
        self._keep(Node(Scope.everything(self.model), math.inf))
        while self._open and not self._should_stop():
            node: Node | None = heapq.heappop(self._open)[2]
            while node is not None:
                node = self._expand(node)
            self._publish()
        if self._unrounded is not None and self.nodes <= 1:  # The root was left unfinished.
            self._round(self._unrounded)
        self.incumbent.offer()
        self._publish()

    def _should_stop(self) -> bool:
        run = self._run
        overtime = max(self._proven_at, _MIN_OVERTIME_SECONDS)
        return (
            self._is_done
            or run.time_left <= 2 * run.offer_seconds
            or run.elapsed > self._proven_at + overtime
        )

    def _cutoff(self) -> float:
        return max(self.incumbent.profit + self._fine_keur, self._min_profit)

    def _tolerance(self, profit: float) -> float:
        unit = self._unit_keur
        scale = self.model.normalised.original.money_scale_keur
        return optimality_tolerance(profit * unit, scale) / unit

    def _keep(self, node: Node) -> None:
        heapq.heappush(self._open, (-node.bound, -next(self._order), node))

    def _publish(self, unsettled: float = -math.inf) -> None:
        """Report the bound over all nodes; `unsettled` is that of the node in hand."""
        run = self._run
        profit = self.incumbent.profit
        bound = max(unsettled, self._closed_bound, -self._open[0][0] if self._open else -math.inf)
        self.incumbent.offer_if_due()
        is_meaningful = bound > self._min_profit or run.best_plan is not None
        if self.model.is_exact and self.model.tolerant and is_meaningful:
            run.bound(bound * self._unit_keur)
        if self._gap_keur is not None:
            self._is_done = bound - profit <= self._fine_keur
        elif math.isfinite(profit) and bound - profit <= self._tolerance(profit):
            self._proven_at = min(self._proven_at, run.elapsed)

    def _expand(self, node: Node) -> Node | None:
        """Bound and split a node. Returns the child to go on with, if any."""
        mix = self._relax(node, is_thorough=True) if node.bound > self._cutoff() else None
        self.nodes += 1
        scopes: list[Scope] = []
        if mix is not None:
            self._round(mix)
        if mix is not None and self.nodes == 1 and self._is_rough(node, mix):
            mix = self._relax(node, is_thorough=True)
            if mix is not None:
                self._round(mix)
        if mix is not None and min(node.bound, mix.value + self._fine_keur) > self._cutoff():
            scopes, focus = branching.branch(self.model, node.scope, mix)
        if self._should_stop():
            self._keep(node)
            return None
        if not scopes:
            self._closed_bound = max(self._closed_bound, node.bound)
            return None
        child, other = (Node(scope, node.bound, focus) for scope in scopes)
        self._keep(other)
        self._publish(child.bound)
        best = -self._open[0][0]
        if best - child.bound > 0.5 * (best - self._cutoff()):
            self._keep(child)
            return None
        return child

    def _is_rough(self, node: Node, mix: Mix) -> bool:
        """Whether the plan has gained so much that a bound is worth finding more exactly."""
        return node.bound - mix.value > _ROUGH_FACTOR * self._accuracy(mix, is_thorough=True)

    def _dive(self, node: Node) -> None:
        """Follow the likelier side of each split with quick pricing, which gives no bound."""
        nodes = [node]
        while nodes and not self._should_stop():
            node = nodes.pop(0)
            if (mix := self._relax(node, is_thorough=False)) is not None:
                self._round(mix)
                scopes, focus = branching.branch(self.model, node.scope, mix)
                nodes = [Node(scope, math.inf, focus) for scope in scopes]
                if mix.value <= self._cutoff():
                    break
        if self.incumbent.decisions is not None:
            best = self.incumbent.decisions.copy()
            reschedule(
                self.model,
                best,
                self.model.districts,
                self.model.discount,
                QUICK_NODES,
            )
            self.seed(best)
        self.incumbent.offer()

    def _relax(self, node: Node, *, is_thorough: bool) -> Mix | None:
        """Solve a node's LP and tighten its bound. None if it is cut off or cannot be solved."""
        for district in self._master.restrict(node.scope):
            offer = self._pricer.first_column(district, node.scope, _MAX_NODES)
            if not offer.columns:
                if offer.bound == -math.inf:
                    node.bound = -math.inf
                return None
            self._master.add(offer.columns[0])
        for price in _OVERDRAFT_PRICES:
            self._master.set_overdraft_price(price)
            mix = self._generate(node, is_thorough)
            if mix is None or mix.overdraft_keur <= LP_NOISE_KEUR / 10:
                return mix
        return None

    def _generate(self, node: Node, is_thorough: bool) -> Mix | None:
        """Add columns until the LP's value is close enough to the bound.

        After a split, the few districts that it unsettles are priced on their own first.
        """
        model = self.model
        is_local = bool(node.focus)
        max_nodes = _THOROUGH_NODES if is_thorough else QUICK_NODES
        while not self._should_stop():
            if (mix := self._master.solve()) is None:
                return None
            self._unrounded = mix
            accuracy = self._accuracy(mix, is_thorough)
            effort = Effort(accuracy / (2 * len(model.districts)), max_nodes, is_thorough)
            districts: Sequence[int] = model.districts
            if is_local:
                districts = sorted({*node.focus, *branching.mixed_districts(mix)})
            offers = [
                self._pricer.price(district, node.scope, mix, effort) for district in districts
            ]
            promised = self._add_columns(offers)
            if is_local:
                if promised <= accuracy / 2:
                    if not is_thorough:
                        return mix
                    is_local = False
                continue
            node.bound = min(node.bound, self._pricer.bound(node.scope, mix, offers))
            if is_thorough:
                self._publish(node.bound)
            if node.bound <= self._cutoff():
                return None
            if node.bound <= mix.value + accuracy:
                return mix
            if promised <= accuracy / 4:
                # No column is left to find at this effort, yet the bound is still loose.
                is_bounded = all(math.isfinite(offer.bound) for offer in offers)
                if not (is_thorough and is_bounded and max_nodes < _MAX_NODES):
                    return mix
                max_nodes *= 4
        return None

    def _accuracy(self, mix: Mix, is_thorough: bool) -> float:
        """A node that will be split anyway needs no exact bound."""
        lead = mix.value - self.incumbent.profit
        if not math.isfinite(lead):
            return self._tolerance(mix.value)
        return max(self._fine_keur / 2, (0.02 if is_thorough else 0.01) * abs(lead))

    def _add_columns(self, offers: list[Offer]) -> float:
        """Returns the most that the new columns can add to the LP's value."""
        promised = 0.0
        for offer in offers:
            added = [self._master.add(column) for column in offer.columns]
            promised += offer.gain * any(added)
        return promised

    def _round(self, mix: Mix) -> None:
        """Take the LP's average, and mend the districts that lose by it."""
        model = self.model
        self._unrounded = None
        decisions = branching.average(model, mix)
        if not branching.has_whole_upgrades(mix) and self.nodes > 1:
            return
        losers = list(branching.losses(model, mix, decisions))
        mixed = list(dict.fromkeys([*losers, *branching.mixed_districts(mix)]))
        if losers:
            reschedule(
                model, decisions, losers[::-1], model.discount + mix.budget_price, QUICK_NODES
            )
        if losers or not branching.has_whole_upgrades(mix):
            reschedule(model, decisions, mixed, model.discount, QUICK_NODES)
        self.incumbent.consider(decisions)
