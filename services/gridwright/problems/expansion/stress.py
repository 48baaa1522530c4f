"""How hard a plan's circuits have to work, for the report.

A least-shed dispatch may load any circuit to its rating for no reason. The one found here keeps the
highest loading as low as it can be, so that a circuit shown as binding is so of necessity.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.evaluator import sheds
from gridwright.problems.expansion.instance import Instance, State
from gridwright.problems.expansion.operation import NetworkBlock, solve_lp
from gridwright.problems.linear import LinearModel

_DERATINGS = (1.0, 0.97, 0.9, 0.75, 0.5, 0.1)
_TIE_BREAK = 1e-3


@dataclass(frozen=True)
class Stress:
    """`loading` is each row's flow as a share of its rating: 0 if it is empty or unlimited."""

    state: State
    loading: Floats
    shed_mw: Floats
    """By bus: load not served, or generation spilled."""
    binding_rows: Ints
    """The rows that hold the highest loading up or, if the state sheds, all that are full."""


def stress(instance: Instance, state: State, new: Ints) -> Stress:
    circuits, counts = instance.circuits, instance.in_service(state, new)
    limit_mw = counts * instance.ratings_mw(state)
    model = LinearModel()
    block = NetworkBlock(model, instance, state.scenario)
    flows = block.add_circuits(counts * circuits.susceptance, limit_mw, instance.obeys_kvl)
    block.limit_shed(float(sheds(instance, new, [state])[0]) + 1e-5)
    block.balance()
    rated = np.flatnonzero((counts > 0) & np.isfinite(circuits.capacity_mw))
    each = np.arange(len(rated))
    peak = model.add_variables(1, cost=1.0)
    shares = model.add_variables(len(rated), cost=_TIE_BREAK / max(len(rated), 1))
    for sign in (1.0, -1.0):
        weights = [np.full(len(rated), sign), -limit_mw[rated]]
        model.add_rows(len(rated), each, [flows[rated], shares], weights, upper=0.0)
    below = [shares, peak.repeat(len(rated))]
    caps = model.add_rows(len(rated), each, below, [[1.0], [-1.0]], upper=0.0)
    solution = solve_lp(model)
    values = np.zeros(model.num_variables) if solution.values is None else solution.values
    loading = np.zeros(len(circuits))
    loading[rated] = np.abs(values[flows[rated]]) / limit_mw[rated]
    shed_mw = values[block.unserved] + values[block.spilled]
    shed_mw[shed_mw < 5e-5] = 0.0
    is_binding = loading[rated] > max(loading.max() - 1e-5, 0.0)
    if solution.duals is not None and not shed_mw.any():
        is_binding &= np.abs(solution.duals[caps]) > 2 * _TIE_BREAK
    return Stress(state, loading, shed_mw, rated[is_binding])


def tightest_states(instance: Instance, new: Ints, states: list[State], count: int) -> list[State]:
    """The states that fail first, and by most, as all ratings are lowered."""
    circuits, found = instance.circuits, dict[State, None]()
    for share in _DERATINGS:
        if len(found) >= count or len(states) <= count:
            break
        derated = dataclasses.replace(
            circuits,
            capacity_mw=share * circuits.capacity_mw,
            emergency_mw=share * circuits.emergency_mw,
        )
        shed_mw = sheds(dataclasses.replace(instance, circuits=derated), new, states)
        order = np.argsort(-shed_mw, kind="stable")
        found |= {states[i]: None for i in order if shed_mw[i] > instance.shed_limit_mw}
    return list(found | dict.fromkeys(states))[:count]
