"""Dijkstra's algorithm, stopped at the last node wanted, so that a short leg costs little."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.roads.graph import Arcs
from gridwright.problems.inspection.roads.heap import ENTRY, drop_first, push
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, lean_kernel

_Records = NDArray[Any]
# `search` and `wanted` hold the number of the last search that reached the node, or wanted it.
_NODE = np.dtype(
    [("weight", "f8"), ("km", "f8"), *((n, "i8") for n in ("parent", "size", "search", "wanted"))]
)
_LEG = np.dtype(
    [("weight", "f8"), ("km", "f8"), *((n, "i8") for n in ("source", "target", "size", "middle"))]
)
_NEAREST = -1
_ALWAYS = np.iinfo(np.int64).max


class Paths(NamedTuple):
    """The weight and km of each fastest path, and its nodes if they were asked for.

    Where there is no path, they are infinity, 0 and no nodes.
    """

    weight: Floats
    km: Floats
    nodes: list[Ints]


def fastest_paths(
    graph: Arcs, sources: Ints, targets: Ints, *, trace: bool = False, reverse: Arcs | None = None
) -> Paths:
    """From each source to its target. Pairs with one source share a search.

    With the `reverse` of the graph, each pair is searched from both of its ends instead. That is
    for restricted roads: from one end, all open roads would come before the last private metre.
    """
    order = np.argsort(sources, kind="stable")
    legs = _search(graph, sources[order], targets[order], np.empty(0, np.int64), reverse)
    back = np.argsort(order)
    nodes = []
    if trace and len(legs):
        trail = np.empty(legs["size"].sum(), np.int64)
        _search(graph, sources[order], targets[order], trail, reverse)
        traced = np.split(trail, np.cumsum(legs["size"])[:-1])
        nodes = [traced[leg][::-1] for leg in back.tolist()]
    return Paths(legs["weight"][back], legs["km"][back], nodes)


def nearest_weights(graph: Arcs, nodes: Ints) -> Floats:
    """The weight from each of at least two different nodes to the nearest other one."""
    return _search(graph, nodes, np.full(len(nodes), _NEAREST), np.empty(0, np.int64))["weight"]


def _search(
    graph: Arcs, sources: Ints, targets: Ints, trail: Ints, reverse: Arcs | None = None
) -> _Records:
    legs = np.zeros(len(sources), _LEG)
    state = np.zeros(len(graph.first) - 1, _NODE)
    legs["source"], legs["target"] = sources, targets
    heap = np.empty(len(graph.arcs) + 1, ENTRY)
    if reverse is None:
        state["wanted"][sources[targets == _NEAREST]] = _ALWAYS
        _fill_legs(graph.first, graph.arcs, legs, state, heap, trail)
    else:
        behind = reverse.first, reverse.arcs, np.zeros_like(state), np.empty_like(heap)
        _meet_legs(graph.first, graph.arcs, state, heap, *behind, legs, trail)
    return legs


@lean_kernel
def _fill_legs(
    first: Ints, arcs: _Records, legs: _Records, state: _Records, heap: _Records, trail: Ints
) -> None:
    """Search once from each source. `trail`, unless empty, gets each path from its end back."""
    begin = written = 0
    while begin < len(legs):
        source = legs[begin].source
        search = begin + 1
        end = begin
        missing = 0
        while end < len(legs) and legs[end].source == source:
            if legs[end].target == _NEAREST:
                missing = 2  # The source itself, and one more.
            elif state[legs[end].target].wanted != search:
                state[legs[end].target].wanted = search
                missing += 1
            end += 1
        node = source
        size = _begin(state, heap, source, search)
        while missing and size:
            weight = heap[0].key
            node = heap[0].node
            size = drop_first(heap, size)
            here = state[node]
            if weight > here.weight:
                continue
            missing -= here.wanted >= search
            for index in range(first[node], first[node + 1]):
                arc = arcs[index]
                there = state[arc.head]
                if there.search != search:
                    there.search = search
                    there.weight = math.inf
                if weight + arc.weight < there.weight:
                    there.weight = weight + arc.weight
                    there.km = here.km + arc.km
                    there.parent = node
                    there.size = here.size + 1
                    size = push(heap, size, there.weight, arc.head)
        for index in range(begin, end):
            leg = legs[index]
            step = node if leg.target == _NEAREST else leg.target
            if state[step].search != search:
                leg.weight = math.inf
                continue
            leg.weight = state[step].weight
            leg.km = state[step].km
            leg.size = state[step].size
            for _ in range(leg.size if len(trail) else 0):
                trail[written] = step
                step = state[step].parent
                written += 1
        begin = end


@lean_kernel
def _meet_legs(
    first: Ints,
    arcs: _Records,
    ahead: _Records,
    heap: _Records,
    back_first: Ints,
    back_arcs: _Records,
    behind: _Records,
    back_heap: _Records,
    legs: _Records,
    trail: Ints,
) -> None:
    """As `_fill_legs`, with a search from each end of a leg. They take turns until they meet."""
    written = 0
    for index in range(len(legs)):
        leg = legs[index]
        search = index + 1
        size = _begin(ahead, heap, leg.source, search)
        back_size = _begin(behind, back_heap, leg.target, search)
        leg.weight = 0.0 if leg.source == leg.target else math.inf
        leg.middle = leg.source
        while size and back_size and heap[0].key + back_heap[0].key < leg.weight:
            size = _advance(first, arcs, ahead, behind, heap, size, search, leg)
            back_size = _advance(
                back_first, back_arcs, behind, ahead, back_heap, back_size, search, leg
            )
        if leg.weight == math.inf:
            continue
        leg.km = ahead[leg.middle].km + behind[leg.middle].km
        leg.size = ahead[leg.middle].size + behind[leg.middle].size - 1
        if len(trail):
            middle = written + behind[leg.middle].size - 1
            written += leg.size
            step = leg.middle
            for place in range(middle, written - leg.size - 1, -1):
                trail[place] = step
                step = behind[step].parent
            step = leg.middle
            for place in range(middle, written):
                trail[place] = step
                step = ahead[step].parent


@inline_kernel
def _begin(state: _Records, heap: _Records, node: int, search: int) -> int:
    here = state[node]
    here.weight = 0.0
    here.km = 0.0
    here.size = 1
    here.search = search
    return push(heap, ZERO, 0.0, node)


@inline_kernel
def _advance(
    first: Ints,
    arcs: _Records,
    own: _Records,
    other: _Records,
    heap: _Records,
    size: int,
    search: int,
    leg: Any,
) -> int:
    """Settle one node, and keep in `leg` the best node that both searches have reached."""
    weight = heap[0].key
    node = heap[0].node
    size = drop_first(heap, size)
    here = own[node]
    if weight > here.weight:
        return size
    for index in range(first[node], first[node + 1]):
        arc = arcs[index]
        there = own[arc.head]
        if there.search == search and there.weight <= weight + arc.weight:
            continue
        there.search = search
        there.weight = weight + arc.weight
        there.km = here.km + arc.km
        there.parent = node
        there.size = here.size + 1
        size = push(heap, size, there.weight, arc.head)
        met = other[arc.head]
        if met.search == search and there.weight + met.weight < leg.weight:
            leg.weight = there.weight + met.weight
            leg.middle = arc.head
    return size
