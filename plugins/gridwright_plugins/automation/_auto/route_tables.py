"""The best plan seen for each route under each setting of its shared candidates."""

from dataclasses import dataclass, field

import numpy as np

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.automation.fault_data import Records
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.sdk import Run
from gridwright_plugins.automation._auto.coupling import Coupling, Setting
from gridwright_plugins.automation._shared.route_loss import as_plan, new_items, touched_routes

MIN_GAIN_EUR = 1e-5
_OFFER_SECONDS = 0.4


@dataclass(eq=False)
class Route:
    """A route's candidates and its table. The shared ones are locked and free of charge here."""

    index: int
    candidates: Ints
    items: Records
    losses: dict[Setting, float] = field(default_factory=dict)
    plans: dict[Setting, Flags] = field(default_factory=dict)

    def setting_of(self, plan: Flags) -> Setting:
        return tuple(plan[self.items["is_locked"]].tolist())

    def under(self, setting: Setting, plan: Flags) -> Flags:
        """The plan with another setting."""
        changed = plan.copy()
        changed[self.items["is_locked"]] = setting
        return changed

    def note(self, plan: Flags, loss: float) -> bool:
        """Keep a plan if it is the best of its setting, and say whether it is."""
        setting = self.setting_of(plan)
        if loss >= self.losses.get(setting, np.inf) - MIN_GAIN_EUR:
            return False
        self.losses[setting], self.plans[setting] = loss, plan
        return True


class Ledger:
    """`bought` holds the shared candidates of the best plan, which settle every route's entry."""

    def __init__(self, instance: Instance, run: Run[Plan], forced: Plan = ()) -> None:
        self._run, self._forced = run, forced
        self._items = new_items(instance)
        touched = touched_routes(instance)
        is_shared = np.array([len(routes) > 1 for routes in touched], dtype=np.bool_)
        members: list[list[int]] = [[] for _ in instance.network.heads]
        for candidate, routes in enumerate(touched):
            for route in routes:
                members[route].append(candidate)
        self.routes = []
        for route, listed in enumerate(members):
            candidates = np.array(listed, dtype=np.int64)
            items = self._items[candidates]
            items["is_locked"] = is_shared[candidates]
            items["price"][items["is_locked"]] = 0.0
            self.routes.append(Route(route, candidates, items))
        self.coupling = Coupling(
            [tuple(c for c in listed if is_shared[c]) for listed in members],
            {int(c): float(self._items["price"][c]) for c in np.flatnonzero(is_shared)},
        )
        self.bought: set[int] = set()
        base, settings = instance.base_outages, instance.settings
        self.base_loss = float(
            settings.cml_value_eur * base.cml_per_year.sum()
            - settings.indicator_value_eur * base.superfluous_indicators
        )
        self._offered_loss, self._offered_at = np.inf, -np.inf

    def setting(self, route: Route) -> Setting:
        return self.coupling.setting(route.index, self.bought)

    def plan(self, route: Route) -> Flags:
        return route.plans[self.setting(route)]

    def price(self, bought: set[int]) -> float:
        return sum(self.coupling.prices[shared] for shared in bought)

    def loss(self) -> float:
        return self.price(self.bought) + sum(r.losses[self.setting(r)] for r in self.routes)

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

    def offer(self, *, final: bool = False) -> None:
        """Offer the best plan if it is new, and unless one was offered just now."""
        is_due = final or self._run.elapsed - self._offered_at > _OFFER_SECONDS
        if is_due and (loss := self.loss()) < self._offered_loss - MIN_GAIN_EUR:
            chosen = np.concatenate([route.candidates[self.plan(route)] for route in self.routes])
            self._run.offer(self._forced + as_plan(self._items[np.unique(chosen)]))
            self._offered_loss, self._offered_at = loss, self._run.elapsed
