"""The kernel that solves the LPs of many states, with limits added as power flows violate them.

A *control variable* is generation, load shedding, spill, or the flow on a circuit without
Kirchhoff's voltage law. Control k is column k of the LP when raised from its setting, and column
k + the number of controls when lowered; only the first ones can be lowered. The last control
moves no power: it is the share of its greater rating by which every circuit may be overloaded.

Each state starts from the dispatch that last served it, or else from the intact one, so most take
a single power flow. An answer counts only if its flows balance at every bus; any other is NaN.
"""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.power_flow import impedance, simplex
from gridwright.problems.expansion.power_flow.impedance import Factors
from gridwright.problems.expansion.power_flow.simplex import Lp
from gridwright.problems.numerics.kernels import inner_kernel, lean_kernel

DEMAND, STAGE, OUTAGE = range(3)
"""The columns of a table of states. A *demand* is a scenario, either intact or during an outage."""
INJECTION, ANGLE, WEIGHT = range(3)
"""The rows of `Work.by_bus`."""
COUNT, FLOW, SUSCEPTANCE = range(3)
"""The rows of `Work.by_circuit`."""
FORWARD, BACK = range(2)
"""The directions of `Grid.ratings`."""
UPPER, COST = range(2)
"""The planes of `Controls.values`."""
ISLAND_OVERLOAD = 0.01
"""The imbalance that an island is allowed for each unit of overload."""
_ROWS_A_ROUND = 4


class Grid(NamedTuple):
    """By circuit type. Buses go by their rank."""

    start: Ints
    end: Ints
    entry: Ints
    susceptance: Floats
    """Of one circuit, or 0 if it is free of the voltage law."""
    shift: Floats
    ratings: Floats
    """By demand, direction and circuit type."""
    counts: Ints
    """By stage and circuit type."""


class Controls(NamedTuple):
    ends: Ints
    """By control: the bus into which it moves power, the bus out of which, and its circuit or -1.
    One more than the last bus stands for outside the network."""
    values: Floats
    """By plane, demand and control."""
    fixed: Floats
    """By demand and bus: the injection with every control at 0."""
    max_shed: Floats
    """By demand: a limit on the sum of the controls that cannot be lowered."""
    settings: Floats
    """Dispatches to start from: one for each demand, then those that served single outages."""
    owner: Ints
    """As `settings`: the state that each one served."""


class Work(NamedTuple):
    by_bus: Floats
    by_circuit: Floats
    setting: Floats
    excess: Floats
    """By limit: each circuit type, then each bus's island, then the shed."""
    limit_of_row: Ints
    """By stored row of the LP: twice its limit, plus 1 if that is a lower limit."""


@lean_kernel
def solve_states(
    lp: Lp,
    factors: Factors,
    grid: Grid,
    controls: Controls,
    work: Work,
    states: Ints,
    enough: float,
    found: Floats,
) -> int:
    """Solve states until the optimum of one exceeds `enough`. Returns the number solved.

    `found` gets each one's optimum, its mismatch of power, and a proven lower bound.
    """
    demands = len(controls.fixed)
    count = len(controls.ends)
    for index in range(len(states)):
        demand = states[index, DEMAND]
        outage = states[index, OUTAGE]
        key = demand * len(grid.start) + outage
        slot = demand if outage < 0 else demands + key % (len(controls.owner) - demands)
        start = slot if controls.owner[slot] == key else demand - demand % 2
        found[index, 0] = np.nan
        if not _set_up(lp, factors, grid, controls, work, states[index], controls.settings[start]):
            continue
        status = simplex.SOLVED
        while status == simplex.SOLVED and simplex.has_room(lp, _ROWS_A_ROUND):
            found[index, 1] = _power_flow(lp, factors, grid, controls, work, demand)
            if not _add_violated_rows(lp, factors, grid, controls, work, demand):
                found[index, 0] = simplex.objective(lp)
                break
            status = simplex.optimise(lp, np.inf)
        if np.isnan(found[index, 0]):
            continue
        found[index, 2] = simplex.proven_bound(lp) if found[index, 0] > 0.0 else 0.0
        controls.owner[slot] = key
        for k in range(len(work.setting)):
            move = (lp.value[k] - lp.value[count + k]) * (controls.values[COST, demand, k] == 0.0)
            controls.settings[slot, k] = work.setting[k] + move
        if found[index, 0] > enough:
            return index + 1
    return len(states)


