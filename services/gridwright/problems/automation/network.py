"""The network as trees, numbered depth first."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.wording import listing
from gridwright.tables import Table, Tables

_MAX_NAMED = 12


def _none() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Network:
    """Sections and nodes under one numbering.

    Sections are numbered depth first, so those at or below section `s` are `range(s, end[s])`.
    A node has the number of the section that feeds it, and the sources follow the last section.
    A tie hangs like a spur from its closed end; the node of its number is empty and has no id.
    """

    section_ids: Sequence[str]
    """Each section's id."""
    top: Ints
    """Each section's upstream node."""
    end: Ints
    """For each section, the first number after those at or below it."""
    open_at: Ints
    """The node at a tie's open end; -1 for a closed section."""
    length_km: Floats
    """Each section's length."""
    is_guardable: Flags
    """Whether a derived cable guard may cover the section."""
    failures_per_year: Floats
    """Each section's failure rate, without cable guards."""
    capacity_kva: Floats
    """Each section's rating; infinite if it has none."""
    repair_min: Floats
    """The minutes after which repair ends an outage of the section; infinite if it never does."""
    node_ids: Sequence[str]
    """Each node's id."""
    customers: Floats
    """Each node's own customers."""
    load_kva: Floats
    """Each node's own load."""
    is_upgradable: Flags
    """Whether a smart substation at the node is among the derived candidates."""
    smart_cost_eur: Floats
    """The price of a smart substation at each node."""
    node_names: Sequence[str] = ()
    """What reports call each node: its `name`, or else its id."""
    section_names: Sequence[str] = ()
    """What reports call each section: its `name`, or else its id."""
    joints: Ints = field(default_factory=_none)
    """The nodes that are no place to search or to switch."""
    no_top_switch: Ints = field(default_factory=_none)
    """The sections whose upstream end cannot be opened without a device."""
    no_bottom_switch: Ints = field(default_factory=_none)
    """The sections whose downstream end cannot be opened without a device."""
    source_networks: Sequence[str] = ()
    """The name of each source's network."""

    @property
    def num_sections(self) -> int:
        return len(self.section_ids)

    @cached_property
    def is_tie(self) -> Flags:
        return self.open_at >= 0

    @cached_property
    def is_joint(self) -> Flags:
        """For each node, whether it is a joint."""
        is_joint = np.zeros(len(self.node_ids), dtype=np.bool_)
        is_joint[self.joints] = True
        return is_joint

    @cached_property
    def last_piece(self) -> Ints:
        """For each section, the last of the pieces into which joints cut it, or else itself.

        Only a joint that has no customers, load, branch or open point merely cuts a section.
        """
        count = self.num_sections
        only_cuts = self.is_joint & (self.customers == 0) & (self.load_kva == 0)
        only_cuts &= np.bincount(self.top, minlength=len(self.node_ids)) == 1
        only_cuts[self.open_at[self.is_tie]] = False
        ends = np.flatnonzero(~only_cuts[:count])
        return np.asarray(ends[np.searchsorted(ends, np.arange(count))], dtype=np.int64)

    @cached_property
    def is_in_tie(self) -> Flags:
        """For each section, whether it is a tie or one of a tie's pieces."""
        return self.is_tie[self.last_piece]

    @cached_property
    def is_leaf(self) -> Flags:
        """For each section, whether it feeds a node with no closed section below."""
        feeds = np.bincount(self.top[~self.is_in_tie], minlength=len(self.node_ids))
        return np.asarray(~self.is_in_tie & (feeds[: self.num_sections] == 0))

    @cached_property
    def heads(self) -> Ints:
        """The first section of each route."""
        return np.flatnonzero(self.top >= self.num_sections)

    @cached_property
    def route(self) -> Ints:
        """The route of each section or node; -1 for a source."""
        route = np.full(len(self.node_ids), -1)
        route[: self.num_sections] = np.cumsum(self.top >= self.num_sections) - 1
        return route

    @cached_property
    def network_ids(self) -> list[str]:
        """The names of the networks, in the order of their first sources."""
        return list(dict.fromkeys(self.source_networks or self.node_ids[self.num_sections :]))

    @cached_property
    def network_of(self) -> Ints:
        """For each section or node, the place in `network_ids` of the network that supplies it."""
        places = {name: place for place, name in enumerate(self.network_ids)}
        names = self.source_networks or self.node_ids[self.num_sections :]
        of_source = np.array([places[name] for name in names], dtype=np.int64)
        of_route = of_source[self.top[self.heads] - self.num_sections]
        return np.concatenate([of_route[self.route[: self.num_sections]], of_source])

    @cached_property
    def routes_open_at(self) -> dict[int, list[int]]:
        """For each node with an open point, the routes from which its ties hang."""
        routes: dict[int, list[int]] = {}
        for tie in np.flatnonzero(self.is_tie).tolist():
            routes.setdefault(int(self.open_at[tie]), []).append(int(self.route[tie]))
        return routes

    @cached_property
    def node_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.node_ids) if name}

    @cached_property
    def section_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.section_ids)}

    def sections_of(self, route: int) -> slice:
        head = int(self.heads[route])
        return slice(head, int(self.end[head]))

    def is_source(self, node: int) -> bool:
        return node >= self.num_sections

    def span(self, upper: int, lower: int) -> list[int]:
        """The sections from `lower` up to `upper`; none unless that lies upstream."""
        sections = []
        while lower != upper:
            if self.is_source(lower):
                return []
            sections.append(lower)
            lower = int(self.top[lower])
        return sections

    def total_behind(self, by_node: Floats) -> Floats:
        """For each section, the sum over the nodes that it supplies."""
        totals = by_node.tolist()
        for section, top in reversed(list(enumerate(self.top.tolist()))):
            totals[top] += totals[section]
        return np.array(totals[: self.num_sections])

    def total_on_trail(self, by_section: Flags | Floats) -> Floats:
        """For each section, the sum over itself and the sections upstream."""
        totals = [0.0] * len(self.node_ids)
        for section, (top, value) in enumerate(
            zip(self.top.tolist(), by_section.tolist(), strict=True)
        ):
            totals[section] = totals[top] + value
        return np.array(totals[: self.num_sections])


