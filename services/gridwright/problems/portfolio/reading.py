"""From checked tables to the typed instance, and plans to and from their table."""

import dataclasses
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.changes.pins import PINS, read_pins
from gridwright.problems.portfolio.checks import check_sizes, dependency_depths
from gridwright.problems.portfolio.decisions import decisions
from gridwright.problems.portfolio.instance import Dependency, Instance, Plan
from gridwright.tables import Table, Tables
from gridwright.v1.portfolio_pb2 import PortfolioPlan


def build(tables: Tables[Any]) -> Instance:
    settings = tables.message.settings
    actions = tables["actions"]
    budgets = tables["budgets"]
    costs = tables["costs"]
    recovery = tables["recovery"]
    caps = tables["caps"]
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

    shape = len(actions), len(years)
    capped = caps.index("action"), year_of(caps)
    given_cap = filled(shape, np.nan, capped, caps.number("max_units"))
    usual_cap = actions.number("max_per_year", np.inf)[:, None]
    goals = tables["years"].number("goal_mwh", np.inf)[np.argsort(year_of(tables["years"]))]
    ages = recovery.whole("age_years")
    prices = tables["resources"]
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
        currency=settings.currency,
        resource_names={
            resource: name
            for resource, name in zip(prices.text("resource"), prices.text("name"), strict=True)
            if name
        },
    )
    check_sizes(instance, tables)
    return dataclasses.replace(instance, pins=read_pins(tables[PINS], lambda: decisions(instance)))


def _dependencies(needs: Table, actions: list[str]) -> list[Dependency]:
    columns = needs.index("action"), needs.index("requires"), needs.number("ratio")
    rows = zip(*(column.tolist() for column in (*columns, needs.whole("lag_years"))), strict=True)
    depths = dependency_depths(needs, actions)
    return sorted((Dependency(*row) for row in rows), key=lambda need: depths[need.action])


def read_plan(instance: Instance, tables: Tables[Any]) -> Plan:
    plan = instance.empty_plan()
    rows = tables["plan"]
    years = rows.whole("year") - instance.years[0]
    plan.units[rows.index("action"), years] = rows.whole("units")
    return plan


def write_plan(instance: Instance, plan: Plan) -> PortfolioPlan:
    message = PortfolioPlan()
    for year, action in np.argwhere(plan.units.T).tolist():
        units = plan.units[action, year].item()
        message.plan.add(action=instance.actions[action], year=instance.years[year], units=units)
    return message
