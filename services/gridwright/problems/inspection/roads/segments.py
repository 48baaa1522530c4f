"""The road network as straight segments, in parts within which every node reaches every other."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.roads import turns, weights
from gridwright.problems.inspection.roads.cache import cached
from gridwright.problems.inspection.roads.extract import WAY, RoadError, Ways, read_ways
from gridwright.problems.inspection.roads.geometry import GLOBE
from gridwright.problems.inspection.roads.tags import Access


class Segments(NamedTuple):
    positions: Floats
    """Each node's longitude and latitude."""
    ends: Ints
    """Each segment's two nodes, in the order of its way."""
    ways: NDArray[Any]
    """Each segment's `WAY` record."""
    classes: NDArray[np.str_]
    """Every `highway` value of the extract, drivable or not."""
    skipped: Ints
    """How many segments lack a node, and how many open ones lie outside the parts that are kept."""
    rivers: Floats
    """The two positions of each segment of a river or canal."""
    part: Ints
    """Each segment's part; -1 if it is closed, or if no car can come back from it."""
    is_gate: Flags
    """The nodes that may be passed only to reach a stop."""
    bans: Ints
    """A row for each banned turn; see `turns.Turn`."""
    is_split: Flags
    """The nodes at which the way in decides the ways out."""
    unapplied_restrictions: Ints
    """One number: of the turn restrictions that go via ways."""

    @property
    def is_open(self) -> Flags:
        """Which segments may be driven in some direction."""
        is_open: Flags = self.ways["forward"] | self.ways["backward"]
        return is_open

    def directed(self) -> tuple[Ints, Flags]:
        """Each way to drive a segment of a part: the segment, and whether against its nodes."""
        along, against = (
            np.flatnonzero(self.ways[side] & (self.part >= 0)) for side in ("forward", "backward")
        )
        return np.append(along, against), np.arange(len(along) + len(against)) >= len(along)

    def restricted_step(self, time_factor: float = 1.0) -> float:
        """See `weights`. Infinite if nothing is restricted."""
        ways = self.ways[self.part >= 0]
        is_restricted = ways["restricted_forward"] | ways["restricted_backward"]
        if not (is_restricted.any() or self.is_gate.any()):
            return np.inf
        span_km = float(GLOBE.road_km(self.positions.min(axis=0), self.positions.max(axis=0)))
        return weights.step_for(span_km, ways["km_per_hour"].min() / max(time_factor, 1.0))

    def km(self) -> Floats:
        """Each segment's length."""
        return GLOBE.road_km(*self.positions[self.ends.T])


def read_segments(data: bytes, speeds: Mapping[str, float], *, is_legal: bool = False) -> Segments:
    """Every segment, or under the basic rules those of the largest part. Raises `RoadError`."""
    inputs = [data, repr((is_legal, sorted(speeds.items()))).encode()]
    return Segments(*cached("segments-3", inputs, lambda: _segments(data, speeds, is_legal)))


