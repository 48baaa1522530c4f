"""The typed instance and plan. Buses, circuit rows and scenarios are known by their positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.pins import Pin

INTACT = -1
"""The outage of a state in which no circuit is lost."""
SHED_SLACK_MW = 1e-4
"""Shed this far above the tolerance is taken for rounding."""


@dataclass(frozen=True)
class Plan:
    """`new[k]` is the number of circuits to build on row k of `Instance.circuits`."""

    new: Ints


@dataclass(frozen=True)
class Circuits:
    """One element for each row of the table. An unlimited rating is infinite."""

    ids: Sequence[str]
    from_bus: Ints
    to_bus: Ints
    reactance_pu: Floats
    capacity_mw: Floats
    emergency_mw: Floats
    existing: Ints
    max_new: Ints
    cost: Floats
    contingency: Flags
    names: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def susceptance(self) -> Floats:
        """Of one circuit, scaled so that angles are about as large as flows in MW."""
        return float(np.median(self.reactance_pu)) / self.reactance_pu


@dataclass(frozen=True)
class Scenario:
    """Load and generation, by bus.

    A bus injects between `low_mw` and `high_mw` at no loss. It can inject up to `sheddable_mw`
    more by leaving load unserved, or `spillable_mw` less by spilling must-run generation.
    """

    name: str
    load_mw: Floats
    min_generation_mw: Floats
    max_generation_mw: Floats
    must_run_mw: Floats

    @cached_property
    def low_mw(self) -> Floats:
        return self.min_generation_mw - self.load_mw

    @cached_property
    def high_mw(self) -> Floats:
        return self.max_generation_mw - self.load_mw

    @cached_property
    def sheddable_mw(self) -> Floats:
        return np.maximum(self.load_mw, 0.0)

    @cached_property
    def spillable_mw(self) -> Floats:
        return self.must_run_mw + np.maximum(-self.load_mw, 0.0)

    @cached_property
    def unlimited_mw(self) -> float:
        """All that can be consumed, which stands for an unlimited rating."""
        return max(0.0, float((self.spillable_mw - self.low_mw).sum()))


class State(NamedTuple):
    """A scenario, and the row that has lost one circuit."""

    scenario: int
    outage: int = INTACT


@dataclass(frozen=True)
class Instance:
    """A checked network. `obeys_kvl` marks the rows on which Kirchhoff's voltage law holds."""

    buses: Sequence[str]
    positions: Floats | None
    circuits: Circuits
    scenarios: Sequence[Scenario]
    obeys_kvl: Flags
    n_minus_1: bool
    shed_tolerance_mw: float
    cost_unit: str
    redispatch: bool = True
    pins: Sequence[Pin] = ()

    @cached_property
    def min_new(self) -> Ints:
        low = np.zeros(len(self.circuits), dtype=np.int64)
        for pin in self.pins:
            low[pin.members] = np.maximum(low[pin.members], np.ceil(min(pin.min, 1e6)))
        return low

    @cached_property
    def max_new(self) -> Ints:
        high = self.circuits.max_new.copy()
        for pin in self.pins:
            high[pin.members] = np.minimum(high[pin.members], np.floor(pin.max))
        return high

    @property
    def num_buses(self) -> int:
        return len(self.buses)

    @property
    def shed_limit_mw(self) -> float:
        """A state that sheds more than this is violated."""
        return self.shed_tolerance_mw + SHED_SLACK_MW

    def empty_plan(self) -> Plan:
        return Plan(np.zeros(len(self.circuits), dtype=np.int64))

    def cost(self, new: Ints) -> float:
        return float(self.circuits.cost @ new)

    def states(self, new: Ints) -> list[State]:
        """The states in which the load must be served once these circuits are built."""
        at_risk = self.circuits.contingency & (self.circuits.existing + new > 0) & self.n_minus_1
        outages = [INTACT, *np.flatnonzero(at_risk).tolist()]
        return [State(index, row) for index in range(len(self.scenarios)) for row in outages]

    def in_service(self, state: State, new: Ints | int = 0) -> Ints:
        """The number of circuits on each row in a state."""
        counts = self.circuits.existing + new
        if state.outage != INTACT:
            counts[state.outage] = max(counts[state.outage] - 1, 0)
        return counts

    def ratings_mw(self, state: State) -> Floats:
        """The finite rating of one circuit of each row in a state."""
        rated = self.circuits.capacity_mw if state.outage == INTACT else self.circuits.emergency_mw
        return np.where(np.isinf(rated), self.scenarios[state.scenario].unlimited_mw, rated)

    def describe(self, state: State) -> str:
        """A state in a planner's words."""
        scenario = f"scenario {self.scenarios[state.scenario].name}"
        if state.outage == INTACT:
            return f"{scenario} with no outage"
        return f"{scenario} with one circuit of {self.circuits.ids[state.outage]} out"


def two_buses() -> Instance:
    """The least network that needs a new circuit, on which kernels are compiled."""
    ones, one = np.ones(1), np.ones(1, dtype=np.int64)
    circuits = Circuits(["1-2"], 0 * one, one, ones, ones, ones, one, one, ones, one > 0)
    scenario = Scenario(
        "base", np.array([0.0, 2.0]), np.zeros(2), np.array([2.0, 0.0]), np.zeros(2)
    )
    return Instance(["1", "2"], None, circuits, [scenario], one > 0, False, 0.0, "")
