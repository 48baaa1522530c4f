"""How hard a plan's circuits have to work, for the report.

A least-shed dispatch may load any circuit to its rating for no reason. The one found here keeps the
highest loading as low as it can be, so that a circuit shown as binding is so of necessity.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.evaluator import least_sheds, unsettled
from gridwright.problems.expansion.instance import Instance, State
from gridwright.problems.expansion.power_flow.operation import NetworkBlock, operate, solve_lp
from gridwright.problems.numerics.linear import LinearModel

_DERATINGS = (1.0, 0.97, 0.9, 0.75, 0.5, 0.1)
_TIE_BREAK = 1e-3
"""A small cost on the mean loading, which decides between flows with the same peak."""
_MAX_SMALL_BUSES, _LARGE_NETWORK_LOADING, _LARGE_NETWORK_DERATINGS = 400, 0.7, (0.9, 0.5)
"""To save time in a large network, loadings below this are not lowered further."""
_MAX_WORK, _MIN_STATES = 60_000, 20
"""The LPs solved to rank the states, in states times buses."""
_SHED_MARGIN_MW = 1e-5
"""Added to the least shed, so that rounding cannot make the LP infeasible."""
_ROUNDING_MW = 5e-5
"""Less shed at a bus may be no more than the margin above, and counts as none."""
_UNLIMITED_FACTOR = 1e6
"""A rating this many times all that can flow stands for no limit."""
_SAME_LOADING = 1e-5
"""A circuit this near the highest loading has it too, but for the LP's rounding."""


@dataclass(frozen=True)
class Stress:
    """`loading` is each type's flow as a share of its rating: 0 if it is empty or unlimited."""

    state: State
    loading: Floats
    shed_mw: Floats
    """By bus: load not served, or generation spilled."""
    binding_rows: Ints
    """The types that hold the highest loading up or, if the state sheds, all that are full."""
    flow_mw: Floats | None = None
    """By type, over all its circuits. None if no operation keeps the ratings."""


def stress(instance: Instance, state: State, new: Ints) -> Stress:
    unit_mw = instance.normalised.unit_mw
    instance = instance.normalised
    circuits = instance.circuits
    counts = instance.in_service(state, new)
    limit_mw = counts * instance.directed_ratings_mw(state)
    model = LinearModel()
    block = NetworkBlock(model, instance, instance.scenario_in(state))
    flows = block.add_circuits(counts * circuits.susceptance, limit_mw, instance.obeys_kvl)
    block.limit_shed(min(operate(instance, state, new).shed_mw, 1e9) + _SHED_MARGIN_MW)
    block.balance()
    rated_mw = _rated_mw(instance, state, counts)
    rated = np.flatnonzero(rated_mw.any(axis=0))
    each = np.arange(len(rated))
    peak = model.add_variables(1, cost=1.0)
    ignored = ignored_loading(instance)
    shares = model.add_variables(len(rated), ignored, cost=_TIE_BREAK / max(len(rated), 1))
    for sign, way_mw in zip((1.0, -1.0), rated_mw[:, rated], strict=True):
        weights = [sign * (way_mw > 0), -way_mw]
        model.add_rows(len(rated), each, [flows[rated], shares], weights, upper=0.0)
    below = [shares, peak.repeat(len(rated))]
    caps = model.add_rows(len(rated), each, below, [[1.0], [-1.0]], upper=0.0)
    solution = solve_lp(model)
    values = np.zeros(model.num_variables) if solution.values is None else solution.values
    loading = loadings(instance, state, counts, values[flows])
    shed_mw = values[block.unserved] + values[block.spilled]
    shed_mw[shed_mw < _ROUNDING_MW] = 0.0
    flow_mw = None if solution.values is None else values[flows] * unit_mw
    is_binding = loading[rated] > max(loading.max() - _SAME_LOADING, 0.0)
    is_binding &= loading.max() >= ignored
    if solution.duals is not None and not shed_mw.any():
        is_binding &= np.abs(solution.duals[caps]) > 2 * _TIE_BREAK
    return Stress(state, loading, shed_mw * unit_mw, rated[is_binding], flow_mw)


def ignored_loading(instance: Instance) -> float:
    """`stress` does not lower loadings that are below this."""
    return _LARGE_NETWORK_LOADING if instance.num_buses > _MAX_SMALL_BUSES else 0.0


def loadings(instance: Instance, state: State, counts: Ints, flow_mw: Floats) -> Floats:
    """Each type's total flow as a share of its rating in that direction, or 0 if it has none."""
    forward_mw, back_mw = _rated_mw(instance, state, counts)
    rated_mw = np.where(flow_mw >= 0, forward_mw, back_mw)
    return np.abs(flow_mw) / np.where(rated_mw > 0, rated_mw, np.inf)


def _rated_mw(instance: Instance, state: State, counts: Ints) -> Floats:
    """By direction and type: the rating of all its circuits, or 0 if that is as good as none."""
    stated_mw = instance.stated_ratings_mw(state)
    is_rated = stated_mw < _UNLIMITED_FACTOR * instance.directed_ratings_mw(state)
    return np.where(is_rated, stated_mw, 0.0) * counts


def tightest_states(instance: Instance, new: Ints, states: list[State], count: int) -> list[State]:
    """The states that fail first, and by most, as all ratings are lowered.

    In a large network, only the first few of those that may fail are compared.
    """
    instance = instance.normalised
    found = dict[State, None]()
    circuits = instance.circuits
    budget = max(_MAX_WORK // instance.num_buses, _MIN_STATES)
    is_large = instance.num_buses > _MAX_SMALL_BUSES
    for share in _LARGE_NETWORK_DERATINGS if is_large else _DERATINGS:
        if len(found) >= count or len(states) <= count:
            break
        lower = dataclasses.replace(
            circuits,
            capacity_mw=share * circuits.capacity_mw,
            emergency_mw=share * circuits.emergency_mw,
            reverse_mw=share * circuits.reverse_mw,
        )
        derated = dataclasses.replace(instance, circuits=lower)
        doubtful = []
        for place in unsettled(derated, derated.counts(new), states):
            doubtful.append(states[place])
            if len(doubtful) == budget:
                break
        shed_mw = least_sheds(derated, new, doubtful, screened=False)
        order = np.argsort(-shed_mw, kind="stable")
        found |= {doubtful[i]: None for i in order if shed_mw[i] > instance.shed_limit_mw}
    return list(found | dict.fromkeys(states))[:count]
