"""Contingency analysis for the evaluator: outages that a power flow shows to be served.

The intact network is factorised once, and an outage is a correction by line outage distribution
factors. Where the dispatch then overloads a circuit, Newton's method looks for the nearest one that
does not. A state counts as served only if its flows are within the ratings and balance at every
bus. Nothing is claimed of the other states, which go to an LP.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.instance import INTACT, Instance, State
from gridwright.problems.expansion.power_flow.operation import NetworkBlock, solve_lp
from gridwright.problems.numerics.linear import LinearModel
from gridwright.problems.numerics.tolerances import MIN_DIVISOR, ROUNDING_SHARE

_BRIDGE = 1e-9
"""A circuit is a bridge if less than this share of a transfer between its ends has other paths."""
_MAX_ISLANDS = 50
_MAX_ROUNDS = 25
_LIMITS_A_ROUND = 12
_NEWTON_STEPS = 30
_MARGIN_SHARE = 1e-5
"""Newton's method aims this little inside each rating."""
_EASY_LOADING = 0.7
_BALANCE_SHARE = 1e-13
"""Of all that the units can move. An equation that is off by less holds but for rounding."""
_MAX_EXCESS = 1e-6
"""Newton's method may stop once no limit is passed by more. It aims inside the ratings."""
_DAMPING = 1e-9
"""Of each row's scale. It keeps Newton's equations solvable when rows depend on each other."""
_MIN_MULTIPLIER = 1e-14
"""A smaller multiplier is what rounding left of a step to 0."""


def unserved_outages(
    instance: Instance, scenario: int, counts: Ints, outages: Ints
) -> Iterator[int]:
    """The places of the outages that are not shown to be served, with these circuits in service."""
    try:
        analysis = _Analysis(instance, scenario, counts)
    except RuntimeError:  # Negative reactances can make the matrix singular.
        yield from range(len(outages))
        return
    for place, outage in enumerate(outages.tolist()):
        with np.errstate(all="ignore"):
            is_served = analysis.is_served(outage)
        if not is_served:
            yield place


