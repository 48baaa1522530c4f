"""A contraction hierarchy of the roads, after Geisberger, Sanders, Schultes and Delling.

Nodes are removed from the least important up. A *shortcut* replaces each path through a removed
node, unless a search finds a *bypass*: another path that is no longer. Each node keeps its arcs
to and from the nodes that were removed after it.
"""

import math
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.inspection.roads.graph import Arcs
from gridwright.problems.inspection.roads.heap import ENTRY, drop_first, push
from gridwright.problems.numerics.kernels import ZERO, inner_kernel, lean_kernel
from gridwright_plugins.inspection._auto.records import Record, Records, as_int64

OUT, IN = range(2)
_LINK = np.dtype([("weight", "f8"), ("km", "f8"), ("node", "i4"), ("next", "i4"), ("hops", "f8")])
_NODE = np.dtype(
    [("weight", "f8"), *((name, "i8") for name in ("search", "wanted", "level", "is_terminal"))]
)
_COUNTERS = np.dtype([("links", "i8"), ("search", "i8")])
# A search for a bypass that gives up early only adds a needless shortcut.
_MAX_SETTLED = 150


class Hierarchy(NamedTuple):
    """`first[side, node]` starts the node's list of `links`, which goes on by `next` until -1."""

    order: Ints
    first: Ints
    links: Records


def contract(graph: Arcs, terminals: Ints) -> Hierarchy:
    """`order` begins with the most important node."""
    count = len(graph.first) - 1
    arcs = graph.arcs
    tail = np.repeat(np.arange(count), np.diff(graph.first))
    owner = np.append(tail, count + arcs["head"])
    by_owner = np.argsort(owner, kind="stable")
    is_last = np.diff(owner[by_owner], append=-1) != 0
    capacity = 6 * len(owner)
    while True:
        links = np.empty(capacity, _LINK)
        first = np.full(2 * count, -1)
        given = links[: len(owner)]
        given["node"], given["hops"] = np.append(arcs["head"], tail)[by_owner], 1
        for name in ("weight", "km"):
            given[name] = np.tile(arcs[name], 2)[by_owner]
        given["next"] = np.where(is_last, -1, np.arange(1, len(owner) + 1))
        owners, starts = np.unique(owner[by_owner], return_index=True)
        first[owners] = starts
        nodes = np.zeros(count, _NODE)
        order = np.empty(count, np.int64)
        nodes["is_terminal"][terminals] = 1
        queue = np.zeros(count, ENTRY)
        queue["key"], queue["node"] = -math.inf, np.arange(count)
        counters = np.array([(len(owner), 0)], _COUNTERS)
        heap = np.empty(capacity, ENTRY)
        hierarchy = Hierarchy(order, first.reshape(2, count), links)
        if _contract_all(*hierarchy, nodes, counters, queue, heap):
            return hierarchy
        capacity *= 3


@lean_kernel
def _contract_all(
    order: Ints,
    first: Ints,
    links: Records,
    nodes: Records,
    counters: Records,
    queue: Records,
    heap: Records,
) -> bool:
    """Returns False if `links` is too short. A priority is renewed when its node comes up."""
    size = len(order)
    while size:
        node = queue[0].node
        size = drop_first(queue, size)
        used = counters[0].links
        priority = _propose_shortcuts(first, links, nodes, counters[0], heap, node)
        if priority == math.inf:
            return False
        if size and priority > queue[0].key:
            size = push(queue, size, priority, node)
            counters[0].links = used
            continue
        order[size] = node
        for index in range(used, counters[0].links):
            side = (index - used) & 1
            _attach(first, links, side, as_int64(links[index + 1 - 2 * side].node), index)
        for side in range(2):
            index = first[side, node]
            while index >= 0:
                neighbour = as_int64(links[index].node)
                _detach(first, links, 1 - side, neighbour, node)
                if nodes[neighbour].level <= nodes[node].level and priority >= 0:
                    nodes[neighbour].level = nodes[node].level + 1
                index = links[index].next
    return True


