"""From checked tables to the typed instance, and plans to and from their table."""

import dataclasses
from collections import defaultdict
from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.changes.pins import read_pins
from gridwright.problems.expansion.ac import data as ac_data
from gridwright.problems.expansion.coverage import warn_of_gaps
from gridwright.problems.expansion.decisions import decisions
from gridwright.problems.expansion.instance import Instance, Plan
from gridwright.problems.expansion.parts import Circuits, Contingency, Scenario, Stage, Units
from gridwright.tables import Table, Tables
from gridwright.v1.expansion_pb2 import ExpansionPlan

BASE_SCENARIO = "base"


def build(tables: Tables[Any]) -> Instance:
    settings = tables.message.settings
    buses = tables["buses"]
    stages = _stages(tables["stages"], settings.discount_rate)
    circuits = _circuits(tables["circuits"], stages, settings.base_mva)
    positions = np.column_stack([buses.number("x"), buses.number("y")])
    studied = studied_scenarios(tables)
    instance = Instance(
        buses=buses.text("bus"),
        positions=None if np.isnan(positions).any() else positions,
        circuits=circuits,
        scenarios=_scenarios(tables, stages),
        obeys_kvl=kvl_rows(circuits, settings.network_model),
        n_minus_1=settings.security == "n-1",
        shed_tolerance_mw=settings.shed_tolerance_mw,
        cost_unit=settings.cost_unit,
        redispatch=settings.redispatch,
        stages=stages,
        trip_generators=settings.trip_generators,
        value_of_lost_load=settings.value_of_lost_load / settings.money_per_cost_unit
        if settings.HasField("value_of_lost_load")
        else None,
        bus_names=_names(buses, "bus"),
        contingencies=_contingencies(tables["contingencies"]),
        generators=tables["generators"].text("generator"),
        unstudied_scenarios=[name for name in named_scenarios(tables) if name not in studied],
    )
    warn_of_gaps(tables, instance)
    pins = read_pins(tables["pins"], lambda: decisions(instance))
    ac = ac_data.read(tables, instance.scenarios, stages)
    return dataclasses.replace(instance, pins=pins, ac=ac)


def kvl_rows(circuits: Circuits, network_model: str) -> Flags:
    """The circuit types on which a network model keeps Kirchhoff's voltage law."""
    if network_model != "hybrid":
        return ~circuits.is_dc & (network_model == "dc")
    ends = np.sort([circuits.from_bus, circuits.to_bus], axis=0)
    corridor = ends[0] * (ends.max() + 1) + ends[1]
    return np.isin(corridor, corridor[circuits.existing > 0]) & ~circuits.is_dc


def named_scenarios(tables: Tables[Any]) -> list[str]:
    sources = ("scenarios", "scenario_loads", "scenario_generation")
    names = [name for source in sources for name in tables[source].text("scenario")]
    return list(dict.fromkeys(filter(None, names))) or [BASE_SCENARIO]


def studied_scenarios(tables: Tables[Any]) -> list[str]:
    chosen = (name.strip() for name in tables.message.settings.scenarios.split(";"))
    return list(dict.fromkeys(filter(None, chosen))) or named_scenarios(tables)


def rows_of(changes: Table, scenario: str, key: str) -> Flags:
    named = np.array([name == scenario for name in changes.text("scenario")], dtype=np.bool_)
    return named & (changes.index(key) >= 0)


def generation_limits(tables: Tables[Any], scenario: str) -> list[Floats]:
    return [
        _in_scenario(tables["scenario_generation"], scenario, "generator", column)
        for column in ("max_mw", "min_mw", "scheduled_mw")
    ]


def read_plan(instance: Instance, tables: Tables[Any]) -> Plan:
    plan = instance.empty_plan()
    table = tables["plan"]
    if instance.is_staged:
        table.refuse(~table.given("stage"), "stage", "a value is required: the instance has stages")
    places = {stage.name: place for place, stage in enumerate(instance.stages)}
    stage = np.array([places.get(name, 0) for name in table.text("stage")], dtype=np.int64)
    plan.new[stage * len(instance.circuits) + table.index("circuit")] = table.whole("new")
    return plan


def write_plan(instance: Instance, plan: Plan) -> ExpansionPlan:
    message = ExpansionPlan()
    for decision in np.flatnonzero(plan.new).tolist():
        stage, circuit = divmod(decision, len(instance.circuits))
        message.plan.add(
            circuit=instance.circuits.ids[circuit],
            new=int(plan.new[decision]),
            stage=instance.stages[stage].name or None,
        )
    return message


