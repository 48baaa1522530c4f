"""The settings and cells that cannot change an instance's answer, and why."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridwright.problems.changes.unused import Unused, idle, overruled
from gridwright.problems.portfolio.instance import Instance
from gridwright.tables import Tables


def unused(tables: Tables[Any], instance: Instance) -> Iterator[Unused]:
    actions, caps = tables["actions"], tables["caps"]
    yield overruled(
        "energy_value_per_mwh",
        "actions.energy_value_per_mwh takes its place",
        actions.given("energy_value_per_mwh"),
    )
    capped = np.bincount(caps.index("action")[caps.given("max_units")], minlength=len(actions))
    reason = "caps.max_units takes its place"
    yield overruled("actions.max_per_year", reason, capped / instance.num_years)
    is_beyond = actions.number("max_per_year") > actions.number("market")
    yield overruled("actions.max_per_year", "actions.market allows fewer in all years", is_beyond)
    if tables.message.settings.goal_mode == "ignore":
        yield overruled("years.goal_mwh", "goal_mode is ignore")
    if not tables["years"].given("goal_mwh").any():
        yield idle("goal_mode", "no year has a goal_mwh")
    if not instance.energy_mwh[:, 1:].any():
        yield idle("count_after_horizon", "no action recovers anything after its own year")
    if not instance.count_after_horizon:
        reason = "that age falls after the last year, and count_after_horizon is false"
        is_late = tables["recovery"].whole("age_years") >= instance.num_years
        yield idle("recovery.energy_mwh", reason, is_late)
    free = np.array(instance.resources)[~instance.amount.any(axis=0)]
    for table, column in (("budgets", "limit"), ("resources", "price")):
        is_free = np.isin(tables[table].text("resource"), free)
        yield idle(f"{table}.{column}", "by the table costs, no action uses that resource", is_free)
