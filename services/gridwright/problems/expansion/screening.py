"""The shed of many states of one network, from a single inversion.

An outage is a rank-one correction to the intact network's angles. Each state starts from the
intact dispatch, so most are shown to be served by one power flow, and the rest take a few pivots.
An answer counts only if its flows balance at every bus and its multipliers prove it least; any
other state comes back as NaN, for a general LP solver.

A *lever* moves power into one bus, out of one, or along a row that is free of the voltage law.
Lever k is column k of the LP when raised from its setting, and column k + levers when lowered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import simplex
from gridwright.problems.expansion.impedance import impedance
from gridwright.problems.expansion.instance import INTACT, Instance, Scenario, State
from gridwright.problems.expansion.simplex import Lp
from gridwright.problems.kernels import kernel

_ACCURACY_MW = 2e-6
_UNIT_MW = 100.0
# The share of a transfer between a circuit's ends that takes other paths: none if the circuit is
# a bridge, and too little to divide by if it all but is.
_BRIDGE, _NEARLY_BRIDGE = 1e-11, 1e-6
_WIDEST_REACTANCE_RATIO = 1e7
_MAX_BUSES, _BUSES_PER_STATE = 3000, 800
_MAX_BASIC, _MAX_ROWS, _ROWS_A_ROUND = 600, 3000, 4


class _Grid(NamedTuple):
    start: Ints
    end: Ints
    susceptance: Floats
    """Of one circuit, or zero on a row that is free of the voltage law."""
    counts: Ints
    impedance: Floats
    island: Ints


class _Levers(NamedTuple):
    """The buses at which power enters and leaves are -1 for outside the network."""

    into: Ints
    out_of: Ints
    row: Ints
    most: Floats
    setting: Floats
    fixed_injection: Floats


class _Outage(NamedTuple):
    """Angles gain `shift` times `gain` times the intact angle across the row."""

    row: int
    shift: Floats
    gain: float
    is_bridge: bool


def screen(instance: Instance, new: Ints, states: Sequence[State], enough_mw: float) -> Floats:
    """Each state's shed in MW, or NaN. After one that sheds over `enough_mw`, the rest are NaN."""
    circuits, shed_mw = instance.circuits, np.full(len(states), np.nan)
    if (
        instance.num_buses > min(_MAX_BUSES, _BUSES_PER_STATE * len(states))
        or circuits.reactance_pu.max() > _WIDEST_REACTANCE_RATIO * circuits.reactance_pu.min()
    ):
        return shed_mw
    counts, susceptance = circuits.existing + new, circuits.susceptance * instance.obeys_kvl
    ends = circuits.from_bus, circuits.to_bus
    grid = _Grid(
        *ends, susceptance, counts, *impedance(instance.num_buses, *ends, counts * susceptance)
    )
    scenarios, outages = np.array(states, dtype=np.int64).reshape(-1, 2).T
    for index in dict.fromkeys(scenarios.tolist()):
        chosen = scenarios == index
        levers, price = _levers(instance.scenarios[index], grid)
        lp = simplex.allocate(2 * len(price), min(_MAX_BASIC, 2 * len(price) + 20), _MAX_ROWS)
        lp.cost[: len(price)] = price
        ratings = np.array([instance.ratings_mw(State(index, row)) for row in (INTACT, 0)])
        found = _screen(lp, grid, levers, ratings / _UNIT_MW, outages[chosen], enough_mw / _UNIT_MW)
        shed_mw[chosen] = found * _UNIT_MW
        if (shed_mw[chosen] > enough_mw).any():
            break
    return shed_mw


