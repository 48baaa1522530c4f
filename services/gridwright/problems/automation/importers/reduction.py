"""From a grid at all voltages to the tables of its medium-voltage network."""

import math
from collections import Counter
from dataclasses import replace

from gridwright.problems.automation.checks import check
from gridwright.problems.automation.importers.breakers import place_breakers
from gridwright.problems.automation.importers.grid import HIGH_KV, LOW_KV, Branch, Grid, Load
from gridwright.problems.automation.importers.supply import Supply
from gridwright.problems.automation.network import Network, build_network, name_some
from gridwright.problems.numerics.tolerances import NEAR_WHOLE
from gridwright.tables import Findings, InputError, Tables, validate
from gridwright.v1.automation_pb2 import AutomationInstance

_SWITCH_KM = 0.001
"""A line that is no longer stands for a switch or a connector."""
_SWITCHES = {(True, True): "both", (True, False): "from", (False, True): "to"}


def reduce_grid(
    grid: Grid,
    kw_per_customer: float,
    *,
    keeps_unused_lines: bool = True,
    lists_switches: bool = False,
) -> AutomationInstance:
    if not any(map(grid.is_medium, grid.bus_kv)):
        raise grid.refusal(f"no bus in service is above {LOW_KV:g} kV and up to {HIGH_KV:g} kV")
    supply = Supply(grid)
    if not supply.source_buses:
        raise grid.refusal(
            "there is no source: no medium-voltage bus has an external grid or is fed from above"
            + supply.cause_of_loss(supply.station)
        )
    loads = _supplied_loads(grid, supply)
    sections = _merge_parallel(grid, supply, _sections(grid, supply, keeps_unused_lines))
    if not loads:
        raise grid.refusal(
            "no load lies beyond a medium-voltage line, so there is nothing to automate"
        )
    node_of, sections = place_breakers(grid, supply, sections, {bus for bus, _ in loads})

    message = AutomationInstance()
    _add_nodes(message, grid, node_of, supply.source_buses, loads, kw_per_customer)
    behind_switch = _buses_behind_switches(grid, loads) if lists_switches else None
    node_ids = {bus: grid.bus_id(node) for bus, node in node_of.items()}
    for branch in sections:
        _add_section(message, branch, node_ids, behind_switch)
    _add_protection(message, grid, _radial_network(message, grid), sections, node_ids)
    if any(load.customers is None for _, load in loads):
        grid.assumed.append(
            f"each load has one customer for every {kw_per_customer:g} kW "
            "(parameter kw_per_customer)"
        )
    grid.assumed.append(
        "failure rates that the file does not give are the settings' per km, every cable is "
        "guardable, every node is upgradable, and no cable guard, smart substation or fault "
        "indicator is installed"
    )
    lengths = [b.length_km for b in sections if b.is_line and b.length_km > _SWITCH_KM]
    if len(lengths) > 1 and set(lengths) == {1.0}:
        grid.assumed.append(
            "every line is 1 km long, which looks like a placeholder; failure rates follow from "
            "the lengths, so correct length_km or fill in failures_per_year"
        )
    if not lists_switches:
        grid.assumed.append("every section can be opened at both ends (parameter switches)")
    return message


def _supplied_loads(grid: Grid, supply: Supply) -> list[tuple[int, Load]]:
    """The loads that count, each with its medium-voltage bus. One with no supply is refused."""
    bus_of = {bus: bus for bus in supply.feeder} | supply.low_voltage_feeds()
    loads = []
    cut_off = []
    for load in grid.loads:
        if load.kw <= 0:
            grid.ignored["loads that draw no power"].append(load.name)
        elif grid.bus_kv[load.bus] > HIGH_KV:
            grid.drop_power("loads at high voltage", load.name, load.kw, minor=True)
        elif load.bus not in bus_of:
            cut_off.append(load)
        elif bus_of[load.bus] in supply.source_buses:
            grid.drop_power("loads at sources", load.name, load.kw)
        else:
            loads.append((bus_of[load.bus], load))
    if cut_off:
        area = supply.area_of({load.bus for load in cut_off})
        if dead := sorted(
            bus for bus in area if bus in supply.station and bus not in supply.feeder
        ):
            raise grid.refusal(
                f"the buses {name_some([grid.bus_id(bus) for bus in dead])} have load but no supply"
                f"{supply.cause_of_loss(dead)}; connect them, or take their loads out of service"
            )
        what = f"loads that medium voltage does not supply{supply.cause_of_loss(area)}"
        for load in cut_off:
            grid.drop_power(what, load.name, load.kw)
    if dead := sorted(supply.station.keys() - supply.feeder.keys()):
        what = f"buses with no load and no supply{supply.cause_of_loss(dead)}"
        grid.dropped[what] += [f"bus {grid.bus_id(bus)}" for bus in dead]
    return loads


def _sections(grid: Grid, supply: Supply, keeps_unused_lines: bool) -> list[Branch]:
    """The branches that become sections, but for closed couplers."""
    kept = []
    unused = []
    for branch in grid.branches:
        ends = branch.buses
        if any(bus not in grid.bus_kv for bus in ends) or not (
            branch.is_in_service or (branch.is_line and keeps_unused_lines)
        ):
            grid.dropped["elements out of service"].append(branch.name)
        elif not all(map(grid.is_medium, ends)):
            if branch.is_line or branch.is_coupler:
                grid.ignored["lines and couplers outside medium voltage"].append(branch.name)
        elif not all(bus in supply.feeder for bus in ends):
            grid.dropped["sections to buses with no supply"].append(branch.name)
        elif branch.is_coupler and branch.conducts:
            continue
        elif supply.station[ends[0]] == supply.station[ends[1]]:
            grid.ignored["sections within one node"].append(branch.name)
        elif supply.source_buses.issuperset(ends) and not (branch.is_line and branch.conducts):
            grid.ignored["ties and transformers between two sources"].append(branch.name)
        elif branch.is_in_service:
            kept.append(branch)
        else:
            kept.append(replace(branch, is_in_service=True, is_closed=(True, False)))
            unused.append(branch.name)
    if unused:
        grid.assumed.append(
            f"the lines {name_some(unused)} are out of service, and are taken for ties that are "
            "open at their to end; --param out_of_service=drop drops them"
        )
    return kept


