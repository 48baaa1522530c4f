"""Legs as the best paths on the roads."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.roads.geometry import GLOBE
from gridwright.problems.inspection.roads.graph import RoadGraph, build_graph
from gridwright.problems.inspection.roads.legs import Travel
from gridwright.problems.inspection.roads.placement import place
from gridwright.problems.inspection.roads.segments import Segments
from gridwright.problems.inspection.roads.weights import TIE_MINUTES_PER_KM, without_restricted

if TYPE_CHECKING:
    from gridwright.problems.inspection.roads.dijkstra import Paths

# Weights times this are no more than minutes, at any speed that the table `speeds` allows.
_WEIGHT_TO_MINUTES = 1 - 10 * TIE_MINUTES_PER_KM
_FEW_LEGS = 8
"""More legs than this from one node, such as a depot, are cheaper to find in one search."""


class RoadTravel(Travel):
    """Numba is imported only for legs, so that an instance is read and checked without it.

    A stop may be a short cut, since a crew may turn round there or reach it by a private road. So
    lower bounds come from the same roads with neither banned turns nor restricted access.
    """

    source = "the roads of the OpenStreetMap extract"
    credit = "© OpenStreetMap contributors"

    def __init__(
        self,
        segments: Segments,
        positions: Floats,
        max_snap_km: float,
        time_factor: float,
        depots: Ints | None = None,
        *,
        is_legal: bool = False,
    ) -> None:
        """`depots` are the points at which routes start and end."""
        super().__init__(positions)
        self.max_snap_km = max_snap_km
        self.time_factor = time_factor
        self.is_legal = is_legal
        self.restricted_step = segments.restricted_step(time_factor)
        depots = np.empty(0, np.int64) if depots is None else depots
        placed = place(segments, positions, depots, max_snap_km, self.restricted_step)
        self.segments, self._snaps, self.graph, self._walk_km, self.nearest_km = placed
        self.obeys_triangle_inequality = math.isinf(self.restricted_step) and not len(segments.bans)

    @property
    def is_snapped(self) -> Flags:
        """Which points have a road near enough."""
        return self.graph.node >= 0

    @property
    def walk_km(self) -> Floats:
        return self._walk_km

    def crosses_river(self, points: Ints) -> Flags:
        """Whether a river or canal lies between each of these snapped points and its road."""
        first, last = (self.segments.rivers @ np.array([1, 1j])).T
        homes = self.positions[points] @ np.array([1, 1j])
        parked = self.graph.positions[self.graph.node[points]] @ np.array([1, 1j])
        crosses = [
            (_separates(home, car, first, last) & _separates(first, last, home, car)).any()
            for home, car in zip(homes, parked, strict=True)
        ]
        return np.array(crosses, np.bool_)

    @cached_property
    def min_km_per_minute(self) -> float:
        speeds = self.segments.ways["km_per_hour"][self.segments.part >= 0]
        return float(speeds.min()) / 60 / self.time_factor

    def legs(self, origins: Ints, destinations: Ints, is_return: Flags) -> tuple[Floats, Floats]:
        minutes, km = np.full(len(origins), math.inf), np.zeros(len(origins))
        for legs, paths, _ in self._search(origins, destinations, is_return, trace=False):
            weight = without_restricted(paths.weight, self.restricted_step)
            minutes[legs] = self.time_factor * (weight - TIE_MINUTES_PER_KM * paths.km)
            km[legs] = paths.km
        return minutes, km

    def paths(self, origins: Ints, destinations: Ints, is_return: Flags) -> list[Floats]:
        """The roads that are driven. A leg that does not exist is drawn straight."""
        lines = super().paths(origins, destinations, is_return)
        has_own_end = (self.graph.arrival != self.graph.node)[destinations].tolist()
        for legs, paths, step in self._search(origins, destinations, is_return, trace=True):
            for leg, nodes in zip(legs.tolist(), paths.nodes, strict=True):
                if len(nodes):  # An arrival node repeats the position before it.
                    lines[leg] = self.graph.positions[
                        nodes[::step][: len(nodes) - has_own_end[leg]]
                    ]
        return lines

    def background(self) -> tuple[Floats, Floats]:
        return self.segments.positions[self.segments.ends], self.segments.rivers

    def min_minutes(self, point: int, *, towards: bool = False) -> Floats:
        node = self._relaxed.node
        weight = dijkstra(self._matrices[towards], indices=node[point])
        minutes = self.time_factor * _WEIGHT_TO_MINUTES * weight[node]
        return np.where(self.is_snapped, minutes, math.inf)

    def min_leg_minutes(self, points: Ints) -> Floats:
        from gridwright.problems.inspection.roads.dijkstra import nearest_weights

        graph = self._relaxed
        nodes, entry, sharing = np.unique(
            graph.node[points], return_inverse=True, return_counts=True
        )
        if len(nodes) < 2:
            return np.zeros(len(points))
        both = nearest_weights(graph.forward, nodes) + nearest_weights(graph.backward, nodes)
        return self.time_factor * _WEIGHT_TO_MINUTES * np.where(sharing > 1, 0.0, both / 2)[entry]

    def coordinates(self, points: Ints) -> Floats:
        return GLOBE.points(self.graph.positions[self.graph.node[points]])

    def _search(
        self, origins: Ints, destinations: Ints, is_return: Flags, *, trace: bool
    ) -> list[tuple[Ints, "Paths", int]]:
        """The legs out and the legs home, each with its paths and the step that reads them."""
        from gridwright.problems.inspection.roads.dijkstra import fastest_paths

        graph = self.graph
        tail, head = graph.node[origins], graph.arrival[destinations]
        part = self.segments.part[self._snaps.segment[[origins, destinations]]]
        may_exist = (tail >= 0) & (head >= 0) & (part[0] == part[1])
        is_out = may_exist & ~is_return
        _, start, sharing = np.unique(
            np.where(is_out, tail, -1), return_inverse=True, return_counts=True
        )
        meets = is_out & (sharing[start] <= _FEW_LEGS) & math.isfinite(self.restricted_step)
        out = np.flatnonzero(is_out & ~meets)
        home = np.flatnonzero(may_exist & is_return)
        found = [
            (out, fastest_paths(graph.forward, tail[out], head[out], trace=trace), 1),
            (home, fastest_paths(graph.backward, head[home], tail[home], trace=trace), -1),
        ]
        if math.isfinite(self.restricted_step):
            met = np.flatnonzero(meets)
            ends = tail[met], head[met]
            paths = fastest_paths(graph.forward, *ends, trace=trace, reverse=graph.backward)
            found.append((met, paths, 1))
        return found

    @cached_property
    def _relaxed(self) -> RoadGraph:
        if self.obeys_triangle_inequality:
            return self.graph
        unsplit = self.segments._replace(is_split=np.zeros_like(self.segments.is_split))
        return build_graph(unsplit, self._snaps)

    @cached_property
    def _matrices(self) -> list[Any]:
        return [self._relaxed.forward.matrix(), self._relaxed.backward.matrix()]


def _separates(start: Any, end: Any, one: Any, other: Any) -> Flags:
    """Whether two points lie on either side of a line. All are complex numbers."""
    turn = np.conj(end - start)
    is_between: Flags = (((one - start) * turn).imag > 0) != (((other - start) * turn).imag > 0)
    return is_between
