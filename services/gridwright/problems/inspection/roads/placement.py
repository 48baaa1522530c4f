"""Puts each customer and depot on a road that a crew can drive to and come back from."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.roads.geometry import GLOBE
from gridwright.problems.inspection.roads.graph import RoadGraph, build_graph
from gridwright.problems.inspection.roads.segments import Segments
from gridwright.problems.inspection.roads.snapping import Snaps, along, snap

_MIN_CUSTOMER_SHARE = 0.01
"""A part with fewer of the customers is a fragment, such as a yard behind a bollard."""


class Placement(NamedTuple):
    segments: Segments
    """In which only the parts that have a depot are left."""
    snaps: Snaps
    graph: RoadGraph
    walk_km: Floats
    """From each position to its road; NaN if it has none."""
    nearest_km: Floats
    """To the nearest road of all, whether or not it can be reached."""


def place(
    segments: Segments, positions: Floats, depots: Ints, max_km: float, step: float
) -> Placement:
    """`depots` are the rows of `positions` at which routes start and end."""
    nearest = snap(segments, positions, max_km)
    used = _parts_with_depots(segments, positions, depots, nearest, max_km)
    segments = segments._replace(part=np.where(np.isin(segments.part, used), segments.part, -1))
    snaps = _moved_to(segments.part >= 0, segments, positions, nearest, max_km)
    graph = build_graph(segments, snaps, step)
    if len(segments.bans) and not _is_served(graph, depots)[graph.node >= 0].all():
        is_served = _served_segments(segments, Snaps(snaps.segment[depots], snaps.share[depots]))
        is_served[snaps.segment[depots]] = True
        snaps = _moved_to(is_served, segments, positions, snaps, max_km)
        graph = build_graph(segments, snaps, step)
    walk_km, nearest_km = (_walk_km(segments, positions, each) for each in (snaps, nearest))
    return Placement(segments, snaps, graph, walk_km, nearest_km)


def _parts_with_depots(
    segments: Segments, positions: Floats, depots: Ints, nearest: Snaps, max_km: float
) -> Ints:
    """A depot belongs to the nearest part, but to a fragment only if no other is near enough."""
    if (segments.part == segments.part[0]).all():
        return segments.part[:1]
    homes = segments.part[np.delete(nearest.segment, depots)]
    homes = homes[(np.delete(nearest.segment, depots) >= 0) & (homes >= 0)]
    parts, customers = np.unique(homes, return_counts=True)
    is_settled = np.isin(segments.part, parts[customers >= _MIN_CUSTOMER_SHARE * len(homes)])
    segment = snap(segments, positions[depots], max_km, is_settled).segment
    if (segment < 0).any():
        any_part = snap(segments, positions[depots], max_km, segments.part >= 0).segment
        segment = np.where(segment < 0, any_part, segment)
    # A depot with no road is refused, by a message that describes all the roads.
    return segments.part[segment] if (segment >= 0).all() else segments.part[segments.part >= 0]


def _moved_to(
    is_allowed: Flags, segments: Segments, positions: Floats, snaps: Snaps, max_km: float
) -> Snaps:
    segment, share = snaps.segment.copy(), snaps.share.copy()
    if len(moved := np.flatnonzero((segment >= 0) & ~is_allowed[segment])):
        segment[moved], share[moved] = snap(segments, positions[moved], max_km, is_allowed)
    return Snaps(segment, share)


def _is_served(graph: RoadGraph, depots: Ints) -> Flags:
    """Which positions a crew can reach from a depot, and leave for one, without a banned turn."""
    there, back = (
        dijkstra(arcs.matrix(), indices=own[depots][own[depots] >= 0], min_only=True)[other]
        for arcs, own, other in (
            (graph.forward, graph.node, graph.arrival),
            (graph.backward, graph.arrival, graph.node),
        )
    )
    is_served: Flags = np.isfinite(there + back)
    return is_served


def _served_segments(segments: Segments, depots: Snaps) -> Flags:
    """`_is_served` for a stop in the middle of each segment."""
    middles = np.where(segments.part >= 0, np.arange(len(segments.part)), -1)
    shares = np.append(depots.share, np.full(len(middles), 0.5))
    graph = build_graph(segments, Snaps(np.append(depots.segment, middles), shares))
    count = len(depots.segment)
    return _is_served(graph, np.arange(count))[count:] & (middles >= 0)


def _walk_km(segments: Segments, positions: Floats, snaps: Snaps) -> Floats:
    first, last = segments.positions[segments.ends[snaps.segment].T]
    km = GLOBE.road_km(positions, along(first, last, snaps.share))
    return np.where(snaps.segment < 0, np.nan, km)
