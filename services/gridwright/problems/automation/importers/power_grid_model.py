"""A power-grid-model input dataset, with rows as objects or as lists."""

import math
from dataclasses import replace
from typing import Any

from gridwright.problems.automation.importers.grid import (
    Branch,
    Grid,
    Load,
    three_phase_kva,
)
from gridwright.problems.exchange.elements import Element

_LINES = ("line", "asym_line")
_BRANCHES = (*_LINES, "link", "transformer", "generic_branch")
_WINDINGS = (1, 2, 3)


def read(content: dict[str, Any], file: str, ohm_per_km: float) -> Grid:
    grid = Grid(file)
    if content.get("is_batch") or not isinstance(content["data"], dict):
        raise grid.refusal("this is a batch; it must be a single input dataset")
    if content.get("type", "input") != "input":
        raise grid.refusal(f"the dataset's type is {content['type']!r:.60}; it must be 'input'")

    def in_service(name: str) -> list[Element]:
        elements = _table(content, name, grid)
        grid.dropped["elements out of service"] += [
            e.place for e in elements if not e.flag("status")
        ]
        return [element for element in elements if element.flag("status")]

    for node in _table(content, "node", grid):
        grid.bus_kv[node.whole("id")] = node.number("u_rated") / 1000
        grid.bus_labels[node.whole("id")] = node.label
    for kind in _BRANCHES:
        grid.branches += [
            _branch(grid, row, kind, ohm_per_km) for row in _table(content, kind, grid)
        ]
    for row in _table(content, "three_winding_transformer", grid):
        is_closed = {row.bus(f"node_{n}", grid.bus_kv): row.flag(f"status_{n}") for n in _WINDINGS}
        kva = row.number("sn_1", math.inf) / 1000
        name = f"three_winding_transformer{row.whole('id')}"
        branch = Branch(name, (0, 0), (True, True), capacity_kva=kva, label=row.label)
        grid.add_windings(branch, is_closed)
    grid.external_buses = [source.bus("node", grid.bus_kv) for source in in_service("source")]
    for load in in_service("sym_load") + in_service("asym_load"):
        watt = load.total("p_specified")
        var = load.total("q_specified", 0.0)
        grid.loads.append(Load(load.bus("node", grid.bus_kv), watt / 1000, var / 1000, load.place))
    for name in ("sym_gen", "asym_gen"):
        for row in _table(content, name, grid):
            grid.drop_power(
                "generators", row.place, row.total("p_specified", 0.0) / 1000, minor=True
            )
    grid.assumed.append(
        f"the format has no lengths, so each line is a cable of r1 / {ohm_per_km:g} km "
        "(parameter ohm_per_km)"
    )
    return grid


def _table(content: dict[str, Any], name: str, grid: Grid) -> list[Element]:
    try:
        rows = [
            row
            if isinstance(row, dict)
            else dict(zip(content["attributes"][name], row, strict=True))
            for row in content["data"].get(name, [])
        ]
    except (KeyError, TypeError, ValueError):
        raise grid.refusal(
            f"{name} cannot be read; each row must be an object, or a list that matches attributes"
        ) from None
    return [Element(grid, f"{name} {row.get('id')}", row) for row in rows]


def _branch(grid: Grid, element: Element, kind: str, ohm_per_km: float) -> Branch:
    name = f"{kind}{element.whole('id')}"
    bus_kv = grid.bus_kv
    buses = element.bus("from_node", bus_kv), element.bus("to_node", bus_kv)
    is_closed = element.flag("from_status"), element.flag("to_status")
    branch = Branch(name, buses, is_closed, is_coupler=kind == "link", label=element.label)
    if kind not in _LINES:
        return replace(branch, capacity_kva=(element.number("sn", 0.0) or math.inf) / 1000)
    return replace(
        branch,
        is_line=True,
        is_in_service=any(is_closed),
        length_km=_positive_sequence_ohm(element, kind) / ohm_per_km,
        capacity_kva=three_phase_kva(bus_kv[buses[0]], element.number("i_n", math.inf)),
    )


def _positive_sequence_ohm(line: Element, kind: str) -> float:
    """Of an asymmetric line: the mean resistance of its phases, less the mean mutual one."""
    if kind == "line":
        return line.number("r1")
    own = sum(line.number(f"r_{phases}") for phases in ("aa", "bb", "cc"))
    return max(0.0, own - sum(line.number(f"r_{p}", 0.0) for p in ("ba", "ca", "cb"))) / 3
