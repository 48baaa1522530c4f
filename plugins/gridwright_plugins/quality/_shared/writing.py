"""From a search's numbers to a plan that a planner can read and the evaluator accepts."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.quality.instance import MONEY_TOLERANCE_KEUR, Instance, Plan

_MIN_TOLERANCE_MIN = 1e-7


def make_plan(instance: Instance, spent_keur: Floats, upgrade_year: Ints) -> Plan:
    """The closed years as committed, then cumulative spending and upgrades by open year."""
    closed = instance.num_closed
    # Together, the changes below take less than half of a budget's tolerance.
    leeway_keur = MONEY_TOLERANCE_KEUR / (5 * len(spent_keur))
    steepest = np.array([[_steepest(instance, index)] for index in range(len(spent_keur))])
    tidy = spent_keur.round(3)
    error = np.abs(tidy - spent_keur)
    is_noise = (error <= leeway_keur) & (error * steepest <= instance.tolerance_min / 4 + 1e-12)
    spent = np.maximum.accumulate(np.where(is_noise, tidy, spent_keur).clip(0.0), axis=1)
    if instance.tolerance_min < _MIN_TOLERANCE_MIN:
        # Nothing absorbs rounding, so step just past the thresholds.
        spent += leeway_keur * (spent > 0)
    spend = instance.committed.spend_keur.copy()
    spend[:, closed:] = np.diff(spent.round(10), prepend=0.0).round(10)
    return Plan(spend, np.minimum(instance.committed.upgrade_year, upgrade_year + closed))


def _steepest(instance: Instance, district: int) -> float:
    programme = instance.districts[district].programme
    return float((np.diff(programme.gain_min) / np.diff(programme.spend_keur)).max(initial=0.0))