@inner_kernel
def _set_up(
    lp: Lp, factors: Factors, grid: Grid, controls: Controls, work: Work, state: Ints, start: Floats
) -> bool:
    """Factorise the state's network and bound the LP's columns. False if it is singular."""
    demand = state[DEMAND]
    counts = work.by_circuit[COUNT]
    total = work.by_circuit[SUSCEPTANCE]
    for k in range(len(counts)):
        counts[k] = max(grid.counts[state[STAGE], k] - (k == state[OUTAGE]), 0)
        total[k] = counts[k] * grid.susceptance[k]
    impedance.factorise(factors, grid.entry, total)
    for k in range(len(counts)):
        if total[k] != 0.0 and factors.island[grid.start[k]] != factors.island[grid.end[k]]:
            return False
    count = len(controls.ends)
    for k in range(count):
        cost = controls.values[COST, demand, k]
        circuit = controls.ends[k, 2]
        low, high = 0.0, controls.values[UPPER, demand, k]
        if circuit >= 0:
            high = counts[circuit] * grid.ratings[demand, FORWARD, circuit]
            low = -counts[circuit] * grid.ratings[demand, BACK, circuit]
        lp.cost[k] = max(cost, 0.0)
        lp.upper[k] = high
        if k < len(start):
            setting = work.setting[k] = min(max(start[k], low), high)
            lp.cost[count + k] = max(-cost, 0.0)
            lp.upper[k], lp.upper[count + k] = high - setting, setting - low
    simplex.reset(lp)
    return True


@inner_kernel
def _power_flow(
    lp: Lp, factors: Factors, grid: Grid, controls: Controls, work: Work, demand: int
) -> float:
    """Find the flows and each limit's excess. Returns the total mismatch of power at the buses."""
    injection = work.by_bus[INJECTION]
    angle = work.by_bus[ANGLE]
    forward = grid.ratings[demand, FORWARD]
    back = grid.ratings[demand, BACK]
    counts = work.by_circuit[COUNT]
    flow = work.by_circuit[FLOW]
    excess = work.excess
    count = len(controls.ends)
    buses = len(factors.island)
    circuits = len(counts)
    overload = lp.value[count - 1]
    shed = 0.0
    mismatch = 0.0
    for bus in range(buses):
        injection[bus] = controls.fixed[demand, bus]
        excess[circuits + bus] = 0.0
    for k in range(count - 1):
        power = lp.value[k]
        if k < len(work.setting):
            power += work.setting[k] - lp.value[count + k]
        else:
            shed += power
        injection[controls.ends[k, 0]] += power
        injection[controls.ends[k, 1]] -= power
    for bus in range(buses):
        angle[bus] = injection[bus]
        excess[circuits + factors.island[bus]] += injection[bus]
    for k in range(circuits):
        if grid.shift[k] != 0.0:
            angle[grid.start[k]] += counts[k] * grid.shift[k]
            angle[grid.end[k]] -= counts[k] * grid.shift[k]
    impedance.solve(factors, angle)
    for k in range(circuits):
        flow[k] = grid.susceptance[k] * (angle[grid.start[k]] - angle[grid.end[k]]) - grid.shift[k]
        over = max(flow[k] - forward[k], -flow[k] - back[k]) - overload * max(forward[k], back[k])
        excess[k] = over if counts[k] > 0.0 else 0.0
        injection[grid.start[k]] -= counts[k] * flow[k]
        injection[grid.end[k]] += counts[k] * flow[k]
    for bus in range(buses):
        imbalance = excess[circuits + bus]
        mismatch += abs(injection[bus] - imbalance)
        injection[bus] = imbalance
        excess[circuits + bus] = abs(imbalance) - ISLAND_OVERLOAD * overload
    excess[circuits + buses] = shed - controls.max_shed[demand]
    return mismatch


@inner_kernel
def _add_violated_rows(
    lp: Lp, factors: Factors, grid: Grid, controls: Controls, work: Work, demand: int
) -> bool:
    """Add the limits that are most violated. Says whether there was any."""
    count = len(controls.ends)
    buses = len(factors.island)
    circuits = len(grid.start)
    weights = work.by_bus[WEIGHT]
    for added in range(_ROWS_A_ROUND):
        worst = -1
        excess = 2 * simplex.FEASIBILITY
        for limit in range(len(work.excess)):
            if work.excess[limit] > excess:
                worst = limit
                excess = work.excess[limit]
        if worst < 0:
            return added > 0
        work.excess[worst] = 0.0
        for bus in range(buses):
            weights[bus] = factors.island[bus] == worst - circuits
        amount = 1.0
        relief = 0.0
        if worst < circuits:
            # The power transfer distribution factors (PTDF) of one circuit of this type.
            weights[grid.start[worst]] = grid.susceptance[worst]
            weights[grid.end[worst]] = -grid.susceptance[worst]
            impedance.solve(factors, weights)
            amount = work.by_circuit[FLOW, worst]
            relief = max(grid.ratings[demand, FORWARD, worst], grid.ratings[demand, BACK, worst])
        elif worst < circuits + buses:
            amount = work.by_bus[INJECTION, worst - circuits]
            relief = ISLAND_OVERLOAD
        stored = simplex.blank_row(lp)
        sign = 1.0 if amount > 0.0 else -1.0
        row = lp.rows[stored]
        reached = 0.0
        for k in range(count - 1):
            row[k] = sign * (weights[controls.ends[k, 0]] - weights[controls.ends[k, 1]])
            if k < len(work.setting):
                row[count + k] = -row[k]
            elif worst == circuits + buses:
                row[k] = 1.0
        row[count - 1] = -relief
        for column in range(len(row)):
            reached += row[column] * lp.value[column]
        work.limit_of_row[stored] = 2 * worst + (sign < 0.0)
        simplex.add_row(lp, reached - excess)
    return True
