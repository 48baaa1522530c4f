"""A PowerFactory DGS file in ASCII: pypowsybl's network, completed from the file's own tables."""

import csv
import io
import math
import re
from collections import Counter, defaultdict
from pathlib import Path

from gridwright.problems.exchange.files import Text
from gridwright.problems.expansion.importers import powsybl
from gridwright.problems.expansion.importers.network import Network, three_phase_mva

_Row = dict[str, str]
_Tables = dict[str, list[_Row]]
_UNREAD = {
    "ElmPvsys": "solar plants",
    "ElmSvs": "static var systems",
    "ElmSind": "series reactors",
    "ElmScap": "series capacitors",
    "ElmTr4": "four-winding transformers",
}
_BRANCHES = ("ElmLne", "ElmTr2", "ElmTr3")
_UNITS = ("ElmSym", "ElmGenstat", "ElmAsm")
_COUNTS = ("nlnum", "ntnum", "nt3nm", "ngnum")
"""The columns that give the number of elements in parallel."""
_TERMINALS = {"ElmLne": 2, "ElmTr2": 2, "ElmTr3": 3, "ElmLod": 1} | dict.fromkeys(_UNITS, 1)


def read(path: Path) -> Network:
    lines = _lines(Text.read(path).content)
    tables: _Tables = defaultdict(list)
    for table, _, row in lines:
        tables[table] += [row] if row else []
    _tell_names_apart(tables)
    for row in tables["ElmLod"]:
        _scale_load(row)
    # pypowsybl reads the number of lines, but not that of transformers or machines.
    text = "".join(_written(line, row) for _, line, row in lines)
    grid = powsybl.load(path, text.encode(), ".dgs")
    dead = {row.get("loc_name") for row in tables["ElmTerm"] if _number(row, "outserv", 0.0)}
    dead_buses = {
        row.bus_breaker_bus_id: None
        for row in powsybl.rows(grid, "busbar_sections")
        if _terminal_name(row.Index) in dead
    }
    network = powsybl.Conversion(grid, path.name, dead_buses).network
    _note_loose_elements(network, tables)
    _note_scaled_zones(network, tables)
    _complete_buses(network, tables)
    _complete_units(network, tables)
    _complete_branches(network, tables)
    for table, devices in _UNREAD.items():
        for row in tables[table]:
            network.note(f"{devices} ({table}) are not read", row.get("loc_name", ""))
    return network


def _lines(text: str) -> list[tuple[str, str, _Row]]:
    """Each line with its table and, if it is a row, its cells."""
    lines = []
    table, columns = "", list[str]()
    for line in text.split("\n"):
        row: _Row = {}
        if line.startswith("$$"):
            table, *columns = (cell.partition("(")[0] for cell in line[2:].split(";"))
        elif table and line.strip() and not line.startswith("*"):
            row = dict(zip(columns, _cells(line), strict=False))
        lines.append((table, line, row))
    return lines


def _cells(line: str) -> list[str]:
    return next(csv.reader([line.strip()[: csv.field_size_limit()]], delimiter=";"))


def _written(line: str, row: _Row) -> str:
    """The line with the row's present cells, for one element of those in parallel."""
    cells = ["1" if column in _COUNTS else cell for column, cell in row.items()]
    if not row or cells == _cells(line)[: len(cells)]:
        return line + "\n"
    out = io.StringIO()
    csv.writer(out, delimiter=";", lineterminator="\n").writerow(cells)
    return out.getvalue()


def _tell_names_apart(tables: _Tables) -> None:
    """A name need only be unique in its folder, but it is all that pypowsybl keeps of a row."""
    for group in (("ElmTerm",), (*_BRANCHES, *_UNITS, "ElmLod")):
        used = set()
        for row in (row for table in group for row in tables[table] if "loc_name" in row):
            while row["loc_name"] in used:
                row["loc_name"] += f" ({_key(row)})"
            used.add(row["loc_name"])


def _scale_load(row: _Row) -> None:
    """pypowsybl ignores a load's scaling factor."""
    if (scale := _number(row, "scale0", 1.0)) != 1:
        row["scale0"] = "1"
        for column in ("plini", "qlini", "slini"):
            if row.get(column):
                row[column] = str(scale * _number(row, column, math.nan))


