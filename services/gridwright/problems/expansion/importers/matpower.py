"""Import a MATPOWER version 2 case, with candidates in PowerModels' `ne_branch` table.

The rules follow MATPOWER's `caseformat` and `makeBdc`, and PowerModels' `tnep`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridwright.problems.expansion.importers import matlab
from gridwright.tables import Finding, Findings, InputError, format_cell
from gridwright.tables.findings import quote
from gridwright.v1.expansion_pb2 import (
    ExpansionBus,
    ExpansionCircuit,
    ExpansionInstance,
    ExpansionSettings,
)

_BUS = ("bus_i", "type", "Pd", "Qd", "Gs")
_GEN = ("bus", "Pg", "Qg", "Qmax", "Qmin", "Vg", "mBase", "status", "Pmax", "Pmin")
_BRANCH = (
    *("f_bus", "t_bus", "br_r", "br_x", "br_b", "rate_a", "rate_b", "rate_c"),
    *("tap", "shift", "br_status", "angmin", "angmax"),
)
_OPTIONAL = {"br_status": 1.0} | dict.fromkeys(
    ("rate_a", "rate_c", "tap", "shift", "angmin", "angmax"), 0.0
)
_ISOLATED = 4
_MAX_NEW = 1000


@dataclass(frozen=True)
class _Row:
    table: str
    number: int
    line: int
    cells: dict[str, float | str]

    def get(self, column: str, *, may_be_infinite: bool = False) -> float:
        cell = self.cells.get(column, _OPTIONAL.get(column))
        if cell is None:
            raise self.error(f"has no column {column}")
        if isinstance(cell, str) or math.isnan(cell) or (math.isinf(cell) and not may_be_infinite):
            raise self.refusal(column, "must be a finite number")
        return cell

    def refusal(self, column: str, allowed: str) -> matlab.MatlabError:
        return self.error(f"has {column} {quote(self.cells[column])}; it {allowed}")

    def error(self, message: str) -> matlab.MatlabError:
        return matlab.MatlabError(f"row {self.number} of {self.table} {message}", self.line)


def import_case(path: Path, findings: Findings) -> ExpansionInstance:
    """Raises `InputError` with every row that is refused, each with its line."""
    try:
        source = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    importer = _Importer(path.name)
    try:
        importer.read(matlab.parse(source))
    except matlab.MatlabError as error:
        importer.refuse(error)
    if importer.errors:
        raise InputError(importer.errors)
    for warning in importer.warnings.values():
        findings.warn(warning, path.name)
    return importer.message


class _Importer:
    def __init__(self, file_name: str) -> None:
        self.message = ExpansionInstance(settings=ExpansionSettings(redispatch=True))
        self.errors: list[Finding] = []
        self.warnings: dict[str, str] = {}
        self._file_name = file_name
        self._base_mva = 0.0
        self._buses: dict[float, ExpansionBus | None] = {}
        self._candidates: dict[tuple[Any, ...], ExpansionCircuit] = {}

    def refuse(self, error: matlab.MatlabError) -> None:
        self.errors.append(Finding(f"line {error.line}: {error}", self._file_name))

    def read(self, fields: dict[str, matlab.Field]) -> None:
        self._base_mva = _checked_header(fields)
        named = fields["ne_branch"].column_names if "ne_branch" in fields else []
        for table, columns, add in (
            ("bus", _BUS, self._add_bus),
            ("gen", _GEN, self._add_generator),
            ("branch", _BRANCH, self._add_branch),
            ("ne_branch", named or (*_BRANCH, "construction_cost"), self._add_candidate),
        ):
            for row in _rows(fields, table, columns):
                try:
                    add(row)
                except matlab.MatlabError as error:
                    self.refuse(error)
        for table, rows in (("gen", self.message.generators), ("branch", self.message.circuits)):
            if not rows and not self.errors:
                raise matlab.MatlabError(f"{table} has no row in service", fields[table].line)
        if not self._candidates:
            self.warnings["ne_branch"] = "there are no candidates: ne_branch is missing or empty"
        for name in ("dcline", "storage"):
            if name in fields and fields[name].rows:
                self.warnings[name] = f"line {fields[name].line}: {name} is not modelled"

    def _add_bus(self, row: _Row) -> None:
        number = row.get("bus_i")
        if number in self._buses or not number.is_integer():
            raise row.refusal("bus_i", "must be a whole number that no other bus has")
        self._buses[number] = None
        if row.get("type") != _ISOLATED:
            load_mw = _tidy(row, row.get("Pd") + row.get("Gs"))
            self._buses[number] = self.message.buses.add(bus=format_cell(number), load_mw=load_mw)

    def _bus(self, row: _Row, column: str) -> ExpansionBus | None:
        if row.get(column) not in self._buses:
            raise row.refusal(column, "must be the number of a bus")
        return self._buses[row.get(column)]

    def _add_generator(self, row: _Row) -> None:
        if row.get("status") <= 0 or (bus := self._bus(row, "bus")) is None:
            return
        most, least = row.get("Pmax"), row.get("Pmin")
        if least > most:
            raise row.refusal("Pmin", "must be at most Pmax")
        # A unit that must consume is that much load, and a unit that may consume more.
        consumed = max(0.0, -most)
        bus.load_mw = _tidy(row, bus.load_mw + consumed)
        self.message.generators.add(
            generator=f"G{row.number}",
            bus=bus.bus,
            max_mw=_tidy(row, most + consumed),
            min_mw=_tidy(row, least + consumed),
            scheduled_mw=_tidy(row, min(max(row.get("Pg"), least), most) + consumed),
        )

    def _add_branch(self, row: _Row) -> None:
        if (circuit := self._circuit(row, "B")) is not None:
            circuit.existing, circuit.max_new = 1, 0
            self.message.circuits.append(circuit)

    def _add_candidate(self, row: _Row) -> None:
        if (circuit := self._circuit(row, "N")) is None:
            return
        circuit.existing, circuit.cost = 0, row.get("construction_cost")
        if circuit.cost < 0:
            raise row.refusal("construction_cost", "must be at least 0")
        figures = circuit.reactance_pu, circuit.capacity_mw, circuit.emergency_mw, circuit.cost
        key = (frozenset((circuit.from_bus, circuit.to_bus)), *figures)
        if key not in self._candidates or self._candidates[key].max_new == _MAX_NEW:
            self.message.circuits.append(circuit)
            self._candidates[key] = self.message.circuits[-1]
        self._candidates[key].max_new += 1

    def _circuit(self, row: _Row, prefix: str) -> ExpansionCircuit | None:
        if row.get("br_status") == 0:
            return None
        start, end = self._bus(row, "f_bus"), self._bus(row, "t_bus")
        if start is None or end is None:
            return None
        if start.bus == end.bus:
            raise row.refusal("t_bus", "must differ from f_bus")
        if row.get("tap") < 0:
            raise row.refusal("tap", "must be at least 0")
        reactance_pu = _tidy(row, row.get("br_x") * (row.get("tap") or 1.0))
        if reactance_pu <= 0:
            advice = "merge a series capacitor into its line, or the buses at the ends of a tie"
            raise row.refusal("br_x", f"must be a reactance above 0: {advice}")
        if row.get("shift"):
            self._warn_once("shift", row, "phase shifts are not modelled")
        circuit = ExpansionCircuit(
            circuit=f"{prefix}{row.number}",
            from_bus=start.bus,
            to_bus=end.bus,
            reactance_pu=reactance_pu,
        )
        self._rate(circuit, row)
        return circuit

    def _rate(self, circuit: ExpansionCircuit, row: _Row) -> None:
        normal, emergency = (row.get(name, may_be_infinite=True) for name in ("rate_a", "rate_c"))
        if normal < 0:
            raise row.refusal("rate_a", "must be at least 0")
        angles = [abs(row.get(name, may_be_infinite=True)) for name in ("angmin", "angmax")]
        angles = [math.radians(angle) if 0 < angle < 360 else math.inf for angle in angles]
        if angles[0] != angles[1]:
            self._warn_once(
                "angles", row, "unequal angle limits are read as the smaller, both ways"
            )
        at_angle_limit = self._base_mva * min(angles) / circuit.reactance_pu
        if math.isfinite(capacity_mw := min(normal or math.inf, at_angle_limit)):
            if capacity_mw <= 0:
                raise row.error("has an angle limit that allows no flow")
            circuit.capacity_mw = _tidy(row, capacity_mw)
        if emergency > normal > 0:
            circuit.emergency_mw = _tidy(row, min(emergency, at_angle_limit))

    def _warn_once(self, kind: str, row: _Row, message: str) -> None:
        self.warnings.setdefault(kind, f"line {row.line} and any like it: {message}")


def _checked_header(fields: dict[str, matlab.Field]) -> float:
    """The base in MVA, of a file that has all that a case needs."""
    for name in ("version", "baseMVA", "bus", "gen", "branch"):
        if name not in fields:
            raise matlab.MatlabError(f"mpc.{name} is never set; a MATPOWER case must set it", 1)
    if fields["version"].rows not in ([["2"]], [[2.0]]):
        raise matlab.MatlabError("the case's version must be '2'", fields["version"].line)
    match fields["baseMVA"].rows:
        case [[float(base_mva)]] if 0 < base_mva < math.inf:
            return base_mva
    raise matlab.MatlabError("baseMVA must be one number above 0", fields["baseMVA"].line)


def _rows(fields: dict[str, matlab.Field], table: str, columns: Sequence[str]) -> Iterator[_Row]:
    field = fields.get(table, matlab.Field(0, []))
    for index, (cells, line) in enumerate(zip(field.rows, field.lines, strict=True)):
        row = _Row(table, index + 1, line, dict(zip(columns, cells, strict=False)))
        # Older files stop before the angle limits.
        least = len(columns) - 2 * (table == "branch")
        if len(cells) != len(field.rows[0]) or len(cells) < least:
            raise row.error(f"has {len(cells)} values; it needs {max(least, len(field.rows[0]))}")
        yield row


def _tidy(row: _Row, value: float) -> float:
    """Without the stray last digits of binary arithmetic."""
    if not math.isfinite(tidy := float(f"{value:.10g}")):
        raise row.error("gives a figure that is not finite")
    return tidy + 0.0
