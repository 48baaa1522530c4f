"""The settings and cells that cannot change an instance's answer, and why."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.changes.unused import Unused, idle, overruled
from gridwright.problems.expansion.instance import Instance
from gridwright.problems.expansion.reading import studied_scenarios
from gridwright.tables import Table, Tables

_FOR_AC_STUDY = """
    emergency_min_voltage_pu emergency_max_voltage_pu buses.load_mvar buses.shunt_mvar
    buses.capacitor_mvar buses.reactor_mvar buses.min_voltage_pu buses.max_voltage_pu
    generators.min_mvar generators.max_mvar generators.voltage_pu circuits.resistance_pu
    circuits.charging_pu circuits.tap
"""


def unused(tables: Tables[Any], instance: Instance) -> Iterator[Unused]:
    yield from _in_scenarios(tables)
    yield from _in_time(tables, instance)
    yield from _in_network(instance)
    yield idle(_FOR_AC_STUDY, "only the AC study reads it", minor=True)
    yield idle("generators.name", "reports call a generator by its id", minor=True)
    if instance.positions is None:
        yield idle("buses.x buses.y", "the drawing needs both for every bus", minor=True)
    if instance.redispatch:
        reason = "redispatch is true, so generators run up to max_mw"
        yield idle("generators.scheduled_mw scenario_generation.scheduled_mw", reason)
    else:
        reason = "redispatch is false, so generators run up to scheduled_mw"
        names = "generators.max_mw scenario_generation.max_mw"
        if instance.ac and instance.ac.can_hold_voltage:
            yield idle(names, f"{reason}; only the AC study reads it, to cover losses")
        else:
            yield overruled(names, reason)
    if all(map(instance.is_priced, range(len(instance.scenarios)))):
        yield overruled("shed_tolerance_mw", "every scenario may shed at value_of_lost_load")


def _in_scenarios(tables: Tables[Any]) -> Iterator[Unused]:
    studied = studied_scenarios(tables)
    for name in ("scenarios", "scenario_loads", "scenario_generation"):
        is_left_out = ~np.isin(tables[name].text("scenario"), studied)
        yield idle(f"{name}.*", "the setting scenarios leaves that scenario out", is_left_out)
    for name, key, columns in (
        ("scenario_loads", "bus", ["load_mw"]),
        ("scenario_generation", "generator", ["max_mw", "min_mw", "scheduled_mw"]),
    ):
        base = tables[name].target(key)[0].schema.name
        for column in columns:
            share = _share_of_scenarios(tables[name], key, column, studied)
            yield overruled(f"{base}.{column}", f"{name}.{column} takes its place", share)
    table = tables["scenarios"]
    names, is_staged = np.array(table.text("scenario")), table.given("stage")
    own_rows = np.array([(is_staged & (names == name)).sum() for name in names])
    yield overruled(
        "scenarios.hours scenarios.load_factor",
        "the scenario's rows for single stages take its place",
        ~is_staged * own_rows / max(len(tables["stages"]), 1),
    )


def _share_of_scenarios(changes: Table, key: str, column: str, studied: list[str]) -> Floats:
    """For each row that `key` refers to: the share of the scenarios that have their own value."""
    rows = changes.given(column) & np.isin(changes.text("scenario"), studied)
    counts = np.bincount(changes.index(key)[rows], minlength=len(changes.target(key)[0]))
    return np.asarray(counts / len(studied))


def _in_time(tables: Tables[Any], instance: Instance) -> Iterator[Unused]:
    if not any(scenario.hours for scenario in instance.scenarios):
        names = "generators.cost_per_mwh money_per_cost_unit stages.years"
        yield idle(names, "no scenario has hours, so operation has no cost")
    elif not instance.operating_weights:
        reason = "with no cost_per_mwh and no value_of_lost_load, operation has no cost"
        yield idle("money_per_cost_unit", reason)
    if not instance.is_staged:
        names = "discount_rate circuits.first_year generators.first_year generators.last_year"
        yield idle(names, "there is no table of stages")
        return
    stages, generators = tables["stages"], tables["generators"]
    year = stages.number("year")
    has_factor = stages.given("discount_factor")[year > year.min()]
    discounts_operation = bool(instance.operating_weights) and any(
        stage.years > 1 for stage in instance.stages
    )
    if len(has_factor):
        # The rate still discounts the years within a stage.
        share = has_factor / (2 if discounts_operation else 1)
        yield overruled("discount_rate", "stages.discount_factor takes its place", share)
    elif not discounts_operation:
        yield idle("discount_rate", "all costs fall in one year")
    is_out = generators.number("first_year")[:, None] > year
    is_out |= generators.number("last_year")[:, None] < year
    yield idle(
        "generators.max_mw generators.min_mw generators.scheduled_mw generators.cost_per_mwh",
        "by first_year and last_year, the generator is in service in no stage",
        is_out.all(axis=1),
    )


def _in_network(instance: Instance) -> Iterator[Unused]:
    circuits = instance.circuits
    is_fixed = circuits.max_new == 0
    yield idle("circuits.cost circuits.first_year circuits.replaces", "max_new is 0", is_fixed)
    yield idle(
        "circuits.capacity_mw circuits.emergency_mw circuits.reverse_mw circuits.reactance_pu",
        "existing and max_new are both 0",
        is_fixed & (circuits.existing == 0),
    )
    yield overruled(
        "circuits.max_new",
        "the circuit's first_year is after the last stage",
        circuits.first_stage >= len(instance.stages),
    )
    yield idle(
        "circuits.reactance_pu circuits.shift_deg",
        "network_model or kind frees the circuit from Kirchhoff's voltage law",
        ~instance.obeys_kvl,
    )
    if not circuits.shift_mw.any():
        yield idle("base_mva", "no circuit has a shift_deg, so only the AC study reads it")
    if not instance.n_minus_1:
        names = "trip_generators circuits.emergency_mw circuits.contingency contingencies.*"
        yield idle(names, "security is none, so the plan need not withstand an outage")
