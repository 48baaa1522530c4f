"""The decisions of the quality problem: each project's amount in each year."""

import numpy as np

from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.quality.instance import Instance, Plan


def decisions(instance: Instance) -> Decisions:
    """In the order of `Instance.amounts`, flattened."""
    years = [str(year) for year in instance.years]
    count = len(instance.districts)
    projects = [("local", d.id, d.name or f"District {d.id}") for d in instance.districts]
    projects += [("upgrade", u.id, u.name or f"Upgrade {u.id}") for u in instance.upgrades]
    kinds, ids, names = ([project[n] for project in projects for _ in years] for n in range(3))
    limit = np.full((len(projects), len(years)), np.inf)
    for upgrade, built_in in enumerate(instance.committed.upgrade_year):
        allowed = instance.building_years(upgrade)
        limit[count + upgrade] = [t in allowed or t == built_in for t in range(len(years))]
    keys = {"kind": kinds, "id": ids, "year": years * len(projects)}
    return Decisions(keys, names, limit.ravel(), period="year")


def choices(instance: Instance, plan: Plan) -> Choices:
    """Projects pass the regulator's thresholds together, so none has a return of its own."""
    amounts = instance.amounts(plan)
    price = np.append(np.ones(len(instance.districts)), instance.upgrade_cost_keur)
    cost = amounts * price[:, None]
    return Choices(amounts.ravel(), cost.ravel(), np.full(amounts.size, np.nan))
