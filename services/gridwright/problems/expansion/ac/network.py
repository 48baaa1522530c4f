"""A plan's network in AC terms. All values are per unit, and angles are in radians."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion.ac.data import AcData
from gridwright.problems.expansion.ac.elimination import pattern_of
from gridwright.problems.expansion.instance import INTACT, Instance, State
from gridwright.problems.expansion.power_flow.topology import outflow
from gridwright.problems.numerics.kernels import kernel

Phasors: TypeAlias = NDArray[np.complex128]

NEGLIGIBLE_PU = 1e-7
"""Less power than this is the rounding of an LP."""
_MIN_IMPEDANCE_PU = 1e-9
"""Beside a smaller one, a bus's load would be lost in the rounding of its flows."""


def ac_data(instance: Instance) -> AcData:
    assert instance.ac is not None
    return instance.ac


@kernel
def label_islands(num_buses: int, start: Ints, end: Ints) -> Ints:
    """Islands are numbered in the order of their first buses, which lead them."""
    leader = np.arange(num_buses)
    for edge in range(len(start)):
        one, other = start[edge], end[edge]
        while leader[one] != leader[other]:
            if leader[one] < leader[other]:
                one, other = other, one
            earlier = leader[one]
            leader[one] = leader[other]
            one = earlier
    count = 0
    for bus in range(num_buses):
        if leader[bus] == bus:
            leader[bus] = count
            count += 1
        else:
            leader[bus] = leader[leader[bus]]
    return leader


class Plant(NamedTuple):
    """By bus: its generating units in service, together."""

    max_output: Floats
    min_reactive: Floats
    max_reactive: Floats
    setpoint: Floats


class Grid:
    """What all states of one plan share. A circuit is MATPOWER's: a pi model behind a tap."""

    def __init__(self, instance: Instance, new: Ints) -> None:
        circuits = instance.circuits
        self.instance = instance
        self.ac = ac_data(instance)
        self.new = new
        self.counts = instance.counts(new)
        stands = self.counts.any(axis=0)
        self.lines = np.flatnonzero(stands & ~circuits.is_dc)
        """The AC circuit types that stand in any stage."""
        self.links = np.flatnonzero(stands & circuits.is_dc)
        self.ends = np.array([circuits.from_bus, circuits.to_bus])
        self.shift = circuits.shift_mw * circuits.reactance_pu / self.ac.base_mva
        tap = self.ac.tap
        impedance = self.ac.resistance_pu + 1j * circuits.reactance_pu / tap
        series = (np.abs(impedance) / _MIN_IMPEDANCE_PU).clip(max=1.0) / impedance
        with_charging = series + 0.5j * self.ac.charging_pu
        ratio = tap * np.exp(1j * self.shift)
        self.own = np.array([with_charging / tap**2, with_charging])
        """By end and type: the current into one circuit there, for 1 pu at that end."""
        self.mutual = np.array([-series / ratio.conj(), -series / ratio])
        """The same for 1 pu at the other end."""
        start, end = self.ends[:, self.lines]
        self.pattern = pattern_of(instance.num_buses, start, end)
        self.plants = [self.plant(index) for index in range(len(instance.scenarios))]
        """By scenario."""

    def plant(self, scenario: int, lost: Ints | None = None) -> Plant:
        """What generates in a scenario, without the `lost` units."""
        ac, size = self.ac, self.instance.num_buses
        in_service = ac.in_service[scenario].copy()
        if lost is not None:
            in_service[lost] = False
        units = np.flatnonzero(in_service)
        own_units = self.instance.scenarios[scenario].units
        assert own_units is not None
        bus = own_units.bus[units]
        totals = (
            np.bincount(bus, values[units], size) / ac.base_mva
            for values in (ac.max_mw[scenario], ac.min_mvar, ac.max_mvar)
        )
        setpoint = np.ones(size)
        generating, first = np.unique(bus, return_index=True)
        setpoint[generating] = ac.voltage_pu[units[first]]
        return Plant._make([*totals, setpoint])

    def islands(self, types: Ints) -> Ints:
        """By bus: the number of its island, if only these circuit types join buses."""
        return label_islands(self.instance.num_buses, self.ends[0][types], self.ends[1][types])


@dataclass(frozen=True)
class Controls:
    """What operators set. The arrays are by bus, but `link` is by `Grid.links`."""

    output: Floats
    """Active generation, before the bus takes its share of what the island lacks."""
    setpoint: Floats
    bank: Floats
    """The susceptance of the switched banks in use; positive for capacitors."""
    link: Floats
    """The flow over all circuits of the type, from `from_bus` to `to_bus`."""


