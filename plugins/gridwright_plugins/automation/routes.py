"""A route's loss: the value of its customer minutes lost and of the indicators that it still needs.

A plan's objective is the fall in the sum of these losses, less its cost.
"""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.automation import faults
from gridwright.problems.automation.devices import BREAKER, SMART
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.automation.simulator import (
    ZERO,
    Records,
    Simulator,
    inline_kernel,
    inner_kernel,
    lean_kernel,
    record,
)

DEVICE = record(kind=int, node=int, lower=int, cost=float, price=float, bit=int, key=int)
"""`price` steers a search, `bit` marks a shared device, and `key` is its part of a plan's hash."""


class Routes:
    """The candidates by number, and which of them touch which route."""

    def __init__(self, instance: Instance) -> None:
        network, settings = instance.network, instance.settings
        self.instance = instance
        self.candidates = list(instance.candidates)
        self.numbers = {device: number for number, device in enumerate(self.candidates)}
        self.heads: list[int] = network.heads.tolist()
        self.sizes: list[int] = (network.end[network.heads] - network.heads).tolist()
        self.worth = np.array([settings.cml_value_eur, settings.indicator_value_eur])
        self.devices = np.zeros(len(self.candidates), DEVICE)
        for index, name in enumerate(("kind", "node", "lower")):
            self.devices[name] = [device[index] for device in self.candidates]
        self.devices["cost"] = self.devices["price"] = list(instance.candidates.values())
        hanging: dict[int, set[int]] = {}
        for tie in np.flatnonzero(network.is_tie).tolist():
            hanging.setdefault(int(network.open_at[tie]), set()).add(int(network.route[tie]))
        self.at_tie = [d.kind == SMART and d.node in hanging for d in self.candidates]
        self.touched: list[list[int]] = []
        """For each candidate: its own route, then those whose ties it could close."""
        self.touching: list[list[int]] = [[] for _ in self.heads]
        for number, device in enumerate(self.candidates):
            own = int(network.route[device.lower])
            others = hanging[device.node] - {own} if self.at_tie[number] else set()
            self.touched.append([own, *sorted(others)])
            for route in self.touched[-1]:
                self.touching[route].append(number)

    def plan(self, numbers: "set[int] | frozenset[int]") -> Plan:
        return tuple(self.candidates[number] for number in sorted(numbers))

    def numbers_of(self, plan: Plan | None) -> frozenset[int]:
        return frozenset(self.numbers[device] for device in plan or ())


@inline_kernel
def switch(sim: Simulator, devices: Records, index: int, change: int) -> None:
    """Install a device (+1) or take it away (-1)."""
    device = devices[index]
    if device.kind == SMART:
        sim.sites[device.node].is_smart = change > 0
    elif device.kind == BREAKER:
        sim.sites[device.lower].has_breaker = change > 0
    else:
        section = device.lower
        while section != device.node:
            sim.sites[section].guards += change
            section = sim.sections[section].top


@inner_kernel
def route_loss(sim: Simulator, head: int, worth: Floats) -> float:
    """Simulate a fault on every section. Faults of one block or zone share what they can."""
    end, first_remote = sim.sections[head].end, len(sim.transfers) // 2
    indicators = ZERO
    for index in range(head, end):
        faults.survey(sim, index)
        section = sim.sections[index]
        indicators += int(section.indicator_at_top) + int(section.indicator_at_bottom)
        indicators -= faults.superfluous_indicators(sim, index, sim.sites[index].guards > 0)
    smart_ties = faults.smart_ties_of(sim, sim.sections[head].route)
    cml, block, end_remote = 0.0, -1, first_remote
    for index in range(head, end):
        site = sim.sites[index]
        if site.zone != index:
            continue
        if smart_ties and site.block != block:
            block = site.block
            end_remote = faults.remote_transfers(sim, site.tripped, block, smart_ties, first_remote)
        trip = faults.Trip(
            site.tripped, site.block, index, site.zone_size, smart_ties, first_remote, end_remote
        )
        num_options, num_transfers = faults.zone_options(sim, trip)
        fault = index
        while fault >= 0:
            if sim.sections[fault].failures_per_year > 0:
                minutes = faults.fault_cml(sim, trip, fault, num_options, num_transfers)
                cml += faults.faults_per_year(sim, fault) * minutes
            fault = sim.sites[fault].next_in_zone
    return float(worth[0] * cml + worth[1] * indicators)


@lean_kernel
def loss_with(sim: Simulator, head: int, worth: Floats, devices: Records, chosen: Ints) -> float:
    """A route's loss with these devices added for the moment."""
    for index in range(len(chosen)):
        switch(sim, devices, chosen[index], ZERO + 1)
    loss = route_loss(sim, head, worth)
    for index in range(len(chosen)):
        switch(sim, devices, chosen[index], ZERO - 1)
    return loss
