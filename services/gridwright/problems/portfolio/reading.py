"""Checks the tables, and builds the typed instance."""

import graphlib
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.portfolio.instance import Dependency, Instance
from gridwright.tables import Table, Tables

_MOST_UNITS = 1e15


def check(tables: Tables[Any]) -> None:
    years, actions, budgets = tables["years"], tables["actions"], tables["budgets"]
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
    caps, needs = tables["caps"], tables["dependencies"]
    usual = np.append(actions.number("max_per_year", np.inf), np.inf)[caps.index("action")]
    cap = np.where(caps.given("max_units"), caps.number("max_units"), usual)
    caps.refuse(caps.number("min_units") > cap, "min_units", "must be at most that year's cap")
    is_own = (needs.index("action") == needs.index("requires")) & (needs.index("action") >= 0)
    needs.refuse(is_own, "requires", "an action cannot require itself")
    _depths(needs, actions.text("action"))


def build(tables: Tables[Any]) -> Instance:
    settings, actions, budgets = tables.message.settings, tables["actions"], tables["budgets"]
    costs, recovery, caps = tables["costs"], tables["recovery"], tables["caps"]
    years = sorted(tables["years"].whole("year").tolist())
    resources = list(dict.fromkeys(budgets.text("resource")))

    def year_of(table: Table) -> Ints:
        return np.asarray(table.whole("year") - years[0])

    def resource_of(table: Table) -> Ints:
        return np.array([resources.index(name) for name in table.text("resource")], dtype=np.int64)

    def filled(shape: tuple[int, ...], blank: float, places: Any, values: Floats) -> Floats:
        array = np.full(shape, blank)
        array[places] = values
        return array

    shape, capped = (len(actions), len(years)), (caps.index("action"), year_of(caps))
    given_cap = filled(shape, np.nan, capped, caps.number("max_units"))
    usual_cap = actions.number("max_per_year", np.inf)[:, None]
    goals = tables["years"].number("goal_mwh", np.inf)[np.argsort(year_of(tables["years"]))]
    ages, prices = recovery.whole("age_years"), tables["resources"]
    instance = Instance(
        years=years,
        actions=actions.text("action"),
        names=actions.text("name"),
        resources=resources,
        goal_mwh=np.full(len(years), np.inf) if settings.goal_mode == "ignore" else goals,
        limit=filled(
            (len(years), len(resources)),
            np.inf,
            (year_of(budgets), resource_of(budgets)),
            budgets.number("limit", np.inf),
        ),
        price=filled((len(resources),), 1.0, resource_of(prices), prices.number("price")),
        amount=filled(
            (len(actions), len(resources)),
            0.0,
            (costs.index("action"), resource_of(costs)),
            costs.number("amount"),
        ),
        energy_mwh=filled(
            (len(actions), int(ages.max(initial=0)) + 1),
            0.0,
            (recovery.index("action"), ages),
            recovery.number("energy_mwh"),
        ),
        energy_value=actions.number("energy_value_per_mwh", settings.energy_value_per_mwh),
        market=actions.number("market", np.inf),
        min_units=filled(shape, 0.0, capped, caps.number("min_units")).astype(np.int64),
        max_units=np.where(np.isnan(given_cap), usual_cap, given_cap),
        dependencies=_dependencies(tables["dependencies"], actions.text("action")),
        discount_rate=settings.discount_rate,
        goal_is_limit=settings.goal_mode == "limit",
        count_after_horizon=settings.count_after_horizon,
        optimality_gap=settings.optimality_gap,
    )
    for row in np.flatnonzero((instance.most_units > _MOST_UNITS).any(axis=1)).tolist():
        year = years[int(instance.most_units[row].argmax())]
        allowed = f"it is unbounded in {year}: give it a market, a cap, or a limited budget to use"
        actions.refuse(row, "action", allowed)
    return instance


def _depths(needs: Table, actions: list[str]) -> dict[int, int]:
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


def _dependencies(needs: Table, actions: list[str]) -> list[Dependency]:
    columns = needs.index("action"), needs.index("requires"), needs.number("ratio")
    rows = zip(*(column.tolist() for column in (*columns, needs.whole("lag_years"))), strict=True)
    depths = _depths(needs, actions)
    return sorted((Dependency(*row) for row in rows), key=lambda need: depths[need.action])
