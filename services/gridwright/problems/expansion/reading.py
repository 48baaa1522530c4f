"""From tables to the typed instance, with the checks that the schema cannot state."""

from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.expansion.instance import Circuits, Instance, Scenario
from gridwright.tables import Table, Tables, suggest
from gridwright.tables.findings import quote

BASE_SCENARIO = "base"


def check(tables: Tables[Any]) -> None:
    _check_circuits(tables["circuits"])
    known = _named_scenarios(tables)
    for name in _studied_scenarios(tables):
        if name not in known:
            allowed = f"unknown scenario {quote(name)}: it must be one of {', '.join(known[:20])}"
            tables.refuse_setting("scenarios", allowed + suggest(name, known))
    generators = tables["generators"]
    generators.refuse(
        generators.number("min_mw") > generators.number("max_mw"),
        "min_mw",
        "must be at most max_mw",
    )
    for name in known:
        _check_generation(tables, name)


def build(tables: Tables[Any]) -> Instance:
    settings, buses = tables.message.settings, tables["buses"]
    circuits = _circuits(tables["circuits"])
    positions = np.column_stack([buses.number("x"), buses.number("y")])
    return Instance(
        buses=buses.text("bus"),
        positions=None if np.isnan(positions).any() else positions,
        circuits=circuits,
        scenarios=[_scenario(tables, name) for name in _studied_scenarios(tables)],
        obeys_kvl=kvl_rows(circuits, settings.network_model),
        n_minus_1=settings.security == "n-1",
        shed_tolerance_mw=settings.shed_tolerance_mw,
        cost_unit=settings.cost_unit,
        redispatch=settings.redispatch,
    )


def kvl_rows(circuits: Circuits, network_model: str) -> Flags:
    """The rows on which a network model keeps Kirchhoff's voltage law."""
    if network_model != "hybrid":
        return np.full(len(circuits), network_model == "dc")
    ends = np.sort([circuits.from_bus, circuits.to_bus], axis=0)
    corridor = ends[0] * (ends.max() + 1) + ends[1]
    return np.isin(corridor, corridor[circuits.existing > 0])


def _check_circuits(table: Table) -> None:
    ends = zip(table.text("from_bus"), table.text("to_bus"), strict=True)
    loops = np.array([bool(start) and start == end for start, end in ends], dtype=np.bool_)
    table.refuse(loops, "to_bus", "must differ from from_bus")
    table.refuse(
        table.number("emergency_mw") < table.number("capacity_mw", blank=np.inf),
        "emergency_mw",
        "must be at least capacity_mw, which is unlimited if blank",
    )
    table.refuse(
        (table.whole("max_new") > 0) & ~table.given("cost"),
        "cost",
        "a value is required where max_new is above 0",
    )


def _check_generation(tables: Tables[Any], scenario: str) -> None:
    """Refuse limits that conflict in a scenario, at the cell that the scenario changed, if any."""
    generators, changes = tables["generators"], tables["scenario_generation"]
    rows = np.flatnonzero(_rows_of(changes, scenario, "generator"))
    change_of = dict(zip(changes.index("generator")[rows].tolist(), rows.tolist(), strict=True))

    def refuse(units: Flags, column: str, allowed: str) -> None:
        for unit in np.flatnonzero(units).tolist():
            row = change_of.get(unit)
            if row is not None and changes.cells(column)[row] is not None:
                changes.refuse(row, column, allowed)
            elif row is not None and changes.cells("max_mw")[row] is not None:
                changes.refuse(row, "max_mw", f"the generator's {column} {allowed}")
            else:
                generators.refuse(unit, column, allowed)

    most, least, scheduled = _generation_limits(tables, scenario)
    refuse(least > most, "min_mw", "must be at most max_mw")
    if not tables.message.settings.redispatch and scenario in _studied_scenarios(tables):
        wrong = np.isnan(scheduled) | (scheduled < 0) | (scheduled > most)
        refuse(wrong, "scheduled_mw", "must be from 0 to max_mw when redispatch is false")


def _named_scenarios(tables: Tables[Any]) -> list[str]:
    names = tables["scenario_loads"].text("scenario")
    names += tables["scenario_generation"].text("scenario")
    return list(dict.fromkeys(filter(None, names))) or [BASE_SCENARIO]


def _studied_scenarios(tables: Tables[Any]) -> list[str]:
    chosen = (name.strip() for name in tables.message.settings.scenarios.split(";"))
    return list(dict.fromkeys(filter(None, chosen))) or _named_scenarios(tables)


def _rows_of(changes: Table, scenario: str, key: str) -> Flags:
    named = np.array([name == scenario for name in changes.text("scenario")], dtype=np.bool_)
    return named & (changes.index(key) >= 0)


def _in_scenario(changes: Table, scenario: str, key: str, column: str) -> Floats:
    """A column of the table that `key` refers to, with a scenario's changes."""
    values = changes.target(key)[0].number(column)
    rows = _rows_of(changes, scenario, key) & changes.given(column)
    values[changes.index(key)[rows]] = changes.number(column)[rows]
    return values


def _generation_limits(tables: Tables[Any], scenario: str) -> list[Floats]:
    return [
        _in_scenario(tables["scenario_generation"], scenario, "generator", column)
        for column in ("max_mw", "min_mw", "scheduled_mw")
    ]


def _scenario(tables: Tables[Any], name: str) -> Scenario:
    most, least, scheduled = _generation_limits(tables, name)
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
    )
