"""The parts of an instance: its circuit types, generating units, scenarios and stages."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints

_MAX_REACTANCE_RATIO = 1e7
MIN_REACTANCE_PU = 1e-30
"""A smaller reactance counts as 0: its inverse would overflow in a power flow."""
_COUPLER_SHARE = 1e-6
"""A circuit with less than this share of a long line's reactance is a bus coupler."""
_BLANKS = {"shift_mw": 0.0, "is_dc": False, "replaces": -1, "first_stage": 0, "reverse_mw": np.nan}


def _unset() -> Any:
    return np.empty(0)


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
    reverse_mw: Floats = field(default_factory=_unset)
    """The intact rating from `to_bus` to `from_bus`; NaN where it is `capacity_mw`."""

    def __post_init__(self) -> None:
        for name, blank in _BLANKS.items():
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
        without_couplers = size[size >= _COUPLER_SHARE * np.sort(size)[9 * len(size) // 10]]
        return float(np.median(without_couplers)) / self.reactance_pu

    @cached_property
    def intact_ratings_mw(self) -> Floats:
        """In two rows: from `from_bus` to `to_bus`, and back."""
        is_even = np.isnan(self.reverse_mw)
        return np.array([self.capacity_mw, np.where(is_even, self.capacity_mw, self.reverse_mw)])

    @cached_property
    def outage_ratings_mw(self) -> Floats:
        """The same during an outage, in which both directions rise by one factor."""
        can_rise = np.isfinite(self.emergency_mw) & (self.capacity_mw > 0)
        rise = np.divide(self.emergency_mw, self.capacity_mw, np.ones(len(self)), where=can_rise)
        back_mw = np.where(np.isnan(self.reverse_mw), self.emergency_mw, rise * self.reverse_mw)
        return np.array([self.emergency_mw, back_mw])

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
class Contingency:
    """A named outage of several elements at once."""

    name: str
    """Its id."""
    circuits: Ints
    """The types that lose a circuit, once for each circuit lost."""
    generators: Ints
    """The units that are lost."""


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

    def by_bus(self, num_buses: int) -> dict[str, Any]:
        """The fields of a `Scenario` that follow from its units."""

        def total(values: Floats) -> Floats:
            return np.bincount(self.bus, values, num_buses).astype(np.float64)

        return {
            "min_generation_mw": total(self.min_mw),
            "max_generation_mw": total(self.max_mw),
            "must_run_mw": total(np.maximum(self.min_mw, 0.0)),
            "units": self,
        }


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
    """The single units. Given wherever `hours` is above 0 or a contingency names one."""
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
    def useful_range_mw(self) -> tuple[Floats, Floats]:
        """`low_mw` and `high_mw`, cut down to all that other buses must give or take.

        What must cross a border stays the same, and a huge unit cannot round it in a sum.
        """
        surplus_mw, deficit_mw = self.low_mw.clip(min=0.0).sum(), -self.high_mw.clip(max=0.0).sum()
        return self.low_mw.clip(min=-surplus_mw), self.high_mw.clip(max=deficit_mw)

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

    def without(self, generators: Ints) -> "Scenario":
        """The same scenario after the loss of these units."""
        if not len(generators):
            return self
        assert self.units is not None
        low_mw, high_mw = self.units.min_mw.copy(), self.units.max_mw.copy()
        low_mw[generators] = high_mw[generators] = 0.0
        units = dataclasses.replace(self.units, min_mw=low_mw, max_mw=high_mw)
        return dataclasses.replace(self, **units.by_bus(len(self.load_mw)))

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
