"""Banned turns, and the nodes at which a path must remember where it came from.

A path that forgets could evade a ban: pass the junction, turn round at the next node, and come
back. Remembering everywhere would make the graph several times as large. But such a U-turn only
pays if it is quicker than the legal way round. So a node is *split*, with a state for each road
in, only if it has a ban or lies so near to one.
"""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints

Turn = tuple[int, int, int]
"""The node before, the node of the turn, and the node after."""
_Step = tuple[int, int]
"""A drive from one node to the next."""
_TIE_MINUTES = 1e-6
"""A U-turn that is this near to the legal way round could win by rounding."""


class Restriction(NamedTuple):
    """A relation of OpenStreetMap: its value, and the ids of its ways and its node."""

    kind: str
    from_ways: list[int]
    via: int
    to_ways: list[int]


def banned_turns(kind: str, via: int, arms: Iterable[tuple[int, bool, bool]]) -> Iterator[Turn]:
    """`arms` has each neighbour of the node, and whether its way is a `from` and a `to`."""
    arms = list(arms)
    is_about_u_turns = kind.endswith("_u_turn")
    for before, is_from, is_own_target in arms:
        if not is_from:
            continue
        targets = {after for after, _, is_to in arms if is_to}
        if is_own_target:  # One way passes through: the value tells going back from going on.
            targets = {before} if is_about_u_turns else targets - {before}
        if kind.startswith("only_"):
            targets = {after for after, _, _ in arms} - targets - {before}
        yield from ((before, via, after) for after in targets)


def legal_exits(before: int, node: int, exits: Iterable[int], banned: set[Turn]) -> list[int]:
    """Where a car may go next. It may turn round only if it cannot go on."""
    allowed = [after for after in exits if (before, node, after) not in banned]
    return [after for after in allowed if after != before] or allowed


def nodes_to_split(count: int, tail: Ints, head: Ints, weight: Floats, bans: Ints) -> Flags:
    """Which of `count` nodes are split, given the arcs and the rows of banned turns."""
    is_split = np.zeros(count, np.bool_)
    is_split[bans[:, 1]] = True
    if len(bans):
        roads = _Roads(count, tail, head, weight, bans)
        for turn in roads.banned:
            is_split[list(roads.tempting_u_turns(turn))] = True
    return is_split


class _Roads:
    def __init__(self, count: int, tail: Ints, head: Ints, weight: Floats, bans: Ints) -> None:
        order = np.lexsort((-weight, tail))  # Of parallel arcs, the fastest comes last and counts.
        first = np.searchsorted(tail[order], np.arange(count + 1))
        self.banned: set[Turn] = set(map(tuple, bans.tolist()))

        @cache
        def exits(node: int) -> Mapping[int, float]:
            own = order[first[node] : first[node + 1]]
            return dict(zip(head[own].tolist(), weight[own].tolist(), strict=True))

        @cache
        def onward(step: _Step) -> list[int]:
            return legal_exits(*step, exits(step[1]), self.banned)

        self._exits = exits
        self._onward = onward

    def tempting_u_turns(self, turn: Turn) -> Iterator[int]:
        """The nodes at which turning round would evade a ban sooner than the legal way does."""
        before, via, after = turn
        if before == after or via not in self._exits(before) or after not in self._exits(via):
            return
        legal = self._legal_steps((before, via))
        reached = 0.0
        is_found = False
        for there_and_back, node in self._retraced(turn):
            while not is_found and reached <= there_and_back:
                reached, step = next(legal, (math.inf, (-1, -1)))
                is_found = step[1] == via and after in self._onward(step)
            if is_found and reached + _TIE_MINUTES < there_and_back:
                return
            yield node

    def _legal_steps(self, start: _Step) -> Iterator[tuple[float, _Step]]:
        """Dijkstra's algorithm over steps: each that a car can reach, the nearest first."""
        queue = [(0.0, start)]
        seen = set()
        while queue:
            weight, step = heapq.heappop(queue)
            if step not in seen:
                seen.add(step)
                yield weight, step
                node = step[1]
                for after in self._onward(step):
                    heapq.heappush(queue, (weight + self._exits(node)[after], (node, after)))

    def _retraced(self, turn: Turn) -> Iterator[tuple[float, int]]:
        """Each node that a car can drive to and come back from by the same roads, nearest first."""
        start = turn[:2]
        queue = [(0.0, start)]
        seen = set()
        while queue:
            weight, step = heapq.heappop(queue)
            if step in seen:
                continue
            seen.add(step)
            before, node = step
            yield weight, node
            way_back = turn[2] if step == start else before
            for after in self._onward(step):
                back = self._exits(after).get(node)
                if back is not None and (after, node, way_back) not in self.banned:
                    further = weight + self._exits(node)[after] + back
                    heapq.heappush(queue, (further, (node, after)))
