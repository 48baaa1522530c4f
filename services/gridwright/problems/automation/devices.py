"""Devices, and the rows that name them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags
from gridwright.problems.automation.network import Network
from gridwright.tables import Table

SMART, GUARD, BREAKER, INDICATOR, SWITCH, FUSE = range(6)
KIND_NAMES = ("smart_substation", "cable_guard", "breaker", "fault_indicator", "switch", "fuse")
"""What the `device` column calls each kind."""


class Device(NamedTuple):
    """A device at two of the network's numbers.

    | kind | `node` | `lower` |
    |---|---|---|
    | `SMART` | its node | the same |
    | `GUARD` | its upstream end | its downstream end |
    | `BREAKER`, `FUSE` | the top of its section | its section |
    | `INDICATOR`, `SWITCH` | its node | its section |
    """

    kind: int
    node: int
    lower: int

    def cells(self, network: Network) -> dict[str, str]:
        """The filled cells of the device's row."""
        cells = {"device": KIND_NAMES[self.kind], "node": network.node_ids[self.node]}
        if self.kind == GUARD:
            cells["end_node"] = network.node_ids[self.lower]
        elif self.kind != SMART:
            cells["section"] = network.section_ids[self.lower]
        return cells

    def label(self, network: Network, *, by_name: bool = False) -> str:
        """The device in words, with the ids of its place or with their names."""
        nodes = network.node_names if by_name else network.node_ids
        sections = network.section_names if by_name else network.section_ids
        kind = KIND_NAMES[self.kind].replace("_", " ")
        if self.kind == GUARD:
            return f"{kind} from {nodes[self.node]} to {nodes[self.lower]}"
        place = f"{kind} at {nodes[self.node]}"
        return place if self.kind == SMART else f"{place} on {sections[self.lower]}"


def _unset() -> Flags:
    return np.zeros(0, dtype=np.bool_)


@dataclass(frozen=True)
class Equipment:
    """What a set of devices amounts to, by section; `is_smart` is by node."""

    has_breaker: Flags
    is_guarded: Flags
    is_smart: Flags
    has_fuse: Flags = field(default_factory=_unset)
    opens_at_top: Flags = field(default_factory=_unset)
    """Whether the upstream end can be opened, by a switch or by any device that brings one."""
    opens_at_bottom: Flags = field(default_factory=_unset)
    """The same for the downstream end."""

    def can_open(self, node: int, section: int) -> bool:
        """Whether a section can be opened at this end of it."""
        return bool((self.opens_at_bottom if node == section else self.opens_at_top)[section])


def equip(network: Network, devices: Iterable[Device]) -> Equipment:
    """The network with these devices, and with the breaker that heads each route."""
    count = network.num_sections
    has_breaker = network.top >= count
    is_guarded, has_fuse = np.zeros((2, count), dtype=np.bool_)
    at_top, at_bottom = np.ones((2, count), dtype=np.bool_)
    at_top[network.no_top_switch] = at_bottom[network.no_bottom_switch] = False
    is_smart = np.zeros(len(network.node_ids), dtype=np.bool_)
    for kind, node, lower in devices:
        if kind == SMART:
            is_smart[node] = True
        elif kind == GUARD:
            is_guarded[network.span(node, lower)] = True
        elif kind == BREAKER:
            has_breaker[lower] = True
        elif kind == FUSE:
            has_fuse[lower] = True
        elif kind == SWITCH:
            (at_bottom if node == lower else at_top)[lower] = True
    at_top |= has_breaker | has_fuse | is_smart[network.top]
    at_bottom |= is_smart[:count]
    return Equipment(has_breaker, is_guarded, is_smart, has_fuse, at_top, at_bottom)


def routes_touched(network: Network, device: Device) -> tuple[int, ...]:
    """The routes whose outages a device can change. Its own comes first."""
    if network.is_source(device.lower):
        routes = np.flatnonzero(network.top[network.heads] == device.node).tolist()
    else:
        routes = [int(network.route[device.lower])]
    if device.kind == SMART:
        routes += network.routes_open_at.get(device.node, [])
    return tuple(dict.fromkeys(routes))


def read_devices(table: Table, network: Network) -> dict[Device, int]:
    """Each device of a table with its row. Rows that name no possible device are refused."""
    rows: dict[Device, int] = {}
    cells = map(table.text, ("device", "node", "section", "end_node"))
    for row, (kind, node, section, end_node) in enumerate(zip(*cells, strict=True)):
        try:
            device = _locate(
                network,
                KIND_NAMES.index(kind),
                network.node_numbers.get(node, -1),
                network.section_numbers.get(section, -1),
                network.node_numbers.get(end_node, -1),
            )
        except _Misplaced as refusal:
            table.refuse(row, *refusal.args)
            continue
        if rows.setdefault(device, row) != row:
            earlier = table.line(rows[device])
            table.error(f"the {device.label(network)} repeats row {earlier}; list it once", row)
    return rows


class _Misplaced(Exception):
    """Carries the column at fault and what is allowed there."""


def _locate(network: Network, kind: int, node: int, section: int, end_node: int) -> Device:
    if kind in (SMART, SWITCH) and network.is_joint[node]:
        raise _Misplaced("node", "that is a joint, which is no place to switch")
    if kind == SMART:
        return Device(SMART, node, node)
    if kind == GUARD:
        return _locate_guard(network, node, end_node)
    top = int(network.top[section])
    is_tie = network.is_tie[section]
    upstream = repr(network.node_ids[top])
    what = KIND_NAMES[kind].replace("_", " ")
    if kind in (BREAKER, FUSE):
        if is_tie:
            raise _Misplaced("section", f"that is a tie, and a {what} needs a closed section")
        if node not in (-1, top):
            raise _Misplaced("node", f"a {what} sits at its section's upstream end, {upstream}")
        return Device(kind, top, section)
    if is_tie and node != top:
        raise _Misplaced("node", f"a {what} on a tie sits at its closed end, {upstream}")
    if node not in (top, section):
        ends = f"{upstream} or {network.node_ids[section]!r}"
        raise _Misplaced("node", f"a {what} sits at an end of its section, {ends}")
    return Device(kind, node, section)


def _locate_guard(network: Network, node: int, end_node: int) -> Device:
    if node == end_node:
        raise _Misplaced("end_node", "a cable guard's two ends must differ")
    for upper, lower in ((node, end_node), (end_node, node)):
        if network.span(upper, lower):
            return Device(GUARD, upper, lower)
    raise _Misplaced(
        "end_node",
        "a cable guard's ends must lie on one trail, "
        f"so this one upstream or downstream of {network.node_ids[node]!r}",
    )
