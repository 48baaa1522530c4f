"""The DC dispatch from which a state's AC power flow starts: that of the least highest loading.

It is the rule of `report/stress.py`, but a circuit is overloaded before any load is shed.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.ac.network import NEGLIGIBLE_PU, Network
from gridwright.problems.expansion.power_flow.operation import solve_lp
from gridwright.problems.numerics.linear import LinearModel, SolverError, WarmLp

_PEAK_WEIGHT = 1e3
"""The highest loading costs this many times the mean loading, which only breaks ties."""
_WRONG_WAY_SHARE = 1e-4
"""Against its direction, a one-way circuit counts as rated at this share of its rating."""


@dataclass(frozen=True)
class Dispatch:
    output: Floats
    """By bus, within its limits."""
    angle: Floats
    flow: Floats
    """By type, for one circuit."""
    is_balanced: bool
    """False if an island has too little generation, or too much that must run."""


class Dispatcher:
    """Solves the states of one plan, each from the basis of the one before."""

    def __init__(self) -> None:
        self._lp = WarmLp()

    def dispatch(self, network: Network) -> Dispatch | None:
        """None if the solvers break down."""
        grid = network.grid
        types = np.concatenate([grid.lines, grid.links])
        low, high, is_balanced = _injection_limits(network, types)
        model = LinearModel()
        injection = model.add_variables(network.size, low, high)
        angle = model.add_variables(network.size, -np.inf, np.inf)
        flows = _add_flows(model, network, types)
        _add_voltage_law(model, network, angle, flows[:, : len(grid.lines)])
        _add_balance(model, network, types, injection, flows)
        if (values := self._solve(model)) is None:
            return None
        flow = np.zeros(len(network.counts))
        flow[types] = values[flows[0]] - values[flows[1]]
        output = values[injection] + network.load.real
        output = output.clip(network.min_output, network.max_dispatch)
        return Dispatch(output, values[angle], flow, is_balanced)

    def _solve(self, model: LinearModel) -> Floats | None:
        with contextlib.suppress(SolverError):
            if (solution := self._lp.solve(model)).status == "optimal":
                return solution.values
        return solve_lp(model).values


def _injection_limits(network: Network, types: Ints) -> tuple[Floats, Floats, bool]:
    """Widened in proportion where buses that circuits and links join cannot balance."""
    grid = network.grid
    group = grid.islands(types[network.counts[types] > 0]) if len(grid.links) else network.island
    low = network.min_output - network.load.real
    high = network.max_dispatch - network.load.real

    def spread(total: Floats, room: Floats) -> Floats:
        parts: Floats = room * (total / np.bincount(group, room).clip(min=NEGLIGIBLE_PU))[group]
        return parts

    lack = (-np.bincount(group, high)).clip(min=0.0)
    surplus = np.bincount(group, low).clip(min=0.0)
    is_balanced = bool(max(lack.max(), surplus.max()) <= NEGLIGIBLE_PU)
    return (
        low - spread(surplus, low.clip(min=0.0)),
        high + spread(lack, (-high).clip(min=0.0)),
        is_balanced,
    )


def _add_flows(model: LinearModel, network: Network, types: Ints) -> Ints:
    """The flow of one circuit, by direction and type, and the highest loading."""
    ratings = network.ratings[:, types]
    ratings = np.where(ratings > 0, ratings, _WRONG_WAY_SHARE * ratings.max(axis=0))
    is_closed = network.ratings[:, types] == 0
    total = max(float(np.abs(network.load.real).sum()), NEGLIGIBLE_PU)
    # An unlimited circuit has a small cost too, so that no power goes round a loop for nothing.
    ratings[is_closed & np.isinf(ratings)] = _WRONG_WAY_SHARE * total
    cost = 1 / np.minimum(ratings, total)
    upper = np.tile(np.where(network.counts[types] > 0, np.inf, 0.0), 2)
    flows = model.add_variables(2 * len(types), 0.0, upper, cost.ravel()).reshape(2, -1)
    peak = model.add_variables(1, cost=_PEAK_WEIGHT * len(types))
    variables = [*flows, peak.repeat(len(types))]
    weights = [*(1 / ratings), -np.ones(len(types))]
    model.add_rows(len(types), np.arange(len(types)), variables, weights, upper=0.0)
    return flows


def _add_voltage_law(model: LinearModel, network: Network, angle: Ints, flows: Ints) -> None:
    """A type that is out keeps its row, without bounds, so that the basis stays valid."""
    grid = network.grid
    lines = grid.lines
    reactance = grid.instance.circuits.reactance_pu[lines]
    ones = np.ones(len(lines))
    play = np.where(network.counts[lines] > 0, 0.0, np.inf)
    model.add_rows(
        len(lines),
        np.arange(len(lines)),
        [*angle[grid.ends[:, lines]], *flows],
        [ones, -ones, -reactance, reactance],
        grid.shift[lines] - play,
        grid.shift[lines] + play,
    )


def _add_balance(
    model: LinearModel, network: Network, types: Ints, injection: Ints, flows: Ints
) -> None:
    start, end = network.grid.ends[:, types]
    counts = network.counts[types].clip(min=1)
    model.add_rows(
        network.size,
        np.concatenate([np.arange(network.size), start, end, start, end]),
        np.concatenate([injection, *flows.repeat(2, axis=0)]),
        np.concatenate([np.ones(network.size), -counts, counts, counts, -counts]),
        0.0,
        0.0,
    )
