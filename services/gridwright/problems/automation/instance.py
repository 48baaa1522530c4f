"""The typed instance and plan that algorithms see."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from gridwright.problems.arrays import Ints
from gridwright.problems.automation.devices import (
    GUARD,
    INDICATOR,
    SMART,
    SWITCH,
    Device,
    Equipment,
    equip,
)
from gridwright.problems.automation.faults import fault_data, restoration
from gridwright.problems.automation.faults.fault_data import Simulator
from gridwright.problems.automation.faults.transfers import with_section_transfers
from gridwright.problems.automation.network import Network
from gridwright.problems.changes.pins import Pin
from gridwright.v1.automation_pb2 import AutomationSettings

Plan = tuple[Device, ...]
"""The devices that are bought."""
_HALF_CENT = 0.005
"""Amounts that differ by less are the same money."""
_MAX_SHARE_OF_PRICE = 1e-4
"""Where prices are very small, this share of a typical one takes the place of half a cent."""
_ROUNDING = 1e-13
"""The share by which a sum of prices may be off, which counts only in a very large budget."""
TARGET_TOLERANCE_MIN = 1e-6
"""For each customer."""


@dataclass(frozen=True, eq=False)
class Instance:
    """One network or a fleet of them, with what is installed and what may be bought."""

    network: Network
    """The sections and nodes."""
    settings: AutomationSettings
    """Every setting, with its default if it was blank."""
    installed: tuple[Device, ...]
    """The rows of the table `devices`."""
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

    @property
    def budget_eur(self) -> float:
        """The most that a plan may cost; infinite without a budget."""
        return self.settings.budget_eur if self.settings.HasField("budget_eur") else math.inf

    @cached_property
    def customers(self) -> float:
        """All customers of all networks."""
        return float(self.network.customers.sum())

    @property
    def target_cml(self) -> float:
        """The most customer minutes that a plan may lose a year; infinite without a target."""
        settings = self.settings
        limits = [math.inf]
        if settings.HasField("max_cml_per_year"):
            limits.append(settings.max_cml_per_year)
        if settings.HasField("max_saidi_min"):
            limits.append(settings.max_saidi_min * self.customers)
        return min(limits)

    @property
    def max_cost_eur(self) -> float:
        """The budget with its tolerance: what the evaluator accepts, and every bound allows."""
        return max(self.budget_eur + self.money_tolerance_eur, self.budget_eur * (1 + _ROUNDING))

    @property
    def money_tolerance_eur(self) -> float:
        """Half a cent, or less where prices are so small that they must be in a larger unit."""
        return min(_HALF_CENT, _MAX_SHARE_OF_PRICE * self.typical_price_eur)

    @property
    def max_cml(self) -> float:
        """The target with its tolerance: what the evaluator accepts, and every bound allows."""
        return self.target_cml + TARGET_TOLERANCE_MIN * self.customers

    def equipment(self, plan: Plan = ()) -> Equipment:
        """What the installed and the planned devices amount to."""
        return equip(self.network, [*self.installed, *plan])

    def price_eur(self, device: Device) -> float:
        """A candidate's price, or else the default for its kind."""
        if device in self.candidates:
            return self.candidates[device]
        return default_price_eur(self.network, self.settings, device)

    def simulator(self, plan: Plan = ()) -> Simulator:
        """A simulator of the caller's own, with the installed and the planned devices."""
        return fault_data.equipped_copy(self._simulator, self.equipment(plan))

    def outages(self, plan: Plan) -> restoration.Outages:
        """The outcome of a fault on each section."""
        return restoration.simulate_all(self.simulator(plan))

    @cached_property
    def base_outages(self) -> restoration.Outages:
        """The outages of the empty plan."""
        return self.outages(())

    @cached_property
    def max_benefit_eur(self) -> float:
        """The most benefit that any plan could bring: today's CML and every fault indicator."""
        indicators = sum(device.kind == INDICATOR for device in self.installed)
        minutes = self.settings.cml_value_eur * float(self.base_outages.cml_per_year.sum())
        return minutes + self.settings.indicator_value_eur * indicators

    @cached_property
    def typical_price_eur(self) -> float:
        """The median of the prices that are not 0, or else a stand-in above 0."""
        prices = [price for price in self.candidates.values() if price > 0]
        return statistics.median_low(prices) if prices else self.max_benefit_eur or 1.0

    @cached_property
    def _simulator(self) -> Simulator:
        return with_section_transfers(fault_data.build(self.network, self.settings, self.installed))


def default_price_eur(network: Network, settings: AutomationSettings, device: Device) -> float:
    if device.kind == SMART:
        return float(network.smart_cost_eur[device.node])
    if device.kind == SWITCH:
        return settings.switch_cost_eur
    return settings.cable_guard_cost_eur if device.kind == GUARD else settings.breaker_cost_eur
