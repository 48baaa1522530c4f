"""The typed instance and plan that algorithms see."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.automation import checks, faults, simulator
from gridwright.problems.automation.candidates import breaker_room, derive_candidates
from gridwright.problems.automation.devices import (
    BREAKER,
    GUARD,
    SMART,
    Device,
    Equipment,
    equip,
    read_devices,
)
from gridwright.problems.automation.network import Network, build_network
from gridwright.problems.automation.simulator import Simulator
from gridwright.problems.automation.transfers import with_section_transfers
from gridwright.tables import Table, Tables
from gridwright.v1.automation_pb2 import AutomationPlan, AutomationSettings

Plan = tuple[Device, ...]
"""The devices that are bought."""


@dataclass(frozen=True, eq=False)
class Instance:
    network: Network
    settings: AutomationSettings
    installed: tuple[Device, ...]
    candidates: Mapping[Device, float]
    """What may be bought, with its price in euro."""
    breaker_room: Ints
    """For each section, how many new breakers it and the sections upstream may hold together."""

    def equipment(self, plan: Plan = ()) -> Equipment:
        return equip(self.network, [*self.installed, *plan])

    def price_eur(self, device: Device) -> float:
        """A candidate's price, or else the default for its kind."""
        if device in self.candidates:
            return self.candidates[device]
        return _default_price_eur(self.network, self.settings, device)

    def simulator(self, plan: Plan = ()) -> Simulator:
        """A simulator of the caller's own, with the installed and the planned devices."""
        return simulator.equipped_copy(self._simulator, self.equipment(plan))

    def outages(self, plan: Plan) -> faults.Outages:
        """The outcome of a fault on each section."""
        return faults.simulate_all(self.simulator(plan))

    @cached_property
    def base_outages(self) -> faults.Outages:
        return self.outages(())

    @cached_property
    def _simulator(self) -> Simulator:
        return with_section_transfers(simulator.build(self.network, self.settings, self.installed))


def build_instance(tables: Tables[Any]) -> Instance:
    network, settings = build_network(tables), tables.message.settings
    simulator.check_size(network, settings, tables["sections"])
    installed = tuple(read_devices(tables["devices"], network))
    equipment = equip(network, installed)
    room = breaker_room(network, equipment, settings.max_breakers_per_trail)
    table = tables["candidates"]
    if len(table):
        prices = _read_candidates(table, network, installed)
    else:
        if "candidates" in tables.findings.origins:
            table.warn("it has no rows, so the candidates are derived from the network")
        derived = derive_candidates(network, equipment, room, settings.guard_max_km)
        prices = dict.fromkeys(derived, np.nan)
    candidates = {
        device: _default_price_eur(network, settings, device) if price != price else price
        for device, price in prices.items()
    }
    return Instance(network, settings, installed, candidates, room)


def read_plan(instance: Instance, tables: Tables[Any]) -> Plan:
    checks.check_device_columns(tables["plan"])
    tables.findings.raise_errors()
    return tuple(read_devices(tables["plan"], instance.network))


def write_plan(instance: Instance, plan: Plan) -> AutomationPlan:
    message = AutomationPlan()
    for device in sorted(plan):
        message.plan.add(**device.cells(instance.network))
    return message


def _read_candidates(
    table: Table, network: Network, installed: tuple[Device, ...]
) -> dict[Device, float]:
    """The listed candidates and their prices, with NaN for a blank one."""
    rows, prices, present = read_devices(table, network), table.number("cost_eur"), set(installed)
    for device, row in rows.items():
        at_source = network.is_source(device.node)
        if device in present or (device.kind == BREAKER and at_source):
            table.error(f"the {device.label(network)} is installed already; remove the row", row)
        elif device.kind == SMART and at_source:
            table.refuse(row, "node", "a source can be smart among the installed devices only")
    return {device: float(prices[row]) for device, row in rows.items()}


def _default_price_eur(network: Network, settings: AutomationSettings, device: Device) -> float:
    if device.kind == SMART:
        return float(network.smart_cost_eur[device.node])
    return settings.cable_guard_cost_eur if device.kind == GUARD else settings.breaker_cost_eur
