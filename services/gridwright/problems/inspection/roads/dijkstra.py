"""Dijkstra's algorithm, stopped at the last node wanted, so that a short leg costs little."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.roads.graph import Arcs
from gridwright.problems.inspection.roads.heap import ENTRY, drop_first, push
from gridwright.problems.numerics.kernels import ZERO, lean_kernel

_Records = NDArray[Any]
# `search` and `wanted` hold the number of the last search that reached the node, or wanted it.
_NODE = np.dtype(
    [("weight", "f8"), ("km", "f8"), *((n, "i8") for n in ("parent", "size", "search", "wanted"))]
)
_LEG = np.dtype(
    [("weight", "f8"), ("km", "f8"), *((n, "i8") for n in ("source", "target", "size"))]
)
_NEAREST, _ALWAYS = -1, np.iinfo(np.int64).max


class Paths(NamedTuple):
    """The weight and km of each fastest path, and its nodes if they were asked for."""

    weight: Floats
    km: Floats
    nodes: list[Ints]


def fastest_paths(graph: Arcs, sources: Ints, targets: Ints, *, trace: bool = False) -> Paths:
    """From each source to its target. Pairs with one source share a search."""
    order = np.argsort(sources, kind="stable")
    legs = _search(graph, sources[order], targets[order], np.empty(0, np.int64))
    back, nodes = np.argsort(order), []
    if trace and len(legs):
        trail = np.empty(legs["size"].sum(), np.int64)
        _search(graph, sources[order], targets[order], trail)
        traced = np.split(trail, np.cumsum(legs["size"])[:-1])
        nodes = [traced[leg][::-1] for leg in back.tolist()]
    return Paths(legs["weight"][back], legs["km"][back], nodes)


def nearest_weights(graph: Arcs, nodes: Ints) -> Floats:
    """The weight from each of at least two different nodes to the nearest other one."""
    return _search(graph, nodes, np.full(len(nodes), _NEAREST), np.empty(0, np.int64))["weight"]


def _search(graph: Arcs, sources: Ints, targets: Ints, trail: Ints) -> _Records:
    legs, state = np.zeros(len(sources), _LEG), np.zeros(len(graph.first) - 1, _NODE)
    legs["source"], legs["target"] = sources, targets
    state["wanted"][sources[targets == _NEAREST]] = _ALWAYS
    _fill_legs(graph.first, graph.arcs, legs, state, np.empty(len(graph.arcs) + 1, ENTRY), trail)
    return legs


@lean_kernel
def _fill_legs(
    first: Ints, arcs: _Records, legs: _Records, state: _Records, heap: _Records, trail: Ints
) -> None:
    """Search once from each source. `trail`, unless empty, gets each path from its end back."""
    begin = written = 0
    while begin < len(legs):
        source, search = legs[begin].source, begin + 1
        end, missing = begin, 0
        while end < len(legs) and legs[end].source == source:
            if legs[end].target == _NEAREST:
                missing = 2  # The source itself, and one more.
            elif state[legs[end].target].wanted != search:
                state[legs[end].target].wanted = search
                missing += 1
            end += 1
        node, here = source, state[source]
        here.weight, here.km, here.size, here.search = 0.0, 0.0, 1, search
        size = push(heap, ZERO, 0.0, source)
        while missing and size:
            weight, node = heap[0].key, heap[0].node
            size, here = drop_first(heap, size), state[node]
            if weight > here.weight:
                continue
            missing -= here.wanted >= search
            for index in range(first[node], first[node + 1]):
                arc = arcs[index]
                there = state[arc.head]
                if there.search != search:
                    there.search, there.weight = search, math.inf
                if weight + arc.weight < there.weight:
                    there.weight, there.km = weight + arc.weight, here.km + arc.km
                    there.parent, there.size = node, here.size + 1
                    size = push(heap, size, there.weight, arc.head)
        for index in range(begin, end):
            leg = legs[index]
            step = node if leg.target == _NEAREST else leg.target
            leg.weight, leg.km, leg.size = state[step].weight, state[step].km, state[step].size
            for _ in range(leg.size if len(trail) else 0):
                trail[written], step = step, state[step].parent
                written += 1
        begin = end
