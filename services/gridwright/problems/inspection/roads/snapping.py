"""Finds the nearest point of a road to each position."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.roads.geometry import GLOBE
from gridwright.problems.inspection.roads.segments import Segments
from gridwright.problems.numerics.tolerances import NEAR_WHOLE

_PIECE_KM = 0.05
_MAX_EXTRA_PIECES = 2_000_000
_PAIRS_AT_ONCE = 1_000_000
# The index measures chords, and snapping a local plane. They differ by far less than this.
_MARGIN = 1.02
_ROUNDING_KM = 1e-9
"""Added to the limit, so that rounding cannot refuse a position that lies just on it."""


class Snaps(NamedTuple):
    """Each position's segment (-1 if none is near enough), and the share of the way along it."""

    segment: Ints
    share: Floats


def snap(segments: Segments, positions: Floats, max_km: float, among: Flags | bool = True) -> Snaps:
    """The index holds short pieces of segments. More are tried until no other can be nearer."""
    snaps = Snaps(np.full(len(positions), -1), np.zeros(len(positions)))
    if not len(usable := np.flatnonzero(segments.ways["can_stop"] & among)):
        return snaps
    first, last = segments.positions[segments.ends[usable].T]
    km = GLOBE.road_km(first, last)
    piece_km = max(_PIECE_KM, km.sum() / _MAX_EXTRA_PIECES)
    pieces = np.maximum(np.ceil(km / piece_km), 1).astype(np.int64)
    owner = np.repeat(np.arange(len(usable)), pieces)
    rank = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    middles = along(first[owner], last[owner], (rank + 0.5) / pieces[owner])
    index = KDTree(GLOBE.points(middles), balanced_tree=False)
    points = GLOBE.points(positions)
    pending = np.arange(len(positions))
    tried = 6
    while len(pending):
        tried = min(tried, len(owner))
        unsettled = []
        for batch in np.array_split(pending, math.ceil(len(pending) * tried / _PAIRS_AT_ONCE)):
            chord_km, piece = index.query(points[batch], k=range(1, tried + 1))
            near = np.sort(owner[piece], axis=1)
            away_km, share = _project(positions[batch], first[near], last[near])
            best = np.arange(len(batch)), away_km.argmin(axis=1)
            snaps.segment[batch] = np.where(
                away_km[best] <= max_km + _ROUNDING_KM, usable[near[best]], -1
            )
            snaps.share[batch] = share[best]
            radius_km = _MARGIN * (np.minimum(away_km[best], max_km) + piece_km / 2)
            unsettled.append(batch[(chord_km[:, -1] < radius_km) & (tried < len(owner))])
        pending = np.concatenate(unsettled)
        tried = 4 * tried
    return snaps


def along(first: Floats, last: Floats, share: Floats) -> Floats:
    """The positions at a share of the way along segments."""
    offset = last - first
    offset[:, 0] -= 360 * np.round(offset[:, 0] / 360)
    positions = first + share[:, None] * offset
    positions[:, 0] -= 360 * np.round(positions[:, 0] / 360)
    return positions


def _project(positions: Floats, first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """The km from each position to each of its segments, and the share at the nearest point."""
    start, end = (GLOBE.flatten(ends, positions[:, None]) for ends in (first, last))
    direction = end - start
    squared = (direction**2).sum(axis=2)
    share = (-(start * direction).sum(axis=2) / np.where(squared > 0, squared, 1)).clip(0, 1)
    # A position on a junction must not fall a hair into a one-way street.
    share = np.where(np.abs(share - share.round()) < NEAR_WHOLE, share.round(), share)
    return np.linalg.norm(start + share[..., None] * direction, axis=2), share
