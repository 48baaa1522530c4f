"""PSS/E RAW and RAWX files: pypowsybl's network, completed from the file's own records."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any, NoReturn

from gridwright.problems.exchange.files import Edit, Text, refusal
from gridwright.problems.expansion.importers import powsybl, psse_records
from gridwright.problems.expansion.importers.network import Branch, Network
from gridwright.problems.expansion.importers.psse_records import Record, Records
from gridwright.tables import InputError

_ISOLATED = 4
_UNREAD = {
    "ntermdc": "multi-terminal DC lines",
    "gne": "GNE devices",
    "indmach": "induction machines",
}
_ELEMENT = re.compile(r"[LT]-(\d+)-(\d+)-(?:(\d+)-)?(.*)")
"""pypowsybl's id of a branch: its buses, and its circuit."""


def read_raw(path: Path) -> Network:
    text = Text.read(path).content
    records = psse_records.read_raw(path, text)
    # pypowsybl drops a branch, with no error, if a minus sign marks its metered end.
    signs = [
        Edit(span.start, span.start + 1, " ")
        for record in records.sections["acline"]
        for name in ("ibus", "jbus")
        if (span := record.spans.get(name)) and text[span.start] == "-"
    ]
    return _read(path, Text(text.encode()).edited(signs).decode(), ".raw", records)


def read_rawx(path: Path) -> Network:
    text = Text.read(path).content
    return _read(path, text, ".rawx", psse_records.read_rawx(path, text))


def _read(path: Path, text: str, suffix: str, records: Records) -> Network:
    buses = {record.bus("ibus"): record for record in records.sections["bus"]}
    _check_buses(path, text, records)
    grid, has_all_switches = _load(path, text, suffix, records)
    numbers = _bus_numbers(grid)
    ids: dict[str, str | None] = {}
    seen = Counter[int]()
    for bus, number in numbers.items():
        seen[number] += 1
        is_isolated = number in buses and buses[number].number("ide") == _ISOLATED
        # Open switches may part one bus into several.
        part = f" ({seen[number]})" if seen[number] > 1 else ""
        ids[bus] = None if is_isolated else f"{number}{part}"
    network = powsybl.Conversion(grid, path.name, ids).network
    for bus, number in numbers.items():
        if (found := network.buses.get(ids[bus] or "")) and number in buses:
            record = found.record = buses[number]
            found.name = str(record.cells.get("name") or "")
            found.kv = record.number("baskv")
            found.min_voltage_pu = record.number("nvlo", math.nan)
            found.max_voltage_pu = record.number("nvhi", math.nan)
    if not has_all_switches:
        network.note("pypowsybl cannot read the substations, so all their switches count as closed")
    _add_positions(network, records)
    _check_count(network, grid, records)
    _complete_branches(network, records)
    _complete_links(network, grid)
    _add_switching_devices(network, records)
    _note_unread(network, records)
    return network


def _load(path: Path, text: str, suffix: str, records: Records) -> tuple[Any, bool]:
    """pypowsybl fails where transformers join a substation to a plain bus of the same voltage."""
    try:
        return powsybl.load(path, text.encode(), suffix), True
    except InputError:
        if not records.sections["subterm"]:
            raise
    without_substations = text[: records.ends["indmach"]] + "0\n0\nQ\n"
    return powsybl.load(path, without_substations.encode(), suffix), False


def _check_buses(path: Path, text: str, records: Records) -> None:
    """pypowsybl skips an element at an unknown bus, and the first of two buses with one number."""

    def refuse(section: str, record: Record, cause: str) -> NoReturn:
        place = f"a record of its {psse_records.title(section)} data"
        if record.lines:
            place = "line " + str(text.count("\n", 0, record.lines[0].start) + 1)
        raise refusal(path, f"{place}: {cause}")

    known = set()
    for record in records.sections["bus"]:
        if record.bus("ibus") in known:
            refuse("bus", record, f"bus {record.bus('ibus')} is listed twice")
        known.add(record.bus("ibus"))
    for section in ("load", "fixshunt", "generator", "acline", "sysswd", "transformer", "swshunt"):
        for record in records.sections[section]:
            for bus in set(record.buses) - known:
                refuse(section, record, f"there is no bus {bus}")


def _check_count(network: Network, grid: Any, records: Records) -> None:
    """pypowsybl also skips some other records that it cannot make sense of."""
    tables = {
        "load": ["loads"],
        "generator": ["generators"],
        "acline": ["lines"],
        "transformer": ["2_windings_transformers", "3_windings_transformers"],
    }
    for section, names in tables.items():
        listed = len(records.sections[section])
        if (found := sum(len(getattr(grid, f"get_{name}")()) for name in names)) < listed:
            raise network.refusal(
                f"pypowsybl reads only {found:,} of its {listed:,} {psse_records.title(section)} "
                "records; look for one that is damaged, repeated, or joins a bus to itself"
            )


