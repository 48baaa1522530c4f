"""A power-grid-model input dataset, with rows as objects or as lists."""

import math
from typing import Any

from gridwright.problems.automation.importers.grid import (
    Branch,
    Element,
    Grid,
    Load,
    three_phase_kva,
)

_TRANSFORMERS = {
    "transformer": (("from_node", "from_status"), ("to_node", "to_status")),
    "three_winding_transformer": tuple((f"node_{side}", f"status_{side}") for side in (1, 2, 3)),
}
_NOT_READ = {
    "sym_gen": "generators",
    "asym_gen": "generators",
    "asym_line": "rows of asym_line",
    "generic_branch": "rows of generic_branch",
}


def read(content: dict[str, Any], file: str, ohm_per_km: float) -> Grid:
    grid = Grid(file)
    if content.get("is_batch") or not isinstance(content["data"], dict):
        raise grid.refusal("this is a batch; it must be a single input dataset")
    if content.get("type", "input") != "input":
        raise grid.refusal(f"the dataset's type is {content['type']!r:.60}; it must be 'input'")

    def in_service(name: str) -> list[Element]:
        elements = _table(content, name, grid)
        grid.dropped["elements out of service"] += sum(not e.flag("status") for e in elements)
        return [element for element in elements if element.flag("status")]

    for node in _table(content, "node", grid):
        grid.bus_kv[node.whole("id")] = node.number("u_rated") / 1000
    grid.branches += [_branch(line, "line", ohm_per_km) for line in _table(content, "line", grid)]
    grid.branches += [_branch(link, "link", ohm_per_km) for link in _table(content, "link", grid)]
    for name, sides in _TRANSFORMERS.items():
        grid.transformers += [
            [element.bus(node, grid.bus_kv) for node, status in sides if element.flag(status)]
            for element in _table(content, name, grid)
        ]
    grid.external_buses = [source.bus("node", grid.bus_kv) for source in in_service("source")]
    for load in in_service("sym_load") + in_service("asym_load"):
        watt, var = load.total("p_specified"), load.total("q_specified", 0.0)
        grid.loads.append(Load(load.bus("node", grid.bus_kv), watt / 1000, var / 1000))
    for name, what in _NOT_READ.items():
        grid.dropped[what] += len(_table(content, name, grid))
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


def _branch(element: Element, kind: str, ohm_per_km: float) -> Branch:
    name, bus_kv = f"{kind}{element.whole('id')}", element.grid.bus_kv
    buses = element.bus("from_node", bus_kv), element.bus("to_node", bus_kv)
    is_closed = element.flag("from_status"), element.flag("to_status")
    if kind == "link":
        return Branch(name, buses, is_closed, is_coupler=True)
    return Branch(
        name,
        buses,
        is_closed,
        length_km=element.number("r1") / ohm_per_km,
        capacity_kva=three_phase_kva(bus_kv[buses[0]], element.number("i_n", math.inf)),
    )
