"""The typed instance and plan that algorithms see."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from gridwright.problems.arrays import Ints
from gridwright.problems.automation import fault_data, faults
from gridwright.problems.automation.devices import (
    GUARD,
    SMART,
    Device,
    Equipment,
    equip,
)
from gridwright.problems.automation.fault_data import Simulator
from gridwright.problems.automation.network import Network
from gridwright.problems.automation.transfers import with_section_transfers
from gridwright.problems.pins import Pin
from gridwright.v1.automation_pb2 import AutomationSettings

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
    pins: tuple[Pin, ...] = ()
    """The planner's limits on single candidates, which they name by place in `candidates`."""
    device_names: Mapping[Device, str] = field(default_factory=dict)
    """The `name` of each installed device or candidate that has one."""

    def name_of(self, device: Device) -> str:
        """What reports call a device."""
        return self.device_names.get(device) or device.label(self.network, by_name=True)

    def equipment(self, plan: Plan = ()) -> Equipment:
        return equip(self.network, [*self.installed, *plan])

    def price_eur(self, device: Device) -> float:
        """A candidate's price, or else the default for its kind."""
        if device in self.candidates:
            return self.candidates[device]
        return default_price_eur(self.network, self.settings, device)

    def simulator(self, plan: Plan = ()) -> Simulator:
        """A simulator of the caller's own, with the installed and the planned devices."""
        return fault_data.equipped_copy(self._simulator, self.equipment(plan))

    def outages(self, plan: Plan) -> faults.Outages:
        """The outcome of a fault on each section."""
        return faults.simulate_all(self.simulator(plan))

    @cached_property
    def base_outages(self) -> faults.Outages:
        return self.outages(())

    @cached_property
    def _simulator(self) -> Simulator:
        return with_section_transfers(fault_data.build(self.network, self.settings, self.installed))


def default_price_eur(network: Network, settings: AutomationSettings, device: Device) -> float:
    if device.kind == SMART:
        return float(network.smart_cost_eur[device.node])
    return settings.cable_guard_cost_eur if device.kind == GUARD else settings.breaker_cost_eur
