"""The directed graph of the roads, in which every snapped position is a node."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.roads.segments import Segments
from gridwright.problems.inspection.roads.snapping import GLOBE, Snaps, along

TIE_MINUTES_PER_KM = 1e-9
"""An arc's weight is its minutes plus this for each km: of two equally fast paths, the shorter
wins, whatever the order in which their minutes are summed."""

ARC = np.dtype([("head", "i8"), ("weight", "f8"), ("km", "f8")])


class Arcs(NamedTuple):
    """The arcs that leave node v are `arcs[first[v] : first[v + 1]]`."""

    first: Ints
    arcs: NDArray[Any]


@dataclass(frozen=True)
class RoadGraph:
    """`backward` has every arc reversed. `node` is each snapped position's node, or -1."""

    positions: Floats
    forward: Arcs
    backward: Arcs
    node: Ints


def build_graph(segments: Segments, snaps: Snaps) -> RoadGraph:
    """Split the segments where positions snapped to them."""
    count = len(segments.positions)
    ends = segments.ends
    is_inside = (snaps.segment >= 0) & (snaps.share > 0) & (snaps.share < 1)
    cuts, cut_of = np.unique((snaps.segment + 1j * snaps.share)[is_inside], return_inverse=True)
    cut_segment, cut_share = cuts.real.astype(np.int64), cuts.imag
    node = np.where(snaps.segment < 0, -1, ends[snaps.segment, snaps.share.astype(np.int64)])
    node[is_inside] = count + cut_of
    first, last = segments.positions[ends.T]
    cut_positions = along(first[cut_segment], last[cut_segment], cut_share)

    # Each segment's stations in order: its first node, its cuts, and its last node.
    each = np.arange(len(ends))
    segment = np.concatenate([each, cut_segment, each])
    order = np.argsort(segment, kind="stable")
    share = np.concatenate([np.zeros(len(ends)), cut_share, np.ones(len(ends))])[order]
    station = np.concatenate([ends[:, 0], count + np.arange(len(cuts)), ends[:, 1]])[order]
    piece = np.flatnonzero(share < 1)
    segment = segment[order][piece]
    km = GLOBE.road_km(first, last)[segment] * (share[piece + 1] - share[piece])
    ways = segments.ways[segment]
    weight = km * (60 / ways["km_per_hour"] + TIE_MINUTES_PER_KM)

    along_way = np.flatnonzero(ways["forward"])
    against = np.flatnonzero(ways["backward"])
    tail = station[np.append(piece[along_way], piece[against] + 1)]
    head = station[np.append(piece[along_way] + 1, piece[against])]
    driven = np.append(along_way, against)
    nodes = count + len(cuts)
    return RoadGraph(
        np.vstack([segments.positions, cut_positions]),
        _by_tail(nodes, tail, head, weight[driven], km[driven]),
        _by_tail(nodes, head, tail, weight[driven], km[driven]),
        node,
    )


def _by_tail(nodes: int, tail: Ints, head: Ints, weight: Floats, km: Floats) -> Arcs:
    """Of parallel arcs, only the fastest is kept."""
    pair = tail * nodes + head
    order = np.lexsort((weight, pair))
    kept = order[np.diff(pair[order], prepend=-1) > 0]
    arcs = np.empty(len(kept), ARC)
    arcs["head"], arcs["weight"], arcs["km"] = head[kept], weight[kept], km[kept]
    return Arcs(np.searchsorted(tail[kept], np.arange(nodes + 1)), arcs)
