"""The typed instance and plan. Buses, circuit types, scenarios and stages go by their positions."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.changes.pins import Pin
from gridwright.problems.expansion.ac.data import AcData
from gridwright.problems.expansion.parts import Circuits, Contingency, Scenario, Stage

INTACT = -1
"""The outage of a state in which no circuit is lost."""
SHED_SLACK_MW = 1e-4
"""Shed this far above the tolerance is taken for rounding."""

_MIN_SLACK_SHARE = 1e-10
"""Of the total load. Floating point cannot resolve 0.0001 MW in a much larger total."""
_SMALL_TOTAL_MW, _SMALL_SLACK_SHARE = 1.0, 1e-5
"""In a smaller total, 0.0001 MW would be a notable part of the load, so this share stands in."""
_TIE_MARGIN = 1.00037
"""Moves the limit off round numbers, so that shed exactly on it is accepted by every solver."""
_SAFE_TOTALS_MW = 2.0**4, 2.0**18
_MAX_LOOP_FLOW_FACTOR = 10.0
NEGLIGIBLE_MW = 1e-6
"""Less shed than this at a bus, or from one cause, is a solver's rounding and is not named."""
MIN_DIVISOR_MW = 1e-9
"""Stands in for 0 MW in a divisor."""


@dataclass(frozen=True)
class Plan:
    """What to build, and when."""

    new: Ints
    """The circuits to add, by row of `Instance.circuits`. With stages, those of the first stage
    are followed by those of the second, and so on."""


class State(NamedTuple):
    """A scenario, and what is out of service in it."""

    scenario: int
    """Its place in `Instance.scenarios`, which also gives the stage."""
    outage: int = INTACT
    """`INTACT`, or the row of `Instance.circuits` that has lost one circuit. The numbers after
    the last row stand for `Instance.contingencies`."""


