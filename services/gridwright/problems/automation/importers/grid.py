"""What both formats describe: buses at any voltage, and what is connected to them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gridwright.problems.automation.network import name_some
from gridwright.tables import Finding, InputError, format_cell

LOW_KV, HIGH_KV = 1.0, 50.0
"""Medium voltage is above the first, and up to the second."""


@dataclass(frozen=True)
class Branch:
    """A line, a coupler between two buses, or another series element such as a transformer."""

    name: str
    """Its id."""
    buses: tuple[int, int]
    is_closed: tuple[bool, bool]
    is_coupler: bool = False
    length_km: float = 0.0
    capacity_kva: float = math.inf
    is_overhead: bool = False
    breaker_buses: frozenset[int] = frozenset()
    switch_buses: frozenset[int] = frozenset()
    is_line: bool = False
    is_in_service: bool = True
    label: str = ""
    """Its name in the file."""
    breaker_labels: Mapping[int, str] = field(default_factory=dict)

    @property
    def conducts(self) -> bool:
        return self.is_in_service and all(self.is_closed)


@dataclass(frozen=True)
class Load:
    bus: int
    kw: float
    kvar: float
    name: str = ""


@dataclass
class Grid:
    """What a file holds, and notes on what is assumed or is not taken from it."""

    file: str
    bus_kv: dict[int, float] = field(default_factory=dict)
    """Of the buses in service."""
    branches: list[Branch] = field(default_factory=list)
    external_buses: list[int] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    dropped: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """The elements of each kind that may have mattered."""
    ignored: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """Those that play no part in the model."""
    bus_labels: dict[int, str] = field(default_factory=dict)
    unread_links: dict[str, Sequence[int]] = field(default_factory=dict)
    """The buses of each element that could carry supply, but is no branch."""

    def is_medium(self, bus: int) -> bool:
        return LOW_KV < self.bus_kv.get(bus, 0.0) <= HIGH_KV

    def add_windings(self, branch: Branch, is_closed: Mapping[int, bool]) -> None:
        """Add a transformer of three windings, as branches from its highest connected one."""
        hub = max(is_closed, key=lambda bus: (is_closed[bus], self.bus_kv.get(bus, 0.0)))
        for number, bus in enumerate((bus for bus in is_closed if bus != hub), 1):
            name = f"{branch.name}-{number}"
            ends = (is_closed[hub], is_closed[bus])
            self.branches.append(replace(branch, name=name, buses=(hub, bus), is_closed=ends))

    def notes(self) -> list[Finding]:
        return [Finding(f"assumed: {text}", self.file) for text in self.assumed] + [
            Finding(f"dropped: {what} ({len(names)}): {name_some(names)}", self.file, minor=minor)
            for minor, kinds in ((False, self.dropped), (True, self.ignored))
            for what, names in kinds.items()
            if names
        ]

    def refusal(self, message: str) -> InputError:
        return InputError([Finding(message, self.file)])


@dataclass(frozen=True)
class Element:
    """A row of another tool's table. A cell that cannot be used is refused with its place."""

    grid: Grid
    place: str
    cells: Mapping[str, Any]

    @property
    def label(self) -> str:
        name = self.cells.get("name")
        is_text = isinstance(name, str | int | float) and name == name
        return format_cell(name).strip() if is_text else ""

    def number(self, column: str, default: float | None = None) -> float:
        return self._checked(column, self.cells.get(column), default)

    def total(self, column: str, default: float | None = None) -> float:
        """A number, or the sum of one for each phase."""
        value = self.cells.get(column)
        phases = value if isinstance(value, list) else [value]
        return sum(self._checked(column, phase, default) for phase in phases)

    def whole(self, column: str) -> int:
        value = self.number(column)
        if not value.is_integer():
            raise self.refusal(column, "must be a whole number")
        return int(value)

    def flag(self, column: str) -> bool:
        """Closed, connected or in service, as it is unless the cell says otherwise."""
        return self.number(column, 1.0) != 0

    def bus(self, column: str, known: Mapping[int, Any]) -> int:
        if (bus := self.whole(column)) not in known:
            raise self.refusal(column, "the file has no such bus")
        return bus

    def refusal(self, column: str, allowed: str) -> InputError:
        value = self.cells.get(column)
        found = "is missing" if value is None else f"is {value!r:.60}"
        return self.grid.refusal(f"{self.place}: {column} {found}; {allowed}")

    def _checked(self, column: str, value: Any, default: float | None) -> float:
        if default is not None and (value is None or value != value or value == "inf"):
            return default
        if not isinstance(value, int | float) or not abs(value) < 1e300:
            raise self.refusal(column, "must be a finite number")
        return float(value)


def three_phase_kva(kv: float, ampere: float) -> float:
    return math.sqrt(3) * kv * ampere
