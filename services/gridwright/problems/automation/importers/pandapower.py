"""The files that pandapower's `to_json` and `to_excel` write."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gridwright.problems.automation.importers.grid import (
    Branch,
    Grid,
    Load,
    three_phase_kva,
)
from gridwright.problems.exchange.elements import Element
from gridwright.problems.exchange.pandapower import NEWER, Net, unwrapped
from gridwright.tables.sources.workbooks import Workbook

__all__ = ["NEWER", "read", "read_workbook"]

_SERIES = {
    "trafo": ("t", "sn_mva", ("hv_bus", "lv_bus")),
    "trafo3w": ("t3", "sn_hv_mva", ("hv_bus", "mv_bus", "lv_bus")),
    "impedance": ("", "", ("from_bus", "to_bus")),
    "tcsc": ("", "", ("from_bus", "to_bus")),
}
"""For each table: the `et` of its switches, the column of its rating, and those of its buses."""
_LOADS = {"load": ("",), "asymmetric_load": ("a_", "b_", "c_")}
_GENERATORS = ("gen", "sgen", "asymmetric_sgen")
_NOT_READ = ("storage", "motor", "ward", "xward", "dcline", "vsc", "line_dc")
_PROTECTION = {"Fuse": "fuse", "OCRelay": "breaker"}
"""The classes in the table `protection`."""


def read(content: dict[str, Any], file: str) -> Grid:
    grid = Grid(file)
    return _Reader(grid, Net.from_json(content, grid)).read()


def read_workbook(book: Workbook, file: str) -> Grid:
    grid = Grid(file)
    return _Reader(grid, Net.from_workbook(book, grid)).read()


class _Reader:
    def __init__(self, grid: Grid, net: Net) -> None:
        self._grid = grid
        self._table = net.table
        self._buses = net.table("bus")
        self._switches: dict[tuple[str, int], list[Element]] = defaultdict(list)
        self._devices: dict[str, str] = {}
        """For each switch that is one, by its place: "breaker" or "fuse"."""

    def read(self) -> Grid:
        grid = self._grid
        for index, bus in self._buses.items():
            if bus.flag("in_service"):
                grid.bus_kv[index], grid.bus_labels[index] = bus.number("vn_kv"), bus.label
            else:
                grid.dropped["elements out of service"].append(bus.place)
        switches = self._table("switch")
        for switch in switches.values():
            self._switches[str(switch.cells.get("et")), switch.whole("element")].append(switch)
        self._read_devices(switches)
        self._read_lines()
        self._read_couplers(switches)
        self._read_series_elements()
        self._read_loads()
        slacks = [pair for pair in self._in_service("gen") if pair[0].number("slack", 0.0)]
        grid.external_buses = [bus for _, bus in self._in_service("ext_grid") + slacks]
        for name in _GENERATORS:
            for row in self._table(name).values():
                grid.drop_power("generators", row.place, 1000 * row.number("p_mw", 0.0), minor=True)
        for name in _NOT_READ:
            for row in self._table(name).values():
                mw = sum(row.number(column, 0.0) for column in ("p_mw", "pn_mech_mw", "ps_mw"))
                grid.drop_power(f"rows of {name}", row.place, 1000 * mw)
        for link in self._table("dcline").values():
            grid.unread_links[link.place] = self._ends(link, ("from_bus", "to_bus"))
        return grid

    def _read_devices(self, switches: dict[int, Element]) -> None:
        for switch in switches.values():
            kind = str(switch.cells.get("type")).lower()
            if kind.startswith(("cb", "fuse")):
                self._devices[switch.place] = "breaker" if kind.startswith("cb") else "fuse"
        for row in self._table("protection").values():
            try:
                device = row.cells["object"]
                device = json.loads(device) if isinstance(device, str) else device
                content = unwrapped(device)
                index = content["switch_index"]
                switch = switches[int(unwrapped(index) if isinstance(index, dict) else index)]
                kind = _PROTECTION[device["_class"]]
            except (KeyError, TypeError, ValueError):
                self._grid.dropped["protection that cannot be read"].append(row.place)
                continue
            if row.flag("in_service") and content.get("in_service", True):
                self._devices[switch.place] = kind
            else:
                self._grid.dropped["elements out of service"].append(row.place)
                if kind == self._devices.get(switch.place) == "fuse":
                    del self._devices[switch.place]

    def _protected(self, branch: Branch, switch: Element, bus: int) -> Branch:
        if device := self._devices.get(switch.place):
            return branch.with_protection(bus, switch.label, is_fuse=device == "fuse")
        return branch

    def _ends(self, element: Element, columns: Sequence[str]) -> list[int]:
        return [element.bus(column, self._buses) for column in columns]

    def _in_service(self, name: str) -> list[tuple[Element, int]]:
        """The elements at one bus that are in service, as their bus is."""
        found = []
        for element in self._table(name).values():
            bus = element.bus("bus", self._buses)
            if element.flag("in_service") and bus in self._grid.bus_kv:
                found.append((element, bus))
            else:
                kw = 1000 * element.number("p_mw", 0.0)
                self._grid.drop_power("elements out of service", element.place, kw)
        return found

    def _branch(
        self, name: str, element: Element, buses: list[int], switches: list[Element]
    ) -> tuple[Branch, dict[int, bool]]:
        """The branch between the first two buses, and whether each bus is connected."""
        opened = {switch.whole("bus") for switch in switches if not switch.flag("closed")}
        branch = Branch(
            name,
            (buses[0], buses[1]),
            (buses[0] not in opened, buses[1] not in opened),
            switch_buses=frozenset(switch.whole("bus") for switch in switches),
            is_in_service=element.flag("in_service"),
            label=element.label,
        )
        for switch in switches:
            branch = self._protected(branch, switch, switch.whole("bus"))
        return branch, {bus: bus not in opened for bus in buses}

    def _read_lines(self) -> None:
        for index, line in self._table("line").items():
            buses = self._ends(line, ("from_bus", "to_bus"))
            branch, _ = self._branch(f"line{index}", line, buses, self._switches["l", index])
            ampere = 1000 * line.number("max_i_ka", math.inf)
            ampere *= line.number("df", 1.0) * line.number("parallel", 1.0)
            self._grid.branches.append(
                replace(
                    branch,
                    is_line=True,
                    length_km=line.number("length_km"),
                    capacity_kva=three_phase_kva(self._grid.bus_kv.get(buses[0], 1.0), ampere),
                    is_overhead=line.cells.get("type") == "ol",
                )
            )

    def _read_couplers(self, switches: dict[int, Element]) -> None:
        for index, switch in switches.items():
            if switch.cells.get("et") == "b":
                first, second = self._ends(switch, ("bus", "element"))
                coupler = Branch(
                    f"switch{index}",
                    (first, second),
                    (True, switch.flag("closed")),
                    is_coupler=True,
                    switch_buses=frozenset([first, second]),
                    label=switch.label,
                )
                for bus in coupler.buses:
                    coupler = self._protected(coupler, switch, bus)
                self._grid.branches.append(coupler)

    def _read_series_elements(self) -> None:
        for name, (letter, rating, columns) in _SERIES.items():
            for index, element in self._table(name).items():
                buses = self._ends(element, columns)
                switches = self._switches[letter, index]
                branch, is_closed = self._branch(f"{name}{index}", element, buses, switches)
                mva = element.number(rating, math.inf) * element.number("parallel", 1.0)
                branch = replace(branch, capacity_kva=1000 * mva)
                if len(buses) == 2:
                    self._grid.branches.append(branch)
                else:
                    self._grid.add_windings(branch, is_closed)

    def _read_loads(self) -> None:
        for name, phases in _LOADS.items():
            for load, bus in self._in_service(name):
                if "p_kw" in load.cells:
                    raise self._grid.refusal(f"its loads are in kW, as in pandapower 1; {NEWER}")
                scale = 1000 * load.number("scaling", 1.0)
                mw = sum(load.number(f"p_{phase}mw") for phase in phases)
                mvar = sum(load.number(f"q_{phase}mvar", 0.0) for phase in phases)
                self._grid.loads.append(Load(bus, scale * mw, scale * mvar, load.place))