class _Analysis:
    """A *control* is the injection at a bus that has a range, or the flow on a link that is free
    of the voltage law. Flows are those of one circuit of each type that obeys the law."""

    def __init__(self, instance: Instance, scenario: int, counts: Ints) -> None:
        circuits = instance.circuits
        state = State(scenario, 0)
        demand = instance.scenario_in(state)
        ratings = instance.directed_ratings_mw(state)
        tied = np.flatnonzero(instance.obeys_kvl & (counts > 0))
        links = np.flatnonzero(~instance.obeys_kvl & (counts > 0))
        units = np.flatnonzero(demand.high_mw > demand.low_mw)
        self._accuracy_mw = instance.shed_slack_mw / 100
        self._place = {circuit: place for place, circuit in enumerate(tied.tolist())}
        self._link_place = {link: len(units) + at for at, link in enumerate(links.tolist())}
        self._all_ratings, self._ratings = ratings, ratings[:, tied]
        self._counts = counts[tied]
        self._start, self._end = circuits.from_bus[tied], circuits.to_bus[tied]
        self._susceptance = circuits.susceptance[tied]
        self._shift_mw = circuits.shift_mw[tied]

        identity = sparse.eye_array(instance.num_buses, format="csc")
        incidence = identity[:, circuits.from_bus] - identity[:, circuits.to_bus]
        self._outflow = incidence[:, tied].tocsr()
        self._injects = sparse.hstack([identity[:, units], -incidence[:, links]], format="csr")
        self._reads = self._injects.T.tocsr()
        self._fixed_mw = np.where(demand.high_mw > demand.low_mw, 0.0, demand.low_mw)
        self._shifted_mw = self._fixed_mw + self._outflow @ (self._counts * self._shift_mw)
        self._low = np.concatenate([demand.low_mw[units], -(counts * ratings)[1, links]])
        self._high = np.concatenate([demand.high_mw[units], (counts * ratings)[0, links]])

        matrix = (self._outflow * (self._counts * self._susceptance)) @ self._outflow.T
        _, island = csgraph.connected_components(abs(matrix), directed=False)
        is_reference = np.isin(np.arange(len(island)), np.unique(island, return_index=True)[1])
        grounded = matrix + sparse.diags_array(is_reference.astype(np.float64))
        self._factors = linalg.splu(sparse.csc_array(grounded), permc_spec="MMD_AT_PLUS_A")
        members = (island == np.unique(island[self._injects.nonzero()[0]])[:, None]) * 1.0
        self._can_redispatch = len(members) <= _MAX_ISLANDS
        self._balance_rows, self._balance_mw = members @ self._injects, -members @ self._fixed_mw

        injection_mw, flow_mw = _easy_dispatch(instance, state, counts)
        self._setting = np.concatenate([injection_mw[units], flow_mw[links]])
        self._setting = self._setting.clip(self._low, self._high)
        self._intact_mw = self._intact_flows(self._setting)
        self._ptdf_rows: dict[int, Floats] = {}

    def is_served(self, outage: int) -> bool:
        low, high = self._low.copy(), self._high.copy()
        counts = self._counts.copy()
        lodf = np.zeros(len(counts))
        lost = self._place.get(outage, INTACT)
        is_bridge = False
        if lost == INTACT:
            low[self._link_place[outage]] += self._all_ratings[1, outage]
            high[self._link_place[outage]] -= self._all_ratings[0, outage]
        else:
            counts[lost] -= 1
            transfer = self._across(self._transfer_angles(lost))
            is_bridge = abs(1.0 - transfer[lost]) < _BRIDGE
            lodf = lodf if is_bridge else transfer / (1.0 - transfer[lost])
        forward_mw, back_mw = np.where(counts > 0, self._ratings, np.inf)
        rows = [*self._balance_rows]
        limits = [*self._balance_mw]
        if is_bridge:
            rows.append(self._ptdf_row(lost))
            limits.append(rows[-1] @ self._setting - self._intact_mw[lost])
        equations = len(rows)
        multipliers = np.zeros(0)
        setting = self._setting.clip(low, high)
        for attempt in range(_MAX_ROUNDS if self._can_redispatch else 1):
            is_same = attempt == 0 and lost != INTACT
            flow_mw = self._intact_mw if is_same else self._intact_flows(setting)
            flow_mw = flow_mw + lodf * flow_mw[lost] if lost != INTACT else flow_mw
            excess = np.maximum(flow_mw - forward_mw, -flow_mw - back_mw)
            overloaded = np.flatnonzero(excess > 0)
            if not len(overloaded):
                if self._balances(setting, counts * flow_mw):
                    return True
                if attempt > 0:
                    return False
            for line in overloaded[np.argsort(-excess[overloaded])[:_LIMITS_A_ROUND]].tolist():
                row = self._ptdf_row(line)
                row = row + lodf[line] * self._ptdf_row(lost) if lodf[line] else row
                rows.append(np.sign(flow_mw[line]) * row)
                margin_mw = _MARGIN_SHARE * max(forward_mw[line], back_mw[line])
                limits.append(rows[-1] @ setting - excess[line] - margin_mw)
            multipliers = np.append(multipliers, np.zeros(len(rows) - len(multipliers)))
            nearest = _project(
                self._setting, low, high, np.array(rows), np.array(limits), equations, multipliers
            )
            if nearest is None:
                return False
            setting = nearest
        return False

    def _balances(self, setting: Floats, total_mw: Floats) -> bool:
        mismatch = self._fixed_mw + self._injects @ setting - self._outflow @ total_mw
        return bool(np.abs(mismatch).sum() <= self._accuracy_mw)

    def _intact_flows(self, setting: Floats) -> Floats:
        angle = self._factors.solve(self._shifted_mw + self._injects @ setting)
        return self._across(angle) - self._shift_mw

    def _across(self, angle: Floats) -> Floats:
        return self._susceptance * (angle[self._start] - angle[self._end])

    def _transfer_angles(self, line: int) -> Floats:
        """The angles when 1 MW enters at a line's start and leaves at its end."""
        transfer = np.zeros(len(self._fixed_mw))
        transfer[self._start[line]], transfer[self._end[line]] = 1.0, -1.0
        angle: Floats = self._factors.solve(transfer)
        return angle

    def _ptdf_row(self, line: int) -> Floats:
        """The power transfer distribution factors of one intact circuit, by control."""
        if line not in self._ptdf_rows:
            angle = self._transfer_angles(line)
            self._ptdf_rows[line] = self._susceptance[line] * (self._reads @ angle)
        return self._ptdf_rows[line]


