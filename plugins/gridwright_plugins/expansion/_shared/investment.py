"""The investment part of a MILP: a binary for each circuit that may stand in each stage."""

import dataclasses
import math

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.instance import additions
from gridwright.problems.expansion.limits import Limits
from gridwright.problems.numerics.linear import WITHOUT_PRESOLVE
from gridwright.sdk import Run, milp

_MAX_COST_RATIO = 1e7
MAX_PRICE = 1e9
"""In cost units. A prohibitive cost counts as this much, which keeps bounds valid and accurate."""
_BUDGET_MARGIN = 1e-6
"""Of the budget. With it, rounding cannot rule out a schedule that costs just the budget."""


def standing_cost(instance: Instance) -> Floats:
    """By stage and type: the cost of having a circuit in this stage and not only the next."""
    cost = instance.discounted_cost.reshape(len(instance.stages), -1).copy()
    cost[:-1] -= cost[1:].copy()
    return cost


def min_investment(instance: Instance, limits: Limits) -> float:
    """A lower bound on the investment of any allowed plan."""
    cost = standing_cost(instance)
    return float(np.minimum(cost * limits.low, cost * limits.high).sum())


def affordable(instance: Instance, limits: Limits, budget: float) -> Limits:
    """Limits that keep every schedule whose investment is within the budget."""
    cost = standing_cost(instance)
    if (cost < 0).any():
        return limits
    room = max(budget - min_investment(instance, limits), 0.0) + _BUDGET_MARGIN * abs(budget)
    extra = np.divide(room, cost, out=np.full(cost.shape, np.inf), where=cost > 0)
    return limits.within(limits.low, np.minimum(limits.low + extra, limits.high).astype(np.int64))