@dataclass(frozen=True)
class Instance:
    """A checked network. Wherever a method takes `new`, that is a plan's `new`."""

    buses: Sequence[str]
    """The ids."""
    positions: Floats | None
    """Each bus's x and y, if all have them."""
    circuits: Circuits
    """The circuit types."""
    scenarios: Sequence[Scenario]
    """Each studied scenario, once for every stage in which it holds."""
    obeys_kvl: Flags
    """The circuit types on which Kirchhoff's voltage law holds."""
    n_minus_1: bool
    """Whether the loss of any one circuit must be withstood."""
    shed_tolerance_mw: float
    """The shortfall accepted in each state."""
    cost_unit: str
    """The label of costs."""
    redispatch: bool = True
    """False if generators run up to their schedule only. The scenarios allow for it already."""
    pins: Sequence[Pin] = ()
    """The planner's limits. Their members index a plan's `new`."""
    stages: Sequence[Stage] = (Stage(),)
    """In the order of their years."""
    trip_generators: bool = False
    """Whether must-run output may fall to 0 during an outage."""
    value_of_lost_load: float | None = None
    """For each MWh shed or spilled, in the unit of the circuits' cost."""
    bus_names: Sequence[str] = ()
    """What reports call each bus, or empty to use the ids."""
    unit_mw: float = 1.0
    """The real MW in one MW of this instance. It differs from 1 only in `normalised`."""
    contingencies: Sequence[Contingency] = ()
    """The named outages. They count under N-1."""
    generators: Sequence[str] = ()
    """The ids of each scenario's `units`."""
    ac: AcData | None = None
    """What only the AC study uses, always in real MW and Mvar. Algorithms need none of it."""
    unstudied_scenarios: Sequence[str] = ()
    """The names of those that the setting `scenarios` leaves out."""

    @property
    def num_buses(self) -> int:
        """The length of every array by bus."""
        return len(self.buses)

    @property
    def is_staged(self) -> bool:
        """Whether the instance has a table of stages."""
        return bool(self.stages[0].name)

    @cached_property
    def outage_ids(self) -> Sequence[str]:
        """By a state's `outage`: the id of the circuit type or the contingency."""
        return [*self.circuits.ids, *(each.name for each in self.contingencies)]

    @cached_property
    def shed_slack_mw(self) -> float:
        """The shed above the tolerance that is taken for rounding."""
        slack_mw = max(SHED_SLACK_MW / self.unit_mw, _MIN_SLACK_SHARE * self._total_mw)
        if 0 < self._total_mw * self.unit_mw < _SMALL_TOTAL_MW:
            slack_mw = _SMALL_SLACK_SHARE * self._total_mw
        return _TIE_MARGIN * slack_mw

    @property
    def shed_limit_mw(self) -> float:
        """A state that sheds more than this is violated. Every bound must allow this much."""
        return self.shed_tolerance_mw + self.shed_slack_mw

    @cached_property
    def discounted_cost(self) -> Floats:
        """The present value of one circuit, in the order of a plan's `new`."""
        return np.outer([stage.discount for stage in self.stages], self.circuits.cost).ravel()

    @cached_property
    def operating_weights(self) -> dict[int, float]:
        """For each scenario whose operation has a cost: its hours, discounted over the years."""
        return {
            index: scenario.hours * self.stages[scenario.stage].weight
            for index, scenario in enumerate(self.scenarios)
            if scenario.units is not None
            and scenario.hours > 0
            and (self.is_priced(index) or scenario.units.cost_per_mwh.any())
        }

    @cached_property
    def money_scale(self) -> float:
        """The least cost above 0 of a candidate, or of a scenario's load at one of its prices."""
        costs = [self.discounted_cost[np.tile(self.circuits.max_new > 0, len(self.stages))]]
        for index, weight in self.operating_weights.items():
            scenario = self.scenarios[index]
            assert scenario.units is not None
            prices = np.append(scenario.units.cost_per_mwh, self.value_of_lost_load or 0.0)
            costs.append(weight * scenario.unlimited_mw * np.abs(prices))
        sizes = np.concatenate(costs)
        return float(sizes[sizes > 0].min()) if sizes.any() else 1.0

    @cached_property
    def normalised(self) -> "Instance":
        """The same problem, in a unit of power that suits the solvers' tolerances."""
        total_mw = self._total_mw or _SAFE_TOTALS_MW[0]
        unit = 2.0 ** round(math.log2(total_mw / float(np.clip(total_mw, *_SAFE_TOTALS_MW))))
        return self if unit == 1.0 else _in_unit(self, unit)

    def empty_plan(self) -> Plan:
        """The plan that builds nothing."""
        return Plan(np.zeros(len(self.stages) * len(self.circuits), dtype=np.int64))

    def cost(self, new: Ints) -> float:
        """The discounted investment."""
        return float(self.discounted_cost @ new)

    def built(self, new: Ints) -> Ints:
        """By stage and circuit type: the circuits added up to and in that stage."""
        return new.reshape(len(self.stages), -1).cumsum(axis=0)

    def counts(self, new: Ints) -> Ints:
        """By stage and circuit type: the circuits in service with no outage."""
        return self.counts_with(self.built(new))

    def counts_with(self, built: Ints) -> Ints:
        """As `counts`, given what `built` gives."""
        circuits = self.circuits
        counts = circuits.existing + built
        if len(circuits.replacing):
            stage, which = np.nonzero(built[:, circuits.replacing])
            replaced = circuits.replaces[circuits.replacing[which]]
            counts[stage, replaced] = built[stage, replaced]
        return counts

    def is_priced(self, scenario: int) -> bool:
        """Whether a scenario pays for its shed, and so has no limit on it and no outages."""
        return self.value_of_lost_load is not None and self.scenarios[scenario].hours > 0

    def states(self, new: Ints) -> list[State]:
        """The states that are checked once these circuits are built."""
        return self.states_with(self.counts(new))

    def states_with(self, counts: Ints) -> list[State]:
        """As `states`, given the circuits in service by stage."""
        states = []
        for index, scenario in enumerate(self.scenarios):
            states.append(State(index))
            if self.n_minus_1 and not self.is_priced(index):
                outages = np.flatnonzero(self.is_at_risk(counts[scenario.stage]))
                states += [State(index, outage) for outage in outages.tolist()]
        return states

    def is_at_risk(self, counts: Ints) -> Flags:
        """By outage, along the last axis: whether N-1 includes it, with these in service."""
        named = np.ones((*counts.shape[:-1], len(self.contingencies)), dtype=np.bool_)
        return np.concatenate([self.circuits.contingency & (counts > 0), named], axis=-1)

    def contingency_in(self, state: State) -> Contingency | None:
        """The named outage of a state, if it has one."""
        place = state.outage - len(self.circuits)
        return self.contingencies[place] if place >= 0 else None

    def lost(self, state: State) -> Ints:
        """By type: the circuits that a state loses, if so many stand."""
        if (named := self.contingency_in(state)) is not None:
            return np.bincount(named.circuits, minlength=len(self.circuits))
        return np.asarray(np.arange(len(self.circuits)) == state.outage, dtype=np.int64)

    def after_outage(self, counts: Ints, state: State) -> Ints:
        """One stage's circuits, less those that a state has lost."""
        if self.contingency_in(state) is None:
            return after_outage(counts, state)
        return (counts - self.lost(state)).clip(min=0)

    def max_shed_mw(self, state: State) -> float:
        """The most that a state may shed. In a priced one, only an infinite shed is too much."""
        return 1e300 if self.is_priced(state.scenario) else self.shed_limit_mw

    def scenario_in(self, state: State) -> Scenario:
        """The load and generation of a state."""
        scenario = self.scenarios[state.scenario]
        if (named := self.contingency_in(state)) is not None:
            scenario = scenario.without(named.generators)
        return scenario.tripping if self.trip_generators and state.outage != INTACT else scenario

    def in_service(self, state: State, new: Ints | int = 0) -> Ints:
        """The number of circuits of each type in a state."""
        new = self.empty_plan().new + new
        return self.after_outage(self.counts(new)[self.scenarios[state.scenario].stage], state)

    def ratings_mw(self, state: State) -> Floats:
        """The greater of each type's `directed_ratings_mw`: the most that one circuit carries."""
        ratings_mw: Floats = self.directed_ratings_mw(state).max(axis=0)
        return ratings_mw

    def stated_ratings_mw(self, state: State) -> Floats:
        """One circuit's rating in a state, in two rows: from `from_bus` to `to_bus`, and back."""
        circuits = self.circuits
        return circuits.intact_ratings_mw if state.outage == INTACT else circuits.outage_ratings_mw

    def directed_ratings_mw(self, state: State) -> Floats:
        """As `stated_ratings_mw`, cut down to what can flow."""
        rated = self.stated_ratings_mw(state)
        loop_mw, unlimited_factor, rated_factor = self._flow_limit
        total_mw = self.scenarios[state.scenario].unlimited_mw + loop_mw
        capped = np.minimum(rated, rated_factor * total_mw)
        return np.where(np.isinf(rated), unlimited_factor * total_mw, capped)

    def describe(self, state: State) -> str:
        """A state in a planner's words."""
        scenario = self.scenarios[state.scenario]
        where = f"scenario {scenario.name}"
        if self.is_staged:
            where += f" of stage {self.stages[scenario.stage].name}"
        if state.outage == INTACT:
            return f"{where} with no outage"
        if (named := self.contingency_in(state)) is not None:
            return f"{where} with the contingency {named.name}"
        return f"{where} with one circuit of {self.circuits.ids[state.outage]} out"

    @cached_property
    def _total_mw(self) -> float:
        return max(max(s.unlimited_mw, float(s.spillable_mw.sum())) for s in self.scenarios)

    @cached_property
    def _flow_limit(self) -> tuple[float, float, float]:
        """What phase shifts can drive round loops, and factors for unlimited and rated circuits.

        No circuit carries more than the load and that loop flow. The exceptions get a wide margin:
        a negative reactance amplifies flow, and a link free of the voltage law can circulate it.
        """
        circuits = self.circuits
        obeys_kvl = self.obeys_kvl
        loop_mw = np.abs(circuits.shift_mw) @ (obeys_kvl * (circuits.existing + circuits.max_new))
        amplified = _MAX_LOOP_FLOW_FACTOR if (circuits.reactance_pu[obeys_kvl] < 0).any() else 1.0
        is_mixed = obeys_kvl.any() and not obeys_kvl.all()
        return float(loop_mw), amplified, amplified * (_MAX_LOOP_FLOW_FACTOR if is_mixed else 1.0)


