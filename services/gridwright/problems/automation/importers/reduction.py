"""From a grid at all voltages to the tables of its medium-voltage network."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable

from gridwright.problems.automation.checks import check
from gridwright.problems.automation.importers.grid import Branch, Grid
from gridwright.problems.automation.network import Network, build_network
from gridwright.tables import Findings, InputError, Tables, validate
from gridwright.v1.automation_pb2 import AutomationInstance

_LOW_KV, _HIGH_KV = 1.0, 50.0


def reduce_grid(grid: Grid, kw_per_customer: float) -> AutomationInstance:
    medium = {bus for bus, kv in grid.bus_kv.items() if _LOW_KV < kv <= _HIGH_KV}
    if not medium:
        raise grid.refusal(f"no bus in service is above {_LOW_KV:g} kV and up to {_HIGH_KV:g} kV")
    node_of = _lowest_joined(medium, (b for b in grid.branches if b.is_coupler))
    sources = {node_of[bus] for bus in _source_buses(grid) if bus in medium}
    branches = _merge_parallel(grid, _medium_branches(grid, node_of, sources))

    message = AutomationInstance()
    _add_nodes(message, grid, node_of, sources, kw_per_customer)
    for branch in branches:
        first, second = map(str, branch.buses)
        is_open_at_first = branch.is_closed == (False, True) and not branch.is_coupler
        message.sections.add(
            section=branch.name,
            from_node=first,
            to_node=second,
            open_at=None if all(branch.is_closed) else first if is_open_at_first else second,
            length_km=round(branch.length_km, 6),
            overhead=branch.is_overhead,
            capacity_kva=round(branch.capacity_kva, 3) if branch.capacity_kva < math.inf else None,
        )
    _add_breakers(message, _radial_network(message, grid), branches)
    grid.assumed += [
        f"each load has one customer for every {kw_per_customer:g} kW (parameter kw_per_customer)",
        "failure rates are the settings' per km, every cable is guardable, every node is "
        "upgradable, and no cable guard, smart substation or fault indicator is installed",
    ]
    return message


def _lowest_joined(buses: set[int], branches: Iterable[Branch]) -> dict[int, int]:
    """For each of these buses, the lowest of them that closed branches join it to."""
    neighbours = defaultdict(list)
    for branch in branches:
        if all(branch.is_closed) and buses.issuperset(branch.buses):
            for here, there in (branch.buses, branch.buses[::-1]):
                neighbours[here].append(there)
    lowest: dict[int, int] = {}
    for start in sorted(buses):
        waiting = [start]
        while waiting:
            if (bus := waiting.pop()) not in lowest:
                lowest[bus] = start
                waiting += neighbours[bus]
    return lowest


def _source_buses(grid: Grid) -> list[int]:
    return grid.external_buses + [
        bus
        for buses in grid.transformers
        for bus in buses
        if any(grid.bus_kv[other] > grid.bus_kv[bus] for other in buses)
    ]


def _medium_branches(grid: Grid, node_of: dict[int, int], sources: set[int]) -> list[Branch]:
    """The branches that become sections, with nodes in place of their buses."""
    kept = []
    for branch in grid.branches:
        if not all(bus in node_of for bus in branch.buses):
            grid.dropped["lines and couplers outside medium voltage"] += 1
            continue
        nodes = node_of[branch.buses[0]], node_of[branch.buses[1]]
        if branch.is_coupler and all(branch.is_closed):
            grid.dropped["closed couplers, whose buses became one node"] += 1
        elif nodes[0] == nodes[1]:
            grid.dropped["sections within one node"] += 1
        elif sources.issuperset(nodes) and not all(branch.is_closed):
            grid.dropped["ties between two sources"] += 1
        else:
            breakers = frozenset(node_of[bus] for bus in branch.breaker_buses if bus in node_of)
            kept.append(dataclasses.replace(branch, buses=nodes, breaker_buses=breakers))
    return kept


def _merge_parallel(grid: Grid, branches: list[Branch]) -> list[Branch]:
    merged: dict[object, Branch] = {}
    for branch in branches:
        key = frozenset(branch.buses) if all(branch.is_closed) else branch.name
        if first := merged.get(key):
            grid.dropped["parallel lines, merged into the first with their capacity"] += 1
            capacity_kva = first.capacity_kva + branch.capacity_kva
            branch = dataclasses.replace(first, capacity_kva=capacity_kva)
        merged[key] = branch
    return list(merged.values())


def _supplying_nodes(grid: Grid, node_of: dict[int, int]) -> dict[int, int]:
    """The node of each medium-voltage bus, and of each low-voltage bus below a transformer."""
    low = {bus for bus, kv in grid.bus_kv.items() if kv <= _LOW_KV}
    area_of = _lowest_joined(low, grid.branches)
    supplier: dict[int, int] = {}
    for buses in grid.transformers:
        for node in [node_of[bus] for bus in buses if bus in node_of][:1]:
            for bus in low.intersection(buses):
                supplier.setdefault(area_of[bus], node)
    return node_of | {bus: supplier[area] for bus, area in area_of.items() if area in supplier}


def _add_nodes(
    message: AutomationInstance,
    grid: Grid,
    node_of: dict[int, int],
    sources: set[int],
    kw_per_customer: float,
) -> None:
    rows = {
        node: message.nodes.add(node=str(node), source=node in sources, customers=0, load_kva=0.0)
        for node in sorted(set(node_of.values()))
    }
    supplier = _supplying_nodes(grid, node_of)
    for load in grid.loads:
        if load.kw <= 0:
            grid.dropped["loads that draw no power"] += 1
        elif load.bus not in supplier:
            grid.dropped["loads that medium voltage does not supply"] += 1
        elif supplier[load.bus] in sources:
            grid.dropped["loads at sources"] += 1
        elif (customers := load.kw / kw_per_customer) > 1e12:
            raise grid.refusal(f"a load at bus {load.bus} draws {load.kw:g} kW; check its unit")
        else:
            row = rows[supplier[load.bus]]
            row.customers += max(1, math.floor(customers + 0.5 + 1e-9))
            row.load_kva += math.hypot(load.kw, load.kvar)
    for row in rows.values():
        row.load_kva = round(row.load_kva, 3)


def _radial_network(message: AutomationInstance, grid: Grid) -> Network:
    """Refusals name the file and an element of it, since the user has seen no table yet."""
    tables = Tables(message, Findings())
    try:
        validate(tables)
        check(tables)
        tables.findings.raise_errors()
        return build_network(tables)
    except InputError as refusal:
        ids = {
            "nodes": tables["nodes"].text("node"),
            "sections": tables["sections"].text("section"),
        }
        reasons = []
        for finding in refusal.findings:
            place = finding.table
            if finding.row and place in ids:
                place = f"{place.removesuffix('s')} {ids[place][finding.row - 1]}"
            text = f"{place} {finding.column}".removesuffix(" node").strip()
            reasons += grid.refusal(f"{text}: {finding.message}").findings
        raise InputError(reasons) from None


def _add_breakers(message: AutomationInstance, network: Network, branches: list[Branch]) -> None:
    for branch in branches:
        section = network.section_numbers[branch.name]
        top = int(network.top[section])
        is_inner = all(branch.is_closed) and not network.is_source(top)
        if is_inner and int(network.node_ids[top]) in branch.breaker_buses:
            message.devices.add(device="breaker", node=network.node_ids[top], section=branch.name)
