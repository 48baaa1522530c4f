"""What both formats describe: buses at any voltage, and what is connected to them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gridwright.tables import Finding, InputError


@dataclass(frozen=True)
class Branch:
    """A line, or a coupler between two buses."""

    name: str
    buses: tuple[int, int]
    is_closed: tuple[bool, bool]
    is_coupler: bool = False
    length_km: float = 0.0
    capacity_kva: float = math.inf
    is_overhead: bool = False
    breaker_buses: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Load:
    bus: int
    kw: float
    kvar: float


@dataclass
class Grid:
    """All that is in service in a file, and the count of what is not taken from it."""

    file: str
    bus_kv: dict[int, float] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    transformers: list[list[int]] = field(default_factory=list)
    """The buses to which each is connected."""
    external_buses: list[int] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)

    def notes(self) -> list[str]:
        return [f"assumed: {text}" for text in self.assumed] + [
            f"dropped: {what} ({count})" for what, count in self.dropped.items() if count
        ]

    def refusal(self, message: str) -> InputError:
        return InputError([Finding(message, self.file)])


@dataclass(frozen=True)
class Element:
    """A row of another tool's table. A cell that cannot be used is refused with its place."""

    grid: Grid
    place: str
    cells: Mapping[str, Any]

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
