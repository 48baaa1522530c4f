"""What may be built: `max_new`, first years and pins, as bounds on the circuits built so far."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.expansion.decisions import max_additions
from gridwright.problems.expansion.instance import INTACT, Instance, State
from gridwright.problems.expansion.power_flow import topology
from gridwright.problems.numerics.tolerances import ROUNDING_SHARE, TINY

_MAX_COUNT = 10**6


@dataclass(frozen=True)
class Limits:
    """By stage and circuit type. A *schedule* is what `Instance.built` gives for a plan.

    Every allowed schedule lies between `low` and `high`, which are allowed themselves, and adds
    between `min_step` and `max_step` circuits in each stage.
    """

    low: Ints
    high: Ints
    min_step: Ints
    max_step: Ints

    @property
    def conflicts(self) -> Flags:
        """The circuit types that have no allowed schedule."""
        return np.asarray(((self.low > self.high) | (self.min_step > self.max_step)).any(axis=0))

    def exceeded_by(self, built: Ints) -> Flags:
        """The circuit types of which a schedule builds more than it must, in some stage."""
        return np.asarray((built > self.low).any(axis=0))

    @property
    def is_free(self) -> Flags:
        """The circuit types on which there is a choice."""
        return self.exceeded_by(self.high)

    def raised(self, built: Ints) -> Ints:
        """The lowest schedule that is at least this one, with steps that are allowed."""
        built = np.maximum(built, self.low)
        for stage in range(len(built) - 1, 0, -1):
            built[stage - 1] = np.maximum(built[stage - 1], built[stage] - self.max_step[stage])
        for stage in range(1, len(built)):
            built[stage] = np.maximum(built[stage], built[stage - 1] + self.min_step[stage])
        return built

    def lowered(self, built: Ints) -> Ints:
        """The highest schedule that is at most this one, with steps that are allowed."""
        built = np.minimum(built, self.high)
        for stage in range(len(built) - 1, 0, -1):
            built[stage - 1] = np.minimum(built[stage - 1], built[stage] - self.min_step[stage])
        for stage in range(1, len(built)):
            built[stage] = np.minimum(built[stage], built[stage - 1] + self.max_step[stage])
        return built

    def within(self, low: Ints, high: Ints) -> "Limits":
        return dataclasses.replace(self, low=self.raised(low), high=self.lowered(high))


def limits_of(instance: Instance) -> Limits:
    """The limits that the instance and its pins state."""
    max_step = max_additions(instance)
    min_step, low = np.zeros_like(max_step), np.zeros_like(max_step)
    high = np.tile(instance.circuits.max_new, (len(max_step), 1))
    for pin in instance.pins:
        at_least, at_most = np.ceil(min(pin.min, _MAX_COUNT)), np.floor(min(pin.max, _MAX_COUNT))
        stage, circuit = np.divmod(pin.members, len(instance.circuits))
        if len(stage) > 1 and pin.max > 0:
            lower, upper = low, high
            where = (stage[-1:], circuit[-1:])
        else:
            lower, upper = min_step, max_step
            where = (stage, circuit)
        lower[where] = np.maximum(lower[where], at_least)
        upper[where] = np.minimum(upper[where], at_most)
    low[0], high[0] = np.maximum(low[0], min_step[0]), np.minimum(high[0], max_step[0])
    return Limits(low, high, min_step, max_step).within(low, high)


def with_forced_circuits(instance: Instance, limits: Limits) -> Limits:
    """Add the circuits that every feasible plan builds on the bridges of the network.

    A bridge is the only circuit type, standing or candidate, between two parts. So it carries all
    that either part cannot generate or cannot consume, less the shed that the evaluator accepts.
    """
    circuits = instance.circuits
    low = limits.low.copy()
    possible = np.flatnonzero(circuits.existing + limits.high[-1])
    start, end = circuits.from_bus[possible], circuits.to_bus[possible]
    forest = topology.spanning_forest(instance.num_buses, start, end)
    edges, beyond = topology.bridges(forest, start, end)
    bridges = possible[edges]
    roots = forest.roots()[beyond]
    for index, scenario in enumerate(instance.scenarios):
        for outage in () if instance.is_priced(index) else (INTACT, 0)[: 1 + instance.n_minus_1]:
            state = State(index, outage)
            low_mw, high_mw = instance.scenario_in(state).useful_range_mw
            sums = forest.subtree_sums(np.column_stack([low_mw, -high_mw]))
            need_mw = np.maximum(sums[beyond], sums[roots] - sums[beyond]).max(axis=1)
            need_mw -= instance.shed_limit_mw
            share = need_mw / instance.ratings_mw(state)[bridges].clip(min=TINY)
            count = np.ceil(share.clip(0, _MAX_COUNT) * (1 - ROUNDING_SHARE)).astype(np.int64)
            if outage != INTACT:
                count = (count + 1) * (circuits.contingency[bridges] & (count > 0))
            wanted = count - circuits.existing[bridges]
            low[scenario.stage, bridges] = np.maximum(low[scenario.stage, bridges], wanted)
    return limits.within(low, limits.high)


def sure_counts(instance: Instance, limits: Limits) -> Ints:
    """By stage and circuit type: the circuits that stand in every allowed plan."""
    return instance.circuits.existing * ~instance.circuits.is_replaceable + limits.low
