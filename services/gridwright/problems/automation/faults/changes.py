"""The evaluator's figures for a plan that changes a few devices at a time."""

import math
from collections.abc import Iterable

import numpy as np

from gridwright.problems.automation.devices import BREAKER, GUARD, SMART, Device, routes_touched
from gridwright.problems.automation.faults import restoration
from gridwright.problems.automation.instance import Instance


class ChangingPlan:
    """Starts as the empty plan. Only the routes that a change touches are simulated again."""

    def __init__(self, instance: Instance) -> None:
        self.devices: set[Device] = set()
        self._instance = instance
        self._sim = instance.simulator()
        self._installed = self._sim.sites.copy()
        base = instance.base_outages
        heads = instance.network.heads
        self._results = np.zeros((4, len(base.cml)))
        self._base = np.add.reduceat([base.cml_per_year, base.superfluous_by_section], heads, 1)
        self._gains = np.zeros_like(self._base)

    def flip(self, devices: Iterable[Device]) -> None:
        """Buy those of the devices that the plan lacks, and drop the others."""
        network = self._instance.network
        routes = set[int]()
        for device in devices:
            self.devices ^= {device}
            self._place(device, device in self.devices)
            routes.update(routes_touched(network, device))
        for route in routes:
            own = network.sections_of(route)
            restoration.simulate_sections(self._sim, own.start, own.stop, self._results)
            per_year, _, cml, superfluous = self._results[:, own]
            self._gains[:, route] = [(per_year * cml).sum(), superfluous.sum()]
            self._gains[:, route] -= self._base[:, route]

    @property
    def saved_cml(self) -> float:
        return -float(self._gains[0].sum())

    @property
    def benefit_eur(self) -> float:
        settings = self._instance.settings
        indicators = float(self._gains[1].sum())
        return settings.cml_value_eur * self.saved_cml + settings.indicator_value_eur * indicators

    @property
    def cost_eur(self) -> float:
        return math.fsum(map(self._instance.price_eur, self.devices))

    def _place(self, device: Device, is_bought: bool) -> None:
        kind, node, lower = device
        if kind == GUARD:
            span = self._instance.network.span(node, lower)
            self._sim.sites["guards"][span] += 1 if is_bought else -1
            return
        switch = "bottom_switch" if node == lower else "top_switch"
        flag = {SMART: "is_smart", BREAKER: "has_breaker"}.get(kind, switch)
        self._sim.sites[flag][lower] = is_bought or self._installed[flag][lower]
