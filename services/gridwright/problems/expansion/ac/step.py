"""One step of correction: the cheapest moves that keep the limits, by the AC Jacobian.

The state is each bus's change of angle, then of voltage, then each live island's change of slack.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.ac.lazy_lp import LazyLp, Limits
from gridwright.problems.expansion.ac.limits import (
    COSTS,
    LOW_VOLTAGE,
    OUTPUT,
    OVERLOAD,
    flows_at,
    schedule_room,
)
from gridwright.problems.expansion.ac.network import NEGLIGIBLE_PU, Controls, Network, Phasors
from gridwright.problems.expansion.ac.newton import Point, references, shares

_AIMED_LOADING = 0.99
_VOLTAGE_MARGIN_PU = 0.003
"""A step aims inside the limits, since the real network is not linear."""
_VOLTAGE_REACH_PU = 0.06
_ANGLE_REACH = 0.3
"""How far one step may change any bus, in radians."""
_TANGENTS = np.array([0.0, -0.25, 0.25, -0.7, 0.7])
"""A rating is a circle. These tangents stand for it, in radians from the angle of the flow."""
_OUTPUT_COST = 1.0
_SETPOINT_COST = 10.0
_SWITCHING_COST = 0.1
_NEW_BANK_COST = 30.0
"""All for each per unit."""


@dataclass(frozen=True)
class Banks:
    """The switched banks at each bus, per unit."""

    capacitor: Floats
    reactor: Floats
    may_buy: bool = False


@dataclass(frozen=True)
class Step:
    controls: Controls
    voltage: Phasors
    """As the linear model foresees it."""
    gain: float
    """The foreseen fall in the cost of violations."""
    reach: float
    """Its size, as a share of the usual greatest size."""
    binding: Ints


def best_step(
    network: Network, point: Point, banks: Banks, reach: float, last: Step | None, *, is_real: bool
) -> Step | None:
    """None if there is none within this `reach`. A point that is not real is a `held_flow`."""
    model = _Model(network, point, banks, is_real=is_real)
    first_rows = np.empty(0, dtype=np.int64) if last is None else last.binding
    if (optimum := model.lp(reach).solve(first_rows)) is None:
        return None
    angle, rise = optimum.state[: 2 * network.size].reshape(2, -1)
    magnitude = model.magnitude + rise
    moves = model.moves
    old = point.controls
    controls = Controls(
        output=model.output + moves.output @ optimum.moves,
        setpoint=np.where(point.is_source, magnitude, old.setpoint),
        bank=old.bank + moves.bank @ optimum.moves,
        link=old.link + moves.link @ optimum.moves,
    )
    voltage = magnitude * np.exp(1j * (np.angle(point.voltage) + angle))
    size = max(np.abs(rise).max() / _VOLTAGE_REACH_PU, np.abs(angle).max() / _ANGLE_REACH)
    return Step(controls, voltage, optimum.gain, size, optimum.binding)


class _Moves(NamedTuple):
    """Each matrix gives the change of one kind of control, from the sizes of all moves."""

    output: Any
    setpoint: Any
    reactive: Any
    """Of a source that is at a reactive limit, and so holds no voltage."""
    bank: Any
    link: Any
    upper: Floats
    cost: Floats


class _Rows(NamedTuple):
    """Rows of `Limits`. Each group has `len(room) / groups` rows, one group after the other."""

    on_state: Any
    room: Floats
    price: float
    groups: int
    on_moves: Any = None


class _Model:
    def __init__(self, network: Network, point: Point, banks: Banks, *, is_real: bool) -> None:
        self._network = network
        self._point = point
        self._is_real = is_real
        self._is_held = point.is_held & network.is_source
        self._references = references(network, point.is_live)
        self._width = 2 * network.size + len(self._references)
        self.magnitude = np.where(point.is_live, np.abs(point.voltage), 1.0)
        self._may_redispatch = network.grid.instance.redispatch
        self.output = point.controls.output
        if self._may_redispatch:
            self.output = point.generation.real.clip(network.min_output, network.max_output)
        self._admittances = network.admittances(point.controls.bank)
        self._derivatives = self._power_derivatives()
        self.moves = self._moves(banks)
        self._injected = self.moves.reactive + _scaled(self.magnitude**2, self.moves.bank)
        """By bus: the reactive power that the moves add."""

    def lp(self, reach: float) -> LazyLp:
        parts = [
            *self._voltage_limits(reach),
            *self._reactive_limits(),
            *self._output_limits(),
            *self._ratings(),
        ]
        count = len(self.moves.cost)
        firsts = np.cumsum([0, *(part.groups for part in parts)])
        limits = Limits(
            on_state=sparse.vstack([part.on_state for part in parts], format="csr"),
            on_moves=sparse.vstack(
                [
                    sparse.csr_array((len(part.room), count))
                    if part.on_moves is None
                    else part.on_moves
                    for part in parts
                ],
                format="csr",
            ),
            room=np.concatenate([part.room for part in parts]),
            group=np.concatenate(
                [
                    first + np.arange(len(part.room)) * part.groups // max(len(part.room), 1)
                    for first, part in zip(firsts, parts, strict=False)
                ]
            ),
            price=np.repeat([part.price for part in parts], [part.groups for part in parts]),
        )
        return LazyLp(*self._equations(), self.moves.upper, self.moves.cost, limits)

    def _power_derivatives(self) -> Any:
        """Of the complex power that leaves each bus, by the state."""
        pattern, voltage = self._network.grid.pattern, self._point.voltage
        size = self._network.size
        terms = voltage[pattern.row] * (self._admittances * voltage[pattern.column]).conj()
        power = np.add.reduceat(terms, pattern.row_start)
        buses = np.arange(size)
        rows, columns = np.append(pattern.row, buses), np.append(pattern.column, buses)
        by_angle = 1j * np.append(-terms, power)
        by_voltage = np.append(terms, power) / self.magnitude[columns]
        places = np.tile(rows, 2), np.append(columns, size + columns)
        return sparse.csr_array((np.append(by_angle, by_voltage), places), (size, self._width))

    def _equations(self) -> tuple[Any, Any, Floats]:
        """Active balance, then reactive balance or a held voltage, then the reference angles."""
        network, point, moves = self._network, self._point, self.moves
        size, islands = network.size, len(self._references)
        live = np.flatnonzero(point.is_live)
        is_free = point.is_live & ~self._is_held
        dead, fixed = np.flatnonzero(~point.is_live), size + np.flatnonzero(~is_free)
        slack_of = np.zeros(size, dtype=np.int64)
        slack_of[network.island[self._references]] = 2 * size + np.arange(islands)
        share = shares(network, network.max_output - self.output)
        balances = sparse.vstack(
            [
                self._derivatives.real,
                _scaled(is_free, self._derivatives.imag),
                sparse.csr_array((islands, self._width)),
            ],
            format="csr",
        )
        rows = np.concatenate([live, dead, fixed, 2 * size + np.arange(islands)])
        columns = np.concatenate([slack_of[network.island[live]], dead, fixed, self._references])
        values = np.append(-share[live], np.ones(len(rows) - len(live)))
        start, end = network.grid.ends[:, network.grid.links]
        carried = (_selection(end, size) - _selection(start, size)).T @ moves.link
        effect = sparse.vstack(
            [
                moves.output + carried,
                _scaled(is_free, self._injected) + moves.setpoint,
                sparse.csr_array((islands, len(moves.cost))),
            ],
            format="csr",
        )
        offset = np.zeros(self._width)
        if not self._is_real:
            offset[size : 2 * size] = is_free * (network.min_reactive - point.generation.imag)
        return (
            balances + sparse.csr_array((values, (rows, columns)), balances.shape),
            effect,
            offset,
        )

    def _moves(self, banks: Banks) -> _Moves:
        network, point = self._network, self._point
        links = network.grid.links
        is_live = point.is_live
        reactive, bank = point.generation.imag, point.controls.bank
        may_move = is_live * self._may_redispatch
        is_limited = point.is_source & ~self._is_held
        # At a limit, this much reactive power moves the voltage about as a setpoint would.
        stiffness = np.abs(self._derivatives.diagonal(network.size)).clip(min=1.0)
        held = np.where(self._is_held, np.inf, 0.0)
        for_sale = np.where(is_live & banks.may_buy, np.inf, 0.0)
        can_carry = is_live[network.grid.ends[:, links]].all(axis=0) & (network.counts[links] > 0)
        carrying = np.where(can_carry, np.inf, 0.0)
        ranges: list[tuple[str, Floats, Floats, ArrayLike]] = [
            (
                "output",
                may_move * (network.max_output - self.output),
                may_move * (self.output - network.min_output),
                _OUTPUT_COST,
            ),
            ("setpoint", held, held, _SETPOINT_COST),
            (
                "reactive",
                is_limited * (network.max_reactive - reactive),
                is_limited * (reactive - network.min_reactive),
                _SETPOINT_COST / stiffness,
            ),
            (
                "bank",
                is_live * (banks.capacitor - bank),
                is_live * (banks.reactor + bank),
                _SWITCHING_COST,
            ),
            ("bank", for_sale, for_sale, _NEW_BANK_COST),
            ("link", carrying, carrying, _OUTPUT_COST),
        ]
        columns = []
        for kind, up, down, cost in ranges:
            for sign, room in ((1.0, up), (-1.0, down)):
                places = np.flatnonzero(room > NEGLIGIBLE_PU)
                prices = np.broadcast_to(cost, len(room))[places]
                kinds, signs = np.full(len(places), kind), np.full(len(places), sign)
                columns.append((kinds, places, signs, room[places], prices))
        kinds, places, signs, upper, prices = map(np.concatenate, zip(*columns, strict=True))

        def matrix(kind: str, size: int = network.size) -> Any:
            its = np.flatnonzero(kinds == kind)
            return sparse.csr_array((signs[its], (places[its], its)), (size, len(kinds)))

        by_bus = map(matrix, ("output", "setpoint", "reactive", "bank"))
        return _Moves._make([*by_bus, matrix("link", len(links)), upper, prices])

    def _voltage_limits(self, reach: float) -> list[_Rows]:
        network = self._network
        size = network.size
        margin = np.minimum(_VOLTAGE_MARGIN_PU, (network.max_voltage - network.min_voltage) / 2)
        rooms = [
            network.max_voltage - margin - self.magnitude,
            self.magnitude - network.min_voltage - margin,
        ]
        reaches = reach * np.repeat([_ANGLE_REACH, _VOLTAGE_REACH_PU], size)
        voltages = _selection(size + np.arange(size), self._width)
        return [
            _both_ways(voltages, np.where(self._point.is_live, rooms, np.inf), COSTS[LOW_VOLTAGE]),
            _both_ways(_selection(np.arange(2 * size), self._width), [reaches, reaches], np.inf),
        ]

    def _reactive_limits(self) -> list[_Rows]:
        network, reactive = self._network, self._point.generation.imag
        rooms = np.array([network.max_reactive - reactive, reactive - network.min_reactive])
        rooms = np.where(self._is_held, rooms.clip(min=0.0) if self._is_real else rooms, np.inf)
        return [_both_ways(self._derivatives.imag, rooms, np.inf, -self._injected)]

    def _output_limits(self) -> list[_Rows]:
        """With redispatch the moves must cover all losses. Without it, the slack does."""
        network = self._network
        output = self._point.generation.real
        high, low = self.output, self.output
        if not self._may_redispatch:
            high, low = network.max_output, network.min_output
        islands = network.island[self._references]
        rooms = [network.by_island(room)[islands] for room in (high - output, output - low)]
        slacks = _selection(2 * network.size + np.arange(len(islands)), self._width)
        rows = [_both_ways(slacks, rooms, COSTS[OUTPUT])]
        if len(network.grid.links) and not self._may_redispatch:
            rows.append(self._export_limits())
        return rows

    def _export_limits(self) -> _Rows:
        """A link between two islands must not redispatch them."""
        network = self._network
        room = schedule_room(network, self._point).clip(min=0.0)
        start, end = network.island[network.grid.ends[:, network.grid.links]]
        sent = (_selection(start, len(room)) - _selection(end, len(room))).T @ self.moves.link
        nothing = sparse.csr_array((len(room), self._width))
        return _Rows(nothing, room, COSTS[OUTPUT], len(room), sent.tocsr())

    def _ratings(self) -> list[_Rows]:
        network, point = self._network, self._point
        grid = network.grid
        flows = flows_at(network, point)
        lines, links = grid.lines, grid.links
        own, mutual = (part[:, lines].T for part in network.end_terms(point.voltage))
        near = grid.ends[:, lines].T
        far = near[:, ::-1]
        # By line, end and then the four values of the state on which its power depends.
        columns = np.stack([near, far, network.size + near, network.size + far], axis=-1)
        by_voltage = (2 * own + mutual) / self.magnitude[near], mutual / self.magnitude[far]
        slopes = np.stack([1j * mutual, -1j * mutual, *by_voltage], axis=-1)
        power = own + mutual

        turn = np.exp(-1j * (np.angle(power)[..., None] + _TANGENTS))
        values = (turn[..., None] * slopes[:, :, None]).real
        tangents = _fixed_rows(values, columns[:, :, None], self._width)
        room = _AIMED_LOADING * flows.rating[lines, None, None] - (turn * power[..., None]).real

        active = _fixed_rows(
            (slopes * [[0.5], [-0.5]]).real.reshape(-1, 8), columns.reshape(-1, 8), self._width
        )
        through = (power[:, 0] - power[:, 1]).real / 2
        one_way = np.where(network.ratings[:, lines] == 0, [-through, through], np.inf)

        carried = point.controls.link
        capacity = network.counts[links].clip(min=1) * network.ratings[:, links]
        rooms = [capacity[0] - carried, capacity[1] + carried]
        nothing = sparse.csr_array((len(links), self._width))
        return [
            _Rows(tangents, room.ravel(), COSTS[OVERLOAD], len(lines)),
            _both_ways(active, one_way, COSTS[OVERLOAD]),
            _both_ways(nothing, rooms, COSTS[OVERLOAD], self.moves.link),
        ]


def _both_ways(on_state: Any, rooms: ArrayLike, price: float, on_moves: Any = None) -> _Rows:
    """Limits on values that may rise by the first of `rooms`, and fall by the second."""

    def mirrored(matrix: Any) -> Any:
        return sparse.vstack([matrix, -matrix], format="csr")

    room = np.ravel(rooms).astype(np.float64)
    on_moves = None if on_moves is None else mirrored(on_moves)
    return _Rows(mirrored(on_state), room, price, len(room), on_moves)


def _fixed_rows(values: Floats, columns: Ints, width: int) -> Any:
    """A matrix with a row for each run of values along the last axis."""
    starts = np.arange(0, values.size + 1, values.shape[-1])
    indices = np.broadcast_to(columns, values.shape).flatten()
    return sparse.csr_array((values.ravel(), indices, starts), (len(starts) - 1, width))


def _selection(places: Ints, width: int) -> Any:
    return _fixed_rows(np.ones((len(places), 1)), places[:, None], width)


def _scaled(factors: ArrayLike, matrix: Any) -> Any:
    """Each row of a CSR matrix times its factor."""
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
