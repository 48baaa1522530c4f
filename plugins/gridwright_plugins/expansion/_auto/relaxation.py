"""The LP behind the branch and bound, laid out as arrays for its kernels.

Angles are eliminated through the impedance matrix of the standing circuits, so the LP has no
row until one is violated. Its columns are, for each state, the flow each way on each candidate
row's new circuits, generation, shed within the tolerance and an angle offset for each island.

The number of circuits on a candidate row is not a column. It is the flow of the first state over
the rating, plus a column for capacity that this state leaves idle: a row that builds nothing
then costs the tableau nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import Instance, State, simplex
from gridwright.problems.expansion.impedance import impedance
from gridwright.problems.expansion.simplex import Lp
from gridwright_plugins.expansion._shared.fences import distinct, rounded_fences

_MAX_BASIC, _MAX_ROWS = 1200, 4000


class Network(NamedTuple):
    """A state's *quantities* are its angles, its islands' imbalances, its shed and a zero.

    With K candidates, columns 0 to K are idle capacity. State s has those from `first_column[s]`:
    K forward flows, K backward flows, then the rest.
    """

    first_column: Ints
    base: Floats
    """By state and quantity: its value with every column at zero."""
    gain: Floats
    """By column and quantity of the column's state."""
    first_limit: Ints
    limit_ends: Ints
    """Each limit holds scale * (one quantity - another) within plus or minus its bound."""
    limit_scale: Floats
    limit_bound: Floats
    ends: Ints
    susceptance: Floats
    """By candidate, as `ends`. Zero on a row that is free of the voltage law."""
    rating: Floats
    """By state and candidate, as `standing` and `lost`."""
    standing: Flags
    lost: Ints
    """1 where the state's outage takes one of the new circuits."""
    cost: Floats
    fences: Floats
    """By candidate and fence: weights whose sum over the circuits built must reach 1."""


@dataclass(frozen=True)
class _Block:
    """One state's part of a `Network`."""

    base: Floats
    gain: Floats
    upper: Floats
    limit_ends: Ints
    limit_scale: Floats
    limit_bound: Floats


class Relaxation:
    """`rows` are the candidates' places in the instance, and `cost_unit` the LP's unit of cost."""

    def __init__(self, instance: Instance, fenced: Flags) -> None:
        circuits = instance.circuits
        self.instance = instance
        self.states: list[State] = []
        self.rows = np.flatnonzero(circuits.max_new)
        self.cost_unit = float(circuits.cost[self.rows].sum() / max(len(self.rows), 1)) or 1.0
        self._unit_mw = max(float(np.median(instance.ratings_mw(State(0)))), 1e-3)
        self._fenced = fenced
        self._fences = np.empty((0, len(self.rows)))
        self._blocks: list[_Block] = []

    def add_state(self, state: State) -> None:
        self.states.append(state)
        self._blocks.append(_block(self.instance, state, self.rows, self._unit_mw))
        fences = rounded_fences(self.instance, state, self._fenced, self.rows)
        self._fences = distinct(np.vstack([self._fences, fences]))

    def network(self) -> Network:
        instance, circuits, rows = self.instance, self.instance.circuits, self.rows
        blocks, states = self._blocks, self.states
        first_column = np.cumsum([len(rows), *(len(block.upper) for block in blocks)])
        width = max(len(block.base) for block in blocks)
        base, gain = np.zeros((len(states), width)), np.zeros((first_column[-1], width))
        for index, block in enumerate(blocks):
            base[index, : len(block.base)] = block.base
            gain[first_column[index] : first_column[index + 1], : len(block.base)] = block.gain
        rating = np.array([instance.ratings_mw(state)[rows] for state in states]) / self._unit_mw
        outages = np.array([state.outage for state in states])
        return Network(
            first_column,
            base,
            gain,
            first_limit=np.cumsum([0, *(len(block.limit_bound) for block in blocks)]),
            limit_ends=np.ascontiguousarray(np.vstack([block.limit_ends for block in blocks])),
            limit_scale=np.concatenate([block.limit_scale for block in blocks]),
            limit_bound=np.concatenate([block.limit_bound for block in blocks]),
            ends=np.column_stack([circuits.from_bus[rows], circuits.to_bus[rows]]),
            susceptance=(circuits.susceptance * instance.obeys_kvl)[rows],
            rating=np.maximum(rating, 1e-9),
            standing=np.array([instance.in_service(state)[rows] > 0 for state in states]),
            lost=((outages[:, None] == rows) & (circuits.existing[rows] == 0)).astype(np.int64),
            cost=circuits.cost[rows] / self.cost_unit,
            fences=np.ascontiguousarray(self._fences.T),
        )

    def allocate(self, network: Network) -> Lp:
        """An LP with the network's columns. Those of the candidates are bounded at each node."""
        count, columns = len(self.rows), len(network.gain)
        lp = simplex.allocate(columns, min(columns + 20, _MAX_BASIC), _MAX_ROWS)
        by_flow = network.cost / network.rating[0]
        lp.cost[: 3 * count] = np.concatenate([network.cost, by_flow, by_flow])
        lp.upper[count:columns] = np.concatenate([block.upper for block in self._blocks])
        return lp


