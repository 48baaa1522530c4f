"""What a plan changes in a network's file."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

from gridwright.problems.exchange.files import refusal
from gridwright.problems.exchange.formats import ExportRequest
from gridwright.problems.expansion.importers.network import USUAL_BASE_MVA, Branch, Bus, Network
from gridwright.problems.expansion.importers.tabulation import Tabulation
from gridwright.problems.expansion.instance import Instance, Plan
from gridwright.tables import InputError, suggest
from gridwright.v1.expansion_pb2 import ExpansionCircuit, ExpansionInstance

SAME_SHARE = 1e-6
"""Figures that differ by less have only been through a spreadsheet."""
_FIGURES = ("reactance_pu", "resistance_pu", "charging_pu", "tap", "shift_deg", "capacity_mw")


@dataclass(frozen=True)
class Addition:
    """New circuits of one type."""

    circuit: Branch
    """As the tables have it, on the file's base."""
    count: int
    ends: tuple[Bus, Bus]
    like: Branch | None
    """The file's own branch with the same figures, whose record can be copied."""

    @property
    def is_transformer(self) -> bool:
        start, end = self.ends
        return start.kv != end.kv or self.circuit.tap != 1 or self.circuit.shift_deg != 0

    @property
    def series_reactance_pu(self) -> float:
        return self.circuit.reactance_pu / self.circuit.tap

    @property
    def ratings_mva(self) -> tuple[float, float]:
        """The normal and the emergency rating, or 0 for none."""
        normal = self.circuit.capacity_mw if self.circuit.capacity_mw < math.inf else 0.0
        return normal, self.circuit.emergency_mw or normal


@dataclass
class Works:
    path: Path
    network: Network
    additions: list[Addition] = field(default_factory=list)
    removals: dict[str, Branch] = field(default_factory=dict)
    """The file's branches that are replaced, by their ids in the tables."""
    warnings: list[str] = field(default_factory=list)

    def refusal(self, circuit: Branch, cause: str) -> InputError:
        return refusal(self.path, f"circuit {circuit.id} cannot be written: {cause}")

    def refuse_links(self, format_name: str) -> None:
        for branch in [*(addition.circuit for addition in self.additions), *self.removals.values()]:
            if branch.is_dc:
                cause = f"a DC link in {format_name} needs data on converters that the tables lack"
                raise self.refusal(branch, cause)


def branch_of(row: ExpansionCircuit, message: ExpansionInstance, base_mva: float) -> Branch:
    """A row of `circuits`, with its blanks filled and on another base."""
    scale = base_mva / (message.settings.base_mva or USUAL_BASE_MVA)
    return Branch(
        row.circuit,
        f"circuit {row.circuit}",
        row.from_bus,
        row.to_bus,
        name=row.name,
        is_dc=row.kind == "dc",
        reactance_pu=0.0 if row.kind == "dc" else scale * row.reactance_pu,
        resistance_pu=scale * row.resistance_pu,
        charging_pu=row.charging_pu / scale,
        tap=row.tap or 1.0,
        shift_deg=row.shift_deg,
        capacity_mw=row.capacity_mw or math.inf,
        reverse_mw=row.reverse_mw if row.HasField("reverse_mw") else None,
        emergency_mw=row.emergency_mw or None,
        existing=row.existing,
    )


def branches_of(message: ExpansionInstance, base_mva: float) -> dict[str, Branch]:
    return {row.circuit: branch_of(row, message, base_mva) for row in message.circuits}


def works_of(instance: Instance, plan: Plan, request: ExportRequest, file: Tabulation) -> Works:
    """All that is built up to and in the requested stage."""
    works = Works(request.into, file.network)
    planned = branches_of(request.changed, file.network.base_mva)
    in_file = branches_of(file.message, file.network.base_mva)
    buses = {row.bus: file.network.buses[bus] for bus, row in reversed(file.bus_rows.items())}
    built = instance.built(plan.new)[_stage(instance, request.stage)].tolist()
    replaces = {row.circuit: row.replaces for row in request.changed.circuits}
    has_ac_data = any(r.resistance_pu or r.charging_pu or r.tap for r in request.given.circuits)
    for circuit_id, count in zip(instance.circuits.ids, built, strict=True):
        if not count:
            continue
        circuit = planned[circuit_id]
        if circuit_id in in_file and not has_ac_data:
            circuit = _with_ac_data(circuit, in_file[circuit_id])
        for bus in (circuit.from_bus, circuit.to_bus):
            if bus not in buses or buses[bus].is_internal:
                raise works.refusal(circuit, f"the file has no bus {bus}; add that bus to it first")
        is_alike = circuit_id in in_file and _is_alike(circuit, in_file[circuit_id])
        like = file.branch_of[circuit_id] if is_alike else None
        ends = buses[circuit.from_bus], buses[circuit.to_bus]
        works.additions.append(Addition(circuit, count, ends, like))
        if (old := replaces[circuit_id]) in in_file and in_file[old].existing:
            works.removals[old] = file.branch_of[old]
    return works


def _stage(instance: Instance, wanted: str | None) -> int:
    names = [stage.name for stage in instance.stages]
    if wanted is None:
        return len(names) - 1
    if not instance.is_staged:
        raise InputError("the instance has no stages, so leave out --stage")
    if wanted not in names:
        allowed = f"it must be one of {', '.join(names)}{suggest(wanted, names)}"
        raise InputError(f"unknown stage {wanted!r}; {allowed}")
    return names.index(wanted)


def _with_ac_data(circuit: Branch, own: Branch) -> Branch:
    """Tables without the AC columns, as earlier releases imported them, still mean that branch."""
    has_ends = (circuit.from_bus, circuit.to_bus) == (own.from_bus, own.to_bus)
    if not (has_ends and math.isclose(circuit.reactance_pu, own.reactance_pu, rel_tol=SAME_SHARE)):
        return circuit
    return replace(
        circuit, resistance_pu=own.resistance_pu, charging_pu=own.charging_pu, tap=own.tap
    )


def _is_alike(one: Branch, other: Branch) -> bool:
    if (one.from_bus, one.to_bus, one.is_dc) != (other.from_bus, other.to_bus, other.is_dc):
        return False
    pairs = [(getattr(one, name), getattr(other, name)) for name in _FIGURES]
    pairs += zip(ratings_mw(one), ratings_mw(other), strict=True)
    return all(math.isclose(first, second, rel_tol=SAME_SHARE) for first, second in pairs)


def ratings_mw(branch: Branch) -> tuple[float, float, float]:
    """The normal, the reverse and the emergency rating."""
    normal = branch.capacity_mw
    reverse = normal if branch.reverse_mw is None else branch.reverse_mw
    return normal, reverse, branch.emergency_mw or normal