def _segments(data: bytes, speeds: Mapping[str, float], is_legal: bool) -> Segments:
    ways = read_ways(data, speeds, is_legal=is_legal)
    ids, first, node = np.unique(np.array(ways.nodes), return_index=True, return_inverse=True)
    positions = ways.positions[first]
    way = np.repeat(np.arange(len(ways.sizes)), ways.sizes)
    ends = np.column_stack([node[:-1], node[1:]])
    is_segment = (way[:-1] == way[1:]) & (ends[:, 0] != ends[:, 1])
    is_placed = ~np.isnan(positions[ends, 0]).any(axis=1)
    records = np.array(ways.records, WAY)[way[:-1]]
    is_road = is_segment & (records["km_per_hour"] > 0)
    rivers = positions[ends[is_segment & is_placed & ~is_road]]
    ends, records, way = (column[is_road & is_placed] for column in (ends, records, way[:-1]))
    if not len(ends):
        raise RoadError("it has no drivable road with the positions of its nodes")
    ends, origin = _cut_at(ends, _has_barrier(ways, ids, Access.CLOSED))
    node_part = _parts(len(origin), ends, records)
    is_within = (node_part[ends[:, 0]] == node_part[ends[:, 1]]) & (
        records["forward"] | records["backward"]
    )
    if not is_legal:
        is_within &= node_part[ends[:, 0]] == np.bincount(node_part).argmax()
    if not records["can_stop"][is_within].any():
        raise RoadError("it has no connected roads on which a crew can stop and come back")
    kept = np.flatnonzero(is_within | is_legal)
    nodes, kept_ends = np.unique(ends[kept], return_inverse=True)
    ends = kept_ends.reshape(-1, 2)
    origin = origin[nodes]
    segments = Segments(
        positions=positions[origin],
        ends=ends,
        ways=records[kept],
        classes=np.array(sorted(ways.classes - {""})),
        skipped=np.array([(is_road & ~is_placed).sum(), len(records) - len(kept)]),
        rivers=rivers,
        part=np.where(is_within[kept], node_part[nodes][ends[:, 0]], -1).astype(np.int64),
        is_gate=_has_barrier(ways, ids, Access.RESTRICTED)[origin],
        bans=_bans(ways, ids[origin], ends, np.array(ways.ids)[way[kept]]),
        is_split=np.zeros(len(nodes), np.bool_),
        unapplied_restrictions=np.array([ways.unapplied_restrictions]),
    )
    return segments._replace(is_split=_nodes_to_split(segments)) if len(segments.bans) else segments


def _has_barrier(ways: Ways, ids: Ints, access: Access) -> Flags:
    return np.isin(ids, [node for node, found in ways.barriers.items() if found == access])


def _cut_at(ends: Ints, is_closed: Flags) -> tuple[Ints, Ints]:
    """Give each segment at a closed node a dead end of its own. Also returns each node's origin."""
    is_cut = is_closed[ends]
    origin = np.append(np.arange(len(is_closed)), ends[is_cut])
    ends = ends.copy()
    ends[is_cut] = np.arange(len(is_closed), len(origin))
    return ends, origin


def _parts(count: int, ends: Ints, records: NDArray[Any]) -> Ints:
    arcs = np.vstack([ends[records["forward"]], ends[records["backward"], ::-1]])
    graph = coo_array((np.ones(len(arcs)), tuple(arcs.T)), shape=(count, count))
    part: Ints = connected_components(graph, connection="strong")[1]
    return part


def _bans(ways: Ways, node_ids: Ints, ends: Ints, way_ids: Ints) -> Ints:
    is_via = np.isin(node_ids, [restriction.via for restriction in ways.restrictions])
    arms: dict[int, dict[int, list[tuple[int, int]]]] = {}
    for segment, side in np.argwhere(is_via[ends]).tolist():
        node, neighbour = int(ends[segment, side]), int(ends[segment, 1 - side])
        copies = arms.setdefault(int(node_ids[node]), {})
        copies.setdefault(node, []).append((neighbour, int(way_ids[segment])))
    bans: set[turns.Turn] = set()
    for kind, from_ways, via, to_ways in ways.restrictions:
        for node, around in arms.get(via, {}).items():
            roles = ((other, way in from_ways, way in to_ways) for other, way in around)
            bans.update(turns.banned_turns(kind, node, roles))
    return np.array(sorted(bans), np.int64).reshape(-1, 3)


def _nodes_to_split(segments: Segments) -> Flags:
    segment, is_against = segments.directed()
    tail = segments.ends[segment, is_against.astype(np.int64)]
    head = segments.ends[segment, (~is_against).astype(np.int64)]
    km, ways = segments.km()[segment], segments.ways[segment]
    metres = weights.restricted_metres(ways, is_against, np.rint(1000 * km), segments.is_gate[head])
    weight = weights.with_restricted(
        weights.of_driving(km, ways), metres, segments.restricted_step()
    )
    return turns.nodes_to_split(len(segments.positions), tail, head, weight, segments.bans)
