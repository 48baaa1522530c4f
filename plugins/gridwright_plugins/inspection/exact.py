"""The proven optimum of a tiny instance."""

from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.sdk import ALL_FEATURES, InputError, NoParameters, Run, algorithm
from gridwright_plugins.inspection._auto import subset_dp
from gridwright_plugins.inspection._auto.conflicts import explain_empty_plan, report_conflicts

MAX_CANDIDATES = 18


@algorithm(
    problem="inspection",
    name="exact",
    version="1.0.0",
    kind="exact",
    summary=f"Dynamic programming over subsets, for up to {MAX_CANDIDATES} customers who can pay.",
    warm=subset_dp.warm,
    prepare=subset_dp.prepare,
    sdk_version=2,
    features=ALL_FEATURES,
)
def exact(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    if report_conflicts(instance, run):
        return
    needed = subset_dp.needed_customers(instance, MAX_CANDIDATES)
    if len(needed) > MAX_CANDIDATES:
        raise InputError(
            f"exact takes up to {MAX_CANDIDATES} customers who are required or may be worth a "
            f"visit, and this instance has {len(needed):,}; use the algorithm auto"
        )
    subset_dp.solve_exactly(instance, needed, run)
    explain_empty_plan(instance, run)
