"""The proof of infeasibility that needs no search."""

import numpy as np

from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.sdk import Run, Violation

_MAX_NAMED = 10


def report_unreachable(instance: Instance, run: Run[Plan]) -> bool:
    """Call the instance infeasible if a mandatory customer is out of reach; returns whether."""
    customers = instance.customers
    stranded = np.flatnonzero(customers.is_mandatory & ~instance.is_reachable).tolist()
    if not stranded:
        return False
    conflicts = [
        Violation(
            "mandatory_missed",
            (customers.ids[index],),
            float(instance.solo_minutes[index]) - instance.shift_minutes,
            f"customer {customers.ids[index]} is mandatory, but a route to that customer alone "
            f"takes {instance.solo_minutes[index]:,.1f} minutes",
        )
        for index in stranded
    ]
    names = ", ".join(customers.ids[index] for index in stranded[:_MAX_NAMED])
    if len(stranded) > _MAX_NAMED:
        names += f" and {len(stranded) - _MAX_NAMED:,} more"
    shift = f"{instance.shift_minutes:g} minutes"
    run.infeasible(f"a shift of {shift} cannot reach these mandatory customers: {names}", conflicts)
    return True
