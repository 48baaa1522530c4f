"""From checked tables to the typed instance, and plans to and from their table."""

import dataclasses
from typing import Any

import numpy as np

from gridwright.problems.automation import checks
from gridwright.problems.automation.candidates import breaker_room, derive_candidates
from gridwright.problems.automation.decisions import decisions
from gridwright.problems.automation.devices import (
    BREAKER,
    FUSE,
    SMART,
    SWITCH,
    Device,
    Equipment,
    equip,
    read_devices,
)
from gridwright.problems.automation.faults import fault_data
from gridwright.problems.automation.instance import Instance, Plan, default_price_eur
from gridwright.problems.automation.network import Network, build_network
from gridwright.problems.changes.pins import PINS, read_pins
from gridwright.tables import Table, Tables
from gridwright.v1.automation_pb2 import AutomationPlan


def build(tables: Tables[Any]) -> Instance:
    network = build_network(tables)
    settings = tables.message.settings
    fault_data.check_size(network, settings, tables["sections"])
    rows = read_devices(tables["devices"], network)
    installed = tuple(rows)
    names = _names(tables["devices"], rows)
    equipment = equip(network, installed)
    for device, row in rows.items():
        if device.kind == FUSE and device._replace(kind=BREAKER) in rows:
            tables["devices"].refuse(row, "section", "it has a breaker, where the fuse would be")
    room = breaker_room(network, equipment, settings.max_breakers_per_trail)
    table = tables["candidates"]
    if len(table):
        rows = read_devices(table, network)
        prices = _candidate_prices(table, rows, network, installed, equipment)
        names |= _names(table, rows)
    else:
        if "candidates" in tables.findings.origins:
            table.warn("it has no rows, so the candidates are derived from the network", minor=True)
        derived = derive_candidates(network, equipment, room, settings.guard_max_km)
        prices = dict.fromkeys(derived, np.nan)
    candidates = {
        device: default_price_eur(network, settings, device) if price != price else price
        for device, price in prices.items()
    }
    instance = Instance(network, settings, installed, candidates, room, device_names=names)
    tables.findings.raise_errors()
    return dataclasses.replace(instance, pins=read_pins(tables[PINS], lambda: decisions(instance)))


def read_plan(instance: Instance, tables: Tables[Any]) -> Plan:
    checks.check_device_columns(tables["plan"])
    tables.findings.raise_errors()
    return tuple(read_devices(tables["plan"], instance.network))


def write_plan(instance: Instance, plan: Plan) -> AutomationPlan:
    message = AutomationPlan()
    for device in sorted(plan):
        message.plan.add(**device.cells(instance.network))
    return message


def _names(table: Table, rows: dict[Device, int]) -> dict[Device, str]:
    names = table.text("name")
    return {device: names[row] for device, row in rows.items() if names[row]}


def _candidate_prices(
    table: Table,
    rows: dict[Device, int],
    network: Network,
    installed: tuple[Device, ...],
    equipment: Equipment,
) -> dict[Device, float]:
    """The listed candidates and their prices, with NaN for a blank one."""
    prices = table.number("cost_eur")
    present = set(installed)
    for device, row in rows.items():
        at_source = network.is_source(device.node)
        if device in present or (device.kind == BREAKER and at_source):
            table.error(f"the {device.label(network)} is installed already; remove the row", row)
        elif device.kind == SMART and at_source:
            table.refuse(row, "node", "a source can be smart among the installed devices only")
        elif device.kind == SWITCH and equipment.can_open(device.node, device.lower):
            table.error(f"the {device.label(network)} adds nothing: that end can be opened", row)
        elif device.kind == BREAKER and equipment.has_fuse[device.lower]:
            table.refuse(row, "section", "it has a fuse, where the breaker would be")
    return {device: float(prices[row]) for device, row in rows.items()}
