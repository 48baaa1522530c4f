"""What ceilings on CML demand of spending, and the proof that one is out of reach."""

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.quality.evaluator import broken_ceilings
from gridwright.problems.quality.instance import District, Instance, Plan, Programme
from gridwright.sdk import Run, Violation
from gridwright_plugins.quality._shared.payoff import search_tolerance

_MAX_NAMES = 10


def spending_floor(
    instance: Instance, district: District, programme: Programme, upgrade_gain_min: Floats
) -> Floats:
    """The least cumulative spending that keeps each open year's ceiling; infinite if none does."""
    floor = np.zeros(instance.num_years)
    for year, factor in enumerate(instance.ceiling_factor):
        excess = (
            district.start_cml_min - factor * upgrade_gain_min[year] - district.ceiling_min[year]
        )
        if excess <= instance.tolerance_min:
            continue
        gains = factor * programme.gain_min
        if excess > gains[-1] + instance.tolerance_min:
            floor[year] = np.inf
            continue
        needed = min(excess - search_tolerance(instance), gains[-1])
        # Rounding must not carry a need across a stage that gains nothing.
        corner = max(1, int(np.searchsorted(gains, needed - 1e-10)))
        stage = slice(corner - 1, corner + 1)
        floor[year] = np.interp(needed, gains[stage], programme.spend_keur[stage])
    return np.maximum.accumulate(floor)[instance.num_closed :]


def settle_without_search(instance: Instance, run: Run[Plan]) -> bool:
    """Offer to do nothing; true if that is the only plan, or if a ceiling is out of all reach."""
    if conflicts := list(broken_ceilings(instance, _everything(instance))):
        run.infeasible(
            f"even with every stage and upgrade, CML stays above the ceiling in {names(conflicts)}",
            conflicts,
        )
        return True
    objective = run.offer(instance.committed).objective
    if instance.num_closed < instance.num_years:
        return False
    run.bound(objective)
    return True


def report_unaffordable(instance: Instance, run: Run[Plan]) -> None:
    """State that a search has proven the budgets too small for the ceilings."""
    conflicts = list(broken_ceilings(instance, instance.committed))
    run.infeasible(
        f"the budgets cannot pay for keeping every ceiling in {names(conflicts)}", conflicts
    )


def names(conflicts: list[Violation]) -> str:
    ids = list(dict.fromkeys(conflict.subject[0] for conflict in conflicts))
    rest = f" and {len(ids) - _MAX_NAMES} more" if len(ids) > _MAX_NAMES else ""
    return f"district{'s' * (len(ids) > 1)} {', '.join(ids[:_MAX_NAMES])}{rest}"


def _everything(instance: Instance) -> Plan:
    """Every project as early as it may be, whatever the budgets."""
    plan = instance.committed.before(instance.num_closed)
    ends = [district.programme.spend_keur[-1] for district in instance.districts]
    if instance.num_closed < instance.num_years:
        plan.spend_keur[:, instance.num_closed] = ends
    for upgrade in range(len(instance.upgrades)):
        if years := instance.building_years(upgrade):
            plan.upgrade_year[upgrade] = years[0]
    return plan
