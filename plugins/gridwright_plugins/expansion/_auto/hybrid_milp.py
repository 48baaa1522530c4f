"""A small MILP that gives only a bound: hybrid networks of the worst scenarios, and fences.

It has one whole number for each type and stage, and no big M. Outages enter through the fences
alone. So HiGHS gets much further with it than with the disjunctive model of a large network.
"""

import math
from collections.abc import Callable

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.limits import Limits
from gridwright.problems.expansion.power_flow.operation import solve_lp
from gridwright.sdk import Run, milp
from gridwright_plugins.expansion._auto.fencing import FenceFinder
from gridwright_plugins.expansion._auto.hybrid import HybridBlock
from gridwright_plugins.expansion._auto.lazy_milp import WITHOUT_HEURISTICS
from gridwright_plugins.expansion._shared.investment import (
    MAX_PRICE,
    cost_unit,
    min_investment,
    standing_cost,
)

_MAX_ROUNDS = 12
_MAX_FLOWS = 2000
"""Over the scenarios that only must be served. With more, HiGHS hardly leaves the root."""
_MIN_SHED_SHARE = 1e-4
"""Of its load. A scenario that the LP's circuits fail by less is not worth its network."""
_ROUNDING_SHARE = 2e-6
"""The bound is lowered by this share, for the solver's tolerances."""
_FEW_TRIAL_BRANCHES = {"mip_pscost_minreliable": 2}


class HybridMilp:
    """`operating_bound` is a lower bound on the operating cost. `fences` holds each one found,
    with its stage."""

    def __init__(
        self, instance: Instance, limits: Limits, operating_bound: float, run: Run[Plan]
    ) -> None:
        self.fences: list[tuple[int, Floats]] = []
        self._instance = instance
        self._limits = limits
        self._run = run
        self._operating_bound = operating_bound
        self._finder = FenceFinder(instance, limits, run.seed)
        self._model = model = milp.LinearModel()
        spare = limits.high - limits.low
        self._unit = cost_unit(instance, instance.circuits.cost[limits.is_free])
        price = (standing_cost(instance) / self._unit).clip(0.0, MAX_PRICE).ravel()
        built = model.add_variables(spare.size, 0, spare.ravel(), price, integer=True)
        self._built = built.reshape(spare.shape)
        sure_steps = np.diff(limits.low, axis=0).ravel()
        pairs = [self._built[1:].ravel(), self._built[:-1].ravel()]
        each = np.arange(len(sure_steps))
        model.add_rows(len(each), each, pairs, [[1.0], [-1.0]], lower=-sure_steps)
        self._left_out = [i for i in range(len(instance.scenarios)) if not instance.is_priced(i)]
        self._flows = 0

    def tighten(self, seconds: float) -> None:
        """Add the fences and scenarios that the LP's solutions fail, round by round."""
        run = self._run
        deadline = run.elapsed + seconds
        built: Floats | None = np.zeros(self._built.shape)
        for _ in range(_MAX_ROUNDS):
            if built is None or not self.cut_off(built, deadline):
                return
            built = self._solve(milp.Options(relax=True, time_limit=deadline - run.elapsed))

    def pay_for_operation(self) -> None:
        """Model every scenario that has an operating cost, in place of `operating_bound`."""
        self._operating_bound = 0.0
        for index in self._instance.operating_weights:
            self._add_scenario(index, self._unit)

    def solve(self, seconds: float, suggest: Callable[[Ints], None]) -> None:
        """Solve for whole circuits, and again while the answer can be cut off."""
        run = self._run
        deadline = run.elapsed + seconds
        native = WITHOUT_HEURISTICS | _FEW_TRIAL_BRANCHES
        while not run.is_proven and run.elapsed < deadline:
            built = self._solve(milp.Options(time_limit=deadline - run.elapsed, native=native))
            if built is None:
                return
            suggest(self._limits.low + np.rint(built).astype(np.int64))
            if not self.cut_off(np.rint(built), deadline):
                return

    def cut_off(self, built: Floats, deadline: float) -> bool:
        """Add the fences that these circuits break, and their worst scenario. False if neither."""
        run = self._run
        rows = self._model.num_rows

        def stop() -> bool:
            return run.should_stop or run.elapsed > deadline

        for stage, variables in enumerate(self._built):
            for weights in () if stop() else self._finder.broken(stage, built[stage]):
                self._model.add_row(variables[weights > 0], weights[weights > 0], lower=1.0)
                self.fences.append((stage, weights))
        if self._flows < _MAX_FLOWS:
            shed = {index: self._shed_share(index, built) for index in self._left_out if not stop()}
            if max(shed.values(), default=0.0) > _MIN_SHED_SHARE:
                self._add_scenario(max(shed, key=shed.__getitem__), None)
        return self._model.num_rows > rows and not stop()

    def _solve(self, options: milp.Options) -> Floats | None:
        """Report the bound, and return the circuits built beyond `limits.low`, if any."""
        try:
            solution = milp.solve(self._model, self._run, options)
        except milp.SolverError:
            return None
        if solution.bound is not None and (solution.status == "optimal" or not options.relax):
            bound = (solution.bound - _ROUNDING_SHARE * abs(solution.bound)) * self._unit
            sure = min_investment(self._instance, self._limits) + self._operating_bound
            self._run.bound(sure + bound)
        return None if solution.values is None else solution.values[self._built].clip(min=0.0)

    def _shed_share(self, index: int, built: Floats) -> float:
        """What a scenario sheds beyond the limit, as a share of its load."""
        scenario = self._instance.scenarios[index]
        block = HybridBlock(milp.LinearModel(), self._instance, self._limits, index)
        block.allow_shed(built[scenario.stage])
        shed_mw = solve_lp(block.model).objective
        excess_mw = math.inf if shed_mw is None else shed_mw - self._instance.shed_limit_mw
        return excess_mw / (scenario.unlimited_mw or 1.0)

    def _add_scenario(self, index: int, unit: float | None) -> None:
        block = HybridBlock(self._model, self._instance, self._limits, index)
        block.operate(unit)
        built = self._built[self._instance.scenarios[index].stage, block.types]
        each = np.arange(len(built))
        in_mw = block.ratings_mw.max(axis=0)
        weights = [*(block.circuits_per_mw * in_mw), -in_mw]
        self._model.add_rows(len(each), each, [*block.flows, built], weights, upper=0.0)
        self._left_out = [other for other in self._left_out if other != index]
        self._flows += len(built)
