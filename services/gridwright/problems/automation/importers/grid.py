"""What all formats describe: buses at any voltage, and what is connected to them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from gridwright.problems.automation.network import name_some
from gridwright.tables import Finding, InputError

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
    fuse_buses: frozenset[int] = frozenset()
    """Those of `breaker_buses` at which the device is a fuse."""
    failures_per_year: float | None = None
    repair_min: float | None = None

    def with_protection(self, bus: int, label: str, *, is_fuse: bool) -> "Branch":
        """With a breaker or fuse at one end. Of both, the breaker counts."""
        if bus in self.breaker_buses and (is_fuse or bus not in self.fuse_buses):
            return self
        return replace(
            self,
            breaker_buses=self.breaker_buses | {bus},
            breaker_labels={**self.breaker_labels, bus: label},
            fuse_buses=self.fuse_buses | {bus} if is_fuse else self.fuse_buses - {bus},
        )

    @property
    def conducts(self) -> bool:
        return self.is_in_service and all(self.is_closed)


@dataclass(frozen=True)
class Load:
    bus: int
    kw: float
    kvar: float
    name: str = ""
    customers: int | None = None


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
    bus_ids: dict[int, str] = field(default_factory=dict)
    """For a format whose buses have names, and no numbers."""
    dropped_kw: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """The power of some kinds in `dropped` and `ignored`."""

    def bus_id(self, bus: int) -> str:
        return self.bus_ids.get(bus, str(bus))

    def drop_power(self, what: str, name: str, kw: float, *, minor: bool = False) -> None:
        """Note a load or generator that is left out."""
        (self.ignored if minor else self.dropped)[what].append(name)
        self.dropped_kw[what] += kw if math.isfinite(kw) else 0.0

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
            Finding(self._dropped_text(what, names), self.file, minor=minor)
            for minor, kinds in ((False, self.dropped), (True, self.ignored))
            for what, names in kinds.items()
            if names
        ]

    def _dropped_text(self, what: str, names: Sequence[str]) -> str:
        kw = self.dropped_kw.get(what)
        power = f", {round(kw / 1000, 6):g} MW" if kw else ""
        return f"dropped: {what} ({len(names)}{power}): {name_some(names)}"

    def refusal(self, message: str) -> InputError:
        return InputError([Finding(message, self.file)])


def three_phase_kva(kv: float, ampere: float) -> float:
    return math.sqrt(3) * kv * ampere
