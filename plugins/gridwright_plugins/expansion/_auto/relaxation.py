"""The LP behind the branch and bound, laid out as arrays for its kernels.

Angles are eliminated through the impedance matrix of the standing circuits, so the LP has no
row until one is violated. Its columns are, for each state, the flow each way on the new circuits
of each type, generation, shed within the tolerance and an angle offset for each island.

A *candidate* is a circuit type in one stage. Its number of circuits is not a column. It is the
flow of the stage's first state over the rating, plus a column for capacity that this state leaves
idle: a candidate that builds nothing then costs the tableau nothing.

The LP admits every plan that the evaluator accepts. Where the accepted shed is mere rounding, it
has no columns; each row is loosened by the most that so much shed could move it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import Instance, State
from gridwright.problems.expansion.instance import MIN_DIVISOR_MW
from gridwright.problems.expansion.limits import Limits
from gridwright.problems.expansion.power_flow import simplex
from gridwright.problems.expansion.power_flow.impedance import impedance
from gridwright.problems.expansion.power_flow.simplex import Lp
from gridwright.problems.expansion.power_flow.topology import outflow
from gridwright_plugins.expansion._shared.angles import full_load_angles
from gridwright_plugins.expansion._shared.fences import distinct, rounded_fences
from gridwright_plugins.expansion._shared.investment import standing_cost

ROWS_A_ROUND = 6
_MAX_BASIC = 1200
_MAX_ROWS = 4000
_MAX_ROUNDING = 1e-4
"""The most shed, as a share of a typical rating, that gets no columns."""
_MAX_AMPLIFICATION = 1e4

Records = Any
"""A structured array, whose fields kernels read as attributes."""
_MIN_UNIT_MW = 1e-3
"""The LP's unit of power stays above 0 even if most ratings are 0."""


def _record(wholes: str, numbers: str) -> np.dtype[Any]:
    fields = [(name, "i8") for name in wholes.split()] + [(name, "f8") for name in numbers.split()]
    return np.dtype(fields)


_BLOCK = _record("first_column end_column first_limit end_limit first_candidate", "")
_LIMIT = _record("first second", "scale shift bound")
_FLOW = _record("start end is_standing lost", "susceptance shift rating forward back slack")
_CANDIDATE = _record("column min_step max_step", "rating")
_ROW = _record(
    "state first second type candidate", "violation scale forward backward circuits earlier limit"
)


class SingularError(ArithmeticError):
    """Negative reactances all but cancel positive ones, so that angles cannot be eliminated."""


class Network(NamedTuple):
    """A state's *quantities* q are its angles, its islands' imbalances, its shed and a zero.

    The first columns are the idle capacity of each candidate. Then each state has the forward
    flows of all types, their backward flows, and the rest.
    """

    blocks: Records
    """By state: where its columns, limits and candidates are."""
    base: Floats
    """By state and quantity: its value with every column at zero."""
    gain: Floats
    """By column and quantity of the column's state."""
    limits: Records
    """Each requires |scale (q[first] - q[second]) - shift| <= bound."""
    flows: Records
    """By state and type. `susceptance` is 0 without the voltage law, `lost` counts the new
    circuits that the outage takes, `rating` is the greater of the `forward` and `back` ones, and
    `slack` is how far rounding may move one circuit's flow."""
    candidates: Records
    """The forward `column` and `rating` in the stage's first state, and the steps allowed from the
    stage before."""
    fences: Floats
    """By candidate and fence: weights whose sum over the circuits built must reach 1."""
    rows: Records
    """Room for violated rows: scale (q[first] - q[second]) + forward g+ + backward g-
    + circuits n + earlier (n of the stage before) <= limit."""
    scratch: Floats


@dataclass(frozen=True)
class _Block:
    """One state's part of a `Network`."""

    base: Floats
    gain: Floats
    upper: Floats
    limits: Records
    flows: Records


