"""The files that pandapower's `to_json` and `to_excel` write."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from gridwright.problems.automation.importers.grid import (
    Branch,
    Element,
    Grid,
    Load,
    three_phase_kva,
)
from gridwright.tables.sources.workbooks import Workbook

NEWER = "open it in a newer pandapower (2.0 or later) and save it again"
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
_Frame = tuple[Sequence[Any], Iterable[tuple[Any, Sequence[Any]]]]
"""A table's columns, and each row's index and cells."""


def read(content: dict[str, Any], file: str) -> Grid:
    def frame(name: str) -> _Frame | None:
        if name not in tables:
            return None
        split = _unwrapped(tables[name])
        return split["columns"], zip(split["index"], split["data"], strict=True)

    try:
        tables = _unwrapped(content)
    except (TypeError, ValueError):
        raise Grid(file).refusal(f"the network cannot be read; {NEWER}") from None
    return _Net(Grid(file), frame).read()


def read_workbook(book: Workbook, file: str) -> Grid:
    def frame(name: str) -> _Frame | None:
        if name not in book.sheet_names:
            return None
        header, *rows = book.grid(name).rows or [[]]
        cells = ([None if cell == "" else cell for cell in row] for row in rows)
        return header[1:], ((row[0], row[1:]) for row in cells if row[0] is not None)

    return _Net(Grid(file), frame).read()


def _unwrapped(wrapper: Any) -> Any:
    """Some versions of pandapower write an object's content as JSON text."""
    content = wrapper["_object"]
    return json.loads(content) if isinstance(content, str) else content


class _Net:
    def __init__(self, grid: Grid, frame: Callable[[str], _Frame | None]) -> None:
        self._grid = grid
        self._frame = frame
        self._buses = self._table("bus")
        self._switches: dict[tuple[str, int], list[Element]] = defaultdict(list)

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
        self._read_lines()
        self._read_couplers(switches)
        self._read_series_elements()
        self._read_loads()
        slacks = [pair for pair in self._in_service("gen") if pair[0].number("slack", 0.0)]
        grid.external_buses = [bus for _, bus in self._in_service("ext_grid") + slacks]
        for name in _GENERATORS:
            grid.ignored["generators"] += [row.place for row in self._table(name).values()]
        for name in _NOT_READ:
            grid.dropped[f"rows of {name}"] += [row.place for row in self._table(name).values()]
        for link in self._table("dcline").values():
            grid.unread_links[link.place] = self._ends(link, ("from_bus", "to_bus"))
        return grid

    def _table(self, name: str) -> dict[int, Element]:
        """A table's rows by index; none if the table is absent."""
        try:
            columns, rows = self._frame(name) or ((), ())
            return {
                int(index): Element(
                    self._grid, f"{name} {int(index)}", dict(zip(columns, row, strict=True))
                )
                for index, row in rows
            }
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self._grid.refusal(f"table {name} cannot be read; {NEWER}") from None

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
                self._grid.dropped["elements out of service"].append(element.place)
        return found

    def _branch(
        self, name: str, element: Element, buses: list[int], switches: list[Element]
    ) -> tuple[Branch, dict[int, bool]]:
        """The branch between the first two buses, and whether each bus is connected."""
        opened = {switch.whole("bus") for switch in switches if not switch.flag("closed")}
        breakers = {s.whole("bus"): s.label for s in switches if s.cells.get("type") == "CB"}
        branch = Branch(
            name,
            (buses[0], buses[1]),
            (buses[0] not in opened, buses[1] not in opened),
            breaker_buses=frozenset(breakers),
            switch_buses=frozenset(switch.whole("bus") for switch in switches),
            is_in_service=element.flag("in_service"),
            label=element.label,
            breaker_labels=breakers,
        )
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
                breakers = frozenset([first, second] if switch.cells.get("type") == "CB" else [])
                self._grid.branches.append(
                    Branch(
                        f"switch{index}",
                        (first, second),
                        (True, switch.flag("closed")),
                        is_coupler=True,
                        breaker_buses=breakers,
                        switch_buses=frozenset([first, second]),
                        label=switch.label,
                    )
                )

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