class Investment:
    """The circuits of a type that may stand beyond `limits.low` are its *copies*.

    A copy's binary says that it has been built by its stage. `stage`, `circuit` and `rank` are by
    copy, and the model's objective is in units of `cost_unit`.
    """

    def __init__(self, instance: Instance, limits: Limits) -> None:
        self.instance = instance
        self.limits = limits
        self.model = milp.LinearModel()
        spare = (limits.high - limits.low).ravel()
        cost = standing_cost(instance)
        self._decision = np.repeat(np.arange(len(spare)), spare)
        self.first = (spare.cumsum() - spare).reshape(cost.shape)
        self.stage, self.circuit = np.divmod(self._decision, len(instance.circuits))
        self.rank = np.arange(spare.sum()) + (limits.low - self.first).ravel()[self._decision]
        self.cost_unit = cost_unit(instance, instance.circuits.cost[self.circuit])
        self.model.offset = float((cost * limits.low).sum()) / self.cost_unit
        price = np.minimum(cost[self.stage, self.circuit] / self.cost_unit, MAX_PRICE)
        self.built = self.model.add_variables(len(price), 0, 1, price, integer=True)
        self.kept: dict[tuple[int, int], int] = {}
        """By stage and replaced type: a variable that is 1 while its existing circuits stand."""
        self._best_excluded = math.inf
        self._copies_are_built_in_order()
        self._built_circuits_stay()
        self._additions_keep_to_pins()
        self._one_replacement_removes_the_old_circuits()

    def add_cut(self, stage: int, weights: Floats, at_least: float) -> None:
        """Require weights . (the circuits built by a stage beyond `limits.low`) >= at_least."""
        copies = self.stage == stage
        self.model.add_row(self.built[copies], weights[self.circuit[copies]], lower=at_least)

    def copies_built(self, values: Floats) -> Floats:
        """By stage and type, beyond `limits.low`; fractions if the values are an LP's."""
        totals = np.bincount(self._decision, values[self.built], self.first.size)
        return totals.astype(np.float64).reshape(self.first.shape)

    def schedule(self, values: Floats) -> Ints:
        return self.limits.low + np.rint(self.copies_built(values)).astype(np.int64)

    def solve(self, run: Run[Plan], options: milp.Options) -> milp.Solution:
        """Solve from the run's best plan, and report the bound.

        The bound holds if the model admits every plan that the evaluator accepts, but for those
        excluded. The status is `infeasible` only if the run has no plan.
        """
        if run.best_plan is not None and not options.relax:
            chosen = self._chosen(self.instance.built(run.best_plan.new))
            options = dataclasses.replace(options, hint=(self.built, chosen.astype(np.float64)))
        try:
            solution = milp.solve(self.model, run, options)
            if solution.status == "infeasible":
                # Presolve can round a narrow feasible region away.
                native = options.native | WITHOUT_PRESOLVE[options.solver]
                solution = milp.solve(self.model, run, dataclasses.replace(options, native=native))
        except milp.SolverError:
            return milp.Solution("unknown")
        if solution.status == "infeasible":
            run.bound(self._best_excluded)
            return solution if run.best_plan is None else milp.Solution("unknown")
        if solution.bound is not None:
            run.bound(min(solution.bound * self.cost_unit, self._best_excluded))
        return solution

    def offer_or_exclude(self, built: Ints, run: Run[Plan]) -> None:
        """Offer a solution and, since tolerances may have flattered it, look at it no more."""
        evaluation = run.offer(Plan(additions(built)))
        if evaluation.is_feasible:
            self._best_excluded = min(self._best_excluded, evaluation.objective)
        chosen = self._chosen(built)
        self.model.add_row(self.built, np.where(chosen, -1.0, 1.0), lower=1.0 - chosen.sum())

    def _chosen(self, built: Ints) -> np.ndarray:
        chosen: np.ndarray = self.rank < built[self.stage, self.circuit]
        return chosen

    def _implies(self, causes: Ints, effects: Ints) -> None:
        each = np.arange(len(causes))
        self.model.add_rows(len(each), each, [effects, causes], [[1.0], [-1.0]], lower=0.0)

    def _copies_are_built_in_order(self) -> None:
        later = np.flatnonzero(self.rank > self.limits.low[self.stage, self.circuit])
        self._implies(self.built[later], self.built[later - 1])

    def _built_circuits_stay(self) -> None:
        copies = np.flatnonzero(self.stage < len(self.first) - 1)
        following = self.stage[copies] + 1, self.circuit[copies]
        place = self.rank[copies] - self.limits.low[following]
        same_circuit = self.first[following] + place
        self._implies(self.built[copies[place >= 0]], self.built[same_circuit[place >= 0]])

    def _additions_keep_to_pins(self) -> None:
        limits = self.limits
        can_bind = (limits.min_step[1:] > 0) | (
            limits.max_step[1:] < limits.high[1:] - limits.low[:-1]
        )
        for before, circuit in np.argwhere(can_bind).tolist():
            stage = before + 1
            is_own = self.circuit == circuit
            signs = (self.stage[is_own] == stage) * 1.0 - (self.stage[is_own] == before)
            sure = limits.low[stage, circuit] - limits.low[before, circuit]
            at_least, at_most = limits.min_step[stage, circuit], limits.max_step[stage, circuit]
            self.model.add_row(self.built[is_own], signs, at_least - sure, at_most - sure)

    def _one_replacement_removes_the_old_circuits(self) -> None:
        circuits = self.instance.circuits
        limits = self.limits
        for old in np.unique(circuits.replaces[circuits.replacing]).tolist():
            is_rival = circuits.replaces == old
            for stage in range(len(self.first)):
                kept = self.kept[stage, old] = int(self.model.add_variables(1, 0, 1)[0])
                firsts = (self.stage == stage) & is_rival[self.circuit] & (self.rank == 0)
                left = 1 - int(np.count_nonzero(limits.low[stage, is_rival]))
                self.model.add_row([kept, *self.built[firsts]], 1.0, left, left)


def cost_unit(instance: Instance, costs: Floats) -> float:
    """The smallest cost, unless the usual ones would then be too large for a solver.

    It is no more than the cost of one MW in operation, which a solver must not round away.
    """
    costs = np.sort(costs[costs > 0])
    lost_load = instance.value_of_lost_load or 0.0
    unit = max(costs[0], costs[(len(costs) - 1) // 2] / _MAX_COST_RATIO) if len(costs) else np.inf
    per_mw = 0.0
    for index, weight in instance.operating_weights.items():
        units = instance.scenarios[index].units
        assert units is not None
        price = np.abs(units.cost_per_mwh).max() or lost_load
        per_mw = max(per_mw, weight * price, weight * lost_load / _MAX_COST_RATIO)
    if per_mw:
        return float(np.clip(unit, per_mw / _MAX_COST_RATIO, per_mw))
    return float(unit) if len(costs) else 1.0