def _in_scenario(changes: Table, scenario: str, key: str, column: str) -> Floats:
    """A column of the table that `key` refers to, with a scenario's changes."""
    values = changes.target(key)[0].number(column)
    rows = rows_of(changes, scenario, key) & changes.given(column)
    values[changes.index(key)[rows]] = changes.number(column)[rows]
    return values


def _names(table: Table, key: str) -> list[str]:
    return [name or own for name, own in zip(table.text("name"), table.text(key), strict=True)]


def _stages(table: Table, rate: float) -> tuple[Stage, ...]:
    order = np.argsort(table.whole("year")).tolist()
    year = table.whole("year")[order].tolist()
    stages = []
    for place, row in enumerate(order):
        until_next = year[place + 1] - year[place] if place + 1 < len(order) else 1
        years = int(table.whole("years", blank=until_next)[row])
        by_rate = (1 + rate) ** -(year[place] - year[0])
        discount = float(table.number("discount_factor", blank=by_rate)[row])
        weight = discount * sum((1 + rate) ** -later for later in range(years))
        name = table.text("stage")[row]
        label = _names(table, "stage")[row]
        stages.append(Stage(name, year[place], years, discount, weight, label))
    return tuple(stages) or (Stage(),)


def _scenarios(tables: Tables[Any], stages: tuple[Stage, ...]) -> list[Scenario]:
    table, stage_table = tables["scenarios"], tables["stages"]
    keys = zip(table.text("scenario"), table.text("stage"), strict=True)
    row_of = {key: row for row, key in enumerate(keys)}
    growth = dict(zip(stage_table.text("stage"), stage_table.number("load_factor"), strict=True))
    scenarios = []
    for place, stage in enumerate(stages):
        for name in studied_scenarios(tables):
            factor = growth.get(stage.name, 1.0)
            details: dict[str, Any] = {"stage": place}
            if (row := row_of.get((name, stage.name), row_of.get((name, "")))) is not None:
                factor *= table.number("load_factor")[row]
                details.update(
                    hours=float(table.number("hours")[row]), label=table.text("name")[row]
                )
            elif name in table.text("scenario"):
                continue
            scenario = _scenario(tables, name, stage, factor)
            scenarios.append(dataclasses.replace(scenario, **details))
    return scenarios


def _scenario(tables: Tables[Any], name: str, stage: Stage, load_factor: float) -> Scenario:
    settings = tables.message.settings
    generators = tables["generators"]
    max_mw, min_mw, scheduled = generation_limits(tables, name)
    high = max_mw if settings.redispatch else scheduled
    low = np.minimum(min_mw, high)
    if stage.name:
        is_out = generators.number("first_year") > stage.year
        is_out |= generators.number("last_year") < stage.year
        low[is_out] = high[is_out] = 0.0
    load_mw = _in_scenario(tables["scenario_loads"], name, "bus", "load_mw")
    cost_per_mwh = generators.number("cost_per_mwh") / settings.money_per_cost_unit
    units = Units(generators.index("bus"), low, high, cost_per_mwh)
    grown_mw = np.where(load_mw > 0, load_factor, 1.0) * load_mw
    return Scenario(name, grown_mw, **units.by_bus(len(load_mw)))


def _circuits(table: Table, stages: tuple[Stage, ...], base_mva: float) -> Circuits:
    capacity = table.number("capacity_mw", blank=np.inf)
    is_dc = np.array(table.text("kind")) == "dc"
    reactance = table.number("reactance_pu")
    reactance[is_dc] = 1.0 if is_dc.all() else np.median(np.abs(reactance[~is_dc]))
    years = [stage.year for stage in stages if stage.name]
    return Circuits(
        ids=table.text("circuit"),
        from_bus=table.index("from_bus"),
        to_bus=table.index("to_bus"),
        reactance_pu=reactance,
        capacity_mw=capacity,
        emergency_mw=np.where(table.given("emergency_mw"), table.number("emergency_mw"), capacity),
        existing=table.whole("existing"),
        max_new=table.whole("max_new"),
        cost=table.number("cost", blank=0.0),
        contingency=table.flag("contingency"),
        names=_names(table, "circuit"),
        shift_mw=base_mva * np.radians(table.number("shift_deg")) / reactance,
        is_dc=is_dc,
        replaces=table.index("replaces"),
        first_stage=np.searchsorted(years, table.number("first_year", blank=-np.inf)),
        reverse_mw=table.number("reverse_mw"),
    )


def _contingencies(table: Table) -> list[Contingency]:
    rows_by_name = defaultdict(list)
    for row, name in enumerate(table.text("contingency")):
        rows_by_name[name].append(row)
    circuit, generator = table.index("circuit"), table.index("generator")
    return [
        Contingency(name, circuit[rows][circuit[rows] >= 0], generator[rows][generator[rows] >= 0])
        for name, rows in rows_by_name.items()
    ]
