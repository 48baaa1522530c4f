"""The AC power flow: Newton-Raphson in polar form, with shared losses and reactive limits."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion.ac import elimination
from gridwright.problems.expansion.ac.network import NEGLIGIBLE_PU, Controls, Network, Phasors

_TOLERANCE_PU = 1e-8
"""The mismatch of power at a bus that counts as none."""
_ROUNDING_SHARE = 1e-14
"""Of a bus's admittance. Beside a bus coupler, floating point resolves no smaller mismatch."""
_MAX_ITERATIONS = 20
_MAX_VOLTAGE_STEP_PU = 0.2
_COLLAPSED_PU = 0.1
"""An iteration that takes a voltage below this has diverged."""
_MAX_RELEASES = 3
"""After that a bus stays at its reactive limit, so that the switching ends."""
_SWITCHING_MARGIN_PU = 1e-7
"""A bus this near its limit or setpoint has not passed it."""


@dataclass(frozen=True)
class Point:
    """A solution of the power flow, by bus."""

    controls: Controls
    voltage: Phasors
    """0 in an island that is switched off, or has no source of voltage."""
    generation: Phasors
    """Active power includes the bus's share of the losses."""
    is_source: Flags
    """Whether the bus is live, and has a reactive range."""
    is_held: Flags
    """Whether the bus is at its setpoint, and not at a reactive limit."""

    @property
    def is_live(self) -> Flags:
        is_live: Flags = self.voltage != 0
        return is_live


def power_flow(network: Network, controls: Controls, start: Phasors) -> Point | None:
    """Solve every island that has load and a source of voltage. None if one does not converge."""
    equations = Equations(network, controls, start)
    is_source = network.is_source & equations.is_live
    side = np.zeros(network.size, dtype=np.int64)  # 1 at the upper reactive limit, -1 at the lower.
    releases = np.zeros(network.size, dtype=np.int64)
    while True:
        is_held = is_source & (side == 0)
        reactive = np.where(side > 0, network.max_reactive, network.min_reactive)
        if (point := equations.solve(is_held, controls.setpoint, reactive)) is None:
            return None
        is_over = is_held & (point.generation.imag > network.max_reactive + _SWITCHING_MARGIN_PU)
        is_under = is_held & (point.generation.imag < network.min_reactive - _SWITCHING_MARGIN_PU)
        has_crossed = side * (np.abs(point.voltage) - controls.setpoint) > _SWITCHING_MARGIN_PU
        is_released = has_crossed & (releases < _MAX_RELEASES)
        if not (is_over | is_under | is_released).any():
            return point
        side[is_over], side[is_under], side[is_released] = 1, -1, 0
        releases += is_released


def held_flow(network: Network, controls: Controls, start: Phasors) -> Point | None:
    """The flow if every bus could hold the voltage of `start`. It is no real operating point."""
    equations = Equations(network, controls, start)
    return equations.solve(equations.is_live, np.abs(start), network.min_reactive)


def references(network: Network, is_live: Flags) -> Ints:
    """The bus of each live island whose angle stays as it is: its first source."""
    sources = np.flatnonzero(network.is_source & is_live)
    return np.sort(sources[np.unique(network.island[sources], return_index=True)[1]])


def shares(network: Network, room: Floats) -> Floats:
    """Each bus's part of its island's `room`. With no room, the sources have equal parts."""
    room = room.clip(min=0.0)
    has_room = network.by_island(room) > NEGLIGIBLE_PU
    weight = np.where(has_room[network.island], room, network.is_source)
    parts: Floats = weight / network.by_island(weight).clip(min=NEGLIGIBLE_PU)[network.island]
    return parts


class Equations:
    """The balance of power at every bus. Each `solve` starts where the one before it ended."""

    def __init__(self, network: Network, controls: Controls, start: Phasors) -> None:
        has_source = network.by_island(network.is_source) > 0
        self.is_live = (has_source & network.is_loaded(controls))[network.island]
        self._network = network
        self._controls = controls
        self._pattern = pattern = network.grid.pattern
        self._admittances = network.admittances(controls.bank)
        self._demand = network.demand(controls)
        self._angle = np.angle(start)
        self._magnitude = np.where(start == 0, 1.0, np.abs(start))
        size = np.add.reduceat(np.abs(self._admittances), pattern.row_start)
        self._tolerance = np.maximum(_TOLERANCE_PU, _ROUNDING_SHARE * size)[:, None]
        self._references = references(network, self.is_live)
        self._slack = np.zeros(len(has_source))
        """By island: the active power that it needs beyond the outputs that were set."""
        self._rising = shares(network, network.max_output - controls.output)
        self._falling = shares(network, controls.output - network.min_output)
        self._reference_entries = np.flatnonzero(np.isin(pattern.row, self._references))
        self._reference_starts = np.searchsorted(
            pattern.row[self._reference_entries], self._references
        )

    def solve(self, is_held: Flags, setpoint: Floats, reactive: Floats) -> Point | None:
        """Buses keep their `setpoint` where `is_held`, and elsewhere generate `reactive`."""
        pattern = self._pattern
        self._magnitude[is_held] = setpoint[is_held]
        is_open = np.column_stack([self.is_live, self.is_live & ~is_held])
        is_fixed = ~is_open
        is_fixed[self._references, 0] = True
        sides = np.zeros((2, len(is_held), 2))
        for iteration in range(_MAX_ITERATIONS + 1):
            voltage = self._magnitude * np.exp(1j * self._angle)
            terms = voltage[pattern.row] * (self._admittances * voltage[pattern.column]).conj()
            power = np.add.reduceat(terms, pattern.row_start)
            slack = self._slack[self._network.island]
            share = np.where(slack < 0, self._falling, self._rising)
            output = self._controls.output + slack * share
            needed = power + self._demand
            sides[0, :, 0], sides[0, :, 1] = output - needed.real, reactive - needed.imag
            sides[1, :, 0] = share
            if (np.abs(sides[0]) * is_open <= self._tolerance).all():
                generation = output + 1j * np.where(is_held, needed.imag, reactive) * self.is_live
                is_source = self._network.is_source & self.is_live
                return Point(self._controls, voltage * self.is_live, generation, is_source, is_held)
            if iteration == _MAX_ITERATIONS or not self._step(terms, power, is_fixed, sides):
                break
        return None

    def _step(self, terms: Phasors, power: Phasors, is_fixed: Flags, sides: Floats) -> bool:
        """One system removes the mismatch, and one spreads a unit of slack. False if it fails.

        Neither balances the reference buses. The slack is the mix of the two that does.
        """
        island, buses = self._network.island, self._references
        changes = elimination.solve(self._pattern, terms, power, is_fixed, sides)
        if not np.isfinite(changes).all():
            return False
        entries = self._reference_entries
        angle, relative = changes[:, self._pattern.column[entries]].transpose(2, 0, 1)
        parts = terms[entries].imag * angle + terms[entries].real * relative
        drawn = np.add.reduceat(parts, self._reference_starts, axis=1)
        left, spread = sides[:, buses, 0] - drawn - power[buses].real * changes[:, buses, 1]
        if not spread.all():
            return False
        slack = np.zeros(len(self._slack))
        slack[island[buses]] = -left / spread
        change = changes[0] + slack[island, None] * changes[1]
        rise = change[:, 1] * self._magnitude
        damping = _MAX_VOLTAGE_STEP_PU / max(np.abs(rise).max(), _MAX_VOLTAGE_STEP_PU)
        self._angle += damping * change[:, 0]
        self._magnitude += damping * rise
        self._slack += damping * slack
        return bool(self._magnitude.min() > _COLLAPSED_PU)
