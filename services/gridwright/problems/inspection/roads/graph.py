"""The directed graph of the roads, in which every snapped position is a node."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.roads import weights
from gridwright.problems.inspection.roads.segments import Segments
from gridwright.problems.inspection.roads.snapping import Snaps, along
from gridwright.problems.inspection.roads.turns import legal_exits
from gridwright.problems.inspection.roads.weights import TIE_MINUTES_PER_KM

__all__ = ["ARC", "TIE_MINUTES_PER_KM", "Arcs", "RoadGraph", "build_graph"]

ARC = np.dtype([("head", "i8"), ("weight", "f8"), ("km", "f8")])


class Arcs(NamedTuple):
    """The arcs that leave node v are `arcs[first[v] : first[v + 1]]`. See `weights`."""

    first: Ints
    arcs: NDArray[Any]

    def matrix(self) -> Any:
        """The weights, for SciPy."""
        cells = self.arcs["weight"].copy(), self.arcs["head"].copy(), self.first
        return csr_array(cells, shape=(len(self.first) - 1,) * 2)


@dataclass(frozen=True)
class RoadGraph:
    """`backward` has every arc reversed.

    Legs from each snapped position start at its `node`, and legs to it end at its `arrival`. Both
    are -1 if it has no road. They differ near a banned turn, where a crew may turn round at its
    own stop but not at one that it passes.
    """

    positions: Floats
    forward: Arcs
    backward: Arcs
    node: Ints
    arrival: Ints


class _Pieces(NamedTuple):
    """Arcs between neighbouring stations. `source` and `target` are the ends of their segments."""

    tail: Ints
    head: Ints
    source: Ints
    target: Ints
    weight: Floats
    km: Floats


def build_graph(segments: Segments, snaps: Snaps, step: float = np.inf) -> RoadGraph:
    """Cut the segments where positions snapped to them. `step` weighs restricted roads."""
    count = len(segments.positions)
    ends = segments.ends
    is_inside = (snaps.segment >= 0) & (snaps.share > 0) & (snaps.share < 1)
    cuts, cut_of = np.unique((snaps.segment + 1j * snaps.share)[is_inside], return_inverse=True)
    cut_segment, cut_share = cuts.real.astype(np.int64), cuts.imag
    node = np.where(snaps.segment < 0, -1, ends[snaps.segment, snaps.share.astype(np.int64)])
    node[is_inside] = count + cut_of
    first, last = segments.positions[ends[cut_segment].T]
    positions = np.vstack([segments.positions, along(first, last, cut_share)])
    pieces = _pieces(segments, cut_segment, cut_share, step)
    is_split = np.append(segments.is_split, segments.is_split[ends[cut_segment]].any(axis=1))
    tail, head, _, _, weight, km = pieces
    arrival = node
    if is_split.any():
        tail, head, piece, origin, arrival = _split(pieces, is_split, segments.bans, node)
        positions = positions[origin]
        weight, km = np.append(weight, 0.0)[piece], np.append(km, 0.0)[piece]
    return RoadGraph(
        positions,
        _by_tail(len(positions), tail, head, weight, km),
        _by_tail(len(positions), head, tail, weight, km),
        node,
        arrival,
    )


def _pieces(segments: Segments, cut_segment: Ints, cut_share: Floats, step: float) -> _Pieces:
    """Each segment's stations are its first node, its cuts in order, and its last node."""
    ends = segments.ends
    each = np.arange(len(ends))
    cut_nodes = len(segments.positions) + np.arange(len(cut_segment))
    segment = np.concatenate([each, cut_segment, each])
    order = np.argsort(segment, kind="stable")
    segment = segment[order]
    share = np.concatenate([np.zeros(len(ends)), cut_share, np.ones(len(ends))])[order]
    station = np.concatenate([ends[:, 0], cut_nodes, ends[:, 1]])[order]
    is_piece = (share < 1) & (segments.part[segment] >= 0)
    along_way, against = (
        np.flatnonzero(is_piece & segments.ways[side][segment]) for side in ("forward", "backward")
    )
    piece = np.append(along_way, against)
    side = (np.arange(len(piece)) >= len(along_way)).astype(np.int64)
    tail, head = station[piece + side], station[piece + 1 - side]
    segment = segment[piece]
    whole_km, ways = segments.km()[segment], segments.ways[segment]
    km = whole_km * (share[piece + 1] - share[piece])
    # Rounded from the segment's start, so that cuts do not change its total.
    metres = np.rint(1000 * whole_km * share[piece + 1]) - np.rint(1000 * whole_km * share[piece])
    reaches_gate = np.pad(segments.is_gate, (0, len(cut_nodes)))[head]
    restricted = weights.restricted_metres(ways, side > 0, metres, reaches_gate)
    weight = weights.with_restricted(weights.of_driving(km, ways), restricted, step)
    return _Pieces(tail, head, ends[segment, side], ends[segment, 1 - side], weight, km)


def _split(
    pieces: _Pieces, is_split: Flags, bans: Ints, stops: Ints
) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Give a split node a state for each piece that enters it; the node itself only starts legs.

    Returns each arc's tail, head and piece (-1 for an arc of no length), the node that each node
    is a copy of, and the node at which legs to each of the `stops` end.
    """
    count = len(is_split)
    entering = np.flatnonzero(is_split[pieces.head])
    state = pieces.head.copy()
    state[entering] = count + np.arange(len(entering))
    split_stops = np.unique(stops[(stops >= 0) & is_split[stops]])
    end = np.arange(count)
    end[split_stops] = count + len(entering) + np.arange(len(split_stops))
    into, onto = _turns(pieces, entering, np.flatnonzero(is_split[pieces.tail]), bans)
    arriving = entering[np.isin(pieces.head[entering], split_stops)]
    tail = np.concatenate([pieces.tail, state[into], state[arriving], split_stops])
    head = np.concatenate([state, state[onto], end[pieces.head[arriving]], end[split_stops]])
    piece = np.concatenate(
        [np.arange(len(state)), onto, np.full(len(arriving) + len(split_stops), -1)]
    )
    origin = np.concatenate([np.arange(count), pieces.head[entering], split_stops])
    return tail, head, piece, origin, np.where(stops < 0, -1, end[stops])


def _turns(pieces: _Pieces, entering: Ints, leaving: Ints, bans: Ints) -> Ints:
    """Two rows: the pieces into split nodes, and those that a car may take next."""
    banned = set(map(tuple, bans.tolist()))
    exits: dict[int, dict[int, list[int]]] = {}
    columns = (leaving, pieces.tail[leaving], pieces.target[leaving])
    for piece, node, after in np.column_stack(columns).tolist():
        exits.setdefault(node, {}).setdefault(after, []).append(piece)
    turns = []
    columns = (entering, pieces.source[entering], pieces.head[entering])
    for piece, before, node in np.column_stack(columns).tolist():
        for after in legal_exits(before, node, exits[node], banned):
            turns += [(piece, onward) for onward in exits[node][after]]
    return np.array(turns, np.int64).reshape(-1, 2).T


def _by_tail(nodes: int, tail: Ints, head: Ints, weight: Floats, km: Floats) -> Arcs:
    """Of parallel arcs, only the best is kept."""
    pair = tail * nodes + head
    order = np.lexsort((weight, pair))
    kept = order[np.diff(pair[order], prepend=-1) > 0]
    arcs = np.empty(len(kept), ARC)
    arcs["head"], arcs["weight"], arcs["km"] = head[kept], weight[kept], km[kept]
    return Arcs(np.searchsorted(tail[kept], np.arange(nodes + 1)), arcs)
