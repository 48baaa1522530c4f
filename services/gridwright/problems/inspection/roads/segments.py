"""The road network as straight segments, of which each can be reached from every other."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.roads.cache import cached
from gridwright.problems.inspection.roads.extract import WAY, RoadError, read_ways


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
    """How many segments lack a node, and how many lie outside the part that is kept."""
    rivers: Floats
    """The two positions of each segment of a river or canal."""


def read_segments(data: bytes, speeds: Mapping[str, float]) -> Segments:
    """The strongly connected part of an extract that has the most nodes. Raises `RoadError`."""
    inputs = [data, repr(sorted(speeds.items())).encode()]
    return Segments(*cached("segments-2", inputs, lambda: _largest_part(data, speeds)))


def _largest_part(data: bytes, speeds: Mapping[str, float]) -> Segments:
    ways = read_ways(data, speeds)
    _, first, node = np.unique(np.array(ways.nodes), return_index=True, return_inverse=True)
    positions = ways.positions[first]
    way = np.repeat(np.arange(len(ways.sizes)), ways.sizes)
    ends = np.column_stack([node[:-1], node[1:]])
    is_segment = (way[:-1] == way[1:]) & (ends[:, 0] != ends[:, 1])
    is_placed = ~np.isnan(positions[ends, 0]).any(axis=1)
    records = np.array(ways.records, WAY)[way[:-1]]
    is_road = is_segment & (records["km_per_hour"] > 0)
    rivers = positions[ends[is_segment & is_placed & ~is_road]]
    ends = ends[is_road & is_placed]
    records = records[is_road & is_placed]
    if not len(ends):
        raise RoadError("it has no drivable road with the positions of its nodes")
    arcs = np.vstack([ends[records["forward"]], ends[records["backward"], ::-1]])
    graph = coo_array((np.ones(len(arcs)), tuple(arcs.T)), shape=(len(positions),) * 2)
    part = connected_components(graph, connection="strong")[1]
    is_kept = part == np.bincount(part).argmax()
    is_within = is_kept[ends].all(axis=1)
    if not records["can_stop"][is_within].any():
        raise RoadError("it has no connected roads on which a crew can stop and come back")
    return Segments(
        positions[is_kept],
        (np.cumsum(is_kept) - 1)[ends[is_within]],
        records[is_within],
        np.array(sorted(ways.classes - {""})),
        np.array([(is_road & ~is_placed).sum(), (~is_within).sum()]),
        rivers,
    )
