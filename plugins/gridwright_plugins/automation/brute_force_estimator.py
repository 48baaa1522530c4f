"""The thesis's brute force estimator (7.1.4, Algorithm 11), route by route."""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART
from gridwright.sdk import parameter
from gridwright_plugins.automation._shared.constructive import size_parameter
from gridwright_plugins.automation._shared.mixes import Mix, Mixes, OutOfTime, mix_algorithm
from gridwright_plugins.automation._shared.reduced import Reduced

_MAX_PER_ROUTE = 3


@dataclass(frozen=True)
class Parameters:
    guard_size: int = size_parameter("cable guards", 1)
    breaker_size: int = size_parameter("breakers", 1)
    top_smart_mixes: int = parameter(30, "Smart mixes of a route that go on.", min=0)
    verify: int = parameter(50, "The best estimates of a route that are simulated.", min=1)


class _Estimator:
    """Equation 7.12: each fault costs the least that any one combination in the mix leaves."""

    def __init__(self, mixes: Mixes, route: int, parameters: Parameters) -> None:
        self._mixes = mixes
        self._route = route
        self._sizes = {SMART: 2, GUARD: parameters.guard_size, BREAKER: parameters.breaker_size}
        self._simulated: dict[Mix, Floats] = {}

    def cml(self, mix: Mix) -> Floats:
        """By section, for a mix of one type."""
        if self._mixes.run.should_stop:
            raise OutOfTime
        size = self._sizes[self._mixes.candidates[min(mix)].kind] if mix else 0
        parts = (part for n in range(size + 1) for part in itertools.combinations(mix, n))
        return np.asarray(np.min([self._simulate(frozenset(part)) for part in parts], axis=0))

    def profit(self, mix: Mix) -> float:
        worth = self._mixes.instance.settings.cml_value_eur
        return float(-worth * self.cml(mix).sum() - self._mixes.cost(mix))

    def _simulate(self, part: Mix) -> Floats:
        if part not in self._simulated:
            mixes = self._mixes
            head = self._mixes.heads[self._route]
            mixes.count([self._route])
            by_section = mixes.instance.outages(mixes.plan(part)).cml_per_year
            self._simulated[part] = by_section[head : head + mixes.sizes[self._route]]
        return self._simulated[part]


def _best_estimates(mixes: Mixes, route: int, parameters: Parameters) -> list[Mix]:
    estimator = _Estimator(mixes, route, parameters)
    reduced = Reduced(mixes, route, _MAX_PER_ROUTE)
    breakers = reduced.breaker_mixes
    worth = mixes.instance.settings.cml_value_eur
    breaker_cml = np.array([estimator.cml(mix) for mix in breakers])
    breaker_cost = np.array([mixes.cost(mix) for mix in breakers])
    best: list[tuple[float, Mix]] = []
    for smart in reduced.top_smart_mixes(estimator.profit, parameters.top_smart_mixes):
        smart_cml = np.minimum(breaker_cml, estimator.cml(smart))
        for guards in reduced.guard_mixes:
            cml = np.minimum(smart_cml, estimator.cml(guards)).sum(axis=1)
            totals = worth * cml + breaker_cost + mixes.cost(smart | guards)
            top = np.argsort(totals, kind="stable")[: parameters.verify]
            best += [(totals[index], smart | guards | breakers[index]) for index in top]
            best = heapq.nsmallest(parameters.verify, best, key=lambda entry: entry[0])
    return [mix for _, mix in best]


@mix_algorithm(
    "brute-force-estimator",
    "Ranks the reduced mixes by an estimate, and simulates the best few.",
    Parameters,
)
def brute_force_estimator(mixes: Mixes, parameters: Parameters) -> None:
    for route in range(len(mixes.heads)):
        before = mixes.best
        for added in _best_estimates(mixes, route, parameters):
            if mixes.gain(before, before | added) > 0:
                mixes.keep(before | added)