class Relaxation:
    """Candidates count the circuits beyond `limits.low`, of the circuit types in `types`.

    Each stage needs a state before `network` is called. `cost_unit` is the LP's unit of cost.
    """

    def __init__(self, instance: Instance, limits: Limits, fenced: Flags) -> None:
        self.instance = instance
        self.limits = limits
        self.states: list[State] = []
        self.types = np.flatnonzero(limits.is_free)
        self.cost = standing_cost(instance)[:, self.types].ravel()
        self.cost_unit = float(self.cost.sum() / max(len(self.cost), 1)) or 1.0
        self._unit_mw = max(float(np.median(instance.ratings_mw(State(0)))), _MIN_UNIT_MW)
        self._fenced = fenced
        self._fences = np.empty((0, len(self.cost)))
        self._blocks: list[_Block] = []

    def add_state(self, state: State) -> None:
        instance = self.instance
        count = len(self.types)
        self._blocks.append(_block(instance, state, self.limits, self.types, self._unit_mw))
        self.states.append(state)
        own = rounded_fences(instance, state, self._fenced, self.limits, self.types)
        fences = np.zeros((len(own), len(self.cost)))
        first = instance.scenarios[state.scenario].stage * count
        fences[:, first : first + count] = own
        self._fences = distinct(np.vstack([self._fences, fences]))

    def network(self) -> Network:
        parts = self._blocks
        limits = self.limits
        types = self.types
        stages = [self.instance.scenarios[state.scenario].stage for state in self.states]
        columns = np.cumsum([len(self.cost), *(len(part.upper) for part in parts)])
        rows = np.cumsum([0, *(len(part.limits) for part in parts)])
        first_candidate = np.array(stages) * len(types)
        blocks = _records(_BLOCK, columns[:-1], columns[1:], rows[:-1], rows[1:], first_candidate)
        width = max(len(part.base) for part in parts)
        base = np.zeros((len(parts), width))
        gain = np.zeros((columns[-1], width))
        for index, part in enumerate(parts):
            base[index, : len(part.base)] = part.base
            gain[columns[index] : columns[index + 1], : len(part.base)] = part.gain
        flows = np.array([part.flows for part in parts])
        firsts = [stages.index(stage) for stage in range(len(limits.low))]
        sure_step = np.diff(limits.low[:, types], axis=0, prepend=0)
        candidates = _records(
            _CANDIDATE,
            (columns[firsts, None] + np.arange(len(types))).ravel(),
            (limits.min_step[:, types] - sure_step).ravel(),
            (limits.max_step[:, types] - sure_step).ravel(),
            flows["rating"][firsts].ravel(),
        )
        return Network(
            blocks,
            base,
            gain,
            np.concatenate([part.limits for part in parts]),
            flows,
            candidates,
            fences=np.ascontiguousarray(self._fences.T),
            rows=np.zeros(ROWS_A_ROUND + 1, _ROW),
            scratch=np.empty(max(width, len(self._fences))),
        )

    def allocate(self, network: Network) -> Lp:
        """An LP with the network's columns. Those of the candidates are bounded at each node."""
        count = len(self.cost)
        columns = len(network.gain)
        lp = simplex.allocate(columns, min(columns + 20, _MAX_BASIC), _MAX_ROWS)
        cost = self.cost / self.cost_unit
        forward = network.candidates["column"]
        lp.cost[:count] = cost
        lp.cost[forward] = lp.cost[forward + len(self.types)] = cost / network.candidates["rating"]
        lp.upper[count:columns] = np.concatenate([part.upper for part in self._blocks])
        return lp


def _records(kind: np.dtype[Any], *fields: Any) -> Records:
    records = np.empty(len(fields[0]), kind)
    for name, values in zip(kind.names or (), fields, strict=True):
        records[name] = values
    return records


