"""The best plan seen for each route under each setting of its shared candidates.

With a budget or a target, "best" is at Lagrange prices on cost and on CML. When those change, the
tables are made again from the routes' frontiers.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.automation.faults.fault_data import Records
from gridwright.problems.automation.instance import Instance
from gridwright.problems.numerics.tolerances import ROUNDING_SHARE
from gridwright_plugins.automation._auto.coupling import Coupling, Setting
from gridwright_plugins.automation._auto.frontier import Frontier, Recorder, new_rules
from gridwright_plugins.automation._shared.route_loss import Scorer, new_items, touched_routes

LONG_ROUTE_ITEMS = 1200
"""With more candidates, a search on all of them cannot cool slowly in any usual time."""
COST, LOSS, CML = range(3)
"""The columns of a plan's figures. The loss includes the cost."""


class Prices(NamedTuple):
    """What a search adds to a plan's loss for each euro spent and each customer minute lost."""

    capital: float = 0.0
    minute: float = 0.0

    def of(self, figures: Floats) -> Floats:
        return np.asarray(figures @ np.array([self.capital, 1.0, self.minute]))


@dataclass(eq=False)
class Route:
    """A route's candidates and its table. The shared ones are locked and free of charge here."""

    index: int
    candidates: Ints
    items: Records
    frontier: Frontier
    base_cml: float
    base_loss: float
    max_indicator_eur: float
    cml_value_eur: float
    """With the price on a minute."""
    losses: dict[Setting, float] = field(default_factory=dict)
    plans: dict[Setting, Flags] = field(default_factory=dict)

    @property
    def is_long(self) -> bool:
        return len(self.items) > LONG_ROUTE_ITEMS

    @property
    def min_gain_eur(self) -> float:
        """A smaller difference between two losses is rounding."""
        return ROUNDING_SHARE * (self.cml_value_eur * self.base_cml + self.max_indicator_eur)

    def setting_of(self, plan: Flags) -> Setting:
        return tuple(plan[self.items["is_locked"]].tolist())

    def under(self, setting: Setting, plan: Flags) -> Flags:
        """The plan with another setting."""
        changed = plan.copy()
        changed[self.items["is_locked"]] = setting
        return changed

    def note(self, plan: Flags, loss: float) -> None:
        """Keep a plan if it is the best of its setting."""
        setting = self.setting_of(plan)
        if loss < self.losses.get(setting, np.inf) - self.min_gain_eur:
            self.losses[setting] = loss
            self.plans[setting] = plan

    @contextlib.contextmanager
    def searched_by(self, scorer: Scorer, listed: Ints | None = None) -> Iterator[Recorder]:
        """Set a scorer to the route's prices; what the search records joins the frontier.

        The search is on all items, or else on the listed ones.
        """
        state = scorer.state[0]
        state["cml_value_eur"], state["min_gain_eur"] = self.cml_value_eur, self.min_gain_eur
        yield (recorder := self.frontier.recorder(listed))
        self.frontier.absorb(recorder, listed)

    def frontiers(self) -> dict[Setting, tuple[Floats, Flags]]:
        """For each setting, the figures and the plans on its frontier."""
        points = self.frontier.points
        plans = self.frontier.plans
        figures = np.column_stack([points["cost"], points["loss"], points["cml"]])
        members = (points["setting"] == bits for bits in set(points["setting"].tolist()))
        parts = ((figures[is_member], plans[is_member]) for is_member in members)
        return {self.setting_of(part[1][0]): part for part in parts}