def _bus_numbers(grid: Any) -> dict[str, int]:
    """A plain bus has its number in its id. One in a substation has it in those of its elements."""
    numbers = {}
    for table in ("lines", "2_windings_transformers", "3_windings_transformers"):
        for row in powsybl.rows(grid, table):
            found = re.findall(r"\d+", row.Index)[: 3 if table.startswith("3") else 2]
            for side, number in enumerate(found, 1):
                numbers[getattr(row, f"bus_breaker_bus{side}_id")] = int(number)
    for table in ("loads", "generators", "shunt_compensators"):
        for row in powsybl.rows(grid, table):
            if named := re.match(r"B(\d+)-", row.Index):
                numbers[row.bus_breaker_bus_id] = int(named[1])
    ordered = {}
    for row in powsybl.rows(grid, "bus_breaker_view_buses"):
        if plain := re.fullmatch(r"B(\d+)", row.Index):
            ordered[row.Index] = int(plain[1])
        elif row.Index in numbers and row.bus_id:
            ordered[row.Index] = numbers[row.Index]
    return ordered


def _add_positions(network: Network, records: Records) -> None:
    substations = {record.number("isub"): record for record in records.sections["sub"]}
    for node in records.sections["subnode"]:
        substation = substations.get(node.number("isub"), Record())
        position = substation.number("long"), substation.number("lati")
        if any(position) and (bus := network.buses.get(str(node.bus("ibus")))):
            bus.position = position


def _complete_branches(network: Network, records: Records) -> None:
    by_key = {
        (section == "transformer", record.buses, record.circuit): record
        for section in ("acline", "transformer")
        for record in records.sections[section]
    }
    for branch in network.branches:
        named = branch.record and _ELEMENT.fullmatch(branch.record.ids[0])
        if not named:
            continue
        buses = tuple(int(number) for number in named.groups()[:3] if number)
        key = branch.is_transformer, buses, psse_records.circuit_id(named[4])
        if not (record := by_key.get(key)):
            raise network.refusal(f"{branch.place}: its record is damaged")
        branch.record = record
        winding = branch.id[-1] if len(buses) == 3 else "1"
        prefix = f"wdg{winding}" if branch.is_transformer else ""
        normal, b, c = (record.number(f"{prefix}rate{number}") for number in (1, 2, 3))
        branch.capacity_mw = normal if normal > 0 else math.inf
        branch.emergency_mw = network.choose_emergency_mw(branch.place, max(normal, 0.0), b, c)
        if not branch.is_transformer:
            _take_per_unit_figures(branch, record, network.base_mva / records.base_mva)
        if len(buses) == 2:
            # A line between two voltages, or two unknown ones, has no length to be priced by.
            kv, other_kv = (network.buses[bus].kv for bus in (branch.from_bus, branch.to_bus))
            branch.is_transformer |= not kv == other_kv != 0


def _take_per_unit_figures(branch: Branch, record: Record, scale: float) -> None:
    """pypowsybl's ohms give them back only if both buses have the same base voltage."""
    branch.tap = 1.0
    branch.reactance_pu = scale * record.number("xpu")
    branch.resistance_pu = scale * record.number("rpu")
    branch.charging_pu = sum(map(record.number, ("bpu", "bi", "bj"))) / scale


def _complete_links(network: Network, grid: Any) -> None:
    """A two-terminal line has a schedule and no rating; pypowsybl makes one up."""
    converters = set(grid.get_lcc_converter_stations().index)
    links = {branch.id: branch for branch in network.branches if branch.is_dc}
    for row in powsybl.rows(grid, "hvdc_lines"):
        if row.converter_station1_id in converters and (link := links.get(row.Index)):
            link.capacity_mw, link.reverse_mw = row.target_p, 0.0
            message = "a two-terminal DC line is rated at its scheduled power, one way"
            network.note(message, link.place, mw=row.target_p)


def _add_switching_devices(network: Network, records: Records) -> None:
    """pypowsybl skips those between buses."""
    for record in records.sections["sysswd"]:
        ends = [str(bus) for bus in record.buses if str(bus) in network.buses]
        if record.number("stat", 1.0) and len(ends) == 2:
            place = f"switching device {'-'.join(ends)}"
            network.couple(ends[0], ends[1], "a closed switch", place)


def _note_unread(network: Network, records: Records) -> None:
    for section, devices in _UNREAD.items():
        if records.sections[section]:
            network.note(f"its {devices} are not read")
    if records.sections["facts"]:
        network.note("the series elements of its FACTS devices are not read")
    if records.sections["impcor"]:
        network.note("its impedance correction tables are not applied")
    for record in records.sections["load"]:
        if record.number("stat", 1.0) and record.number("dgenm") and record.number("dgenp"):
            message = "the distributed generation of a load is not read"
            network.note(message, f"bus {record.bus('ibus')}", mw=record.number("dgenp"))
