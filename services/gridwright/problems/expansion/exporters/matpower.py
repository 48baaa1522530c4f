"""Adds rows to a MATPOWER case's `branch` and `dcline`."""

import math

from gridwright.problems.exchange.files import Edit, Text
from gridwright.problems.expansion.exporters.works import Addition, Works
from gridwright.problems.expansion.importers import matlab
from gridwright.problems.expansion.importers.case_tables import BRANCH_COLUMNS
from gridwright.tables import format_cell

_STATUS = {"branch": BRANCH_COLUMNS.index("br_status"), "dcline": 2}
_LINK_COLUMNS = 17


def write(works: Works) -> bytes:
    text = Text.read(works.path)
    fields = matlab.parse(text.content)
    rows: dict[str, list[list[float]]] = {"branch": [], "dcline": []}
    for addition in works.additions:
        if addition.circuit.is_dc:
            rows["dcline"] += [_link(addition)] * addition.count
        else:
            rows["branch"] += [_branch(addition)] * addition.count
        if addition.like and not addition.like.existing:
            works.warnings.append("ne_branch stays as it is, so it offers the built circuits again")

    edits = []
    for table, new in rows.items():
        field = fields.get(table)
        if new and field:
            edits.append(_appended(text.content, field, new))
        elif new:
            # It goes before `branch`, since the end of the file may be that of the function.
            start = fields["branch"].start
            case = text.content[start:].partition(".")[0]
            edits.append(
                Edit(start, start, f"{case}.{table} = [\n{_lines(new, _LINK_COLUMNS)}];\n")
            )
        for other in fields if new else ():
            if other.startswith(table) and other != table and not other.startswith("branchdc"):
                works.warnings.append(f"mpc.{other} has no rows for the new circuits")
    for branch in works.removals.values():
        row = branch.record
        start = fields[row.table].starts[row.number - 1]
        edits.append(Edit(*matlab.cell_span(text.content, start, _STATUS[row.table]), "0"))
    return text.edited(edits)


def _branch(addition: Addition) -> list[float]:
    if addition.like:
        row = addition.like.record
        blanks = {"br_status": 1.0, "angmin": -360.0, "angmax": 360.0}
        return [row.optional(column, blanks.get(column, 0.0)) for column in BRANCH_COLUMNS]
    circuit = addition.circuit
    normal, emergency = addition.ratings_mva
    return [
        *(float(bus.id) for bus in addition.ends),
        *(circuit.resistance_pu, addition.series_reactance_pu, circuit.charging_pu),
        *(normal, emergency, emergency),
        *(circuit.tap if addition.is_transformer else 0, circuit.shift_deg, 1, -360, 360),
    ]


def _link(addition: Addition) -> list[float]:
    circuit = addition.circuit
    reverse_mw = circuit.capacity_mw if circuit.reverse_mw is None else circuit.reverse_mw
    ends = [float(bus.id) for bus in addition.ends]
    return [*ends, 1, 0, 0, 0, 0, 1, 1, -reverse_mw, circuit.capacity_mw]


def _appended(source: str, field: matlab.Field, rows: list[list[float]]) -> Edit:
    """The rows, as wide as the table's own, on lines of their own before its closing bracket."""
    lines = _lines(rows, len(field.rows[0]) if field.rows else _LINK_COLUMNS)
    line_start = source.rfind("\n", 0, field.end) + 1
    if source[line_start : field.end].strip():
        return Edit(field.end, field.end, f";\n{lines}")
    return Edit(line_start, line_start, lines)


def _lines(rows: list[list[float]], width: int) -> str:
    filled = ((row + [0.0] * width)[:width] for row in rows)
    return "".join("\t" + "\t".join(map(_cell, row)) + ";\n" for row in filled)


def _cell(value: float) -> str:
    return str(value).replace("inf", "Inf") if math.isinf(value) else format_cell(value + 0.0)
