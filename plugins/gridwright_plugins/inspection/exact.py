"""The proven optimum of a tiny instance."""

from gridwright.problems.inspection.instance import Instance
from gridwright.problems.inspection.plan import Plan
from gridwright.sdk import InputError, NoParameters, Run, algorithm
from gridwright_plugins.inspection import subsets
from gridwright_plugins.inspection.reach import report_unreachable

MOST_CANDIDATES = 18


@algorithm(
    problem="inspection",
    name="exact",
    version="1.0.0",
    kind="exact",
    summary=f"Dynamic programming over subsets, for up to {MOST_CANDIDATES} customers who can pay.",
    warm=subsets.warm,
)
def exact(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    if report_unreachable(instance, run):
        return
    if (count := len(instance.candidates)) > MOST_CANDIDATES:
        raise InputError(
            f"exact takes up to {MOST_CANDIDATES} customers who are mandatory or can pay for a "
            f"visit, and this instance has {count:,}; use the algorithm auto"
        )
    subsets.solve_exactly(instance, run)
