"""Hub labels, which give the fastest path between any two terminals without a matrix.

A node's labels list a few important nodes, its *hubs*, with the way to or from each. Some hub of a
fastest path is in the out-label of its start and in the in-label of its end. Labels come from
a contraction hierarchy from the top down, after Abraham, Delling, Goldberg and Werneck.
"""

import math

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.instance import SUM_ROUNDING
from gridwright.problems.inspection.roads.graph import Arcs
from gridwright.problems.numerics.kernels import lean_kernel
from gridwright_plugins.inspection._auto.contraction import contract
from gridwright_plugins.inspection._auto.records import HUB, Labels, Records

_USUAL_HUBS = 150
_ROUNDING = 1 + SUM_ROUNDING


def build_labels(graph: Arcs, starts: Ints, ends: Ints) -> Labels:
    """The labels from each of `starts` and to each of `ends`, with the weights as `minutes`."""
    terminals = np.union1d(starts, ends)
    hierarchy = contract(graph, terminals)
    count = len(hierarchy.order)
    is_needed = np.zeros(count, np.bool_)
    is_needed[terminals] = True
    spans = np.zeros((2, count, 2), np.int64)
    capacity = 2 * _USUAL_HUBS * 2 * len(terminals)
    while True:
        # Only the part that is written takes memory.
        hubs = np.empty(capacity, HUB)
        found = np.empty(count, np.int64)
        best = np.full((count, 2), math.inf)
        if _label_all(*hierarchy, is_needed, spans, hubs, best, found):
            break
        capacity *= 4
    own = np.vstack([spans[0, starts], spans[1, ends]])
    borders = np.cumsum([0, *(own[:, 1] - own[:, 0])])
    first = np.array([borders[: len(starts) + 1], borders[len(starts) :]])
    return Labels(first, np.concatenate([hubs[begin:end] for begin, end in own.tolist()]))


@lean_kernel
def _label_all(
    order: Ints,
    first: Ints,
    links: Records,
    is_needed: Flags,
    spans: Ints,
    hubs: Records,
    best: Floats,
    found: Ints,
) -> bool:
    """Label the needed nodes and all above them; returns False if `hubs` is too short.

    A hub is named by its rank in `order`. `best` holds the minutes and km to each hub in `found`.
    """
    for rank in range(len(order) - 1, -1, -1):
        for side in range(2 * is_needed[order[rank]]):
            index = first[side, order[rank]]
            while index >= 0:
                is_needed[links[index].node] = True
                index = links[index].next
    used = 0
    for rank in range(len(order)):
        node = order[rank]
        for side in range(2 * is_needed[node]):
            size = 0
            index = first[side, node]
            while index >= 0:
                link = links[index]
                for entry in range(spans[side, link.node, 0], spans[side, link.node, 1]):
                    hub = hubs[entry].hub
                    minutes = link.weight + hubs[entry].minutes
                    if best[hub, 0] == math.inf:
                        place = size
                        while place and found[place - 1] > hub:
                            found[place] = found[place - 1]
                            place = place - 1
                        found[place] = hub
                        size = size + 1
                    if minutes < best[hub, 0]:
                        best[hub, 0], best[hub, 1] = minutes, link.km + hubs[entry].km
                index = link.next
            if used + size >= len(hubs):
                return False
            spans[side, node, 0] = used
            for place in range(size):
                hub = found[place]
                # A hub is not needed if the way by a more important one is as fast.
                entry = spans[1 - side, order[hub], 0]
                end = spans[1 - side, order[hub], 1] - 1
                limit = best[hub, 0] * _ROUNDING
                while entry < end:
                    via = hubs[np.uint64(entry)]
                    if best[np.uint64(via.hub), 0] + via.minutes <= limit:
                        break
                    entry += 1
                if entry == end:
                    kept = hubs[used]
                    kept.hub = hub
                    kept.minutes, kept.km = best[hub, 0], best[hub, 1]
                    used += 1
            for place in range(size):
                best[found[place], 0] = math.inf
            hubs[used].hub = rank
            hubs[used].minutes, hubs[used].km = 0.0, 0.0
            used += 1
            spans[side, node, 1] = used
    return True
