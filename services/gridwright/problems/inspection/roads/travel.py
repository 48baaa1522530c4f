"""Legs as fastest paths. The road graph is strongly connected, so all snapped points have one."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.roads.graph import TIE_MINUTES_PER_KM, build_graph
from gridwright.problems.inspection.roads.legs import Travel
from gridwright.problems.inspection.roads.segments import Segments
from gridwright.problems.inspection.roads.snapping import GLOBE, snap

if TYPE_CHECKING:
    from gridwright.problems.inspection.roads.dijkstra import Paths

# Weights times this are no more than minutes, at any speed that the table `speeds` allows.
_WEIGHT_TO_MINUTES = 1 - 10 * TIE_MINUTES_PER_KM


class RoadTravel(Travel):
    """Numba is imported only for legs, so that an instance is read and checked without it."""

    source = "the roads of the OpenStreetMap extract"
    credit = "© OpenStreetMap contributors"

    def __init__(
        self, segments: Segments, positions: Floats, max_snap_km: float, time_factor: float
    ) -> None:
        super().__init__(positions)
        self.segments = segments
        self.max_snap_km = max_snap_km
        self.time_factor = time_factor
        self.graph = build_graph(segments, snap(segments, positions, max_snap_km))

    @property
    def is_snapped(self) -> Flags:
        """Which points have a road near enough."""
        return self.graph.node >= 0

    @cached_property
    def min_km_per_minute(self) -> float:
        return float(self.segments.ways["km_per_hour"].min()) / 60 / self.time_factor

    def legs(self, origins: Ints, destinations: Ints, is_return: Flags) -> tuple[Floats, Floats]:
        minutes, km = np.full(len(origins), math.inf), np.zeros(len(origins))
        for legs, paths, _ in self._search(origins, destinations, is_return, trace=False):
            minutes[legs] = self.time_factor * (paths.weight - TIE_MINUTES_PER_KM * paths.km)
            km[legs] = paths.km
        return minutes, km

    def paths(self, origins: Ints, destinations: Ints, is_return: Flags) -> list[Floats]:
        """The roads that are driven. A leg that does not exist is drawn straight."""
        lines = super().paths(origins, destinations, is_return)
        for legs, paths, step in self._search(origins, destinations, is_return, trace=True):
            for leg, nodes in zip(legs.tolist(), paths.nodes, strict=True):
                lines[leg] = self.graph.positions[nodes[::step]]
        return lines

    def background(self) -> tuple[Floats, Floats]:
        return self.segments.positions[self.segments.ends], self.segments.rivers

    def min_minutes(self, point: int, *, towards: bool = False) -> Floats:
        weight = dijkstra(self._matrices[towards], indices=self.graph.node[point])
        minutes = self.time_factor * _WEIGHT_TO_MINUTES * weight[self.graph.node]
        return np.where(self.is_snapped, minutes, math.inf)

    def min_leg_minutes(self, points: Ints) -> Floats:
        from gridwright.problems.inspection.roads.dijkstra import nearest_weights

        graph = self.graph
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
        tail, head = graph.node[origins], graph.node[destinations]
        exists = (tail >= 0) & (head >= 0)
        out = np.flatnonzero(exists & ~is_return)
        home = np.flatnonzero(exists & is_return)
        return [
            (out, fastest_paths(graph.forward, tail[out], head[out], trace=trace), 1),
            (home, fastest_paths(graph.backward, head[home], tail[home], trace=trace), -1),
        ]

    @cached_property
    def _matrices(self) -> list[Any]:
        shape = (len(self.graph.positions),) * 2
        return [
            csr_array((arcs["weight"].copy(), arcs["head"].copy(), first), shape=shape)
            for first, arcs in (self.graph.forward, self.graph.backward)
        ]
