"""Which circuits are near each other."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridwright.problems.arrays import Floats
from gridwright.problems.expansion import Instance


def remoteness(instance: Instance, centre: int, rng: np.random.Generator) -> Floats:
    """By circuit type: its distance from one of them, over corridors of random length."""
    circuits = instance.circuits
    buses = instance.num_buses
    start, end = circuits.from_bus, circuits.to_bus
    lengths = 0.3 + rng.exponential(size=len(circuits))
    graph = sparse.csr_array((lengths, (start, end)), shape=(buses, buses))
    ends = [start[centre], end[centre]]
    distance = csgraph.dijkstra(graph, directed=False, indices=ends, min_only=True)
    found: Floats = distance[start] + distance[end]
    found[centre] = -1.0
    return found
