"""A MATPOWER version 2 case, with candidates in PowerModels' `ne_branch` table.

The rules follow MATPOWER's `caseformat`, `makeBdc` and `makeAang`, PowerModels' `tnep` and
`switch`, and FlexPlan's `replace`.
"""

import math
from collections.abc import Callable
from pathlib import Path

from gridwright.problems.exchange.files import Text
from gridwright.problems.expansion.importers import case_tables, matlab
from gridwright.problems.expansion.importers.case_tables import Row
from gridwright.problems.expansion.importers.network import Branch, Bus, Network, Unit
from gridwright.problems.expansion.importers.parameters import ImportParameters
from gridwright.problems.expansion.importers.tabulation import tables_of
from gridwright.problems.expansion.parts import MIN_REACTANCE_PU
from gridwright.tables import Finding, Findings, InputError, format_cell
from gridwright.v1.expansion_pb2 import ExpansionInstance

__all__ = ["ImportParameters", "import_case", "read"]

_ISOLATED = 4
_POWER_COLUMNS = ("discharge_rating", "pref", "Pacmax", "rateA")
"""Those that give the size of a device in PowerModels' and FlexPlan's further tables."""


def import_case(
    path: Path, findings: Findings, parameters: ImportParameters | None = None
) -> ExpansionInstance:
    """The tables of a file that is known to be a MATPOWER case."""
    return tables_of(read(path), parameters, findings)


def read(path: Path) -> Network:
    """Raises `InputError` with every row that is refused, each with its line."""
    errors: list[matlab.MatlabError] = []
    try:
        network = _Reader(matlab.parse(Text.read(path).content), path.name, errors).read()
    except matlab.MatlabError as error:
        errors.append(error)
    if errors:
        messages = dict.fromkeys(f"line {error.line}: {error}" for error in errors)
        raise InputError([Finding(message, path.name) for message in messages])
    return network


