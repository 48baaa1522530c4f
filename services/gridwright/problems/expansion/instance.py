"""The typed instance and plan. Buses, circuit types, scenarios and stages go by their positions."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.pins import Pin

INTACT = -1
"""The outage of a state in which no circuit is lost."""
SHED_SLACK_MW = 1e-4
"""Shed this far above the tolerance is taken for rounding."""

_MIN_SLACK_SHARE = 1e-10
"""Of the total load. Floating point cannot resolve 0.0001 MW in a much larger total."""
_TIE_MARGIN = 1.00037
"""Moves the limit off round numbers, so that shed exactly on it is accepted by every solver."""
_SAFE_TOTALS_MW = 2.0**4, 2.0**18
_MAX_REACTANCE_RATIO = 1e7
_MAX_LOOP_FLOW_FACTOR = 10.0


def _unset() -> Any:
    return np.empty(0)


@dataclass(frozen=True)
class Plan:
    """What to build, and when."""

    new: Ints
    """The circuits to add, by row of `Instance.circuits`. With stages, those of the first stage
    are followed by those of the second, and so on."""


@dataclass(frozen=True)
class Circuits:
    """One element for each circuit type. Every figure is for one circuit."""

    ids: Sequence[str]
    """As in the table."""
    from_bus: Ints
    """The end that a positive flow leaves."""
    to_bus: Ints
    """The end that a positive flow enters."""
    reactance_pu: Floats
    """Never 0. A DC link has a typical value, which is not used."""
    capacity_mw: Floats
    """The rating in the intact network; infinite if unlimited."""
    emergency_mw: Floats
    """The rating during an outage."""
    existing: Ints
    """The circuits that stand."""
    max_new: Ints
    """The most that may be added, over all stages."""
    cost: Floats
    """Of one new circuit, not discounted."""
    contingency: Flags
    """Whether N-1 includes the loss of one."""
    names: Sequence[str] = ()
    """What reports call each type."""
    shift_mw: Floats = field(default_factory=_unset)
    """The phase shift as a flow: a circuit carries susceptance x angle difference - this."""
    is_dc: Flags = field(default_factory=_unset)
    """Whether it is a DC link."""
    replaces: Ints = field(default_factory=_unset)
    """The type whose existing circuits are removed once this one is built, or -1."""
    first_stage: Ints = field(default_factory=_unset)
    """The earliest stage for additions."""

    def __post_init__(self) -> None:
        blanks = {"shift_mw": 0.0, "is_dc": False, "replaces": -1, "first_stage": 0}
        for name, blank in blanks.items():
            if len(getattr(self, name)) != len(self):
                object.__setattr__(self, name, np.full(len(self), blank))
        if len(self.names) != len(self):
            object.__setattr__(self, "names", self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def susceptance(self) -> Floats:
        """Of one circuit, scaled so that angles are about as large as flows in MW."""
        size = np.abs(self.reactance_pu)
        without_couplers = size[size >= 1e-6 * np.sort(size)[9 * len(size) // 10]]
        return float(np.median(without_couplers)) / self.reactance_pu

    @cached_property
    def is_ill_conditioned(self) -> bool:
        """Whether reactances differ so widely that angles cannot resolve every flow."""
        size = np.abs(self.reactance_pu)
        return bool(size.max() > _MAX_REACTANCE_RATIO * size.min())

    @cached_property
    def replacing(self) -> Ints:
        """The types that replace another."""
        return np.flatnonzero(self.replaces >= 0)

    @cached_property
    def is_replaceable(self) -> Flags:
        """Whether some plan removes the type's existing circuits."""
        targets = self.replaces[self.max_new > 0]
        return np.isin(np.arange(len(self)), targets) & (self.existing > 0)


@dataclass(frozen=True)
class Units:
    """The generating units of one scenario."""

    bus: Ints
    """The bus that each feeds."""
    min_mw: Floats
    """Least output."""
    max_mw: Floats
    """Greatest output."""
    cost_per_mwh: Floats
    """In the unit of the circuits' cost."""