@inner_kernel
def _propose_shortcuts(
    first: Ints, links: Records, nodes: Records, counters: Record, heap: Records, node: int
) -> float:
    """Write the shortcuts that removing a node needs, two links each, and return its priority.

    The priority rises with the node's level, and with the arcs and hops added for each one removed.
    A mere bend of a road goes first.
    """
    removed = added = 0
    removed_hops = added_hops = 0.0
    one = other = -1
    is_bend = not nodes[node].is_terminal
    for side in range(2):
        index = first[side, node]
        while index >= 0:
            link = links[index]
            removed, removed_hops = removed + 1, removed_hops + link.hops
            index = link.next
            if link.node != one and link.node != other:
                is_bend &= other < 0
                one, other = link.node, one
    into = first[IN, node]
    while into >= 0:
        entry = links[into]
        _search_bypasses(first, links, nodes, counters, heap, entry, node, is_bend)
        out = first[OUT, node]
        while out >= 0:
            onward = links[out]
            weight = entry.weight + onward.weight
            target = nodes[onward.node]
            if target.search != counters.search or target.weight > weight:
                if counters.links + 2 > len(links):
                    return math.inf
                for side in range(2):
                    shortcut = links[counters.links + side]
                    shortcut.node = entry.node if side else onward.node
                    shortcut.weight = weight
                    shortcut.km = entry.km + onward.km
                    shortcut.hops = entry.hops + onward.hops
                counters.links += 2
                added, added_hops = added + 1, added_hops + entry.hops + onward.hops
            out = onward.next
        into = entry.next
    if is_bend or not removed:
        return -math.inf
    return float(nodes[node].level + 2 * added / removed + added_hops / removed_hops)


@inner_kernel
def _search_bypasses(
    first: Ints,
    links: Records,
    nodes: Records,
    counters: Record,
    heap: Records,
    entry: Record,
    avoided: int,
    is_brief: bool,
) -> None:
    """Dijkstra from the tail of `entry`, around its head, as far as a bypass can be."""
    counters.search += 1
    search = counters.search
    missing = 0
    longest = 0.0
    index = first[OUT, avoided]
    while index >= 0:
        link = links[index]
        nodes[link.node].wanted = search
        missing = missing + 1
        index = link.next
        if link.node != entry.node and entry.weight + link.weight > longest:
            longest = entry.weight + link.weight
    nodes[entry.node].weight = 0.0
    nodes[entry.node].search = search
    size = push(heap, ZERO, 0.0, as_int64(entry.node))
    budget = 1 if is_brief else _MAX_SETTLED
    while size and missing and budget:
        weight = heap[0].key
        node = heap[0].node
        size = drop_first(heap, size)
        if weight > nodes[node].weight:
            continue
        missing = missing - (nodes[node].wanted == search)
        budget = budget - 1
        index = first[OUT, node]
        while index >= 0:
            link = links[index]
            there = nodes[link.node]
            further = weight + link.weight
            index = link.next
            is_better = there.search != search or further < there.weight
            if is_better and further <= longest and link.node != avoided:
                there.weight = further
                there.search = search
                size = push(heap, size, further, as_int64(link.node))


@inner_kernel
def _attach(first: Ints, links: Records, side: int, node: int, index: int) -> None:
    """Add a shortcut to a node's list, in place of a longer arc to the same neighbour."""
    _detach(first, links, side, node, as_int64(links[index].node))
    links[index].next = first[side, node]
    first[side, node] = index


@inner_kernel
def _detach(first: Ints, links: Records, side: int, node: int, neighbour: int) -> None:
    previous = -1
    index = first[side, node]
    while index >= 0 and links[index].node != neighbour:
        previous = index
        index = links[index].next
    if index >= 0 and previous >= 0:
        links[previous].next = links[index].next
    elif index >= 0:
        first[side, node] = links[index].next