def _block(instance: Instance, state: State, rows: Ints, unit_mw: float) -> _Block:
    circuits, scenario = instance.circuits, instance.scenarios[state.scenario]
    start, end, buses = circuits.from_bus, circuits.to_bus, instance.num_buses
    standing, rating = instance.in_service(state), instance.ratings_mw(state) / unit_mw
    susceptance = standing * circuits.susceptance * instance.obeys_kvl
    angles, island = impedance(buses, start, end, susceptance)
    membership = island[:, None] == np.arange(island.max() + 1)
    islands = membership.shape[1]
    shed, zero = buses + islands, buses + islands + 1
    injected = np.hstack([angles, membership, np.zeros((buses, 2))])
    counted = np.arange(zero + 1) == shed

    gains, uppers = [], []
    free = np.flatnonzero((standing > 0) & ~instance.obeys_kvl)
    for flowing, counts in ((rows, circuits.max_new), (free, standing)):
        moved = injected[end[flowing]] - injected[start[flowing]]
        gains += [moved, -moved]
        uppers += 2 * [(counts * rating)[flowing]]
    for most_mw, sign, is_shed in (
        (scenario.high_mw - scenario.low_mw, 1.0, False),
        (np.minimum(scenario.sheddable_mw, instance.shed_tolerance_mw), 1.0, True),
        (np.minimum(scenario.spillable_mw, instance.shed_tolerance_mw), -1.0, True),
    ):
        gains.append(sign * injected[most_mw > 0] + is_shed * counted)
        uppers.append(most_mw[most_mw > 0] / unit_mw)
    if islands > 1 and instance.obeys_kvl[rows].any():
        gains.append(np.hstack([membership.T, np.zeros((islands, islands + 2))]))
        # No two angles need differ by more than a path over the longest circuits allows.
        lengths = (rating / circuits.susceptance)[standing + circuits.max_new > 0]
        uppers.append(np.full(islands, np.sort(lengths)[-buses:].sum()))

    tied, totals = np.flatnonzero(susceptance), np.arange(buses, zero)
    return _Block(
        base=scenario.low_mw / unit_mw @ injected,
        gain=np.vstack(gains),
        upper=np.concatenate(uppers),
        limit_ends=np.column_stack([[*start[tied], *totals], [*end[tied], *(0 * totals + zero)]]),
        limit_scale=np.concatenate([circuits.susceptance[tied], np.ones(len(totals))]),
        limit_bound=np.concatenate(
            [rating[tied], np.zeros(islands), [instance.shed_tolerance_mw / unit_mw]]
        ),
    )