@dataclass(frozen=True)
class Scenario:
    """Load and generation by bus, in one stage.

    A bus injects between `low_mw` and `high_mw` at no loss. It can inject up to `sheddable_mw`
    more by leaving load unserved, or `spillable_mw` less by spilling must-run generation.
    """

    name: str
    """The scenario's id. It recurs if the scenario holds in several stages."""
    load_mw: Floats
    """After the load factors. Negative for a fixed injection."""
    min_generation_mw: Floats
    """The least output of the bus's units together."""
    max_generation_mw: Floats
    """Their greatest output."""
    must_run_mw: Floats
    """The sum of those least outputs that are positive."""
    stage: int = 0
    """Its place in `Instance.stages`."""
    hours: float = 0.0
    """The hours a year for which its operating cost counts."""
    units: Units | None = None
    """The single units. Given wherever `hours` is above 0."""
    may_trip: bool = False
    """Whether must-run output and fixed injections may fall to 0 at no loss."""
    label: str = ""
    """What reports call it, if not `name`."""

    @cached_property
    def low_mw(self) -> Floats:
        """The least injection at no loss."""
        return self.min_generation_mw - self.load_mw - self.may_trip * self._inflexible_mw

    @cached_property
    def high_mw(self) -> Floats:
        """The greatest injection at no loss."""
        return self.max_generation_mw - self.load_mw

    @cached_property
    def sheddable_mw(self) -> Floats:
        """The load that can be left unserved."""
        return np.maximum(self.load_mw, 0.0)

    @cached_property
    def spillable_mw(self) -> Floats:
        """The output that can be spilled."""
        return (not self.may_trip) * self._inflexible_mw

    @cached_property
    def unlimited_mw(self) -> float:
        """All that can be consumed."""
        return max(0.0, float((self.spillable_mw - self.low_mw).sum()))

    @cached_property
    def tripping(self) -> "Scenario":
        """The same scenario during an outage. A fixed injection gets a unit that can cancel it."""
        units = self.units
        if units is not None:
            injecting = np.flatnonzero(self.load_mw < 0)
            nothing = np.zeros(len(injecting))
            units = Units(
                np.concatenate([units.bus, injecting]),
                np.concatenate([units.min_mw.clip(max=0.0), self.load_mw[injecting]]),
                np.concatenate([units.max_mw, nothing]),
                np.concatenate([units.cost_per_mwh, nothing]),
            )
        return dataclasses.replace(self, units=units, may_trip=True)

    @property
    def _inflexible_mw(self) -> Floats:
        return self.must_run_mw + np.maximum(-self.load_mw, 0.0)


@dataclass(frozen=True)
class Stage:
    """A year in which circuits may be added."""

    name: str = ""
    """The stage's id; empty if the instance has no table of stages."""
    year: int = 0
    """As in the table."""
    years: int = 1
    """The years of operation for which it stands."""
    discount: float = 1.0
    """The present value of one unit of money spent in its year."""
    weight: float = 1.0
    """The present value of one unit spent in each of its years."""
    label: str = ""
    """What reports call it."""


class State(NamedTuple):
    """A scenario, and the circuit type that has lost one circuit."""

    scenario: int
    """Its place in `Instance.scenarios`, which also gives the stage."""
    outage: int = INTACT
    """A row of `Instance.circuits`, or `INTACT`."""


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

    @property
    def num_buses(self) -> int:
        """The length of every array by bus."""
        return len(self.buses)

    @property
    def is_staged(self) -> bool:
        """Whether the instance has a table of stages."""
        return bool(self.stages[0].name)

    @cached_property
    def shed_slack_mw(self) -> float:
        """The shed above the tolerance that is taken for rounding."""
        slack_mw = max(SHED_SLACK_MW / self.unit_mw, _MIN_SLACK_SHARE * self._total_mw)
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
                at_risk = np.flatnonzero(self.circuits.contingency & (counts[scenario.stage] > 0))
                states += [State(index, circuit) for circuit in at_risk.tolist()]
        return states

    def max_shed_mw(self, state: State) -> float:
        """The most that a state may shed. In a priced one, only an infinite shed is too much."""
        return 1e300 if self.is_priced(state.scenario) else self.shed_limit_mw

    def scenario_in(self, state: State) -> Scenario:
        """The load and generation of a state."""
        scenario = self.scenarios[state.scenario]
        return scenario.tripping if self.trip_generators and state.outage != INTACT else scenario

    def in_service(self, state: State, new: Ints | int = 0) -> Ints:
        """The number of circuits of each type in a state."""
        new = self.empty_plan().new + new
        return after_outage(self.counts(new)[self.scenarios[state.scenario].stage], state)

    def ratings_mw(self, state: State) -> Floats:
        """The rating of one circuit of each type in a state, cut down to what can flow."""
        rated = self.circuits.capacity_mw if state.outage == INTACT else self.circuits.emergency_mw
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
        circuits, obeys_kvl = self.circuits, self.obeys_kvl
        loop_mw = np.abs(circuits.shift_mw) @ (obeys_kvl * (circuits.existing + circuits.max_new))
        amplified = _MAX_LOOP_FLOW_FACTOR if (circuits.reactance_pu[obeys_kvl] < 0).any() else 1.0
        is_mixed = obeys_kvl.any() and not obeys_kvl.all()
        return float(loop_mw), amplified, amplified * (_MAX_LOOP_FLOW_FACTOR if is_mixed else 1.0)


def after_outage(counts: Ints, state: State) -> Ints:
    """One stage's circuits, less the one that a state has lost."""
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
    ones, one = np.ones(1), np.ones(1, dtype=np.int64)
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
