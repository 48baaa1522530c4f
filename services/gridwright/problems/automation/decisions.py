"""The candidates as decisions, and what each device of a plan earns."""

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.automation.faults.changes import ChangingPlan
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.decisions import Choices, Decisions

COLUMNS = ("device", "node", "section", "end_node")


def decisions(instance: Instance) -> Decisions:
    rows = [device.cells(instance.network) for device in instance.candidates]
    return Decisions(
        keys={column: [row.get(column, "") for row in rows] for column in COLUMNS},
        names=[instance.name_of(device) for device in instance.candidates],
        max_amount=np.ones(len(rows)),
    )


def amounts(instance: Instance, plan: Plan) -> Floats:
    """1 for each candidate that the plan buys, and 0 for the others."""
    bought = set(plan)
    return np.array([device in bought for device in instance.candidates], dtype=np.float64)


def choices(instance: Instance, plan: Plan) -> Choices:
    """A device's return is the benefit that the plan loses if it alone is dropped."""
    amount = amounts(instance, plan)
    benefit = dict(zip(plan, marginal_effects(instance, plan)[1], strict=True))
    return Choices(
        amount,
        cost=amount * list(instance.candidates.values()),
        returns=np.array([benefit.get(device, 0.0) for device in instance.candidates]),
    )


def marginal_effects(instance: Instance, plan: Plan) -> tuple[Floats, Floats]:
    """For each device, the yearly CML and the benefit in euro that it adds to the other ones."""
    changing = ChangingPlan(instance)
    changing.flip(plan)
    effects = np.tile([changing.saved_cml, changing.benefit_eur], (len(plan), 1))
    for place, device in enumerate(plan):
        changing.flip([device])
        effects[place] -= changing.saved_cml, changing.benefit_eur
        changing.flip([device])
    return effects[:, 0], effects[:, 1]
