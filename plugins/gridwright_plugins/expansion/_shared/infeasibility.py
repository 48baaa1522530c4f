"""Say why no plan can serve the load."""

import numpy as np

from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.diagnosis import hopeless_states
from gridwright.problems.expansion.evaluator import shed_violation
from gridwright.sdk import Run


def refute(instance: Instance, run: Run[Plan]) -> bool:
    """Declare the instance infeasible if ratings alone prove it, and say whether they do."""
    hopeless = hopeless_states(instance, lambda: run.should_stop)
    if hopeless:
        state, operation = hopeless[0]
        short = np.flatnonzero(operation.unserved_mw + operation.spilled_mw > 1e-6)
        buses = ", ".join(instance.buses[bus] for bus in short[:8])
        run.infeasible(
            f"whatever is built, {instance.describe(state)} sheds at least "
            f"{operation.shed_mw:,.6g} MW, for instance at bus {buses}",
            [shed_violation(instance, state, operation.shed_mw) for state, operation in hopeless]
            + [pin.conflict() for pin in instance.pins],
        )
    return bool(hopeless)


def declare_infeasible(instance: Instance, run: Run[Plan]) -> None:
    """For a search that has proved that there is no plan."""
    if not refute(instance, run):
        run.infeasible(
            "the candidates have the ratings to serve the load, but with every choice of them "
            "the voltage law overloads a circuit in some state",
            [pin.conflict() for pin in instance.pins],
        )
