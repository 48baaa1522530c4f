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
        self._lp = WarmLp(with_duals=False)
        self._model: _Model | None = None

    def dispatch(self, network: Network) -> Dispatch | None:
        """None if the solvers break down."""
        if self._model is None or not self._model.suits(network):
            self._model = _Model(network)
        model = self._model
        low, high, is_balanced = _injection_limits(network)
        model.set_bounds(network, low, high)
        if (values := self._solve(model.linear)) is None:
            return None
        flow = np.zeros(len(network.counts))
        flow[model.types] = values[model.flows[0]] - values[model.flows[1]]
        output = values[model.injection] + network.load.real
        output = output.clip(network.min_output, network.max_dispatch)
        return Dispatch(output, values[model.angle], flow, is_balanced)

    def _solve(self, model: LinearModel) -> Floats | None:
        with contextlib.suppress(SolverError):
            if (solution := self._lp.solve(model)).status == "optimal":
                return solution.values
        return solve_lp(model).values


class _Model:
    """The LP of one state. The loss of a type's only circuit changes no more than its bounds."""

    def __init__(self, network: Network) -> None:
        grid = network.grid
        self._network = network
        self.types = np.concatenate([grid.lines, grid.links])
        self.linear = model = LinearModel()
        self.injection = model.add_variables(network.size)
        self.angle = model.add_variables(network.size, -np.inf, np.inf)
        self.flows = _add_flows(model, network, self.types)
        self._play = _add_voltage_law(model, network, self.angle, self.flows[:, : len(grid.lines)])
        _add_balance(model, network, self.types, self.injection, self.flows)

    def suits(self, network: Network) -> bool:
        own = self._network
        return (
            own.state.scenario == network.state.scenario
            and np.array_equal(own.ratings, network.ratings)
            and np.array_equal(np.maximum(own.counts, 1), np.maximum(network.counts, 1))
        )

    def set_bounds(self, network: Network, low: Floats, high: Floats) -> None:
        model = self.linear
        model.lower[self.injection], model.upper[self.injection] = low, high
        model.upper[self.flows] = np.where(network.counts[self.types] > 0, np.inf, 0.0)
        play = np.where(network.counts[network.grid.lines] > 0, 0.0, np.inf)
        model.lower[self._play], model.upper[self._play] = -play, play


def _injection_limits(network: Network) -> tuple[Floats, Floats, bool]:
    """Widened in proportion where buses that circuits and links join cannot balance."""
    group = network.system
    low = network.min_output - network.load.real
    high = network.max_dispatch - network.load.real

    def spread(total: Floats, room: Floats) -> Floats:
        parts: Floats = room * (total / np.bincount(group, room).clip(min=NEGLIGIBLE_PU))[group]
        return parts

    lack = (-np.bincount(group, high)).clip(min=0.0)
    surplus = np.bincount(group, low).clip(min=0.0)
    if not (lack.any() or surplus.any()):
        return low, high, True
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
    flows = model.add_variables(2 * len(types), cost=cost.ravel()).reshape(2, -1)
    peak = model.add_variables(1, cost=_PEAK_WEIGHT * len(types))
    variables = [*flows, peak.repeat(len(types))]
    weights = [*(1 / ratings), -np.ones(len(types))]
    model.add_rows(len(types), np.arange(len(types)), variables, weights, upper=0.0)
    return flows


def _add_voltage_law(model: LinearModel, network: Network, angle: Ints, flows: Ints) -> Ints:
    """Returns each type's play in the law, which is unlimited while the type is out."""
    grid = network.grid
    lines = grid.lines
    reactance = grid.instance.circuits.reactance_pu[lines]
    ones = np.ones(len(lines))
    play = model.add_variables(len(lines))
    model.add_rows(
        len(lines),
        np.arange(len(lines)),
        [*angle[grid.ends[:, lines]], *flows, play],
        [ones, -ones, -reactance, reactance, ones],
        grid.shift[lines],
        grid.shift[lines],
    )
    return play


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
