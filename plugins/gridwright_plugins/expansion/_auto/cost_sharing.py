"""A bound on investment and operating cost together, with one small LP for each scenario.

Split the cost of each candidate among the scenarios of a stage. Let each scenario then rent, at its
share of the cost, whatever fraction of the circuit it uses in the hybrid network. A plan's own
operation is one such choice, and pays no more in rent than the plan invests. So the scenarios'
least costs add up to a lower bound, for any split (a Lagrangian relaxation). Each round shifts cost
towards the scenarios that use a circuit most, which raises the bound.
"""

import math
from collections.abc import Callable

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.expansion import Instance
from gridwright.problems.expansion.limits import Limits
from gridwright.problems.numerics.linear import LinearModel, SolverError, WarmLp
from gridwright.problems.numerics.tolerances import MIN_DIVISOR, TINY
from gridwright_plugins.expansion._auto.hybrid import HybridBlock
from gridwright_plugins.expansion._shared.investment import min_investment, standing_cost

_FIRST_STEP, _LAST_STEP, _STEP_AFTER_LOSS = 0.8, 0.02, 0.6
_MAX_SOLVERS = 16
"""A scenario that has its own solver starts from its last basis, but that takes memory."""
_MAX_RENT = 1e7
"""In the LP's unit of price. A prohibitive cost counts as this much, which keeps the bound."""
_ROUNDING_SHARE = 1e-6
"""Of each scenario's cost. The bound is lowered by this much, for the solver's tolerances."""


class CostSharing:
    """`bound` is that of the best round so far. It `is_settled` once rounds can gain no more."""

    def __init__(self, instance: Instance, limits: Limits) -> None:
        self.bound = self._last = -math.inf
        self.is_settled = False
        self._instance = instance
        self._limits = limits
        self._step = _FIRST_STEP
        weights = instance.operating_weights
        self._stages = np.array([instance.scenarios[index].stage for index in weights])
        self._claims = np.outer(list(weights.values()), np.ones(len(instance.circuits)))
        by_stage = [WarmLp() for _ in instance.stages]
        self._renters = [
            _Renter(
                instance, limits, index, WarmLp() if len(weights) <= _MAX_SOLVERS else by_stage[t]
            )
            for index, t in zip(weights, self._stages.tolist(), strict=True)
        ]

    def iterate(self, stop: Callable[[], bool]) -> None:
        """Solve every scenario once. A round that is stopped, or that fails, is the last."""
        shares = self._claims / self._by_stage(np.add, self._claims).clip(min=TINY)
        rents = shares * standing_cost(self._instance).clip(min=0.0)[self._stages]
        used = np.zeros(shares.shape)
        total = min_investment(self._instance, self._limits)
        for place, renter in enumerate(self._renters):
            if stop() or (found := renter.solve(rents[place])) is None:
                self.is_settled = True
                return
            cost, used[place] = found
            total += cost - _ROUNDING_SHARE * abs(cost)
        self._step *= _STEP_AFTER_LOSS if total <= self._last else 1.0
        self.is_settled = self._step < _LAST_STEP
        self._last = total
        self.bound = max(self.bound, total)
        most = self._by_stage(np.maximum, used).clip(min=MIN_DIVISOR)
        self._claims = shares * np.exp(self._step * used / most)

    def _by_stage(self, combine: np.ufunc, values: Floats) -> Floats:
        """For each scenario: these values combined over the scenarios of its stage."""
        totals = np.zeros((len(self._instance.stages), values.shape[1]))
        combine.at(totals, self._stages, values)
        return totals.take(self._stages, axis=0)


class _Renter:
    """The LP of one scenario."""

    def __init__(self, instance: Instance, limits: Limits, index: int, lp: WarmLp) -> None:
        units = instance.scenarios[index].units
        assert units is not None
        price = float(np.abs(units.cost_per_mwh).max()) or instance.value_of_lost_load or 1.0
        self._unit = price * instance.operating_weights[index] or 1.0
        self._lp = lp
        self._block = HybridBlock(LinearModel(), instance, limits, index)
        self._block.operate(self._unit)

    def solve(self, rent: Floats) -> tuple[float, Floats] | None:
        """The least cost at this rent for a circuit of each type, and the circuits that it uses."""
        block = self._block
        per_mw = rent[block.types] * block.circuits_per_mw / self._unit
        block.model.cost[block.flows] = per_mw.clip(max=_MAX_RENT)
        try:
            solution = self._lp.solve(block.model)
        except SolverError:
            return None
        if solution.status != "optimal" or solution.values is None or solution.objective is None:
            return None
        used = np.zeros(len(rent))
        used[block.types] = (solution.values[block.flows] * block.circuits_per_mw).sum(axis=0)
        return solution.objective * self._unit, used
