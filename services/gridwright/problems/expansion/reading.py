"""From checked tables to the typed instance, and plans to and from their table."""

import dataclasses
from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.expansion.choices import decisions
from gridwright.problems.expansion.instance import Circuits, Instance, Plan, Scenario
from gridwright.problems.pins import read_pins
from gridwright.tables import Table, Tables
from gridwright.v1.expansion_pb2 import ExpansionPlan

BASE_SCENARIO = "base"


def build(tables: Tables[Any]) -> Instance:
    settings, buses = tables.message.settings, tables["buses"]
    circuits = _circuits(tables["circuits"])
    positions = np.column_stack([buses.number("x"), buses.number("y")])
    instance = Instance(
        buses=buses.text("bus"),
        positions=None if np.isnan(positions).any() else positions,
        circuits=circuits,
        scenarios=[_scenario(tables, name) for name in studied_scenarios(tables)],
        obeys_kvl=kvl_rows(circuits, settings.network_model),
        n_minus_1=settings.security == "n-1",
        shed_tolerance_mw=settings.shed_tolerance_mw,
        cost_unit=settings.cost_unit,
        redispatch=settings.redispatch,
    )
    pins = read_pins(tables["pins"], lambda: decisions(instance))
    return dataclasses.replace(instance, pins=pins)


def kvl_rows(circuits: Circuits, network_model: str) -> Flags:
    """The rows on which a network model keeps Kirchhoff's voltage law."""
    if network_model != "hybrid":
        return np.full(len(circuits), network_model == "dc")
    ends = np.sort([circuits.from_bus, circuits.to_bus], axis=0)
    corridor = ends[0] * (ends.max() + 1) + ends[1]
    return np.isin(corridor, corridor[circuits.existing > 0])


def named_scenarios(tables: Tables[Any]) -> list[str]:
    names = tables["scenario_loads"].text("scenario")
    names += tables["scenario_generation"].text("scenario")
    return list(dict.fromkeys(filter(None, names))) or [BASE_SCENARIO]


def studied_scenarios(tables: Tables[Any]) -> list[str]:
    chosen = (name.strip() for name in tables.message.settings.scenarios.split(";"))
    return list(dict.fromkeys(filter(None, chosen))) or named_scenarios(tables)


def rows_of(changes: Table, scenario: str, key: str) -> Flags:
    named = np.array([name == scenario for name in changes.text("scenario")], dtype=np.bool_)
    return named & (changes.index(key) >= 0)


def _in_scenario(changes: Table, scenario: str, key: str, column: str) -> Floats:
    """A column of the table that `key` refers to, with a scenario's changes."""
    values = changes.target(key)[0].number(column)
    rows = rows_of(changes, scenario, key) & changes.given(column)
    values[changes.index(key)[rows]] = changes.number(column)[rows]
    return values


def generation_limits(tables: Tables[Any], scenario: str) -> list[Floats]:
    return [
        _in_scenario(tables["scenario_generation"], scenario, "generator", column)
        for column in ("max_mw", "min_mw", "scheduled_mw")
    ]


def _scenario(tables: Tables[Any], name: str) -> Scenario:
    most, least, scheduled = generation_limits(tables, name)
    high = most if tables.message.settings.redispatch else scheduled
    low = np.minimum(least, high)
    bus = tables["generators"].index("bus")

    def by_bus(values: Floats) -> Floats:
        return np.bincount(bus, values, len(tables["buses"])).astype(np.float64)

    return Scenario(
        name,
        load_mw=_in_scenario(tables["scenario_loads"], name, "bus", "load_mw"),
        min_generation_mw=by_bus(low),
        max_generation_mw=by_bus(high),
        must_run_mw=by_bus(np.maximum(low, 0.0)),
    )


def _circuits(table: Table) -> Circuits:
    capacity = table.number("capacity_mw", blank=np.inf)
    return Circuits(
        ids=table.text("circuit"),
        from_bus=table.index("from_bus"),
        to_bus=table.index("to_bus"),
        reactance_pu=table.number("reactance_pu"),
        capacity_mw=capacity,
        emergency_mw=np.where(table.given("emergency_mw"), table.number("emergency_mw"), capacity),
        existing=table.whole("existing"),
        max_new=table.whole("max_new"),
        cost=table.number("cost", blank=0.0),
        contingency=table.flag("contingency"),
        names=table.text("name"),
    )


def read_plan(instance: Instance, tables: Tables[Any]) -> Plan:
    plan = instance.empty_plan()
    plan.new[tables["plan"].index("circuit")] = tables["plan"].whole("new")
    return plan


def write_plan(instance: Instance, plan: Plan) -> ExpansionPlan:
    message = ExpansionPlan()
    for row in np.flatnonzero(plan.new).tolist():
        message.plan.add(circuit=instance.circuits.ids[row], new=int(plan.new[row]))
    return message