def _levers(scenario: Scenario, grid: _Grid) -> tuple[_Levers, Floats]:
    """Generation, unserved load, spill and free flows, each with its price in shed."""
    ranges = [scenario.high_mw - scenario.low_mw, scenario.sheddable_mw, scenario.spillable_mw]
    units, loads, spills = (np.flatnonzero(part > 0) for part in ranges)
    rows = np.flatnonzero((grid.susceptance == 0) & (grid.counts > 0))
    sizes = [len(units), len(loads), len(spills), len(rows)]
    injecting, outside = sizes[0] + sizes[1], np.full(sum(sizes[:3]), -1)
    most = np.concatenate([ranges[0][units], ranges[1][loads], ranges[2][spills], 0.0 * rows])
    share = np.clip(-scenario.low_mw.sum() / max(ranges[0].sum(), 1e-9), 0.0, 1.0)
    levers = _Levers(
        into=np.concatenate([units, loads, outside[injecting:], grid.end[rows]]),
        out_of=np.concatenate([outside[:injecting], spills, grid.start[rows]]),
        row=np.concatenate([outside, rows]),
        most=most / _UNIT_MW,
        setting=np.repeat([share, 0.0, 0.0, 0.0], sizes) * most / _UNIT_MW,
        fixed_injection=scenario.low_mw / _UNIT_MW,
    )
    return levers, np.repeat([0.0, 1.0, 1.0, 0.0], sizes)


@kernel
def _screen(
    lp: Lp, grid: _Grid, levers: _Levers, ratings: Floats, outages: Ints, enough: float
) -> Floats:
    """`ratings[0]` hold in the intact network, and `ratings[1]` during an outage."""
    shed, count = np.full(len(outages), np.nan), len(levers.row)
    for index, row in enumerate(outages):
        outage = _outage(grid, row)
        if np.isnan(outage.gain):
            continue
        shed[index] = _least_shed(lp, grid, levers, ratings[0 if row == INTACT else 1], outage)
        if shed[index] > enough:
            break
        if row == INTACT and not np.isnan(shed[index]):
            for k in range(count):
                if lp.cost[k] == 0.0:
                    levers.setting[k] += lp.value[k] - lp.value[count + k]
    return shed


@kernel
def _outage(grid: _Grid, row: int) -> _Outage:
    shift = np.zeros(len(grid.island))
    if row == INTACT or grid.susceptance[row] == 0.0 or grid.counts[row] == 0:
        return _Outage(row, shift, 0.0, False)
    for bus in range(len(shift)):
        shift[bus] = grid.impedance[grid.start[row], bus] - grid.impedance[grid.end[row], bus]
    detour = 1.0 - grid.susceptance[row] * (shift[grid.start[row]] - shift[grid.end[row]])
    if abs(detour) < _BRIDGE:
        return _Outage(row, shift, 0.0, True)
    gain = grid.susceptance[row] / detour if detour > _NEARLY_BRIDGE else np.nan
    return _Outage(row, shift, gain, False)


@kernel
def _least_shed(lp: Lp, grid: _Grid, levers: _Levers, ratings: Floats, outage: _Outage) -> float:
    count = len(levers.row)
    setting = np.empty(count)
    for k in range(count):
        least, most, row = 0.0, levers.most[k], levers.row[k]
        if row >= 0:
            most = (grid.counts[row] - (row == outage.row)) * ratings[row]
            least = -most
        setting[k] = min(max(levers.setting[k], least), most)
        lp.upper[k], lp.upper[count + k] = most - setting[k], setting[k] - least
    simplex.reset(lp)
    while True:
        injection = levers.fixed_injection.copy()
        for k in range(count):
            power = setting[k] + lp.value[k] - lp.value[count + k]
            if levers.into[k] >= 0:
                injection[levers.into[k]] += power
            if levers.out_of[k] >= 0:
                injection[levers.out_of[k]] -= power
        flow = _flows(grid, outage, injection)
        if not simplex.has_room(lp, _ROWS_A_ROUND):
            return np.nan
        if not _add_violated_rows(lp, grid, levers, ratings, outage, injection, flow):
            return _certified_shed(lp, grid, outage, injection, flow)
        if simplex.optimise(lp, np.inf) != simplex.SOLVED:
            return np.nan


