"""Loops and bridges of a network, whose edges are given by their `start` and `end` buses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints


class Forest(NamedTuple):
    """A spanning forest. A root has the parent and edge -1."""

    order: list[int]
    """The buses, each after its parent."""
    parent: list[int]
    edge: list[int]
    """By bus: the edge to its parent."""
    depth: list[int]

    def subtree_sums(self, values: Floats) -> Floats:
        """For each bus, the sum along axis 0 over it and all the buses beyond it."""
        sums = values.copy()
        for bus in reversed(self.order):
            if self.parent[bus] >= 0:
                sums[self.parent[bus]] += sums[bus]
        return sums

    def roots(self) -> Ints:
        """By bus: the root of its island."""
        root = list(range(len(self.order)))
        for bus in self.order:
            if self.parent[bus] >= 0:
                root[bus] = root[self.parent[bus]]
        return np.array(root)


def outflow(num_buses: int, start: Ints, end: Ints, flow: Floats) -> Floats:
    """By bus: what these flows carry away from it."""
    net = np.bincount(start, flow, num_buses) - np.bincount(end, flow, num_buses)
    return net.astype(np.float64)


def spanning_forest(num_buses: int, start: Ints, end: Ints, length: Floats | None = None) -> Forest:
    """The shortest spanning forest, by Kruskal's method."""
    leader = list(range(num_buses))

    def find(bus: int) -> int:
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    neighbours: list[list[tuple[int, int]]] = [[] for _ in leader]
    for edge in range(len(start)) if length is None else np.argsort(length).tolist():
        first, second = int(start[edge]), int(end[edge])
        if (one := find(first)) != (other := find(second)):
            leader[one] = other
            neighbours[first].append((second, edge))
            neighbours[second].append((first, edge))
    roots = [bus for bus in range(num_buses) if leader[bus] == bus]
    forest = Forest(roots, [-1] * num_buses, [-1] * num_buses, [0] * num_buses)
    for bus in forest.order:
        for child, edge in neighbours[bus]:
            if edge != forest.edge[bus]:
                forest.parent[child] = bus
                forest.edge[child] = edge
                forest.depth[child] = forest.depth[bus] + 1
                forest.order.append(child)
    return forest


def fundamental_loops(
    num_buses: int, start: Ints, end: Ints, length: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """The edges and directions of the loop that each edge closes with the shortest forest."""
    forest = spanning_forest(num_buses, start, end, length)
    for loop in _loops(forest, start, end):
        yield np.array(list(loop)), np.array(list(loop.values()))


def bridges(forest: Forest, start: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The edges that lie on no loop, and the bus at which each one's subtree begins."""
    on_loop = {-1, *(edge for loop in _loops(forest, start, end) for edge in loop)}
    beyond = np.array([bus for bus in forest.order if forest.edge[bus] not in on_loop], np.int64)
    return np.array(forest.edge)[beyond], beyond


def _loops(forest: Forest, start: Ints, end: Ints) -> Iterator[dict[int, float]]:
    for closing in sorted(set(range(len(start))) - set(forest.edge)):
        loop = {closing: 1.0}
        ahead, behind = int(end[closing]), int(start[closing])
        while ahead != behind:
            if forest.depth[ahead] >= forest.depth[behind]:
                edge = forest.edge[ahead]
                loop[edge] = 1.0 if start[edge] == ahead else -1.0
                ahead = forest.parent[ahead]
            else:
                edge = forest.edge[behind]
                loop[edge] = 1.0 if end[edge] == behind else -1.0
                behind = forest.parent[behind]
        yield loop