def build_network(tables: Tables[Any], remedy: str = "give one of them an open_at") -> Network:
    """Number the network; raises `InputError` for a loop or a node without supply.

    `remedy` says how to open a loop. A pair of braces in it takes the id of one of its sections.
    """
    nodes = tables["nodes"]
    sections = tables["sections"]
    settings = tables.message.settings
    sources = np.flatnonzero(nodes.flag("source"))
    order, top_row, fed_row = _walk(tables, sources.tolist(), remedy)
    tables.findings.raise_errors()

    node_row = np.concatenate([fed_row, sources])
    exists = node_row >= 0
    number = np.empty(len(nodes), dtype=np.int64)
    number[node_row[exists]] = np.flatnonzero(exists)
    top = number[top_row]
    open_row = sections.index("open_at")[order]
    length_km = sections.number("length_km")
    overhead = sections.flag("overhead")
    per_km = np.where(
        overhead, settings.overhead_failures_per_km_year, settings.cable_failures_per_km_year
    )
    failures = sections.number("failures_per_year")
    section_ids, node_ids = sections.text("section"), nodes.text("node")
    section_names, node_names = sections.text("name"), nodes.text("name")
    is_joint = nodes.flag("joint")[node_row] & exists
    at_top, at_bottom = _listed_switches(sections, order, top_row)
    network_names = nodes.text("network")
    network = Network(
        section_ids=[section_ids[row] for row in order],
        top=top,
        end=_subtree_ends(top),
        open_at=np.where(open_row >= 0, number[open_row], -1),
        length_km=length_km[order],
        is_guardable=(sections.flag("guardable") & ~overhead)[order] & (open_row < 0),
        failures_per_year=np.where(np.isnan(failures), length_km * per_km, failures)[order],
        capacity_kva=sections.number("capacity_kva", np.inf)[order],
        repair_min=sections.number("repair_min", np.inf)[order],
        node_ids=[node_ids[row] if row >= 0 else "" for row in node_row],
        customers=nodes.number("customers")[node_row] * exists,
        load_kva=nodes.number("load_kva")[node_row] * exists,
        is_upgradable=nodes.flag("upgradable")[node_row] & exists & ~is_joint,
        smart_cost_eur=nodes.number("smart_cost_eur", settings.smart_substation_cost_eur)[node_row],
        node_names=[node_names[row] or node_ids[row] if row >= 0 else "" for row in node_row],
        section_names=[section_names[row] or section_ids[row] for row in order],
        joints=np.flatnonzero(is_joint),
        no_top_switch=np.flatnonzero(~at_top | is_joint[top]),
        no_bottom_switch=np.flatnonzero((~at_bottom | is_joint[: len(top)]) & (open_row < 0)),
        source_networks=[network_names[row] or node_ids[row] for row in sources],
    )
    for node in np.flatnonzero(exists & nodes.given("network")[node_row]).tolist():
        if network_names[node_row[node]] != (name := network.network_ids[network.network_of[node]]):
            allowed = f"its source is in the network {name!r}, so give that or leave it blank"
            nodes.refuse(node_row[node], "network", allowed)
    return network


