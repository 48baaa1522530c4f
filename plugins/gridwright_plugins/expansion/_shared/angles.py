"""Limits on angle differences that no feasible plan needs to exceed.

A guessed limit, such as 90 degrees, can cut off the best plan. These follow from the ratings.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import Instance, State

_MAX_BUSES_FOR_ALL_PATHS = 500
_MIN_LENGTH = 1e-6
"""Graph routines read a length of zero as no edge."""


def full_load_angles(instance: Instance, state: State) -> Floats:
    """The widest angle across a circuit of each type that is in service."""
    circuits = instance.circuits
    return (instance.ratings_mw(state) + np.abs(circuits.shift_mw)) / np.abs(circuits.susceptance)


def angle_limits(
    instance: Instance, state: State, standing: Flags, possible: Flags
) -> tuple[Floats, float]:
    """A limit for the ends of each `possible` circuit type, and one for every pair of buses.

    Both masks hold types that obey the voltage law; the `standing` ones are in service in every
    plan. Buses joined by those differ by no more than the shortest path between them, where a
    circuit is as long as its angle at full load. Any other path crosses each island of standing
    circuits once, and between islands it follows a forest of possible ones.
    """
    circuits = instance.circuits
    buses = instance.num_buses
    start, end = circuits.from_bus, circuits.to_bus
    length = np.maximum(full_load_angles(instance, state), _MIN_LENGTH)
    graph = _graph(buses, start[standing], end[standing], length[standing])
    count, island = csgraph.connected_components(graph, directed=False)
    sources = np.arange(buses)
    is_partial = buses > _MAX_BUSES_FOR_ALL_PATHS
    if is_partial:
        sources = np.union1d(start[possible & ~standing], np.unique(island, return_index=True)[1])
    distance = csgraph.dijkstra(graph, directed=False, indices=sources)
    diameter = np.zeros(count)
    reach = np.where(np.isinf(distance), 0.0, distance).max(axis=1)
    np.maximum.at(diameter, island[sources], (1 + is_partial) * reach)
    joins = possible & (island[start] != island[end])
    between = _graph(count, island[start[joins]], island[end[joins]], -length[joins])
    overall = float(diameter.sum() - csgraph.minimum_spanning_tree(between).sum())
    by_type = np.where(standing, length, overall)
    is_known = np.isin(start, sources)
    by_type[is_known] = distance[np.searchsorted(sources, start[is_known]), end[is_known]]
    return np.minimum(by_type, overall), overall


def _graph(size: int, start: Ints, end: Ints, weight: Floats) -> Any:
    """A graph that keeps the least weight of parallel edges."""
    order = np.argsort(weight)
    pair = (np.minimum(start, end) * size + np.maximum(start, end))[order]
    pairs, first = np.unique(pair, return_index=True)
    ends = np.array(np.divmod(pairs, size), dtype=np.int32)
    return sparse.csr_array((weight[order[first]], tuple(ends)), shape=(size, size))