class Network:
    """The circuits, loads, generation and limits of one state."""

    def __init__(self, grid: Grid, state: State) -> None:
        instance, ac = grid.instance, grid.ac
        scenario = instance.scenario_in(state)
        self.grid = grid
        self.state = state
        self.size = instance.num_buses
        self.counts = instance.after_outage(grid.counts[scenario.stage], state)
        self.ratings = instance.stated_ratings_mw(state) / ac.base_mva
        """Of one circuit, by direction and type."""
        self.island = grid.islands(grid.lines[self.counts[grid.lines] > 0])
        growth = np.divide(scenario.load_mw, ac.load_mw, np.ones(self.size), where=ac.load_mw != 0)
        self.load = (scenario.load_mw + 1j * growth * ac.load_mvar) / ac.base_mva
        self.min_output = (scenario.low_mw + scenario.load_mw) / ac.base_mva
        self.max_dispatch = scenario.max_generation_mw / ac.base_mva
        """Without redispatch this is the schedule, which only losses may exceed."""
        self.min_voltage, self.max_voltage = ac.min_voltage_pu, ac.max_voltage_pu
        if state.outage != INTACT:
            self.min_voltage = np.minimum(self.min_voltage, ac.emergency_min_voltage_pu)
            self.max_voltage = np.maximum(self.max_voltage, ac.emergency_max_voltage_pu)

        plant = grid.plants[state.scenario]
        if (named := instance.contingency_in(state)) is not None:
            plant = grid.plant(state.scenario, named.generators)
        self.max_output, self.min_reactive, self.max_reactive, self.setpoint = plant
        self.is_source = self.max_reactive > self.min_reactive
        """Whether a bus can hold its voltage."""

    @cached_property
    def system(self) -> Ints:
        """As `island`, but DC links join buses too."""
        grid = self.grid
        return grid.islands(np.flatnonzero(self.counts)) if len(grid.links) else self.island

    def by_island(self, values: Floats | Flags) -> Floats:
        return np.bincount(self.island, values).astype(np.float64)

    def admittances(self, bank: Floats) -> Phasors:
        """The entries of the admittance matrix, in the order of the grid's pattern."""
        grid = self.grid
        counts = self.counts[grid.lines]
        own = (counts * grid.own[:, grid.lines]).ravel()
        buses = grid.ends[:, grid.lines].ravel()
        shunt = grid.ac.shunt_mvar / grid.ac.base_mva + bank
        diagonal = np.bincount(buses, own.real, self.size) + 1j * (
            np.bincount(buses, own.imag, self.size) + shunt
        )
        entries = np.concatenate([(counts * grid.mutual[:, grid.lines]).ravel(), diagonal])
        return entries[grid.pattern.order]

    def demand(self, controls: Controls) -> Phasors:
        """By bus: the load, and what DC links take away."""
        if not len(self.grid.links):
            return self.load
        start, end = self.grid.ends[:, self.grid.links]
        demand: Phasors = self.load + outflow(self.size, start, end, controls.link)
        return demand

    def is_loaded(self, controls: Controls) -> Flags:
        """By island: whether it has load, or power to carry, and so needs a voltage."""
        surplus = controls.output - self.demand(controls).real
        return self.by_island((self.load.real > 0) | (np.abs(surplus) > NEGLIGIBLE_PU)) > 0

    def is_live(self, controls: Controls) -> Flags:
        """By bus. An island is switched off if it has no source of voltage, or nothing to do."""
        is_busy = (self.load.imag != 0) | (np.abs(controls.output) > NEGLIGIBLE_PU)
        is_needed = self.is_loaded(controls) | (self.by_island(is_busy) > 0)
        is_live: Flags = (is_needed & (self.by_island(self.is_source) > 0))[self.island]
        return is_live

    def end_terms(self, voltage: Phasors) -> tuple[Phasors, Phasors]:
        """By end and type: the two parts of the power into one AC circuit.

        The first depends on the voltage of that end alone, and the second on both voltages.
        """
        grid = self.grid
        near = voltage[grid.ends] * ((self.counts > 0) & ~grid.instance.circuits.is_dc)
        return np.abs(near) ** 2 * grid.own.conj(), near * (grid.mutual * near[::-1]).conj()
