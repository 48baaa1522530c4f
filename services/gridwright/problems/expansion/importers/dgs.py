"""A PowerFactory DGS file in ASCII: pypowsybl's network, with the ratings of the file's types."""

import csv
import math
from collections import defaultdict
from pathlib import Path

from gridwright.problems.exchange.files import Text
from gridwright.problems.expansion.importers import powsybl
from gridwright.problems.expansion.importers.network import Network, three_phase_mva

_Row = dict[str, str]
_UNREAD = {
    "ElmPvsys": "solar plants",
    "ElmSvs": "static var systems",
    "ElmSind": "series reactors",
    "ElmScap": "series capacitors",
    "ElmTr4": "four-winding transformers",
}


def read(path: Path) -> Network:
    text = Text.read(path).content
    network = powsybl.Conversion(powsybl.load(path, text.encode(), ".dgs"), path.name).network
    tables = _tables(text)
    _rate(network, tables)
    terminals = {row.get("loc_name"): row for row in tables["ElmTerm"]}
    for bus in network.buses.values():
        x, y = (_number(terminals.get(bus.name, {}), name, 0.0) for name in ("GPSlon", "GPSlat"))
        bus.position = (x, y) if x or y else None
    for table, devices in _UNREAD.items():
        for row in tables[table]:
            network.note(f"{devices} ({table}) are not read", row.get("loc_name", ""))
    return network


def _tables(text: str) -> dict[str, list[_Row]]:
    tables: dict[str, list[_Row]] = defaultdict(list)
    name, columns = "", list[str]()
    for line in text.split("\n"):
        if line.startswith("$$"):
            name, *columns = (cell.partition("(")[0] for cell in line[2:].split(";"))
        elif name and line.strip() and not line.startswith("*"):
            cells = next(csv.reader([line.strip()[: csv.field_size_limit()]], delimiter=";"))
            tables[name].append(dict(zip(columns, cells, strict=False)))
    return tables


def _rate(network: Network, tables: dict[str, list[_Row]]) -> None:
    """A case that was converted from per-unit data has lines of 1 km, and bases for ratings."""
    types = {
        row.get("ID", row.get("FID")): row
        for table in ("TypLne", "TypTr2", "TypTr3")
        for row in tables[table]
    }
    elements = {
        row.get("loc_name"): types.get(row.get("typ_id"), {}) | row
        for table in ("ElmLne", "ElmTr2", "ElmTr3")
        for row in tables[table]
    }
    for branch in network.branches:
        row = elements.get(branch.record.ids[0], {}) if branch.record else {}
        if max(_number(row, count, 1.0) for count in ("nlnum", "ntnum", "nt3nm")) > 1:
            network.note("of its parallel circuits, only one is read", branch.place)
    if all(_number(row, "dline", 1.0) == 1 for row in tables["ElmLne"]):
        network.note("every line is 1 km long, so the types' ratings are taken for placeholders")
        return
    for branch in network.branches:
        row = elements.get(branch.record.ids[0], {}) if branch.record else {}
        if not row:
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


def _number(row: _Row, column: str, blank: float) -> float:
    try:
        value = float(row[column].replace(",", "."))
    except (KeyError, ValueError):
        return blank
    return value if math.isfinite(value) else blank
