"""Limits on angle differences that no feasible plan needs to exceed.

A guessed limit, such as 90 degrees, can cut off the best plan. These follow from the ratings.
"""

import numpy as np
from scipy.sparse import csgraph

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import Instance, State


def angle_limits(instance: Instance, state: State) -> tuple[Floats, float]:
    """A limit for the ends of each row, and one that holds for every pair of buses.

    Buses joined by standing circuits differ by no more than the shortest path between them, where
    a circuit is as long as its angle at full load. Any other path crosses each island of standing
    circuits once, and between islands it follows a forest of candidates.
    """
    circuits = instance.circuits
    start, end = circuits.from_bus, circuits.to_bus
    # Graph routines read a length of zero as no edge.
    length = np.maximum(instance.ratings_mw(state) / circuits.susceptance, 1e-6)
    standing = instance.obeys_kvl & (instance.in_service(state) > 0)
    graph = _graph(instance.num_buses, start[standing], end[standing], length[standing])
    distance = csgraph.shortest_path(graph, directed=False)
    count, island = csgraph.connected_components(graph, directed=False)
    diameter = np.zeros(count)
    np.maximum.at(diameter, island, np.where(np.isinf(distance), 0.0, distance).max(axis=1))
    joins = instance.obeys_kvl & (circuits.max_new > 0) & (island[start] != island[end])
    between = _graph(count, island[start[joins]], island[end[joins]], -length[joins])
    overall = float(diameter.sum() - csgraph.minimum_spanning_tree(between).sum())
    return np.minimum(distance[start, end], overall), overall


def _graph(size: int, start: Ints, end: Ints, weight: Floats) -> object:
    """A graph that keeps the least weight of parallel edges."""
    matrix = np.full((size, size), np.inf)
    np.minimum.at(matrix, (np.minimum(start, end), np.maximum(start, end)), weight)
    return csgraph.csgraph_from_dense(matrix, null_value=np.inf)
