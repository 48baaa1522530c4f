"""The file that pandapower's `to_json` writes."""

import json
import math
from collections import defaultdict
from typing import Any

from gridwright.problems.automation.importers.grid import (
    Branch,
    Element,
    Grid,
    Load,
    three_phase_kva,
)

_TRANSFORMERS = {
    "trafo": ("t", ("hv_bus", "lv_bus")),
    "trafo3w": ("t3", ("hv_bus", "mv_bus", "lv_bus")),
}
_NOT_READ = {
    "gen": "generators",
    "sgen": "generators",
    "asymmetric_sgen": "generators",
    **{
        name: f"rows of {name}"
        for name in ("storage", "motor", "asymmetric_load", "ward", "xward", "impedance", "dcline")
    },
}
_Switches = dict[tuple[str, int], list[Element]]


def read(content: dict[str, Any], file: str) -> Grid:
    grid = Grid(file)
    net = _Net(grid, content["_object"])
    for index, bus in net.buses.items():
        if bus.flag("in_service"):
            grid.bus_kv[index] = bus.number("vn_kv")
        else:
            grid.dropped["elements out of service"] += 1
    switches: _Switches = defaultdict(list)
    for switch in net.table("switch").values():
        switches[str(switch.cells.get("et")), switch.whole("element")].append(switch)
    _read_lines(net, switches)
    _read_couplers(net)
    for name, (letter, columns) in _TRANSFORMERS.items():
        for index, _, buses in net.in_service(name, *columns):
            opened = _open_buses(switches[letter, index])
            grid.transformers.append([bus for bus in buses if bus not in opened])
    grid.external_buses = [bus for _, _, (bus,) in net.in_service("ext_grid", "bus")]
    for _, load, (at,) in net.in_service("load", "bus"):
        scale = 1000 * load.number("scaling", 1.0)
        grid.loads.append(Load(at, scale * load.number("p_mw"), scale * load.number("q_mvar", 0.0)))
    for name, what in _NOT_READ.items():
        grid.dropped[what] += len(net.table(name))
    return grid


class _Net:
    def __init__(self, grid: Grid, tables: Any) -> None:
        self.grid = grid
        self._tables = tables
        self.buses = self.table("bus")

    def table(self, name: str) -> dict[int, Element]:
        """A table's rows by index; none if the table is absent."""
        try:
            if name not in self._tables:
                return {}
            frame = json.loads(self._tables[name]["_object"])
            return {
                int(index): Element(
                    self.grid, f"{name} {index}", dict(zip(frame["columns"], row, strict=True))
                )
                for index, row in zip(frame["index"], frame["data"], strict=True)
            }
        except (KeyError, TypeError, ValueError):
            raise self.grid.refusal(
                f"table {name} cannot be read; it must be JSON text in split orientation"
            ) from None

    def in_service(self, name: str, *columns: str) -> list[tuple[int, Element, list[int]]]:
        """The index, row and buses of each element that is in service, as all its buses are."""
        found = []
        for index, element in self.table(name).items():
            buses = [element.bus(column, self.buses) for column in columns]
            if element.flag("in_service") and all(bus in self.grid.bus_kv for bus in buses):
                found.append((index, element, buses))
            else:
                self.grid.dropped["elements out of service"] += 1
        return found


def _open_buses(switches: list[Element]) -> set[int]:
    return {switch.whole("bus") for switch in switches if not switch.flag("closed")}


def _read_lines(net: _Net, switches: _Switches) -> None:
    for index, line, (first, second) in net.in_service("line", "from_bus", "to_bus"):
        opened = _open_buses(switches["l", index])
        ampere = 1000 * line.number("max_i_ka", math.inf)
        ampere *= line.number("df", 1.0) * line.number("parallel", 1.0)
        net.grid.branches.append(
            Branch(
                f"line{index}",
                (first, second),
                (first not in opened, second not in opened),
                length_km=line.number("length_km"),
                capacity_kva=three_phase_kva(net.grid.bus_kv[first], ampere),
                is_overhead=line.cells.get("type") == "ol",
                breaker_buses=frozenset(
                    switch.whole("bus")
                    for switch in switches["l", index]
                    if switch.cells.get("type") == "CB"
                ),
            )
        )


def _read_couplers(net: _Net) -> None:
    for index, switch in net.table("switch").items():
        if switch.cells.get("et") == "b":
            buses = switch.bus("bus", net.buses), switch.bus("element", net.buses)
            if all(bus in net.grid.bus_kv for bus in buses):
                is_closed = (True, switch.flag("closed"))
                net.grid.branches.append(Branch(f"switch{index}", buses, is_closed, True))
