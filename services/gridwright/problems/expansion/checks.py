"""The checks that the schema cannot state."""

from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags
from gridwright.problems.expansion.ac import data as ac_data
from gridwright.problems.expansion.parts import MIN_REACTANCE_PU
from gridwright.problems.expansion.reading import (
    generation_limits,
    named_scenarios,
    rows_of,
    studied_scenarios,
)
from gridwright.tables import Table, Tables, suggest
from gridwright.tables.findings import quote

_YEAR_COLUMNS = (
    ("circuits", "first_year"),
    ("generators", "first_year"),
    ("generators", "last_year"),
)


def check(tables: Tables[Any]) -> None:
    _check_circuits(tables["circuits"])
    _check_years(tables)
    _check_contingencies(tables)
    _check_scenario_names(tables)
    ac_data.check(tables)
    known = named_scenarios(tables)
    for name in studied_scenarios(tables):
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
    is_dc = np.array(table.text("kind")) == "dc"
    reactance = table.number("reactance_pu")
    table.refuse(~is_dc & ~table.given("reactance_pu"), "reactance_pu", "a value is required")
    table.refuse(
        ~is_dc & (np.abs(reactance) < MIN_REACTANCE_PU),
        "reactance_pu",
        "a reactance must not be 0; merge the buses at the ends of a coupler",
    )
    table.refuse(is_dc & (table.number("shift_deg") != 0), "shift_deg", "a dc link has no shift")
    table.refuse(
        table.index("replaces") == np.arange(len(table)), "replaces", "must name another circuit"
    )


def _check_contingencies(tables: Tables[Any]) -> None:
    table = tables["contingencies"]
    is_empty = ~table.given("circuit") & ~table.given("generator")
    table.refuse(is_empty, "circuit", "a circuit or a generator is required")
    circuits = set(tables["circuits"].text("circuit"))
    table.refuse(
        np.array([name in circuits for name in table.text("contingency")], dtype=np.bool_),
        "contingency",
        "must differ from every circuit's id, since results name outages by both",
    )


def _check_scenario_names(tables: Tables[Any]) -> None:
    """The table `scenarios`, if there is one, declares them."""
    declared = dict.fromkeys(tables["scenarios"].text("scenario"))
    if not declared or tables["scenarios"].is_unreadable("scenario"):
        return
    for table in (tables["scenario_loads"], tables["scenario_generation"]):
        names = table.text("scenario")
        for name in dict.fromkeys(names):
            if name and name not in declared:
                message = f"found {quote(name)}; unknown scenario: it must be in scenarios"
                table.error_if_new(message + suggest(name, declared), names.index(name), "scenario")


def _check_years(tables: Tables[Any]) -> None:
    stages = tables["stages"]
    generators = tables["generators"]
    year = stages.number("year")
    is_repeat = np.tril(year[:, None] == year, -1).any(axis=1)
    stages.refuse(is_repeat, "year", "must differ from the year of every other stage")
    generators.refuse(
        generators.number("last_year") < generators.number("first_year"),
        "last_year",
        "must be at least first_year",
    )
    if not len(stages):
        for table, column in _YEAR_COLUMNS:
            for row in np.flatnonzero(tables[table].given(column))[:1].tolist():
                message = "years are ignored in this column, since there is no table of stages"
                tables[table].warn(message, row, column)


def _check_generation(tables: Tables[Any], scenario: str) -> None:
    """Refuse limits that conflict in a scenario, at the cell that the scenario changed, if any."""
    generators = tables["generators"]
    changes = tables["scenario_generation"]
    rows = np.flatnonzero(rows_of(changes, scenario, "generator"))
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

    max_mw, min_mw, scheduled = generation_limits(tables, scenario)
    refuse(min_mw > max_mw, "min_mw", "must be at most max_mw")
    if not tables.message.settings.redispatch and scenario in studied_scenarios(tables):
        wrong = np.isnan(scheduled) | (scheduled < 0) | (scheduled > max_mw)
        refuse(wrong, "scheduled_mw", "must be from 0 to max_mw when redispatch is false")