def _listed_switches(sections: Table, order: Ints, top_row: Ints) -> tuple[Flags, Flags]:
    """Whether the column `switches` gives each section one upstream, and one downstream."""
    listed = np.array(sections.text("switches"))[order]
    at_from, at_to = np.isin(listed, ("both", "from")), np.isin(listed, ("both", "to"))
    runs_down = sections.index("from_node")[order] == top_row
    return np.where(runs_down, at_from, at_to), np.where(runs_down, at_to, at_from)


def _walk(tables: Tables[Any], sources: list[int], remedy: str) -> Ints:
    """Depth first, as rows of the tables: each section, its top, and the node it feeds or -1."""
    nodes = tables["nodes"]
    sections = tables["sections"]
    leaving: list[list[tuple[int, int, int]]] = [[] for _ in range(len(nodes))]
    ends = (sections.index(column).tolist() for column in ("from_node", "to_node", "open_at"))
    for row, (first, second, open_at) in enumerate(zip(*ends, strict=True)):
        for here, there in ((first, second), (second, first)):
            if here != open_at:
                leaving[here].append((row, here, there if open_at < 0 else -1))

    feeder: dict[int, tuple[int, int] | None] = dict.fromkeys(sources)
    waiting = [step for source in sources for step in leaving[source]][::-1]
    steps = []
    seen = set()
    while waiting:
        row, top, node = step = waiting.pop()
        if row in seen:
            continue
        seen.add(row)
        if node in feeder:
            _refuse_loop(tables, row, _supply_path(feeder, top), _supply_path(feeder, node), remedy)
            continue
        steps.append(step)
        if node >= 0:
            feeder[node] = (row, top)
            waiting.extend(reversed(leaving[node]))
    unfed = np.array([row not in feeder for row in range(len(nodes))])
    nodes.refuse(unfed, "node", "it has no supply: closed sections must join it to a source")
    return np.array(steps, dtype=np.int64).reshape(-1, 3).T


def _supply_path(feeder: dict[int, tuple[int, int] | None], node: int) -> tuple[list[int], int]:
    """The sections from a node up to its source, and that source."""
    rows = []
    while (step := feeder[node]) is not None:
        rows.append(step[0])
        node = step[1]
    return rows, node


def _refuse_loop(
    tables: Tables[Any],
    row: int,
    one: tuple[list[int], int],
    other: tuple[list[int], int],
    remedy: str,
) -> None:
    common = set(one[0]) & set(other[0])
    rows = [step for step in [*reversed(one[0]), row, *other[0]] if step not in common]
    section_ids, node_ids = tables["sections"].text("section"), tables["nodes"].text("node")
    what = (
        "a closed loop"
        if one[1] == other[1]
        else f"a closed path between the sources {node_ids[one[1]]!r} and {node_ids[other[1]]!r}"
    )
    tables["sections"].error(
        f"sections {name_some([section_ids[step] for step in rows])} form {what}; "
        f"the network must be radial, so {remedy.format(section_ids[row])}",
        row,
    )


def name_some(ids: Sequence[str]) -> str:
    """Ids for a message; of a long list, the first few."""
    return listing(list(map(repr, ids)), _MAX_NAMED)


def _subtree_ends(top: Ints) -> Ints:
    end = list(range(1, len(top) + 1))
    for section, above in reversed(list(enumerate(top.tolist()))):
        if above < len(top):
            end[above] = max(end[above], end[section])
    return np.array(end, dtype=np.int64)
