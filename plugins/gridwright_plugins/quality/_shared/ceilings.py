"""What ceilings on CML demand of spending, and what is said when there is no plan."""

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.quality.evaluator import broken_ceilings
from gridwright.problems.quality.instance import District, Instance, Plan, Programme
from gridwright.problems.wording import listing, plural
from gridwright.sdk import Run, Violation
from gridwright_plugins.quality._shared.normalised import Normalised
from gridwright_plugins.quality._shared.payoff import usable_tolerance

_MAX_NAMES = 10
_DOUBT_MIN = 1e-12
"""By how much the evaluator's sum of the same gains may differ."""


def min_spending(
    instance: Instance,
    district: District,
    programme: Programme,
    upgrade_gain_min: Floats,
    *,
    tolerant: bool,
) -> Floats:
    """The least cumulative spending that keeps each open year's ceiling; infinite if none does."""
    spending = np.zeros(instance.num_years)
    allowed = instance.tolerance_min + tolerant * _DOUBT_MIN
    excess = (
        district.start_cml_min - instance.ceiling_factor * upgrade_gain_min - district.ceiling_min
    )
    for year in np.flatnonzero(excess > allowed):
        factor = instance.ceiling_factor[year]
        if excess[year] > factor * programme.gain_min[-1] + allowed:
            spending[year] = np.inf
        else:
            needed = excess[year] - usable_tolerance(instance, tolerant=tolerant)
            spending[year] = programme.spending_for(needed / factor)
    return np.maximum.accumulate(spending)[instance.num_closed :]


def prepare(instance: Instance, run: Run[Plan]) -> Normalised | None:
    """Offer to do nothing. None if that is the only plan, or if there is surely none."""
    if conflicts := list(broken_ceilings(instance, _everything(instance))):
        run.infeasible(
            "even with every stage and upgrade, CML stays above the ceiling in "
            + _names(conflicts),
            conflicts,
        )
        return None
    with run.offering():
        evaluation = run.offer(instance.committed)
    normalised = Normalised(instance)
    if normalised.is_contradictory:
        report_infeasible(instance, run)
        return None
    if instance.num_closed == instance.num_years:
        run.bound(evaluation.objective)
        return None
    return normalised


def report_infeasible(instance: Instance, run: Run[Plan]) -> None:
    """State that a search has proven that no plan keeps the ceilings and pins."""
    ceilings = list(broken_ceilings(instance, instance.committed))
    pins = [pin.conflict() for pin in instance.pins]
    if not pins:
        message = f"the budgets cannot pay for keeping every ceiling in {_names(ceilings)}"
    else:
        message = "no plan keeps the pins within the budgets and each project's open years"
        message += f", together with the ceilings in {_names(ceilings)}" if ceilings else ""
    run.infeasible(message, [*pins, *ceilings])


def _names(conflicts: list[Violation]) -> str:
    ids = list(dict.fromkeys(conflict.subject[0] for conflict in conflicts))
    return f"{plural(len(ids), 'district')} {listing(ids, _MAX_NAMES)}"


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
