"""The columns that only the AC study uses: how they are checked, and their typed form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.expansion.parts import Scenario, Stage
from gridwright.tables import Tables


@dataclass(frozen=True)
class AcData:
    """Arrays by bus, by circuit type and by generating unit, named as their columns are."""

    base_mva: float
    emergency_min_voltage_pu: float
    emergency_max_voltage_pu: float
    load_mw: Floats
    """As in the table of buses. With `load_mvar` it gives each load's power factor."""
    load_mvar: Floats
    shunt_mvar: Floats
    capacitor_mvar: Floats
    reactor_mvar: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    resistance_pu: Floats
    charging_pu: Floats
    tap: Floats
    min_mvar: Floats
    max_mvar: Floats
    voltage_pu: Floats
    max_mw: Floats
    """By scenario and unit. Losses may raise an output to this, even without redispatch."""
    in_service: Flags
    """By scenario and unit."""

    @property
    def can_hold_voltage(self) -> bool:
        """Whether any unit has a reactive range. Without one there is no AC power flow."""
        return bool((self.max_mvar > self.min_mvar).any())


def check(tables: Tables[Any]) -> None:
    buses, generators = tables["buses"], tables["generators"]
    generators.refuse(
        generators.number("min_mvar") > generators.number("max_mvar"),
        "min_mvar",
        "must be at most max_mvar, which is 0 if blank",
    )
    is_crossed = buses.number("min_voltage_pu") > buses.number("max_voltage_pu")
    has_min = buses.given("min_voltage_pu")
    buses.refuse(
        is_crossed & has_min,
        "min_voltage_pu",
        "must be at most max_voltage_pu, which is 1.05 if blank",
    )
    buses.refuse(
        is_crossed & ~has_min,
        "max_voltage_pu",
        "must be at least min_voltage_pu, which is 0.95 if blank",
    )
    settings = tables.message.settings
    if settings.emergency_min_voltage_pu > settings.emergency_max_voltage_pu:
        tables.refuse_setting(
            "emergency_min_voltage_pu", "must be at most emergency_max_voltage_pu"
        )


def read(tables: Tables[Any], scenarios: Sequence[Scenario], stages: Sequence[Stage]) -> AcData:
    buses, circuits, generators = tables["buses"], tables["circuits"], tables["generators"]
    settings = tables.message.settings
    max_mw, in_service = _availability(tables, scenarios, stages)
    _warn_of_unused(tables)
    return AcData(
        base_mva=settings.base_mva,
        emergency_min_voltage_pu=settings.emergency_min_voltage_pu,
        emergency_max_voltage_pu=settings.emergency_max_voltage_pu,
        load_mw=buses.number("load_mw"),
        load_mvar=buses.number("load_mvar"),
        shunt_mvar=buses.number("shunt_mvar"),
        capacitor_mvar=buses.number("capacitor_mvar"),
        reactor_mvar=buses.number("reactor_mvar"),
        min_voltage_pu=buses.number("min_voltage_pu"),
        max_voltage_pu=buses.number("max_voltage_pu"),
        resistance_pu=circuits.number("resistance_pu"),
        charging_pu=circuits.number("charging_pu"),
        tap=circuits.number("tap"),
        min_mvar=generators.number("min_mvar"),
        max_mvar=generators.number("max_mvar"),
        voltage_pu=generators.number("voltage_pu"),
        max_mw=max_mw,
        in_service=in_service,
    )


def _availability(
    tables: Tables[Any], scenarios: Sequence[Scenario], stages: Sequence[Stage]
) -> tuple[Floats, Flags]:
    """A unit is out beyond its years, and where a scenario lowers its `max_mw` to 0."""
    generators, changes = tables["generators"], tables["scenario_generation"]
    own_mw = generators.number("max_mw")
    max_mw = np.tile(own_mw, (len(scenarios), 1))
    rows = np.flatnonzero(changes.given("max_mw"))
    names = np.array(changes.text("scenario"), dtype=np.str_)[rows]
    units, changed_mw = changes.index("generator")[rows], changes.number("max_mw")[rows]
    for place, scenario in enumerate(scenarios):
        is_its = names == scenario.name
        max_mw[place, units[is_its]] = changed_mw[is_its]
    is_out = (max_mw == 0) & (own_mw > 0)
    if stages[0].name:
        year = np.array([stages[scenario.stage].year for scenario in scenarios])[:, None]
        is_out |= (generators.number("first_year") > year) | (generators.number("last_year") < year)
    return np.where(is_out, 0.0, max_mw), ~is_out


def _warn_of_unused(tables: Tables[Any]) -> None:
    circuits, generators = tables["circuits"], tables["generators"]
    is_link = np.array(circuits.text("kind")) == "dc"
    for column, blank in (("resistance_pu", 0.0), ("charging_pu", 0.0), ("tap", 1.0)):
        for row in np.flatnonzero(is_link & (circuits.number(column) != blank))[:1].tolist():
            circuits.warn("this has no effect on a dc link", row, column, minor=True)
    _, first, group = np.unique(generators.index("bus"), return_index=True, return_inverse=True)
    voltage = generators.number("voltage_pu")
    is_overruled = generators.given("voltage_pu") & (voltage != voltage[first[group]])
    for row in np.flatnonzero(is_overruled)[:1].tolist():
        message = "the first unit of this bus holds another voltage, and decides while in service"
        generators.warn(message, row, "voltage_pu", minor=True)
