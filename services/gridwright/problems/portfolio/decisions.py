"""The decisions of a portfolio: the units of each action in each year."""

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.portfolio.evaluator import accounts
from gridwright.problems.portfolio.instance import Instance, Plan, allowance


def decisions(instance: Instance) -> Decisions:
    """In the order of `Plan.units`, flattened."""
    years = [str(year) for year in instance.years]
    names = [name or action for action, name in zip(instance.actions, instance.names, strict=True)]
    return Decisions(
        keys={
            "action": [action for action in instance.actions for _ in years],
            "year": years * len(names),
        },
        names=[name for name in names for _ in years],
        max_amount=instance.unit_limit.ravel(),
        period="year",
    )


def choices(instance: Instance, plan: Plan) -> Choices:
    """Returns are the revenue that the NPV counts, not discounted.

    Where recovery passes a goal unpaid, the units that recover in that year share the loss, so
    their returns are unknown.
    """
    horizon = instance.num_years
    ages = instance.energy_mwh.shape[1]

    def recovered_in(years: Flags | Floats) -> Floats:
        """What one unit recovers in the chosen years, by action and year of carrying out."""
        return np.asarray(
            instance.energy_mwh @ np.lib.stride_tricks.sliding_window_view(years * 1.0, ages).T
        )

    returns = plan.units * instance.energy_value[:, None] * recovered_in(instance.discount > 0)
    if instance.has_unpaid_excess:
        is_passed = np.zeros(len(instance.discount))
        is_passed[:horizon] = accounts(instance, plan).recovered_mwh > allowance(instance.goal_mwh)
        returns[plan.units * recovered_in(is_passed) > 0] = np.nan
    cost = plan.units * instance.unit_cost[:, None]
    return Choices(plan.units.ravel().astype(np.float64), cost.ravel(), returns.ravel())
