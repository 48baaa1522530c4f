"""The network that every importer gives, whatever its format. `tabulation` makes the tables.

Figures are in MW, Mvar and per unit on `Network.base_mva`. An element's `place` is what messages
call it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gridwright.problems.arrays import Floats
from gridwright.problems.expansion.importers.costs import CostCurve
from gridwright.tables import Finding, InputError

USUAL_BASE_MVA = 100.0
_ROUNDING_PU = 1e-10
"""A smaller reactance is what a conversion of units leaves of 0."""
_STIFF_REACTANCE_PU = 1e-5
"""Stands in for 0 in a transformer, whose ratio, shift and rating a merger would lose."""
_PLACES_SHOWN = 3


@dataclass
class Bus:
    id: str
    place: str
    kv: float = 0.0
    name: str = ""
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mvar: float = 0.0
    capacitor_mvar: float = 0.0
    reactor_mvar: float = 0.0
    min_voltage_pu: float = math.nan
    max_voltage_pu: float = math.nan
    position: tuple[float, float] | None = None
    is_internal: bool = False
    """Whether it is no bus of the file, but a transformer's star point or a line's far end."""
    record: Any = None
    """How an exporter finds it in the file."""


@dataclass
class Unit:
    id: str
    place: str
    bus: str
    min_mw: float
    max_mw: float
    """Either limit may be infinite."""
    scheduled_mw: float = math.nan
    name: str = ""
    cost: CostCurve | None = None
    min_mvar: float = 0.0
    max_mvar: float = 0.0
    voltage_pu: float = math.nan


@dataclass
class Branch:
    """A type of circuit. Its figures are those of one circuit, as in the table `circuits`."""

    id: str
    place: str
    from_bus: str
    to_bus: str
    name: str = ""
    is_dc: bool = False
    is_transformer: bool = False
    reactance_pu: float = 0.0
    resistance_pu: float = 0.0
    charging_pu: float = 0.0
    tap: float = 1.0
    shift_deg: float = 0.0
    capacity_mw: float = math.inf
    reverse_mw: float | None = None
    emergency_mw: float | None = None
    has_angle_limit_only: bool = False
    length_km: float | None = None
    existing: int = 1
    """0 for a candidate."""
    cost: float = 0.0
    """Of a candidate."""
    replaces_parallel: bool = False
    record: Any = None
    """How an exporter finds it in the file."""

    @property
    def is_rated(self) -> bool:
        """Whether it has a thermal limit."""
        return self.capacity_mw < math.inf and not self.has_angle_limit_only

    def turned_round(self) -> "Branch":
        """The same circuit, from its other end."""
        capacity_mw = self.capacity_mw if self.reverse_mw is None else self.reverse_mw
        factor = self.emergency_mw and self.capacity_mw and self.emergency_mw / self.capacity_mw
        return replace(
            self,
            from_bus=self.to_bus,
            to_bus=self.from_bus,
            resistance_pu=self.resistance_pu * self.tap * self.tap,
            charging_pu=self.charging_pu / self.tap / self.tap,
            tap=1 / self.tap,
            shift_deg=-self.shift_deg,
            capacity_mw=capacity_mw,
            reverse_mw=self.capacity_mw,
            emergency_mw=factor * capacity_mw if factor else None,
        )


@dataclass
class Series:
    """Values for each snapshot, by the id of a bus or unit. Those not listed do not change."""

    labels: Sequence[str]
    weights: Floats
    load_mw: Mapping[str, Floats]
    limits_mw: Mapping[str, tuple[Floats, Floats]]
    """A unit's least and greatest output."""
    peak: int
    """The snapshot with the highest load, which the buses hold."""


@dataclass
class _Note:
    minor: bool
    places: list[str] = field(default_factory=list)
    mw: float = 0.0


@dataclass
class Network:
    file: str
    base_mva: float = USUAL_BASE_MVA
    buses: dict[str, Bus] = field(default_factory=dict)
    units: list[Unit] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    couplers: list[tuple[str, str]] = field(default_factory=list)
    outages: dict[str, list[str]] = field(default_factory=dict)
    """The branches that fail together, such as the windings of one transformer."""
    series: Series | None = None
    _notes: dict[str, _Note] = field(default_factory=dict)

    def add_bus(self, bus: Bus) -> Bus:
        self.buses[bus.id] = bus
        return bus

    def add_branch(self, branch: Branch) -> None:
        """Add a standing branch, or a coupler if it is a line without reactance."""
        if branch.is_dc or not abs(branch.reactance_pu) < _ROUNDING_PU:
            self.branches.append(branch)
        elif branch.is_transformer:
            message = f"a winding without reactance is given {_STIFF_REACTANCE_PU:g} per unit"
            self.note(message, branch.place, minor=True)
            self.branches.append(replace(branch, reactance_pu=_STIFF_REACTANCE_PU))
        else:
            self.couple(branch.from_bus, branch.to_bus, "a branch without reactance", branch.place)

    def couple(self, first: str, second: str, device: str, place: str) -> None:
        self.couplers.append((first, second))
        self.note(f"{device} merges its two buses; its rating and outage are not checked", place)

    def choose_emergency_mw(self, place: str, normal: float, b: float, c: float) -> float | None:
        """From the ratings A, B and C of MATPOWER and PSS/E, in which 0 is none."""
        if not normal:
            if b or c:
                self.note(
                    "rateA is 0, so the branch is unlimited; rateB and rateC are unused", place
                )
            return None
        if not c and b > normal:
            self.note("rateC is 0, so rateB is the emergency rating", place)
            return b
        if b not in (0, normal, c):
            self.note("rateB is not used: the emergency rating is rateC", place)
        if 0 < c < normal:
            self.note("rateC is not used, since it is below rateA", place)
        return c if c > normal else None

    def leave_out(self, what: str, place: str, mw: float = 0.0) -> None:
        self.note(f"{what} that is out of service is left out", place, mw=mw)

    def note(self, message: str, place: str = "", *, mw: float = 0.0, minor: bool = False) -> None:
        """Say what was assumed or dropped. Equal messages become one, with their MW added up."""
        note = self._notes.setdefault(message, _Note(minor))
        note.places += [place] if place else []
        note.mw += mw if math.isfinite(mw) else 0.0

    def notes(self) -> list[Finding]:
        found = []
        for message, note in self._notes.items():
            places = ", ".join(note.places[:_PLACES_SHOWN])
            if len(note.places) > _PLACES_SHOWN:
                places += f" and {len(note.places) - _PLACES_SHOWN:,} more"
            text = f"{places}: {message}" if places else message
            if note.mw:
                text += f" ({round(note.mw, 3):.10g} MW in all)"
            found.append(Finding(text, self.file, minor=note.minor))
        return found

    def refusal(self, message: str) -> InputError:
        return InputError([Finding(message, self.file)])


def three_phase_mva(kv: float, ampere: float) -> float:
    return math.sqrt(3) * kv * ampere / 1000
