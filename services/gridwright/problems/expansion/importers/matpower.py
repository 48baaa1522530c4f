"""Import a MATPOWER version 2 case, with candidates in PowerModels' `ne_branch` table.

The rules follow MATPOWER's `caseformat` and `makeBdc`, PowerModels' `tnep` and `switch`, and
FlexPlan's `replace`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridwright.problems.expansion.importers import case_tables, matlab
from gridwright.problems.expansion.importers.case_tables import Row
from gridwright.problems.expansion.parts import MIN_REACTANCE_PU
from gridwright.problems.expansion.power_flow import topology
from gridwright.problems.parameters import parameter
from gridwright.tables import Finding, Findings, InputError, format_cell
from gridwright.v1.expansion_pb2 import (
    ExpansionBus,
    ExpansionCircuit,
    ExpansionInstance,
    ExpansionSettings,
)

_ISOLATED = 4
_MAX_NEW = 1000
_USUAL_BASE_MVA = 100.0


@dataclass(frozen=True)
class ImportParameters:
    reinforce: int = parameter(
        0, "The circuits that may be added beside every rated branch.", min=0, max=_MAX_NEW
    )
    cost_per_km: float | None = parameter(None, "The cost of a km of line, for reinforce.", min=0)
    ohm_per_km: float = parameter(0.4, "The reactance from which a length is guessed.", min=1e-6)
    cost_per_mva: float | None = parameter(
        None, "The cost of a transformer for each MVA of its rating, for reinforce.", min=0
    )
    load_growth: float = parameter(1.0, "Multiplies all load and generation.", min=0)
    radial_outages: bool = parameter(True, "Whether N-1 includes branches that lie on no loop.")


def import_case(
    path: Path, findings: Findings, parameters: ImportParameters | None = None
) -> ExpansionInstance:
    """Raises `InputError` with every row that is refused, each with its line."""
    parameters = parameters or ImportParameters()
    if parameters.reinforce and parameters.cost_per_km is None and parameters.cost_per_mva is None:
        raise InputError("reinforce needs cost_per_km for lines, and cost_per_mva for transformers")
    try:
        source = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    errors: list[matlab.MatlabError] = []
    try:
        importer = _Importer(matlab.parse(source), parameters, errors)
        importer.read()
    except matlab.MatlabError as error:
        errors.append(error)
    if errors:
        messages = dict.fromkeys(f"line {error.line}: {error}" for error in errors)
        raise InputError([Finding(message, path.name) for message in messages])
    for warning in importer.warnings():
        findings.warn(warning, path.name)
    return importer.message


class _Importer:
    def __init__(
        self,
        fields: dict[str, matlab.Field],
        parameters: ImportParameters,
        errors: list[matlab.MatlabError],
    ) -> None:
        self._fields = fields
        self._parameters = parameters
        self._errors = errors
        self._base_mva = case_tables.base_mva(fields)
        settings = ExpansionSettings(redispatch=True, trip_generators=True)
        self.message = ExpansionInstance(settings=settings)
        self._bus_rows: dict[float, Row] = {}
        self._ties: list[tuple[float, float]] = []
        self._buses: dict[float, ExpansionBus] = {}
        self._total_load_mw = 0.0
        self._candidates: dict[tuple[Any, ...], ExpansionCircuit] = {}
        self._corridors: dict[frozenset[str], list[str]] = {}
        self._has_rating = False
        self._lines: dict[str, list[int]] = {}

    def read(self) -> None:
        self._each("bus", self._note_bus)
        self._each("branch", self._note_tie)
        self._each("switch", self._note_switch)
        self._add_buses()
        self._each("gen", self._add_generator)
        self._each("branch", self._add_branch)
        self._each("dcline", self._add_link)
        self._each("ne_branch", self._add_candidate)
        for table, rows in (("gen", self.message.generators), ("branch", self.message.circuits)):
            if not rows and not self._errors:
                raise matlab.MatlabError(f"{table} has no row in service", self._fields[table].line)
        has_shift = any(circuit.shift_deg for circuit in self.message.circuits)
        if has_shift or self._base_mva != _USUAL_BASE_MVA:
            self.message.settings.base_mva = self._base_mva
        if not self._parameters.radial_outages:
            self._exempt_bridges()

    def warnings(self) -> list[str]:
        found = [
            f"line {lines[0]}{f' and {len(lines) - 1} more' if len(lines) > 1 else ''}: {message}"
            for message, lines in self._lines.items()
        ]
        for table, line in case_tables.unread_tables(self._fields).items():
            found.append(f"line {line}: mpc.{table} is not read, though it may change the flows")
        if not self._has_rating:
            found.append("no branch has a rating (rateA), so the plan ignores thermal limits")
        if not any(circuit.max_new for circuit in self.message.circuits):
            found.append(
                "there are no candidates: ne_branch is missing or empty; "
                "the parameter reinforce offers new circuits beside the branches"
            )
        return found

    def _each(self, table: str, read: Callable[[Row], None]) -> None:
        for row in case_tables.rows(self._fields, table):
            try:
                read(row)
            except matlab.MatlabError as error:
                self._errors.append(error)

    def _warn(self, row: Row, message: str) -> None:
        self._lines.setdefault(message, []).append(row.line)

    def _note_bus(self, row: Row) -> None:
        number = row.get("bus_i")
        if number in self._bus_rows or not number.is_integer():
            raise row.refusal("bus_i", "must be a whole number that no other bus has")
        self._bus_rows[number] = row
        row.get("type")

    def _is_connected(self, row: Row, *columns: str) -> bool:
        for column in columns:
            if row.get(column) not in self._bus_rows:
                raise row.refusal(column, "must be the number of a bus")
        return all(self._bus_rows[row.get(c)].cells["type"] != _ISOLATED for c in columns)

    def _is_in_service(self, row: Row) -> bool:
        if row.get("br_status") == 0 or not self._is_connected(row, "f_bus", "t_bus"):
            return False
        if row.get("f_bus") == row.get("t_bus"):
            raise row.refusal("t_bus", "must differ from f_bus")
        return True

    def _note_tie(self, row: Row) -> None:
        if self._is_in_service(row) and row.get("br_x") == 0:
            if row.get("shift"):
                raise row.refusal("br_x", "must be a reactance other than 0 in a phase shifter")
            self._merge_ends(row, "a branch without reactance")

    def _note_switch(self, row: Row) -> None:
        if row.get("status") != 0 and row.get("state") != 0 and self._is_in_service(row):
            self._merge_ends(row, "a closed switch")

    def _merge_ends(self, row: Row, device: str) -> None:
        self._ties.append((row.get("f_bus"), row.get("t_bus")))
        self._warn(row, f"{device} merges its two buses; its rating and outage are not checked")

    def _add_buses(self) -> None:
        """One bus for each set that ties join, under the number of the first."""
        place = {number: index for index, number in enumerate(self._bus_rows)}
        ends = np.array([(place[a], place[b]) for a, b in self._ties], np.int64).reshape(-1, 2)
        roots = topology.spanning_forest(len(place), ends[:, 0], ends[:, 1]).roots().tolist()
        names = self._fields.get("bus_name", matlab.Field(0, [])).rows
        merged: dict[int, ExpansionBus] = {}
        for root, (number, row) in zip(roots, self._bus_rows.items(), strict=True):
            if row.cells["type"] == _ISOLATED:
                continue
            if root not in merged:
                merged[root] = self.message.buses.add(bus=format_cell(number))
                if len(names) == len(roots) == len(self._fields["bus"].rows):
                    merged[root].name = _printable(format_cell(names[row.number - 1][0]))
            bus = self._buses[number] = merged[root]
            try:
                load_mw = self._parameters.load_growth * (row.get("Pd") + row.get("Gs"))
                bus.load_mw = row.tidy(bus.load_mw + load_mw)
                self._total_load_mw += max(load_mw, 0.0)
            except matlab.MatlabError as error:
                self._errors.append(error)

    def _add_generator(self, row: Row) -> None:
        if row.get("status") <= 0 or not self._is_connected(row, "bus"):
            return
        bus = self._buses[row.get("bus")]
        growth = self._parameters.load_growth
        high, low = (row.get(name, may_be_infinite=True) for name in ("Pmax", "Pmin"))
        if low > high:
            raise row.refusal("Pmin", "must be at most Pmax")
        if high == math.inf:
            high = max(self._total_load_mw / (growth or 1.0), low)
        if low == -math.inf:
            low = min(-self._total_load_mw / (growth or 1.0), high)
        # A unit that must consume is that much load, and a unit that may consume more.
        consumed = max(0.0, -high)
        bus.load_mw = row.tidy(bus.load_mw + growth * consumed)
        unit = self.message.generators.add(
            generator=f"G{row.number}",
            bus=bus.bus,
            max_mw=row.tidy(growth * (high + consumed)),
            min_mw=row.tidy(growth * (low + consumed)),
            scheduled_mw=row.tidy(growth * (min(max(row.get("Pg"), low), high) + consumed)),
        )
        if costs := self._fields.get("gencost", matlab.Field(0, [])).rows:
            cells = costs[row.number - 1] if row.number <= len(costs) else []
            if math.isfinite(slope := case_tables.mean_slope(cells, low, high)):
                unit.cost_per_mwh = row.tidy(slope)
            else:
                self._warn(row, "gencost has no readable row for this unit, so it costs nothing")

    def _add_branch(self, row: Row) -> None:
        if not self._is_in_service(row) or row.get("br_x") == 0:
            return
        if (circuit := self._circuit(row, "B")) is not None:
            circuit.existing = 1
            circuit.max_new = 0
            if self._parameters.reinforce and circuit.HasField("capacity_mw"):
                self._offer_reinforcement(circuit, row)
            self.message.circuits.append(circuit)
            self._corridors.setdefault(_corridor(circuit), []).append(circuit.circuit)

    def _offer_reinforcement(self, circuit: ExpansionCircuit, row: Row) -> None:
        parameters = self._parameters
        kv, other_kv = (self._bus_rows[row.get(end)].get("baseKV") for end in ("f_bus", "t_bus"))
        name = "cost_per_mva"
        price = parameters.cost_per_mva
        size = circuit.capacity_mw
        if kv == other_kv != 0:
            ohm = abs(circuit.reactance_pu) * kv * kv / self._base_mva
            name = "cost_per_km"
            price = parameters.cost_per_km
            size = ohm / parameters.ohm_per_km
        if price is None:
            self._warn(row, f"the branch gets no candidate, since {name} is not given")
        else:
            circuit.max_new, circuit.cost = parameters.reinforce, row.tidy(price * size)
            self._warn(row, "the costs of reinforcement are estimates from reactances and ratings")

    def _add_link(self, row: Row) -> None:
        if not self._is_in_service(row) or (circuit := self._between_buses(row, "D")) is None:
            return
        low, high = (row.get(name, may_be_infinite=True) for name in ("Pmin", "Pmax"))
        if low != -high:
            self._warn(row, "a dcline may carry its larger limit either way, with no losses")
        if (capacity_mw := max(abs(low), abs(high))) > 0:
            circuit.kind = "dc"
            circuit.existing = 1
            circuit.max_new = 0
            if math.isfinite(capacity_mw):
                circuit.capacity_mw = capacity_mw
            self.message.circuits.append(circuit)

    def _add_candidate(self, row: Row) -> None:
        if not self._is_in_service(row) or (circuit := self._circuit(row, "N")) is None:
            return
        circuit.existing, circuit.cost = 0, row.get("construction_cost")
        if circuit.cost < 0:
            raise row.refusal("construction_cost", "must be at least 0")
        if row.get("replace"):
            standing = self._corridors.get(_corridor(circuit), [])
            if standing:
                circuit.replaces = standing[0]
            if len(standing) != 1:
                outcome = "the first of several" if standing else "nothing, since it has no"
                self._warn(row, f"the candidate replaces {outcome} parallel branches")
        figures = circuit.reactance_pu, circuit.capacity_mw, circuit.emergency_mw, circuit.cost
        direction = circuit.shift_deg and (circuit.from_bus, circuit.shift_deg)
        key = (_corridor(circuit), *figures, direction, circuit.replaces and row.number)
        if key not in self._candidates or self._candidates[key].max_new == _MAX_NEW:
            self.message.circuits.append(circuit)
            self._candidates[key] = self.message.circuits[-1]
        self._candidates[key].max_new += 1

    def _between_buses(self, row: Row, prefix: str) -> ExpansionCircuit | None:
        start, end = (self._buses[row.get(column)].bus for column in ("f_bus", "t_bus"))
        if start == end:
            self._warn(row, "the circuit is left out, since its two buses are merged")
            return None
        return ExpansionCircuit(circuit=f"{prefix}{row.number}", from_bus=start, to_bus=end)

    def _circuit(self, row: Row, prefix: str) -> ExpansionCircuit | None:
        if (circuit := self._between_buses(row, prefix)) is None:
            return None
        if row.get("tap") < 0:
            raise row.refusal("tap", "must be at least 0")
        circuit.reactance_pu = row.tidy(row.get("br_x") * (row.get("tap") or 1.0))
        if abs(circuit.reactance_pu) < MIN_REACTANCE_PU:
            raise row.refusal("br_x", "must give a reactance other than 0")
        if abs(row.get("shift")) > 360:
            raise row.refusal("shift", "must be from -360 to 360 degrees")
        if row.get("shift"):
            circuit.shift_deg = row.get("shift")
        self._rate(circuit, row)
        return circuit

    def _rate(self, circuit: ExpansionCircuit, row: Row) -> None:
        normal, emergency = (row.get(name, may_be_infinite=True) for name in ("rate_a", "rate_c"))
        if normal < 0:
            raise row.refusal("rate_a", "must be at least 0")
        self._has_rating |= row.table == "branch" and 0 < normal < math.inf
        angles = [abs(row.get(name, may_be_infinite=True)) for name in ("angmin", "angmax")]
        angles = [math.radians(angle) if 0 < angle < 360 else math.inf for angle in angles]
        if angles[0] != angles[1]:
            self._warn(row, "unequal angle limits are read as the smaller, both ways")
        mw_per_radian = self._base_mva / abs(circuit.reactance_pu)
        at_angle_limit = mw_per_radian * min(angles)
        shifted = at_angle_limit - mw_per_radian * math.radians(abs(circuit.shift_deg))
        if circuit.shift_deg and shifted < (max(normal, emergency) or math.inf):
            self._warn(row, "the angle limit of a phase shifter is read without its shift")
        if math.isfinite(capacity_mw := min(normal or math.inf, at_angle_limit)):
            if capacity_mw <= 0:
                raise row.error("has an angle limit that allows no flow")
            circuit.capacity_mw = row.tidy(capacity_mw)
        if emergency > normal > 0:
            circuit.emergency_mw = row.tidy(min(emergency, at_angle_limit))

    def _exempt_bridges(self) -> None:
        place = {bus.bus: index for index, bus in enumerate(self.message.buses)}
        standing = [circuit for circuit in self.message.circuits if circuit.existing]
        start = np.array([place[circuit.from_bus] for circuit in standing], dtype=np.int64)
        end = np.array([place[circuit.to_bus] for circuit in standing], dtype=np.int64)
        forest = topology.spanning_forest(len(place), start, end)
        for bridge in topology.bridges(forest, start, end)[0].tolist():
            standing[bridge].contingency = False


def _corridor(circuit: ExpansionCircuit) -> frozenset[str]:
    return frozenset((circuit.from_bus, circuit.to_bus))


def _printable(name: str) -> str:
    return " ".join("".join(filter(str.isprintable, name)).split())