def _note_loose_elements(network: Network, tables: _Tables) -> None:
    """pypowsybl skips them in silence. A file that is cut short has them too."""
    cubicles = Counter(row.get("obj_id") for row in tables["StaCubic"])
    for table, count in _TERMINALS.items():
        for row in tables[table]:
            if cubicles[_key(row)] < count:
                network.note(
                    "the element is left out, since it lacks a cubicle (StaCubic) that joins it "
                    "to a terminal; check that the file is whole",
                    row.get("loc_name", ""),
                    mw=_number(row, "plini", _number(row, "pgini", 0.0)),
                )


def _note_scaled_zones(network: Network, tables: _Tables) -> None:
    """An export need not say which terminals are in a zone."""
    for row in tables["ElmZone"]:
        if (scale := _number(row, "curscale", 1.0)) != 1:
            network.note(
                f"the zone's load scaling factor (curscale) of {scale:g} is not applied; "
                "multiply load_mw and load_mvar of its buses by it",
                row.get("loc_name", ""),
            )


def _complete_buses(network: Network, tables: _Tables) -> None:
    terminals = {row.get("loc_name"): row for row in tables["ElmTerm"]}
    for bus in network.buses.values():
        bus.name = _terminal_name(bus.name)
        x, y = (_number(terminals.get(bus.name, {}), name, 0.0) for name in ("GPSlon", "GPSlat"))
        bus.position = (x, y) if x or y else bus.position


def _complete_units(network: Network, tables: _Tables) -> None:
    counts = {row.get("loc_name"): _count(row) for table in _UNITS for row in tables[table]}
    for unit in network.units:
        for figure in ("min_mw", "max_mw", "scheduled_mw", "min_mvar", "max_mvar"):
            setattr(unit, figure, counts.get(unit.id, 1) * getattr(unit, figure))


def _complete_branches(network: Network, tables: _Tables) -> None:
    """A case that was converted from per-unit data has lines of 1 km, and bases for ratings."""
    types = {_key(row): row for table in ("TypLne", "TypTr2", "TypTr3") for row in tables[table]}
    elements = {
        row.get("loc_name"): types.get(row.get("typ_id", ""), {}) | row
        for table in _BRANCHES
        for row in tables[table]
    }
    has_ratings = any(_number(row, "dline", 1.0) != 1 for row in tables["ElmLne"])
    if not has_ratings:
        network.note("every line is 1 km long, so the types' ratings are taken for placeholders")
    for branch in network.branches:
        row = elements.get(branch.record.ids[0], {}) if branch.record else {}
        branch.existing = _count(row)
        if not (row and has_ratings):
            continue
        if "strn3_h" in row:
            mva = _number(row, f"strn3_{'hml'[int(branch.id[-1]) - 1]}", 0.0)
        elif branch.is_transformer:
            mva = _number(row, "strn", 0.0) * _number(row, "ratfac", 1.0)
        else:
            is_in_air = _number(row, "inAir", 0.0) and _number(row, "InomAir", 0.0)
            ka = _number(row, "InomAir" if is_in_air else "sline", 0.0) * _number(row, "fline", 1.0)
            mva = three_phase_mva(network.buses[branch.from_bus].kv, 1000 * ka)
            branch.length_km = _number(row, "dline", 0.0) or None
        if mva > 0:
            branch.capacity_mw = min(branch.capacity_mw, mva)


def _terminal_name(busbar: str) -> str:
    """pypowsybl puts a voltage level of its own before it."""
    return re.sub(r"^VL\d+_", "", busbar)


def _key(row: _Row) -> str:
    return row.get("ID", row.get("FID", ""))


def _count(row: _Row) -> int:
    return int(max(1.0, *(_number(row, column, 1.0) for column in _COUNTS)))


def _number(row: _Row, column: str, blank: float) -> float:
    try:
        value = float(row[column].replace(",", "."))
    except (KeyError, ValueError):
        return blank
    return value if math.isfinite(value) else blank
