"""The best setting of the shared candidates, given each route's loss under each setting.

Routes interact only through smart substations at open points, and each route has few. Variable
elimination therefore combines the routes' tables exactly.
"""

import heapq
from collections.abc import Mapping, Sequence

import numpy as np

from gridwright.problems.arrays import Floats

MAX_AT_ONCE = 14
Scope = tuple[int, ...]
"""The shared candidates that touch a route, in rising order."""
Setting = tuple[bool, ...]
"""Whether each candidate of a scope is bought."""


class Coupling:
    """Where ties are too dense to combine exactly, some candidates are `frozen` in each pass."""

    def __init__(self, scopes: Sequence[Scope], prices: Mapping[int, float]) -> None:
        self.scopes = scopes
        self.prices = prices
        self.routes_of: dict[int, list[int]] = {shared: [] for shared in prices}
        for route, scope in enumerate(scopes):
            for shared in scope:
                self.routes_of[shared].append(route)
        self._order, self.frozen = _elimination_order(scopes)

    def setting(self, route: int, bought: set[int]) -> Setting:
        return tuple(shared in bought for shared in self.scopes[route])

    def best(
        self,
        tables: Sequence[Mapping[Setting, float]],
        bought: set[int],
        missing: Sequence[float] | None = None,
    ) -> set[int]:
        """The shared candidates to buy. A setting that a route lacks has its `missing` loss."""
        bought = self._flip_frozen(tables, bought)
        factors: list[tuple[Scope, Floats]] = []
        for route, table in enumerate(tables):
            factors.append(self._dense(route, table, bought, missing[route] if missing else np.inf))
        return (bought & self.frozen) | self._eliminate(factors)

    def rise(
        self, table: Mapping[Setting, float], route: int, bought: set[int], shared: int
    ) -> float:
        """How much a route's loss rises if a candidate is bought; NaN if that is not known."""
        with_it = table.get(self.setting(route, bought | {shared}), np.nan)
        return with_it - table.get(self.setting(route, bought - {shared}), np.nan)

    def _flip_frozen(self, tables: Sequence[Mapping[Setting, float]], bought: set[int]) -> set[int]:
        for shared in sorted(self.frozen):
            rises = (self.rise(tables[r], r, bought, shared) for r in self.routes_of[shared])
            rise = self.prices[shared] + sum(rises)
            if rise > 0 if shared in bought else rise < 0:
                bought = bought ^ {shared}
        return bought

    def _dense(
        self, route: int, table: Mapping[Setting, float], bought: set[int], missing: float
    ) -> tuple[Scope, Floats]:
        scope = self.scopes[route]
        free = [place for place, shared in enumerate(scope) if shared not in self.frozen]
        fixed = [(place, s in bought) for place, s in enumerate(scope) if s in self.frozen]
        losses = np.full((2,) * len(free), missing)
        for setting, loss in table.items():
            if all(setting[place] == is_bought for place, is_bought in fixed):
                losses[tuple(int(setting[place]) for place in free)] = loss
        return tuple(scope[place] for place in free), losses

    def _eliminate(self, factors: list[tuple[Scope, Floats]]) -> set[int]:
        rank = {shared: place for place, shared in enumerate(self._order)}
        buckets: list[list[tuple[Scope, Floats]]] = [
            [((shared,), np.array([0.0, self.prices[shared]]))] for shared in self._order
        ]

        def put(scope: Scope, losses: Floats) -> None:
            if scope:
                buckets[min(rank[shared] for shared in scope)].append((scope, losses))

        for factor in factors:
            put(*factor)
        choices = []
        for shared, bucket in zip(self._order, buckets, strict=True):
            union = sorted({other for scope, _ in bucket for other in scope})
            total = np.zeros((2,) * len(union))
            for scope, losses in bucket:
                total += losses.reshape([2 if other in scope else 1 for other in union])
            rest, axis = tuple(other for other in union if other != shared), union.index(shared)
            choices.append((shared, rest, total.argmin(axis)))
            put(rest, total.min(axis))
        bought: set[int] = set()
        for shared, rest, choice in reversed(choices):
            if choice[tuple(int(other in bought) for other in rest)]:
                bought.add(shared)
        return bought


def _elimination_order(scopes: Sequence[Scope]) -> tuple[list[int], set[int]]:
    """The candidate with the fewest neighbours goes first; one with too many is frozen."""
    neighbours: dict[int, set[int]] = {}
    for scope in scopes:
        for shared in scope:
            neighbours.setdefault(shared, set()).update(set(scope) - {shared})
    waiting = sorted((len(others), shared) for shared, others in neighbours.items())
    order, frozen = [], set()
    while waiting:
        degree, shared = heapq.heappop(waiting)
        if shared not in neighbours or degree != len(neighbours[shared]):
            continue
        others = neighbours.pop(shared)
        if degree < MAX_AT_ONCE:
            order.append(shared)
        else:
            frozen.add(shared)
        for other in others:
            neighbours[other].discard(shared)
            if shared not in frozen:
                neighbours[other] |= others - {other}
            heapq.heappush(waiting, (len(neighbours[other]), other))
    return order, frozen
