"""The decisions of an instance: whether to visit each customer."""

import numpy as np

from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.inspection.evaluator import timetable
from gridwright.problems.inspection.instance import Customers, Instance, Plan


def decisions(customers: Customers) -> Decisions:
    names = [
        ", ".join(filter(None, parts)) or f"Customer {customer}"
        for customer, *parts in zip(
            customers.ids,
            customers.names or [""] * len(customers),
            customers.addresses or [""] * len(customers),
            strict=True,
        )
    ]
    return Decisions({"customer": customers.ids}, names, np.ones(len(customers)))


def choices(instance: Instance, plan: Plan) -> Choices:
    """A visit costs the crew's pay for it, and an equal share of the rest of its route's cost."""
    driven = timetable(instance, plan)
    customers = instance.customers
    own = instance.cost_per_hour * customers.service_minutes[driven.customer] / 60
    shared = (driven.cost - np.bincount(driven.route, own)) / np.bincount(driven.route)
    cost = np.bincount(driven.customer, own + shared[driven.route], len(customers))
    amount = np.minimum(np.bincount(driven.customer, minlength=len(customers)), 1.0)
    return Choices(amount, cost.astype(np.float64), amount * customers.expected_return)