def _merge_parallel(grid: Grid, supply: Supply, branches: list[Branch]) -> list[Branch]:
    merged: dict[object, Branch] = {}
    for branch in branches:
        stations = frozenset(supply.station[bus] for bus in branch.buses)
        key = stations if branch.conducts else branch.name
        if first := merged.get(key):
            grid.dropped["parallel lines, merged into the first with their capacity"].append(
                branch.name
            )
            for bus in branch.breaker_buses.intersection(first.buses):
                label = branch.breaker_labels.get(bus, "")
                first = first.with_protection(bus, label, is_fuse=bus in branch.fuse_buses)
            branch = replace(first, capacity_kva=first.capacity_kva + branch.capacity_kva)
        merged[key] = branch
    return list(merged.values())


def _add_nodes(
    message: AutomationInstance,
    grid: Grid,
    node_of: dict[int, int],
    source_buses: set[int],
    loads: list[tuple[int, Load]],
    kw_per_customer: float,
) -> None:
    rows = {
        node: message.nodes.add(
            node=grid.bus_id(node), source=node in source_buses, customers=0, load_kva=0
        )
        for node in sorted(set(node_of.values()))
    }
    for bus in sorted(node_of, reverse=True):
        if label := grid.bus_labels.get(bus):
            rows[node_of[bus]].name = label
    for bus, load in loads:
        if (customers := load.kw / kw_per_customer) > 1e12:
            raise grid.refusal(
                f"a load at bus {grid.bus_id(load.bus)} draws {load.kw:g} kW; check its unit"
            )
        estimate = max(1, math.floor(customers + 0.5 + NEAR_WHOLE))
        rows[node_of[bus]].customers += estimate if load.customers is None else load.customers
        rows[node_of[bus]].load_kva += math.hypot(load.kw, load.kvar)
    for row in rows.values():
        row.load_kva = round(row.load_kva, 3)


def _buses_behind_switches(grid: Grid, loads: list[tuple[int, Load]]) -> set[int]:
    """The buses that only join one branch to switches, which therefore stand at its end."""
    switched = {bus for branch in grid.branches if branch.is_coupler for bus in branch.switch_buses}
    uses = Counter(bus for branch in grid.branches if not branch.is_coupler for bus in branch.buses)
    uses.update([*grid.external_buses, *(load.bus for _, load in loads)])
    return {bus for bus in switched if uses[bus] == 1}


def _add_section(
    message: AutomationInstance,
    branch: Branch,
    node_ids: dict[int, str],
    behind_switch: set[int] | None,
) -> None:
    first, second = (node_ids[bus] for bus in branch.buses)
    row = message.sections.add(
        section=branch.name,
        from_node=first,
        to_node=second,
        length_km=round(branch.length_km, 6),
        overhead=branch.is_overhead,
        capacity_kva=round(branch.capacity_kva, 3) if branch.capacity_kva < math.inf else None,
        name=branch.label or None,
        failures_per_year=branch.failures_per_year and round(branch.failures_per_year, 9),
        repair_min=branch.repair_min,
    )
    if not branch.conducts:
        row.open_at = (
            first if branch.is_closed == (False, True) and not branch.is_coupler else second
        )
    if not branch.is_line:
        row.failures_per_year = 0.0
    if not branch.is_line and not branch.is_coupler:
        row.guardable = False
    if behind_switch is not None:
        at_from, at_to = (
            bus in branch.switch_buses or bus in behind_switch for bus in branch.buses
        )
        row.switches = _SWITCHES.get((at_from, at_to), "none")


def _radial_network(message: AutomationInstance, grid: Grid) -> Network:
    """Refusals name the file and an element of it, since the user has seen no table yet."""
    tables = Tables(message, Findings())
    try:
        validate(tables)
        check(tables)
        tables.findings.raise_errors()
        return build_network(tables, remedy="open one of them, as with --param open={}")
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


def _add_protection(
    message: AutomationInstance,
    grid: Grid,
    network: Network,
    branches: list[Branch],
    node_ids: dict[int, str],
) -> None:
    for branch in branches:
        top = int(network.top[network.section_numbers[branch.name]])
        node = network.node_ids[top]
        ends = sorted(branch.breaker_buses.intersection(branch.buses))
        upper = [bus for bus in ends if node_ids[bus] == node]
        # Both ends of a switch are one place.
        is_switch = branch.is_line and branch.length_km <= _SWITCH_KM
        counted = (upper or (ends if is_switch else []))[:1] if branch.conducts else []
        for bus in ends:
            device = "fuse" if bus in branch.fuse_buses else "breaker"
            if bus not in counted:
                grid.dropped[f"{device}s on a tie, or at a downstream end"].append(branch.name)
            elif device == "fuse" or not network.is_source(top):
                label = branch.breaker_labels.get(bus) or None
                message.devices.add(device=device, node=node, section=branch.name, name=label)
