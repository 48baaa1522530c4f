"""Says why there is no plan, with the visits and pins that conflict, or why the plan is empty."""

import math

import numpy as np

from gridwright.problems.arrays import Flags
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.inspection.report.summary import why_empty
from gridwright.problems.wording import listing
from gridwright.sdk import Run, Violation


def report_conflicts(instance: Instance, run: Run[Plan]) -> bool:
    """Call the instance infeasible if that needs no search; returns whether."""
    is_contradicted = instance.is_required & instance.is_forbidden
    for pin in instance.pins:
        is_contradicted[pin.members] |= pin.min > 1
    is_stranded = instance.is_required & ~instance.is_reachable
    if is_contradicted.any():
        message = f"the pins cannot be met for these customers: {_ids(instance, is_contradicted)}"
        conflicts = [
            Violation("mandatory_missed", (name,), None, f"customer {name} is mandatory")
            for name in _mandatory(instance, is_contradicted).values()
        ]
        run.infeasible(message, [*conflicts, *_pin_conflicts(instance, is_contradicted)])
    elif is_stranded.any():
        message = f"no route can reach these required customers: {_ids(instance, is_stranded)}"
        conflicts = [_stranded(instance, index) for index in _mandatory(instance, is_stranded)]
        run.infeasible(message, [*conflicts, *_pin_conflicts(instance, is_stranded)])
    elif instance.route_cap == 0 and instance.is_required.any():
        report_no_fit(instance, run)
    else:
        return False
    return True


def report_no_fit(instance: Instance, run: Run[Plan]) -> None:
    """State, after a proof, that no set of routes makes all the required visits."""
    message = (
        "the required visits do not fit into the routes that the caps, shifts and windows allow"
    )
    names = tuple(_mandatory(instance, instance.is_required).values())
    conflicts = [Violation("mandatory_missed", names, None, message)] if names else []
    run.infeasible(message, [*conflicts, *_pin_conflicts(instance, instance.is_required)])


def explain_empty_plan(instance: Instance, run: Run[Plan]) -> None:
    if run.best_plan is not None and not run.best_plan.routes:
        run.detail(empty_plan=why_empty(instance))


def _stranded(instance: Instance, index: int) -> Violation:
    name = instance.customers.ids[index]
    minutes = float(instance.solo_minutes[index])
    excess = None
    if math.isinf(minutes):
        reason = "there is no way there and back"
    elif minutes > instance.shift_minutes:
        reason = f"a route to that customer takes at least {minutes:,.1f} minutes"
        excess = minutes - instance.shift_minutes
    else:
        reason = "no crew can start the visit in time and end within its shift"
    message = f"customer {name} is mandatory, but {reason}"
    return Violation("mandatory_missed", (name,), excess, message)


def _mandatory(instance: Instance, among: Flags) -> dict[int, str]:
    customers = instance.customers
    return {i: customers.ids[i] for i in np.flatnonzero(among & customers.is_mandatory).tolist()}


def _pin_conflicts(instance: Instance, among: Flags) -> list[Violation]:
    return [pin.conflict() for pin in instance.pins if among[pin.members].any()]


def _ids(instance: Instance, among: Flags) -> str:
    return listing([instance.customers.ids[index] for index in np.flatnonzero(among).tolist()])
