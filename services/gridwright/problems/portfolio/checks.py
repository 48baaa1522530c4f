"""The checks that the schema cannot state."""

import graphlib
from typing import Any

import numpy as np

from gridwright.problems.portfolio.instance import ABSOLUTE_TOLERANCE, Instance
from gridwright.tables import Table, Tables

_MAX_UNITS = 1e15
_NOTABLE_SHARE = 1e-3
"""A limit is warned of if the absolute tolerance is more than this share of it."""


def check(tables: Tables[Any]) -> None:
    years = tables["years"]
    actions = tables["actions"]
    budgets = tables["budgets"]
    known = sorted(set(years.whole("year")[years.given("year")].tolist()))
    for row, year in enumerate(years.cells("year")):
        if years.given("year").all() and year > known[0] and year - 1 not in known:
            years.refuse(row, "year", f"the years must have no gap, but {year - 1} is missing")
    if not tables.message.settings.HasField("energy_value_per_mwh"):
        allowed = "it is required while the setting energy_value_per_mwh is blank"
        actions.refuse(~actions.given("energy_value_per_mwh"), "energy_value_per_mwh", allowed)
    listed = set(zip(budgets.text("resource"), budgets.cells("year"), strict=True))
    for resource in dict.fromkeys(filter(None, budgets.text("resource"))):
        if missing := [str(year) for year in known if (resource, year) not in listed]:
            row = budgets.text("resource").index(resource)
            budgets.refuse(row, "resource", f"it has no budget row for {', '.join(missing)}")
    caps = tables["caps"]
    needs = tables["dependencies"]
    usual = np.append(actions.number("max_per_year", np.inf), np.inf)[caps.index("action")]
    cap = np.where(caps.given("max_units"), caps.number("max_units"), usual)
    caps.refuse(caps.number("min_units") > cap, "min_units", "must be at most that year's cap")
    is_own = (needs.index("action") == needs.index("requires")) & (needs.index("action") >= 0)
    needs.refuse(is_own, "requires", "an action cannot require itself")
    dependency_depths(needs, actions.text("action"))


def check_sizes(instance: Instance, tables: Tables[Any]) -> None:
    """Refuse an action that nothing bounds, and warn of budgets as small as their tolerance."""
    for row in np.flatnonzero((instance.unit_limit > _MAX_UNITS).any(axis=1)).tolist():
        year = instance.years[int(instance.unit_limit[row].argmax())]
        allowed = f"it is unbounded in {year}: give it a market, a cap, or a limited budget to use"
        tables["actions"].refuse(row, "action", allowed)
    budgets = tables["budgets"]
    limits = budgets.number("limit")
    smallest = ABSOLUTE_TOLERANCE / _NOTABLE_SHARE
    if len(small := np.flatnonzero((limits > 0) & (limits < smallest))):
        message = (
            f"a plan is accepted up to {ABSOLUTE_TOLERANCE:g} above a budget, a notable part of "
            f"{limits[small[0]]:g}, so the best plan within the budgets may not be proven "
            "optimal; give limits and amounts in a smaller unit"
        )
        budgets.warn(message, int(small[0]), "limit")


def dependency_depths(needs: Table, actions: list[str]) -> dict[int, int]:
    """Each linked action's place in an order with prerequisites first. A cycle is refused."""
    pairs = list(zip(needs.index("action").tolist(), needs.index("requires").tolist(), strict=True))
    sorter = graphlib.TopologicalSorter[int]()
    for action, requires in pairs:
        if min(action, requires) >= 0 and action != requires:
            sorter.add(action, requires)
    try:
        return {action: place for place, action in enumerate(sorter.static_order())}
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        chain = " requires ".join(repr(actions[action]) for action in cycle)
        needs.refuse(pairs.index(tuple(cycle[:2])), "requires", f"this makes a cycle: {chain}")
        return {}
