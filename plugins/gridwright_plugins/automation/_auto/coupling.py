"""The best setting of the shared candidates, given each route's loss under each setting.

Routes interact only through smart substations at open points, and each route has few. Variable
elimination therefore combines the routes' tables exactly.
"""

import copy
import heapq
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats

MAX_AT_ONCE = 14
Scope = tuple[int, ...]
"""The shared candidates that touch a route, in rising order."""
Setting = tuple[bool, ...]
"""Whether each candidate of a scope is bought."""


Tables = Sequence[Mapping[Setting, float]]
Factor = tuple[Scope, Floats]
"""Losses with one axis for each candidate of a scope."""


class _Step(NamedTuple):
    """The elimination of a candidate: the sum of the losses that depend on it, and its minimum."""

    shared: int
    total: Factor
    rest: Factor


class Coupling:
    """Where ties are too dense to combine exactly, some candidates are `frozen` in each pass."""

    def __init__(self, scopes: Sequence[Scope], prices: Mapping[int, float]) -> None:
        self.scopes = scopes
        self.prices = prices
        self.routes_of: dict[int, list[int]] = {shared: [] for shared in prices}
        for route, scope in enumerate(scopes):
            for shared in scope:
                self.routes_of[shared].append(route)
        self.order, self.frozen = _elimination_order(scopes)
        self._rank = {shared: place for place, shared in enumerate(self.order)}

    def with_prices(self, factor: float) -> "Coupling":
        """The same routes, with every shared candidate's price times a factor."""
        scaled = copy.copy(self)
        scaled.prices = {shared: factor * price for shared, price in self.prices.items()}
        return scaled

    def setting(self, route: int, bought: set[int]) -> Setting:
        return tuple(shared in bought for shared in self.scopes[route])

    def total(self, tables: Tables, bought: set[int], missing: Sequence[float] = ()) -> float:
        """The prices of these shared candidates, and the routes' losses with them."""
        return sum(self.prices[shared] for shared in bought) + sum(
            table.get(self.setting(route, bought), missing[route] if missing else np.inf)
            for route, table in enumerate(tables)
        )

    def best(self, tables: Tables, bought: set[int], missing: Sequence[float] = ()) -> set[int]:
        """The shared candidates to buy. A setting that a route lacks has its `missing` loss."""
        bought = self._flip_frozen(tables, bought)
        steps = self._eliminate(self._factors(tables, bought, missing))
        bought = bought & self.frozen
        for shared, (scope, losses), _ in reversed(steps):
            place = tuple(slice(None) if s == shared else int(s in bought) for s in scope)
            if losses[place].argmin():
                bought.add(shared)
        return bought

    def excess(
        self, tables: Tables, bought: set[int], missing: Sequence[float] = ()
    ) -> list[dict[Setting, float]]:
        """For each route and setting, how far the best total with it lies above the best of all.

        These are the min-marginals. Frozen candidates stay as in `bought`.
        """
        factors = self._factors(tables, bought, missing)
        marginals = dict[int, Factor]()

        def marginal(scope: Scope) -> Floats:
            if not scope:
                return np.zeros(())
            wider, losses = marginals[min(scope, key=self._rank.__getitem__)]
            return np.asarray(losses.min(tuple(i for i, s in enumerate(wider) if s not in scope)))

        for shared, (scope, losses), (rest, lowest) in reversed(self._eliminate(factors)):
            outside = marginal(rest) - np.where(np.isfinite(lowest), lowest, 0.0)
            marginals[shared] = scope, losses + _spread((rest, outside), scope)
        excess: list[dict[Setting, float]] = []
        for route, (scope, _) in enumerate(factors):
            values = marginal(scope)
            fixed = self.frozen.intersection(self.scopes[route], bought)
            excess.append({})
            for flags in np.argwhere(np.isfinite(values)).tolist():
                setting = self.setting(route, fixed.union(compress(scope, flags)))
                excess[-1][setting] = float(values[tuple(flags)])
        return excess

    def rise(
        self, table: Mapping[Setting, float], route: int, bought: set[int], shared: int
    ) -> float:
        """How much a route's loss rises if a candidate is bought; NaN if that is not known."""
        with_it = table.get(self.setting(route, bought | {shared}), np.nan)
        return with_it - table.get(self.setting(route, bought - {shared}), np.nan)

    def _flip_frozen(self, tables: Tables, bought: set[int]) -> set[int]:
        for shared in sorted(self.frozen):
            rises = (self.rise(tables[r], r, bought, shared) for r in self.routes_of[shared])
            rise = self.prices[shared] + sum(rises)
            if rise > 0 if shared in bought else rise < 0:
                bought = bought ^ {shared}
        return bought

    def _factors(self, tables: Tables, bought: set[int], missing: Sequence[float]) -> list[Factor]:
        factors = []
        for route, (scope, table) in enumerate(zip(self.scopes, tables, strict=True)):
            free = [place for place, shared in enumerate(scope) if shared not in self.frozen]
            fixed = [(place, s in bought) for place, s in enumerate(scope) if s in self.frozen]
            losses = np.full((2,) * len(free), missing[route] if missing else np.inf)
            for setting, loss in table.items():
                if all(setting[place] == is_bought for place, is_bought in fixed):
                    losses[tuple([int(setting[place]) for place in free])] = loss
            factors.append((tuple(scope[place] for place in free), losses))
        return factors

    def _eliminate(self, factors: list[Factor]) -> list[_Step]:
        buckets: list[list[Factor]] = [
            [((shared,), np.array([0.0, self.prices[shared]]))] for shared in self.order
        ]

        def put(factor: Factor) -> None:
            if factor[0]:
                buckets[min(self._rank[shared] for shared in factor[0])].append(factor)

        for factor in factors:
            put(factor)
        steps = []
        for shared, bucket in zip(self.order, buckets, strict=True):
            union = tuple(sorted({other for scope, _ in bucket for other in scope}))
            total = np.zeros((2,) * len(union))
            for factor in bucket:
                total += _spread(factor, union)
            rest = tuple(other for other in union if other != shared)
            steps.append(_Step(shared, (union, total), (rest, total.min(union.index(shared)))))
            put(steps[-1].rest)
        return steps


def _spread(factor: Factor, wider: Scope) -> Floats:
    """A factor's losses, shaped to be added to those of a wider scope."""
    scope, losses = factor
    return losses.reshape([2 if shared in scope else 1 for shared in wider])


def _elimination_order(scopes: Sequence[Scope]) -> tuple[list[int], set[int]]:
    """The candidate with the fewest neighbours goes first; one with too many is frozen."""
    neighbours: dict[int, set[int]] = {}
    for scope in scopes:
        for shared in scope:
            neighbours.setdefault(shared, set()).update(set(scope) - {shared})
    waiting = sorted((len(others), shared) for shared, others in neighbours.items())
    order = []
    frozen = set()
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