def _block(instance: Instance, state: State, limits: Limits, types: Ints, unit_mw: float) -> _Block:
    circuits = instance.circuits
    scenario = instance.scenario_in(state)
    start, end = circuits.from_bus, circuits.to_bus
    buses = instance.num_buses
    intact = instance.counts_with(limits.low)[scenario.stage]
    spare = limits.high - limits.low
    standing = instance.after_outage(intact, state)
    forward, back = instance.directed_ratings_mw(state) / unit_mw
    rating, middle = np.maximum(forward, back), (forward - back) / 2
    susceptance = circuits.susceptance * instance.obeys_kvl
    shift = circuits.shift_mw * instance.obeys_kvl / unit_mw
    angles, island = impedance(buses, start, end, standing * susceptance)
    membership = island[:, None] == np.arange(island.max() + 1)
    islands = membership.shape[1]
    shed = buses + islands
    zero = buses + islands + 1
    injected = np.hstack([angles, membership, np.zeros((buses, 2))])
    counted = np.arange(zero + 1) == shed

    tied = np.flatnonzero(standing * susceptance)
    totals = np.arange(buses, zero)
    max_ptdf = np.ones(len(circuits))
    measured = np.union1d(tied, types) if (susceptance < 0).any() else types
    widest = np.abs(angles[start[measured]] - angles[end[measured]]).max(axis=1)
    max_ptdf[measured] = np.abs(susceptance[measured]) * widest
    if not (max_ptdf[tied] <= _MAX_AMPLIFICATION).all():
        raise SingularError
    accepted = (instance.shed_limit_mw + instance.shed_slack_mw / 2) / unit_mw
    rounding = accepted if accepted <= _MAX_ROUNDING else 0.0
    max_shed = accepted - rounding

    gains = []
    uppers = []
    free = np.flatnonzero((standing > 0) & ~instance.obeys_kvl)
    for flowing, counts in ((types, spare[scenario.stage]), (free, standing)):
        moved = injected[end[flowing]] - injected[start[flowing]]
        gains += [moved, -moved]
        uppers += [(counts * forward)[flowing], (counts * back)[flowing]]
    for upper, sign, is_shed in (
        ((scenario.high_mw - scenario.low_mw) / unit_mw, 1.0, False),
        (np.minimum(scenario.sheddable_mw / unit_mw, max_shed), 1.0, True),
        (np.minimum(scenario.spillable_mw / unit_mw, max_shed), -1.0, True),
    ):
        gains.append(sign * injected[upper > 0] + is_shed * counted)
        uppers.append(upper[upper > 0])
    if islands > 1 and instance.obeys_kvl[types].any():
        gains.append(np.hstack([membership.T, np.zeros((islands, islands + 2))]))
        # No two angles need differ by more than a path over the longest circuits allows.
        lengths = full_load_angles(instance, state)[standing + spare[scenario.stage] > 0] / unit_mw
        uppers.append(np.full(islands, np.sort(lengths)[-buses:].sum()))

    shifted = outflow(buses, start, end, standing * shift)
    slack = rounding * max_ptdf
    return _Block(
        base=(scenario.low_mw / unit_mw + shifted) @ injected,
        gain=np.vstack(gains),
        upper=np.concatenate(uppers),
        limits=_records(
            _LIMIT,
            np.concatenate([start[tied], totals]),
            np.concatenate([end[tied], np.full(len(totals), zero)]),
            np.concatenate([susceptance[tied], np.ones(len(totals))]),
            np.concatenate([(shift + middle)[tied], np.zeros(len(totals))]),
            np.concatenate(
                [(forward - middle + slack)[tied], np.full(islands, rounding), [max_shed]]
            ),
        ),
        flows=_records(
            _FLOW,
            start[types],
            end[types],
            standing[types] > 0,
            np.maximum(instance.lost(state) - intact, 0)[types],
            susceptance[types],
            shift[types],
            np.maximum(rating[types], MIN_DIVISOR_MW),
            forward[types],
            back[types],
            slack[types],
        ),
    )