def after_outage(counts: Ints, state: State) -> Ints:
    """One stage's circuits, less the one lost. For any state, use `Instance.after_outage`."""
    counts = counts.copy()
    if state.outage != INTACT:
        counts[state.outage] = max(counts[state.outage] - 1, 0)
    return counts


def additions(built: Ints) -> Ints:
    """A plan's `new`, from what `Instance.built` gives."""
    new = built.copy()
    new[1:] -= built[:-1]
    return new.ravel()


def two_buses() -> Instance:
    """The smallest network that needs a new circuit, on which kernels are compiled."""
    ones = np.ones(1)
    one = np.ones(1, dtype=np.int64)
    circuits = Circuits(["1-2"], 0 * one, one, ones, ones, ones, one, one, ones, one > 0)
    scenario = Scenario(
        "base", np.array([0.0, 2.0]), np.zeros(2), np.array([2.0, 0.0]), np.zeros(2)
    )
    return Instance(["1", "2"], None, circuits, [scenario], one > 0, False, 0.0, "")


def _in_unit(instance: Instance, unit: float) -> Instance:
    def scaled(part: Any, **changes: Any) -> Any:
        names = [each.name for each in dataclasses.fields(part) if each.name.endswith("_mw")]
        return dataclasses.replace(part, **{n: getattr(part, n) / unit for n in names} | changes)

    scenarios = [
        scaled(s, units=s.units and scaled(s.units, cost_per_mwh=s.units.cost_per_mwh * unit))
        for s in instance.scenarios
    ]
    result: Instance = scaled(
        instance,
        circuits=scaled(instance.circuits),
        scenarios=scenarios,
        value_of_lost_load=instance.value_of_lost_load and instance.value_of_lost_load * unit,
        unit_mw=instance.unit_mw * unit,
    )
    return result
