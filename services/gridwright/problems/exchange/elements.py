"""The rows of another tool's tables, with checked cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from gridwright.tables import InputError, format_cell


class Source(Protocol):
    """What is being read from a file."""

    def refusal(self, message: str) -> InputError: ...


@dataclass(frozen=True)
class Element:
    """A row of another tool's table. A cell that cannot be used is refused with its place."""

    grid: Source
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