class _Reader:
    def __init__(
        self, fields: dict[str, matlab.Field], file: str, errors: list[matlab.MatlabError]
    ) -> None:
        self._fields = fields
        self._errors = errors
        self._network = Network(file, case_tables.base_mva(fields))
        self._bus_numbers: set[float] = set()

    def read(self) -> Network:
        network = self._network
        self._each("bus", self._add_bus)
        self._each("switch", self._add_switch)
        self._each("branch", self._add_branch)
        self._each("gen", self._add_generator)
        self._each("dcline", self._add_link)
        self._each("ne_branch", self._add_candidate)
        for table, rows in (("gen", network.units), ("branch", network.branches)):
            if not rows and not self._errors:
                raise matlab.MatlabError(f"{table} has no row in service", self._fields[table].line)
        for table, line in case_tables.unread_tables(self._fields).items():
            message = f"mpc.{table} is not read, though it may change the flows"
            network.note(message, f"line {line}", mw=self._size_mw(table))
        return network

    def _each(self, table: str, read: Callable[[Row], None]) -> None:
        for row in case_tables.rows(self._fields, table):
            try:
                read(row)
            except matlab.MatlabError as error:
                self._errors.append(error)

    def _size_mw(self, table: str) -> float:
        field = self._fields.get(table, matlab.Field(0, []))
        places = [at for at, name in enumerate(field.column_names) if name in _POWER_COLUMNS][:1]
        cells = (row[at] for at in places for row in field.rows if at < len(row))
        return sum(cell for cell in cells if isinstance(cell, float))

    def _name(self, row: Row) -> str:
        names = self._fields.get(f"{row.table}_name", matlab.Field(0, [])).rows
        is_complete = len(names) == len(self._fields[row.table].rows)
        return format_cell(names[row.number - 1][0]) if is_complete else ""

    def _add_bus(self, row: Row) -> None:
        number = row.get("bus_i")
        if number in self._bus_numbers or not number.is_integer():
            raise row.refusal("bus_i", "must be a whole number that no other bus has")
        self._bus_numbers.add(number)
        if row.get("type") == _ISOLATED:
            self._network.leave_out("a bus", row.place, row.optional("Pd"))
            return
        self._network.add_bus(
            Bus(
                format_cell(number),
                row.place,
                kv=row.optional("baseKV"),
                name=self._name(row),
                load_mw=row.get("Pd") + row.get("Gs"),
                load_mvar=row.optional("Qd"),
                shunt_mvar=row.optional("Bs"),
                min_voltage_pu=row.optional("Vmin"),
                max_voltage_pu=row.optional("Vmax"),
            )
        )

    def _buses(self, row: Row, *columns: str) -> list[str]:
        """None at all, if one of them is isolated."""
        for column in columns:
            if row.get(column) not in self._bus_numbers:
                raise row.refusal(column, "must be the number of a bus")
        buses = [format_cell(row.get(column)) for column in columns]
        return buses if all(bus in self._network.buses for bus in buses) else []

    def _ends(self, row: Row, what: str) -> list[str]:
        """None, if the row is out of service."""
        ends = self._buses(row, "f_bus", "t_bus") if row.get("br_status") != 0 else []
        if not ends:
            self._network.leave_out(what, row.place)
        elif ends[0] == ends[1]:
            raise row.refusal("t_bus", "must differ from f_bus")
        return ends

    def _add_switch(self, row: Row) -> None:
        is_closed = row.get("status") != 0 and row.get("state") != 0
        if is_closed and (ends := self._ends(row, "a switch")):
            self._network.couple(ends[0], ends[1], "a closed switch", row.place)

    def _add_generator(self, row: Row) -> None:
        if row.get("status") <= 0 or not (buses := self._buses(row, "bus")):
            self._network.leave_out("a unit", row.place, row.optional("Pmax"))
            return
        high, low = (row.get(name, may_be_infinite=True) for name in ("Pmax", "Pmin"))
        if low > high:
            raise row.refusal("Pmin", "must be at most Pmax")
        unit = Unit(
            f"G{row.number}",
            row.place,
            buses[0],
            min_mw=low,
            max_mw=high,
            scheduled_mw=row.get("Pg"),
            name=self._name(row),
            min_mvar=row.optional("Qmin"),
            max_mvar=row.optional("Qmax"),
            voltage_pu=row.optional("Vg"),
        )
        if costs := self._fields.get("gencost", matlab.Field(0, [])).rows:
            cells = costs[row.number - 1] if row.number <= len(costs) else []
            unit.cost = case_tables.cost_curve(cells)
            if unit.cost is None:
                message = "gencost has no readable row for this unit, so it costs nothing"
                self._network.note(message, row.place)
        self._network.units.append(unit)

    def _add_branch(self, row: Row) -> None:
        if not (ends := self._ends(row, "a branch")):
            return
        if row.get("br_x") != 0:
            self._network.branches.append(self._branch(row, "B", ends))
        elif row.get("shift"):
            raise row.refusal("br_x", "must be a reactance other than 0 in a phase shifter")
        else:
            self._network.couple(ends[0], ends[1], "a branch without reactance", row.place)

    def _add_candidate(self, row: Row) -> None:
        if ends := self._ends(row, "a candidate"):
            branch = self._branch(row, "N", ends)
            branch.existing = 0
            branch.cost = row.get("construction_cost")
            branch.replaces_parallel = bool(row.get("replace"))
            if branch.cost < 0:
                raise row.refusal("construction_cost", "must be at least 0")
            self._network.branches.append(branch)

    def _add_link(self, row: Row) -> None:
        if not (ends := self._ends(row, "a dcline")):
            return
        low, high = (row.get(name, may_be_infinite=True) for name in ("Pmin", "Pmax"))
        if low > high:
            raise row.refusal("Pmin", "must be at most Pmax")
        if low > 0 or high < 0:
            message = "a dcline may carry less than its least flow"
            self._network.note(message, row.place, mw=max(low, -high))
        if row.optional("loss0") or row.optional("loss1"):
            self._network.note("the losses of a dcline are left out", row.place)
        link = Branch(f"D{row.number}", row.place, ends[0], ends[1], is_dc=True, record=row)
        link.capacity_mw, link.reverse_mw = max(high, 0.0), max(-low, 0.0)
        self._network.branches.append(link)

    def _branch(self, row: Row, prefix: str, ends: list[str]) -> Branch:
        if row.get("tap") < 0:
            raise row.refusal("tap", "must be at least 0")
        if abs(row.get("shift")) > 360:
            raise row.refusal("shift", "must be from -360 to 360 degrees")
        tap = row.get("tap") or 1.0
        kv, other_kv = (self._network.buses[end].kv for end in ends)
        branch = Branch(
            f"{prefix}{row.number}",
            row.place,
            ends[0],
            ends[1],
            is_transformer=not kv == other_kv != 0,
            reactance_pu=row.tidy(row.get("br_x") * tap),
            resistance_pu=row.optional("br_r"),
            charging_pu=row.optional("br_b"),
            tap=tap,
            shift_deg=row.get("shift"),
            record=row,
        )
        if abs(branch.reactance_pu) < MIN_REACTANCE_PU:
            raise row.refusal("br_x", "must give a reactance other than 0")
        self._rate(branch, row)
        return branch

    def _rate(self, branch: Branch, row: Row) -> None:
        normal, rate_c = (row.get(name, may_be_infinite=True) for name in ("rate_a", "rate_c"))
        if normal < 0:
            raise row.refusal("rate_a", "must be at least 0")
        rate_b = row.optional("rate_b")
        emergency = self._network.choose_emergency_mw(row.place, normal, rate_b, rate_c)
        at_angles = self._angle_limits_mw(branch, row)
        ratings = [min(normal or math.inf, limit) for limit in at_angles]
        if not any(ratings):
            raise row.error("has an angle limit that allows no flow")
        branch.capacity_mw, branch.reverse_mw = ratings
        branch.has_angle_limit_only = not 0 < normal < math.inf
        if emergency:
            # One factor raises both ratings, and neither may pass its angle limit.
            pairs = zip(at_angles, ratings, strict=True)
            factor = min(min(emergency, limit) / rating for limit, rating in pairs if rating)
            branch.emergency_mw = factor * branch.capacity_mw

    def _angle_limits_mw(self, branch: Branch, row: Row) -> tuple[float, float]:
        """The flows at the angle limits, forwards and backwards."""
        low, high = (row.get(name, may_be_infinite=True) for name in ("angmin", "angmax"))
        if low > high:
            raise row.refusal("angmin", "must be at most angmax")
        if low == high == 0:
            return math.inf, math.inf
        if 0 in (low, high):
            message = "one angle limit is 0, which MATPOWER takes as a limit unless both are"
            self._network.note(message, row.place)
        angles = -math.inf if low <= -360 else low, math.inf if high >= 360 else high
        mw_per_radian = self._network.base_mva / branch.reactance_pu
        least, most = sorted(mw_per_radian * math.radians(at - branch.shift_deg) for at in angles)
        if least > 0 or most < 0:
            message = "the angle limits force a flow, but the branch may carry less"
            self._network.note(message, row.place)
        return max(most, 0.0), max(-least, 0.0)
