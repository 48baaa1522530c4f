"""The best plan whose amounts lie on a grid, by trying them all. For two districts."""

import itertools

import numpy as np

from gridwright.problems.quality import regulation
from gridwright.problems.quality.instance import Outcomes


def best_on_grid(instance, step_keur):
    """The best objective, or minus infinity if no such plan is feasible."""
    years = [
        [*instance.building_years(upgrade), committed]
        for upgrade, committed in enumerate(instance.committed.upgrade_year)
    ]
    spend = [_schedules(instance, district, step_keur) for district in (0, 1)]
    both = spend[0][:, None] + spend[1]
    is_open = np.arange(instance.num_years) >= instance.num_closed
    within_regions = np.ones(both.shape[:2], dtype=bool)
    for region in instance.regions:
        spent = sum((spend[0][:, None], spend[1])[district] for district in region.districts)
        within_regions &= (spent * is_open <= region.budget_keur).all(axis=-1)
    best = -np.inf
    for timing in itertools.product(*years):
        plan = instance.committed.before(instance.num_closed)
        plan.upgrade_year[:] = timing
        total = both + instance.upgrade_spend_keur(plan)
        paid = [_payments(instance, plan, district, spend[district]) for district in (0, 1)]
        profit = paid[0][:, None] + paid[1] - total @ instance.discount
        fits = within_regions & (total * is_open <= instance.budget_keur).all(axis=-1)
        best = max(best, profit[fits].max(initial=-np.inf))
    return best


def _schedules(instance, district, step_keur):
    end = instance.remaining_programme(district).spend_keur[-1]
    levels = np.arange(0, end + step_keur, step_keur)
    spent = list(
        itertools.combinations_with_replacement(levels, instance.num_years - instance.num_closed)
    )
    spend = np.tile(instance.committed.spend_keur[district], (len(spent), 1))
    spend[:, instance.num_closed :] = np.diff(spent, prepend=0)
    return spend


def _payments(instance, plan, index, spend):
    district, outcomes = instance.districts[index], instance.outcomes
    if not instance.maximises_expectation:
        outcomes = Outcomes.nominal(instance.num_years)
    is_open = np.arange(instance.num_years) >= instance.num_closed
    local = instance.remaining_programme(index).gain((spend * is_open).cumsum(axis=1))
    upgrades = regulation.project_gains(instance, plan, index)[0][1:]
    chance, gain = regulation.joint_gains(upgrades, outcomes.probability, outcomes.factor)
    total = gain[:, None] + (local[:, None] * outcomes.factor)[:, None]
    paid = regulation.settle(instance, district, total).net_keur @ outcomes.probability @ chance
    cml = district.start_cml_min - instance.ceiling_factor * (local + upgrades.sum(axis=0))
    return np.where((cml <= district.ceiling_min + 1e-9).all(axis=1), paid, -np.inf)
