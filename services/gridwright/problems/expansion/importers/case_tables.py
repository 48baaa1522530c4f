"""The tables of a MATPOWER version 2 case, as rows with named and checked cells."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from gridwright.problems.expansion.importers.costs import CostCurve
from gridwright.problems.expansion.importers.matlab import Field, MatlabError
from gridwright.tables.findings import quote

BRANCH_COLUMNS = (
    *("f_bus", "t_bus", "br_r", "br_x", "br_b", "rate_a", "rate_b", "rate_c"),
    *("tap", "shift", "br_status", "angmin", "angmax"),
)
_BUS_LIMITS = ("zone", "Vmax", "Vmin")
# Each table's columns, and how many of the last ones a file may leave out.
_COLUMNS = {
    "bus": (
        (*("bus_i", "type", "Pd", "Qd", "Gs", "Bs", "area", "Vm", "Va", "baseKV"), *_BUS_LIMITS),
        8,
    ),
    "gen": (("bus", "Pg", "Qg", "Qmax", "Qmin", "Vg", "mBase", "status", "Pmax", "Pmin"), 0),
    "branch": (BRANCH_COLUMNS, 2),
    "ne_branch": ((*BRANCH_COLUMNS, "construction_cost"), 0),
    "dcline": (
        (
            *("f_bus", "t_bus", "br_status", "Pf", "Pt", "Qf", "Qt", "Vf", "Vt", "Pmin", "Pmax"),
            *("QminF", "QmaxF", "QminT", "QmaxT", "loss0", "loss1"),
        ),
        6,
    ),
    "switch": (("f_bus", "t_bus", "psw", "qsw", "state", "thermal_rating", "status"), 2),
}
_OPTIONAL = {"br_status": 1.0, "status": 1.0, "angmin": -360.0, "angmax": 360.0} | dict.fromkeys(
    ("rate_a", "rate_b", "rate_c", "tap", "shift", "baseKV", "replace"), 0.0
)
_READ = {*_COLUMNS, "version", "baseMVA", "gencost", "bus_name", "gen_name"}
_WITHOUT_EFFECT_ON_FLOW = {
    *("areas", "reserves", "dclinecost", "dcpol", "time_elapsed"),
    *("f", "et", "success", "iterations"),
}
_PIECEWISE, _POLYNOMIAL = 1, 2


@dataclass(frozen=True)
class Row:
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

    @property
    def place(self) -> str:
        return f"line {self.line}"

    def optional(self, column: str, blank: float = 0.0) -> float:
        """A figure that the DC flows do not need, and so may be missing."""
        cell = self.cells.get(column)
        return cell if isinstance(cell, float) and not math.isnan(cell) else blank

    def tidy(self, value: float) -> float:
        """A figure made from this row, without the stray last digits of binary arithmetic."""
        if not math.isfinite(tidy := float(f"{value:.10g}")):
            raise self.error("gives a figure that is not finite")
        return tidy + 0.0

    def refusal(self, column: str, allowed: str) -> MatlabError:
        return self.error(f"has {column} {quote(self.cells[column])}; it {allowed}")

    def error(self, message: str) -> MatlabError:
        return MatlabError(f"row {self.number} of {self.table} {message}", self.line)


def base_mva(fields: dict[str, Field]) -> float:
    """The base of a file that has all that a case needs."""
    for name in ("version", "baseMVA", "bus", "gen", "branch"):
        if name not in fields:
            raise MatlabError(f"mpc.{name} is never set; a MATPOWER case must set it", 1)
    if fields["version"].rows not in ([["2"]], [[2.0]]):
        raise MatlabError("the case's version must be '2'", fields["version"].line)
    match fields["baseMVA"].rows:
        case [[float(base)]] if 0 < base < math.inf:
            return base
    raise MatlabError("baseMVA must be one number above 0", fields["baseMVA"].line)


def rows(fields: dict[str, Field], table: str) -> Iterator[Row]:
    field = fields.get(table, Field(0, []))
    columns, optional = _COLUMNS[table]
    if field.column_names and table in ("ne_branch", "switch"):
        columns = tuple(field.column_names)
        optional = 0
    for index, (cells, line) in enumerate(zip(field.rows, field.lines, strict=True)):
        row = Row(table, index + 1, line, dict(zip(columns, cells, strict=False)))
        needed = max(len(columns) - optional, len(field.rows[0]))
        if len(cells) != needed:
            raise row.error(f"has {len(cells)} values; it needs {needed}")
        yield row


def unread_tables(fields: dict[str, Field]) -> dict[str, int]:
    """The line of each table of numbers that is not read, and that may bear on the flows."""
    unread: dict[str, int] = {}
    for name, field in fields.items():
        table = name.partition(".")[0]
        has_numbers = any(isinstance(cell, float) for row in field.rows[:1] for cell in row)
        if has_numbers and table not in _READ | _WITHOUT_EFFECT_ON_FLOW:
            unread.setdefault(table, field.line)
    return unread


def cost_curve(cells: list[float | str]) -> CostCurve | None:
    """A row of `gencost`, if it can be read."""
    numbers = [cell if isinstance(cell, float) else math.nan for cell in cells]
    if len(numbers) < 4 or not 0 <= numbers[3] <= len(numbers):
        return None
    count = int(numbers[3]) * (2 if numbers[0] == _PIECEWISE else 1)
    values = numbers[4 : 4 + count]
    if len(values) < count or not all(map(math.isfinite, values)):
        return None
    if numbers[0] == _POLYNOMIAL:
        return CostCurve("gencost", coefficients=tuple(values))
    points = dict(zip(values[::2], values[1::2], strict=False))
    if numbers[0] == _PIECEWISE and len(points) > 1:
        return CostCurve("gencost", points=tuple(sorted(points.items())))
    return None


def mean_slope(cells: list[float | str], min_mw: float, max_mw: float) -> float:
    """The mean cost for each MWh of a row of `gencost` between two outputs; NaN if it has none."""
    curve = cost_curve(cells)
    return curve.mean_slope(min_mw, max_mw) if curve else math.nan