class RouteTables:
    """`bought` holds the shared candidates of the best plan, which settle every route's entry."""

    def __init__(self, instance: Instance, *, by_cost: bool = False, by_cml: bool = False) -> None:
        network = instance.network
        settings = instance.settings
        base = instance.base_outages
        self._cml_value_eur = settings.cml_value_eur
        items = new_items(instance)
        touched = touched_routes(instance)
        items["is_locked"] = is_shared = [len(routes) > 1 for routes in touched]
        self.shared_costs = {int(c): float(items["cost"][c]) for c in np.flatnonzero(is_shared)}
        items["price"][is_shared] = items["cost"][is_shared] = 0.0
        members: list[list[int]] = [[] for _ in network.heads]
        for candidate, routes in enumerate(touched):
            for route in routes:
                members[route].append(candidate)
        value, indicator_value = settings.cml_value_eur, settings.indicator_value_eur
        rules = new_rules(value, indicator_value, by_cost=by_cost, by_cml=by_cml)
        sections = instance.simulator().sections[: network.num_sections]
        indicators = 1.0 * sections["indicator_at_top"] + sections["indicator_at_bottom"]
        by_section = [base.cml_per_year, base.superfluous_by_section, indicators]
        self.routes = []
        for route, (cml, superfluous, count) in enumerate(
            np.add.reduceat(by_section, network.heads, axis=1).T.tolist()
        ):
            candidates = np.array(members[route], dtype=np.int64)
            own = items[candidates]
            own["bit"][own["is_locked"]] = 1 << np.arange(own["is_locked"].sum())
            loss = value * cml - indicator_value * superfluous
            frontier = Frontier(rules, len(own))
            self.routes.append(
                Route(route, candidates, own, frontier, cml, loss, indicator_value * count, value)
            )
        scopes = [tuple(c for c in listed if is_shared[c]) for listed in members]
        self.coupling = self._unpriced = Coupling(scopes, self.shared_costs)
        self.bought: set[int] = set()
        self.prices = Prices()
        self.base_loss = sum(route.base_loss for route in self.routes)

    def setting(self, route: Route) -> Setting:
        return self.coupling.setting(route.index, self.bought)

    def plan(self, route: Route) -> Flags:
        return route.plans[self.setting(route)]

    def chosen(self) -> Ints:
        """The candidates of the best plan."""
        return np.unique(np.concatenate([r.candidates[self.plan(r)] for r in self.routes]))

    def loss(self) -> float:
        """That of the best plan, at the prices."""
        return self.coupling.total([route.losses for route in self.routes], self.bought)

    def prices_for(self, route: Route) -> list[float]:
        """Each of its shared candidates' price, less what the other routes would gain by it."""
        prices = []
        for shared in self.coupling.scopes[route.index]:
            rises = [
                self.coupling.rise(self.routes[other].losses, other, self.bought, shared)
                for other in self.coupling.routes_of[shared]
                if other != route.index
            ]
            prices.append(self.coupling.prices[shared] + sum(r for r in rises if r == r))
        return prices

    def combine(self) -> None:
        self.bought = self.coupling.best([route.losses for route in self.routes], self.bought)

    def reprice(self, prices: Prices) -> Floats:
        """Make and combine the tables at these prices; return the best plan's figures."""
        self.prices = prices
        factor = 1 + prices.capital
        self.coupling = self._unpriced.with_prices(factor)
        rows: list[dict[Setting, int]] = []
        for route in self.routes:
            route.items["price"] = factor * route.items["cost"]
            route.cml_value_eur = self._cml_value_eur + prices.minute
            points = route.frontier.points
            plans = route.frontier.plans
            priced = (
                points["loss"] + prices.capital * points["cost"] + prices.minute * points["cml"]
            )
            order = np.argsort(-priced)
            best = dict(zip(points["setting"][order].tolist(), order.tolist(), strict=True))
            rows.append({route.setting_of(plans[row]): row for row in best.values()})
            route.losses = {setting: float(priced[row]) for setting, row in rows[-1].items()}
            route.plans = {setting: plans[row].copy() for setting, row in rows[-1].items()}
        self.combine()
        chosen = [r.frontier.points[rows[r.index][self.setting(r)]].item() for r in self.routes]
        shared_eur = sum(self.shared_costs[shared] for shared in self.bought)
        return np.asarray(
            np.array(chosen)[:, 1:].sum(axis=0) + np.array([shared_eur, shared_eur, 0])
        )
