"""The records on which the kernels of `transfers` and `faults` work."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.automation.devices import INDICATOR, Device, Equipment, equip
from gridwright.problems.automation.network import Network
from gridwright.problems.numerics.kernels import inline_kernel
from gridwright.tables import Table
from gridwright.v1.automation_pb2 import AutomationSettings

Records = NDArray[Any]
TOLERANCE_KVA = 1e-6
"""A load that just fills a rating must not pass it through rounding."""
_ROUNDING = 1e-12
"""The share of a rating by which a sum of loads may be off."""
MAX_TIE_ENDS = 62
MAX_TIE_SETS = 50_000

merged_kernel = inline_kernel(inline="always")
"""For a short kernel with one caller, which itself calls large kernels. Numba copies it into its
caller, and so does not optimise all that it calls once more."""


def record(**fields: type) -> np.dtype[Any]:
    """A record type, from Python's int, float and bool."""
    return np.dtype(list(fields.items()), align=True)


RULES = record(
    remote_min=float,
    arrival_min=float,
    visit_min=float,
    generator_min=float,
    guard_prevention=float,
    max_ties=int,
    max_splits=int,
    max_transfers=int,  # the most that one search for transfers can find
)
SECTION = record(
    top=int,
    end=int,
    route=int,
    station=int,  # the node that it feeds, past any joints that only cut it in pieces
    is_tie=bool,
    has_fuse=bool,
    top_is_joint=bool,
    is_fully_switched=bool,  # every section of the route opens at both ends, and none at a joint
    indicator_at_top=bool,
    indicator_at_bottom=bool,
    failures_per_year=float,
    repair_min=float,
    customers=float,  # behind the section, as is the load
    load_kva=float,
    limit_kva=float,
    tie_ends=int,  # those behind the section; a set of tie ends has one bit for each of the route's
)
ROUTE = record(head=int, first_tie_end=int, num_tie_ends=int)
TIE_END = record(
    tie=int,
    node=int,  # the end that may be fed
    far_node=int,
    open_at=int,
    twin=int,  # the bit of the far end, if that is on the same route
    headroom_kva=float,  # what the tie and the way to it can take, if no other tie shares that way
    weakest_kva=float,  # the lowest limit upstream of `node`
)
TRANSFER = record(tie_ends=int, customers=float, visits=int)
SITE = record(
    has_breaker=bool,  # or a fuse
    is_smart=bool,
    top_switch=bool,
    bottom_switch=bool,
    guards=int,
    # What `faults.survey` finds for a fault on the section.
    tripped=int,
    block=int,  # a block or zone goes by its first section
    zone=int,
    zone_size=int,  # kept at the zone's first section
    next_in_zone=int,  # -1 ends the list
    zone_below=int,  # the zone that runs through the node, or -1
    # What `faults.survey_switches` finds. A switch zone goes by its uppermost part: 2 * s for
    # section s, and 2 * s + 1 for node s. On a fully switched route each part is its own.
    switch_zone=int,
    node_switch_zone=int,
    zone_root=int,  # the uppermost switch zone of a suspect zone, kept at its first section
    # The transfers once the section is isolated: a range of `section_transfers` on a fully
    # switched route, and of `transfers` on any other.
    first_transfer=int,
    end_transfer=int,
)
PIECE = record(tie_end=int, island=int, root=int, load_kva=float)
OPTION = record(minute=float, customers=float, step=int)


class Simulator(NamedTuple):
    """A network with its devices (in `sites`) and room to work. One thread may use it at a time."""

    rules: Records
    sections: Records
    routes: Records
    tie_ends: Records
    section_transfers: Records
    sites: Records
    transfers: Records
    options: Records
    pieces: Records
    islands: Ints
    """For each tie end of the route at hand, the uppermost node of its island."""
    cuts: Ints
    splittable: Ints
    best_by_splits: Floats
    isolated: Ints = np.zeros(0, dtype=np.int64)
    """A switch zone is isolated while its entry equals the last, which counts the isolations."""


_OWN = Simulator._fields[Simulator._fields.index("sites") :]


def check_size(network: Network, settings: AutomationSettings, sections: Table) -> None:
    """Refuse a route with too many ties to try all their combinations."""
    routes = network.route[_tie_ends(network)[:, 0]]
    for route, count in enumerate(np.bincount(routes).tolist()):
        if count > MAX_TIE_ENDS:
            excess = f"{count} tie ends; at most {MAX_TIE_ENDS} are allowed"
        elif (sets := _num_tie_sets(count, settings.max_ties)) > MAX_TIE_SETS:
            excess = f"{sets} sets of ties to try; lower max_ties to leave at most {MAX_TIE_SETS}"
        else:
            continue
        row = sections.text("section").index(network.section_ids[network.heads[route]])
        sections.error(f"the route that starts here has {excess}", row)


