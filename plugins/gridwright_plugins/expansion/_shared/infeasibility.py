"""Say why no plan can serve the load."""

import dataclasses

import numpy as np

from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.diagnosis import hopeless_states
from gridwright.problems.expansion.evaluator import shed_violation
from gridwright.problems.expansion.instance import NEGLIGIBLE_MW
from gridwright.problems.expansion.limits import Limits, limits_of
from gridwright.sdk import Run

_MAX_NAMED_BUSES = 8
_TIME_SHARE = 0.4
"""Of the time left, for listing further states once one is known."""


def allowed_limits(instance: Instance, run: Run[Plan]) -> Limits | None:
    """The instance's limits, or None after declaring that its pins contradict them."""
    limits = limits_of(instance)
    if not limits.conflicts.any():
        return limits
    in_conflict = np.tile(limits.conflicts, len(instance.stages))
    run.infeasible(
        "the pins contradict each other, or the max_new or first_year of their circuit",
        [pin.conflict() for pin in instance.pins if in_conflict[pin.members].any()],
    )
    return None


def refute(instance: Instance, run: Run[Plan]) -> bool:
    """Declare the instance infeasible if single states prove it, and say whether they do."""
    deadline = run.elapsed + _TIME_SHARE * run.time_left

    def stop() -> bool:
        return run.should_stop or run.elapsed > deadline

    hopeless = hopeless_states(instance, stop)
    if not hopeless:
        return False
    conflicts = [shed_violation(instance, state, each.shed_mw) for state, each in hopeless]
    state, operation = hopeless[0]
    message = conflicts[0].message
    if np.isfinite(operation.shed_mw):
        short = np.flatnonzero(operation.unserved_mw + operation.spilled_mw > NEGLIGIBLE_MW)
        buses = ", ".join(instance.buses[bus] for bus in short[:_MAX_NAMED_BUSES])
        message = (
            f"{instance.describe(state)} sheds at least "
            f"{operation.shed_mw * instance.unit_mw:,.6g} MW, for instance at bus {buses}"
        )
    if len(hopeless) > 1:
        message += f"; {'at least ' if stop() else ''}{len(hopeless)} states cannot be served"
    if instance.pins and not hopeless_states(dataclasses.replace(instance, pins=()), stop, 1):
        message += ", given the pins"
        conflicts = [*(pin.conflict() for pin in instance.pins), *conflicts]
    run.infeasible(f"whatever is built, {message}", conflicts)
    return True


def declare_infeasible(instance: Instance, run: Run[Plan]) -> None:
    """For a search that has proved that there is no plan."""
    if not refute(instance, run):
        rules = "the pins and the rules on building" if instance.pins else "the rules on building"
        run.infeasible(
            f"every choice of candidates that keeps {rules} fails in some state, "
            "as where the voltage law overloads a circuit",
            [pin.conflict() for pin in instance.pins],
        )
