"""The best plan whose amounts lie on a grid, by trying them all. For two districts."""

import itertools

import numpy as np

from gridwright.problems.quality import regulation
from gridwright.problems.quality.instance import Outcomes, Plan


def best_on_grid(case, step_keur):
    """The best objective, or minus infinity if no such plan is feasible."""
    ends = [case.instance.remaining_programme(index).spend_keur[-1] for index in (0, 1)]
    levels = [np.arange(0, end + step_keur, step_keur) for end in ends]
    evaluations = map(case.evaluate, extreme_plans(case.instance, levels))
    return max((each.objective for each in evaluations if each.is_feasible), default=-np.inf)


def extreme_plans(instance, levels):
    """For each timing of the upgrades, the best and worst plan with such cumulative spending."""
    years = [
        [*instance.building_years(upgrade), committed]
        for upgrade, committed in enumerate(instance.committed.upgrade_year)
    ]
    spend = [_pinned(instance, d, _schedules(instance, d, levels[d])) for d in (0, 1)]
    both = spend[0][:, None] + spend[1]
    is_open = np.arange(instance.num_years) >= instance.num_closed

    def within(spent, budget):
        return (spent * is_open <= budget + instance.money_tolerance_keur(budget)).all(axis=-1)

    within_regions = np.ones(both.shape[:2], dtype=bool)
    for region in instance.regions:
        spent = sum((spend[0][:, None], spend[1])[district] for district in region.districts)
        within_regions &= within(spent, region.budget_keur)
    for timing in itertools.product(*years) if both.size else ():
        plan = Plan(instance.committed.spend_keur, np.array(timing, dtype=np.int64))
        total = both + instance.upgrade_spend_keur(plan)
        paid = [_payments(instance, plan, district, spend[district]) for district in (0, 1)]
        profit = paid[0][:, None] + paid[1] - total @ instance.discount
        places = np.argwhere(
            within_regions & within(total, instance.budget_keur) & (profit > -np.inf)
        )
        for pick in (np.argmax, np.argmin) if len(places) else ():
            first, second = places[pick(profit[tuple(places.T)])]
            yield Plan(np.array([spend[0][first], spend[1][second]]), plan.upgrade_year)


def _pinned(instance, district, spend):
    for pin in instance.pins:
        projects, years = np.divmod(pin.members, instance.num_years)
        if (projects == district).any():
            total = spend[:, years[projects == district]].sum(axis=1)
            low, high = (instance.money_tolerance_keur(n) * (n > 0) for n in (pin.min, pin.max))
            spend = spend[(total >= pin.min - low) & (total <= pin.max + high)]
    return spend


def _schedules(instance, district, levels):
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
    return np.where(
        (cml <= district.ceiling_min + instance.tolerance_min).all(axis=1), paid, -np.inf
    )