def _easy_dispatch(instance: Instance, state: State, counts: Ints) -> tuple[Floats, Floats]:
    """Injections and flows that leave a margin on as many circuits as possible."""
    model = LinearModel()
    block = NetworkBlock(model, instance, instance.scenario_in(state), shed_price=100.0)
    limit_mw = counts * instance.directed_ratings_mw(state)
    every = np.arange(len(counts))
    flows = block.add_circuits(counts * instance.circuits.susceptance, limit_mw, instance.obeys_kvl)
    over = model.add_variables(len(counts), cost=1.0)
    for sign, way_mw in zip((1.0, -1.0), limit_mw, strict=True):
        weights = [[sign], [-1.0]]
        model.add_rows(len(every), every, [flows, over], weights, upper=_EASY_LOADING * way_mw)
    block.balance()
    values = solve_lp(model).values
    values = np.zeros(model.num_variables) if values is None else values
    return values[block.injection], values[flows]


def _project(
    origin: Floats,
    low: Floats,
    high: Floats,
    rows: Floats,
    limits: Floats,
    equations: int,
    multipliers: Floats,
) -> Floats | None:
    """The point within bounds nearest to `origin` with rows <= limits, the first ones exactly.

    It maximises the dual by Newton steps, from `multipliers`, which it updates.
    """
    weight = high - low
    is_equation = np.arange(len(rows)) < equations
    scale = np.maximum(rows**2 @ weight, MIN_DIVISOR)

    def dual(trial: Floats) -> tuple[float, Floats, Floats]:
        point = (origin - weight * (trial @ rows)).clip(low, high)
        excess = rows @ point - limits
        distance = float(((point - origin) ** 2 / np.maximum(weight, MIN_DIVISOR)).sum())
        return distance / 2 + float(trial @ excess), point, excess

    value, point, excess = dual(multipliers)
    tolerance = _BALANCE_SHARE * max(float(weight.sum()), 1.0)
    for _ in range(_NEWTON_STEPS):
        active = is_equation | (multipliers > 0) | (excess > 0)
        if np.where(is_equation, np.abs(excess) > tolerance, excess > _MAX_EXCESS).sum() == 0:
            return point
        if value > weight.sum():  # No point within the bounds is this far away.
            return None
        step = np.zeros(len(rows))
        is_free = (point > low) & (point < high)
        for _ in range(len(rows)):
            part = rows[active]
            curvature = (part * (weight * is_free)) @ part.T + np.diag(_DAMPING * scale[active])
            step[:], step[active] = 0.0, np.linalg.solve(curvature, excess[active])
            blocked = (step < 0) & (multipliers <= 0) & ~is_equation
            if not blocked.any():
                break
            active &= ~blocked
        falling = (step < 0) & ~is_equation
        size = float((multipliers[falling] / -step[falling]).min(initial=1.0))
        for _ in range(_NEWTON_STEPS):
            trial = multipliers + size * step
            trial[~is_equation & (trial < _MIN_MULTIPLIER)] = 0.0
            found = dual(trial)
            if found[0] >= value - ROUNDING_SHARE * abs(value):
                break
            size /= 4
        multipliers[:] = trial
        value, point, excess = found
    return None
