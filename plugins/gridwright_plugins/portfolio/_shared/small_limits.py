"""Keeps plans within limits so small that the evaluator's tolerance is a notable part of them.

The tolerance is absolute, so with money in billions it would let a plan overspend, and the unit
would change the decision. A bound must still cover all that the evaluator accepts. So the search
runs on the instance as given, for the bound, and if its best plan overspends, again in smaller
units, for the plan.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.portfolio.evaluator import evaluate
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import SMALL_LIMIT, Instance, Plan
from gridwright.sdk import Run
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder

ParametersT = TypeVar("ParametersT")
Search = Callable[[Instance, ParametersT, Run[Plan]], None]


def within_stated_limits(search: Search[ParametersT]) -> Search[ParametersT]:
    """The search, made to pass a small limit only if it finds no plan that keeps it."""

    @functools.wraps(search)
    def careful(instance: Instance, parameters: ParametersT, run: Run[Plan]) -> None:
        if (strict := _in_smaller_units(instance)) is None:
            search(instance, parameters, run)
            return
        builder = PlanBuilder(Formulation(strict))

        def offer_within_limits(plan: Plan) -> None:
            if evaluate(strict, plan).is_feasible:
                run.offer(plan)
            elif (units := builder.completed(plan.units.ravel().astype(np.float64))) is not None:
                run.offer(builder.plan(units))

        search(instance, parameters, tolerant := run.nested(instance, offer_within_limits))
        if run.is_proven or (best := tolerant.best_plan) is None:
            return
        if not run.should_stop and not evaluate(strict, best).is_feasible:
            search(strict, parameters, exact := run.nested(strict, run.offer))
            if exact.is_proven and exact.best_objective == run.best_objective:
                run.detail(best_within_stated_limits=True)
        if run.best_plan is None:
            run.offer(best)
            run.detail(best_within_stated_limits=False)

    return careful


def _in_smaller_units(instance: Instance) -> Instance | None:
    """The same instance with no small limit, or None if it has none. No plan's NPV changes."""
    by_resource = np.array(list(map(_factor, instance.limit.T, instance.amount.T)))
    energy = _factor(instance.goal_mwh, instance.energy_mwh) if instance.goal_is_limit else 1.0
    if energy == 1.0 and (by_resource == 1.0).all():
        return None
    return dataclasses.replace(
        instance,
        limit=instance.limit * by_resource,
        amount=instance.amount * by_resource,
        price=instance.price / by_resource,
        goal_mwh=instance.goal_mwh * energy,
        energy_mwh=instance.energy_mwh * energy,
        energy_value=instance.energy_value / energy,
    )


def _factor(limits: Floats, amounts: Floats) -> float:
    """A power of two. A limit below every amount, such as 0, counts as the least amount."""
    size = max(limits.min(), amounts[amounts > 0].min(initial=np.inf))
    return float(2.0 ** np.ceil(np.log2(SMALL_LIMIT / size))) if size < SMALL_LIMIT else 1.0