@kernel(fastmath={"contract"})
def _flows(grid: _Grid, outage: _Outage, injection: Floats) -> Floats:
    """The flow on one circuit of each row, were there one."""
    angle = np.zeros(len(injection))
    across = 0.0
    for bus in range(len(injection)):
        power, angles = injection[bus], grid.impedance[bus]
        across += power * outage.shift[bus]
        for other in range(len(angle)):
            angle[other] += power * angles[other]
    for bus in range(len(angle)):
        angle[bus] += outage.gain * across * outage.shift[bus]
    flow = np.empty(len(grid.start))
    for row in range(len(flow)):
        flow[row] = grid.susceptance[row] * (angle[grid.start[row]] - angle[grid.end[row]])
    return flow


@kernel
def _add_violated_rows(
    lp: Lp,
    grid: _Grid,
    levers: _Levers,
    ratings: Floats,
    outage: _Outage,
    injection: Floats,
    flow: Floats,
) -> bool:
    """Add the worst of the overloads and the islands' imbalances. Says whether there was any."""
    rows, buses = len(flow), len(injection)
    # One entry for each row of circuits, then one for each island.
    amount, limit, weights = np.zeros(rows + buses), np.zeros(rows + buses), np.empty(buses)
    for row in range(rows):
        if grid.counts[row] > (row == outage.row):
            amount[row], limit[row] = flow[row], ratings[row]
        elif row == outage.row and outage.is_bridge:
            amount[row] = flow[row]
    for bus in range(buses):
        amount[rows + grid.island[bus]] += injection[bus]
    for added in range(_ROWS_A_ROUND):
        worst, excess = -1, 2 * simplex.FEASIBILITY
        for entry in range(len(amount)):
            if abs(amount[entry]) - limit[entry] > excess:
                worst, excess = entry, abs(amount[entry]) - limit[entry]
        if worst < 0:
            return added > 0
        if worst < rows:
            _flow_weights(grid, outage, worst, weights)
        else:
            for bus in range(buses):
                weights[bus] = grid.island[bus] == worst - rows
        _reduce_by(lp, levers, weights, 1.0 if amount[worst] > 0 else -1.0, excess)
        amount[worst] = 0.0
    return True


@kernel
def _flow_weights(grid: _Grid, outage: _Outage, row: int, weights: Floats) -> None:
    """The share of each bus's injection that takes one circuit of this row."""
    start, end = grid.start[row], grid.end[row]
    diverted = outage.gain * (outage.shift[start] - outage.shift[end])
    for bus in range(len(weights)):
        intact = grid.impedance[start, bus] - grid.impedance[end, bus]
        weights[bus] = grid.susceptance[row] * (intact + diverted * outage.shift[bus])


@kernel
def _reduce_by(lp: Lp, levers: _Levers, weights: Floats, sign: float, excess: float) -> None:
    """Require sign * weights . injection to fall by `excess` from where it stands."""
    coefficients, count, limit = simplex.blank_row(lp), len(levers.row), -excess
    for k in range(count):
        rate = weights[levers.into[k]] if levers.into[k] >= 0 else 0.0
        rate -= weights[levers.out_of[k]] if levers.out_of[k] >= 0 else 0.0
        coefficients[k], coefficients[count + k] = sign * rate, -sign * rate
        limit += sign * rate * (lp.value[k] - lp.value[count + k])
    simplex.add_row(lp, limit)


@kernel
def _certified_shed(lp: Lp, grid: _Grid, outage: _Outage, injection: Floats, flow: Floats) -> float:
    for row in range(len(flow)):
        total = flow[row] * max(grid.counts[row] - (row == outage.row), 0)
        injection[grid.start[row]] -= total
        injection[grid.end[row]] += total
    doubt, shed = 0.0, max(simplex.objective(lp), 0.0)
    for mismatch in injection:
        doubt += abs(mismatch)
    if shed > 0.0:
        doubt += abs(shed - max(simplex.proven_bound(lp), 0.0))
    return shed if doubt * _UNIT_MW <= _ACCURACY_MW else np.nan