def build(network: Network, settings: AutomationSettings, installed: Iterable[Device]) -> Simulator:
    """A simulator with neither devices nor section transfers, but with the fault indicators."""
    sections = _sections(network, tuple(installed))
    routes, tie_ends = _routes_and_tie_ends(network, sections)
    max_ends = int(routes["num_tie_ends"].max())
    longest = int((network.end[network.heads] - network.heads).max())
    max_splits = min(settings.max_splits, longest)
    max_transfers = _num_tie_sets(max_ends, settings.max_ties) * (max_splits + 1)
    rules = np.zeros(1, RULES)
    own = {"max_splits": max_splits, "max_transfers": max_transfers}
    for name in RULES.names or ():
        rules[name] = own[name] if name in own else getattr(settings, name)
    sites = np.zeros(len(sections), SITE)
    sites["switch_zone"] = sites["zone_root"] = 2 * np.arange(len(sites))
    sites["node_switch_zone"] = sites["switch_zone"] + 1
    return Simulator(
        rules,
        sections,
        routes,
        tie_ends,
        section_transfers=np.zeros(0, TRANSFER),
        sites=sites,
        # A third each for the transfers of steps 5, 4 and 6.
        transfers=np.zeros(3 * max_transfers, TRANSFER),
        options=np.zeros(3 * max_transfers + 8, OPTION),
        pieces=np.zeros(max_ends, PIECE),
        islands=np.zeros(max_ends, np.int64),
        cuts=np.zeros(longest + max_splits + 1, np.int64),
        splittable=np.zeros(longest, np.int64),
        best_by_splits=np.zeros(max_splits + 2),
        isolated=np.zeros(2 * len(sections) + 1, np.int64),
    )


def equipped_copy(simulator: Simulator, equipment: Equipment) -> Simulator:
    """A simulator of the same network with these devices, and with room of its own to work."""
    copy = simulator._replace(**{name: getattr(simulator, name).copy() for name in _OWN})
    count = len(equipment.has_breaker)
    copy.sites["has_breaker"][:count] = equipment.has_breaker | equipment.has_fuse
    copy.sites["top_switch"][:count] = equipment.opens_at_top
    copy.sites["bottom_switch"][:count] = equipment.opens_at_bottom
    copy.sites["guards"][:count] = equipment.is_guarded
    copy.sites["is_smart"] = equipment.is_smart
    copy.sites["zone"] = -1
    return copy


def _sections(network: Network, installed: tuple[Device, ...]) -> Records:
    """One record for each section, and then an empty one for each source."""
    records = np.zeros(len(network.node_ids), SECTION)
    records["route"] = network.route
    sections = records[: network.num_sections]
    for name in ("top", "end", "is_tie", "failures_per_year", "repair_min"):
        sections[name] = getattr(network, name)
    sections["customers"] = network.total_behind(network.customers)
    sections["load_kva"] = network.total_behind(network.load_kva)
    rating_kva = np.maximum(network.capacity_kva, sections["load_kva"])
    # Where all the load is below 1 kVA, the tolerance shrinks with it.
    tolerance_kva = TOLERANCE_KVA * min(float(network.load_kva.sum()) or 1.0, 1.0)
    sections["limit_kva"] = rating_kva * (1 + _ROUNDING) + tolerance_kva
    sections["station"], sections["top_is_joint"] = (
        network.last_piece,
        network.is_joint[network.top],
    )
    equipment = equip(network, installed)
    sections["has_fuse"] = equipment.has_fuse
    is_switched = equipment.opens_at_top & equipment.opens_at_bottom & ~sections["top_is_joint"]
    sections["is_fully_switched"] = np.logical_and.reduceat(is_switched, network.heads)[
        sections["route"]
    ]
    for kind, node, section in installed:
        if kind == INDICATOR:
            sections["indicator_at_bottom" if node == section else "indicator_at_top"][section] = 1
    return records


def _tie_ends(network: Network) -> Ints:
    """Rows of (node, far node, tie), by node, for each end of a tie that is not at a source."""
    ties = np.flatnonzero(network.is_tie)
    closed = network.top[ties]
    opened = network.open_at[ties]
    ends = np.hstack([[closed, opened, ties], [opened, closed, ties]]).T
    ends = ends[ends[:, 0] < network.num_sections]
    return np.asarray(ends[np.argsort(ends[:, 0], kind="stable")], dtype=np.int64)


def _routes_and_tie_ends(network: Network, sections: Records) -> tuple[Records, Records]:
    ends = _tie_ends(network)
    routes = np.zeros(len(network.heads), ROUTE)
    routes["head"] = network.heads
    routes["first_tie_end"] = np.searchsorted(ends[:, 0], network.heads)
    routes["num_tie_ends"] = np.diff(routes["first_tie_end"], append=len(ends))
    bits = {
        (node, tie): 1 << int(index - routes["first_tie_end"][network.route[node]])
        for index, (node, _, tie) in enumerate(ends.tolist())
    }
    limit_kva = sections["limit_kva"]
    spare_kva = limit_kva - sections["load_kva"]
    tie_ends = np.zeros(len(ends), TIE_END)
    for index, (node, far_node, tie) in enumerate(ends.tolist()):
        trail = _trail(network, node)
        sections["tie_ends"][trail] |= bits[node, tie]
        # Sections that supply both ends lose at least the load that the tie brings them.
        way = list(set(_trail(network, far_node)) - set(trail))
        is_loop = network.route[node] == network.route[far_node]
        tie_ends[index] = (
            tie,
            node,
            far_node,
            network.open_at[tie],
            bits[far_node, tie] if is_loop else 0,
            spare_kva[[tie, *way]].min(),
            limit_kva[trail].min(),
        )
    return routes, tie_ends


def _trail(network: Network, node: int) -> list[int]:
    if network.is_source(node):
        return []
    return network.span(int(network.top[network.heads[network.route[node]]]), node)


def _num_tie_sets(num_ends: int, max_ties: int) -> int:
    return sum(math.comb(num_ends, size) for size in range(min(max_ties, num_ends) + 1))


@inline_kernel
def is_behind(sim: Simulator, section: int, node: int) -> bool:
    """Whether a node is supplied through a section; also, whether a section is at or below it."""
    return bool(section <= node < sim.sections[section].end)


@inline_kernel
def count_bits(bits: int) -> int:
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count
