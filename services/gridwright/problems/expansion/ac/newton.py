"""The AC power flow: Newton-Raphson in polar form, with shared losses and reactive limits."""

import cmath
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion.ac import elimination
from gridwright.problems.expansion.ac.elimination import Pattern
from gridwright.problems.expansion.ac.network import (
    NEGLIGIBLE_PU,
    Controls,
    Network,
    Phasors,
    label_islands,
)
from gridwright.problems.numerics.kernels import inline_kernel, kernel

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
    """Solve every live island. None if one does not converge."""
    equations = Equations(network, controls, start)
    side = np.zeros(network.size, dtype=np.int64)  # 1 at the upper reactive limit, -1 at the lower.
    releases = np.zeros(network.size, dtype=np.int64)
    while True:
        is_held = equations.is_source & (side == 0)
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


class _Balance(NamedTuple):
    """What does not change while a power flow iterates. All but the first two are by bus."""

    admittances: Phasors
    references: Ints
    island: Ints
    is_live: Flags
    demand: Phasors
    output: Floats
    rising: Floats
    """The bus's share of its island's slack, if that is positive."""
    falling: Floats
    tolerance: Floats


class _Guess(NamedTuple):
    """By bus. The iteration changes these in place."""

    angle: Floats
    magnitude: Floats
    slack: Floats
    """By island: the active power that it needs beyond the outputs that were set."""
    generation: Phasors


class Equations:
    """The balance of power at every bus. Each `solve` starts where the one before it ended."""

    def __init__(self, network: Network, controls: Controls, start: Phasors) -> None:
        self.is_live = network.is_live(controls)
        self.is_source = network.is_source & self.is_live
        self._controls = controls
        self._pattern = network.grid.pattern
        admittances = network.admittances(controls.bank)
        size = np.add.reduceat(np.abs(admittances), self._pattern.row_start)
        self._balance = _Balance(
            admittances,
            references(network, self.is_live),
            network.island,
            self.is_live,
            network.demand(controls),
            controls.output,
            shares(network, network.max_output - controls.output),
            shares(network, controls.output - network.min_output),
            np.maximum(_TOLERANCE_PU, _ROUNDING_SHARE * size),
        )
        magnitude = np.where(start == 0, 1.0, np.abs(start))
        slack = np.zeros(network.island.max() + 1)
        self._guess = _Guess(np.angle(start), magnitude, slack, 0 * start)

    def solve(self, is_held: Flags, setpoint: Floats, reactive: Floats) -> Point | None:
        """Buses keep their `setpoint` where `is_held`, and elsewhere generate `reactive`."""
        guess = self._guess
        guess.magnitude[is_held] = setpoint[is_held]
        if not _iterate(self._pattern, self._balance, guess, is_held, reactive):
            return None
        voltage = self.is_live * guess.magnitude * np.exp(1j * guess.angle)
        return Point(self._controls, voltage, guess.generation.copy(), self.is_source, is_held)


@kernel(error_model="numpy")
def _iterate(
    pattern: Pattern, balance: _Balance, guess: _Guess, is_held: Flags, reactive: Floats
) -> bool:
    """Take Newton steps, and say whether they have converged."""
    buses = len(is_held)
    is_fixed = np.empty((buses, 2), dtype=np.bool_)
    for bus in range(buses):
        is_fixed[bus, 0] = not balance.is_live[bus]
        is_fixed[bus, 1] = is_held[bus] or not balance.is_live[bus]
    for bus in balance.references:
        is_fixed[bus, 0] = True
    voltage = np.empty(buses, dtype=np.complex128)
    power = np.empty(buses, dtype=np.complex128)
    terms = np.empty(len(pattern.row), dtype=np.complex128)
    sides = np.zeros((2, buses, 2))
    for iteration in range(_MAX_ITERATIONS + 1):
        for bus in range(buses):
            voltage[bus] = cmath.rect(guess.magnitude[bus], guess.angle[bus])
            power[bus] = 0.0
        for entry in range(len(terms)):
            current = balance.admittances[entry] * voltage[pattern.column[entry]]
            terms[entry] = voltage[pattern.row[entry]] * current.conjugate()
            power[pattern.row[entry]] += terms[entry]
        if _is_balanced(balance, guess, is_held, reactive, power, sides):
            return True
        if iteration < _MAX_ITERATIONS:
            changes = elimination.solve(pattern, terms, power, is_fixed, sides)
            if not _step(pattern, balance, guess, terms, power, sides, changes):
                break
    return False


@inline_kernel
def _is_balanced(
    balance: _Balance,
    guess: _Guess,
    is_held: Flags,
    reactive: Floats,
    power: Phasors,
    sides: Floats,
) -> bool:
    """Sets the generation, and two `sides`: the mismatch, and the shares of a unit of slack."""
    is_balanced = True
    for bus in range(len(power)):
        slack = guess.slack[balance.island[bus]]
        share = balance.falling[bus] if slack < 0 else balance.rising[bus]
        output = balance.output[bus] + slack * share
        guess.generation[bus] = output
        if balance.is_live[bus]:
            needed = power[bus] + balance.demand[bus]
            guess.generation[bus] = complex(output, needed.imag if is_held[bus] else reactive[bus])
            mismatch = guess.generation[bus] - needed
            sides[0, bus, 0], sides[0, bus, 1] = mismatch.real, mismatch.imag
            sides[1, bus, 0] = share
            is_balanced &= abs(mismatch.real) + abs(mismatch.imag) <= balance.tolerance[bus]
    return is_balanced


@inline_kernel(allocates=True)
def _step(
    pattern: Pattern,
    balance: _Balance,
    guess: _Guess,
    terms: Phasors,
    power: Phasors,
    sides: Floats,
    changes: Floats,
) -> bool:
    """Move the guess; False if it diverges.

    The `changes` of neither side balance the reference buses. The slack is the mix that does.
    """
    left = np.zeros((2, len(guess.slack)))
    slack = np.zeros(len(guess.slack))
    for bus in balance.references:
        island = balance.island[bus]
        for side in range(2):
            left[side, island] = sides[side, bus, 0] - power[bus].real * changes[side, bus, 1]
            entry = pattern.row_start[bus]
            while entry < len(terms) and pattern.row[entry] == bus:
                term, other = terms[entry], pattern.column[entry]
                left[side, island] -= term.imag * changes[side, other, 0]
                left[side, island] -= term.real * changes[side, other, 1]
                entry += 1
        slack[island] = -left[0, island] / left[1, island]
    largest = _MAX_VOLTAGE_STEP_PU
    for bus in range(len(power)):
        for part in range(2):
            changes[0, bus, part] += slack[balance.island[bus]] * changes[1, bus, part]
        changes[0, bus, 1] *= guess.magnitude[bus]
        largest = max(largest, abs(changes[0, bus, 1]))
    damping = _MAX_VOLTAGE_STEP_PU / largest
    for island in range(len(slack)):
        guess.slack[island] += damping * slack[island]
    for bus in range(len(power)):
        guess.angle[bus] += damping * changes[0, bus, 0]
        guess.magnitude[bus] += damping * changes[0, bus, 1]
        if not guess.magnitude[bus] > _COLLAPSED_PU:  # Or NaN, from a singular matrix.
            return False
    return True


def warm() -> None:
    """Compile the kernels, so that processes that are forked later need not."""
    none, places = np.empty(0), np.empty(0, dtype=np.int64)
    flags, phasors = none > 0, np.empty(0, dtype=np.complex128)
    balance = _Balance(phasors, places, places, flags, phasors, none, none, none, none)
    _iterate(Pattern._make([places] * 8), balance, _Guess(none, none, none, phasors), flags, none)
    label_islands(0, places, places)
