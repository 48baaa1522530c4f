"""Sums of frontiers: a multiple-choice knapsack, by dynamic programming over Pareto sets.

Routes that share candidates are joined by variable elimination, which charges each shared device
once. Nothing is rounded. Where a set grows too large it is thinned, and the result proves nothing.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright_plugins.automation._auto.route_tables import CML, COST, LOSS, Prices

_MAX_POINTS_IN_3D = 3000


class OutOfTime(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Front:
    """Plans by their figures. They are listed, or else made up of plans of other fronts."""

    figures: Floats
    listed: tuple[Ints, Flags] | None = None
    """Candidates, and which of them each plan buys."""
    parts: Sequence[tuple["Front", Ints]] = ()
    """Other fronts, and the row of each that a plan takes, or -1."""

    def __len__(self) -> int:
        return len(self.figures)

    def plans(self, rows: Ints) -> list[Ints]:
        """The candidates of some of the plans."""
        found = [np.zeros((2, 0), dtype=np.int64)]
        waiting = [(self, np.arange(len(rows)), rows)]
        while waiting:
            front, places, rows_there = waiting.pop()
            if front.listed:
                place, item = np.nonzero(front.listed[1][rows_there])
                found.append(np.array([places[place], front.listed[0][item]]))
            for part, taken in front.parts:
                if (is_taken := taken[rows_there] >= 0).any():
                    waiting.append((part, places[is_taken], taken[rows_there][is_taken]))
        places, candidates = np.hstack(found)
        order = np.argsort(places, kind="stable")
        ends = np.searchsorted(places[order], np.arange(1, len(rows)))
        return [np.unique(plan) for plan in np.split(candidates[order], ends)]


Factor = tuple[frozenset[int], Mapping[frozenset[int], Front]]
"""Some shared candidates, and a front for each set of them that may be bought."""


@dataclass
class Knapsack:
    """Keeps the plans that are within the limits, and within `slack` of the best at the prices."""

    by_cost: bool = True
    by_cml: bool = False
    max_cost: float = math.inf
    max_cml: float = math.inf
    prices: Prices = field(default_factory=Prices)
    slack: float = math.inf
    max_pairs: int = 1_000_000
    is_late: Callable[[], bool] = lambda: False
    """If it says so, `OutOfTime` is raised."""
    is_thinned: bool = False

    def solve(self, factors: Iterable[Factor], costs: Mapping[int, float]) -> Front:
        """All plans. `costs` has the shared candidates, in the order to eliminate them."""
        rank = {shared: place for place, shared in enumerate(costs)}
        buckets: list[list[Factor]] = [[] for _ in range(len(costs) + 1)]

        def put(factor: Factor) -> None:
            buckets[min((rank[shared] for shared in factor[0]), default=-1)].append(factor)

        for factor in factors:
            put(factor)
        for (shared, cost), bucket in zip(costs.items(), buckets, strict=False):
            if bucket:
                put(self._eliminate(shared, cost, bucket))
        nothing = Front(np.zeros((0, 3)))
        return self.total([fronts.get(frozenset(), nothing) for _, fronts in buckets[-1]])

    def total(self, fronts: Sequence[Front]) -> Front:
        """The sums of one plan from each front. Small fronts are added first."""
        count = itertools.count()
        waiting = sorted((len(f), next(count), f) for f in [Front(np.zeros((1, 3))), *fronts])
        while len(waiting) > 1:
            front = self._add(heapq.heappop(waiting)[2], heapq.heappop(waiting)[2])
            heapq.heappush(waiting, (len(front), next(count), front))
        return waiting[0][2]

    def either(self, one: Front, other: Front) -> Front:
        figures = np.concatenate([one.figures, other.figures])
        rows = self._kept(figures)
        parts = [(one, np.where(rows < len(one), rows, -1)), (other, (rows - len(one)).clip(-1))]
        return Front(figures[rows], parts=parts)

    def _eliminate(self, shared: int, cost: float, bucket: list[Factor]) -> Factor:
        scope, fronts = bucket[0]
        for other_scope, others in bucket[1:]:
            fronts = {
                bought | more: total
                for (bought, front), (more, other) in itertools.product(
                    fronts.items(), others.items()
                )
                if bought & other_scope == more & scope and len(total := self._add(front, other))
            }
            scope |= other_scope
        device = Front(np.array([[cost, cost, 0.0]]))
        rest = dict[frozenset[int], Front]()
        for bought, front in fronts.items():
            paid = self._add(front, device) if shared in bought else front
            key = bought - {shared}
            rest[key] = self.either(rest[key], paid) if key in rest else paid
        return scope - {shared}, rest

    def _add(self, one: Front, other: Front) -> Front:
        if self.is_late():
            raise OutOfTime
        small, large = sorted((one, other), key=len)
        few = self._spread(small, math.isqrt(self.max_pairs))
        many = self._spread(large, self.max_pairs // max(len(few), 1))
        figures = (small.figures[few, None] + large.figures[many]).reshape(-1, 3)
        rows = self._kept(figures)
        first, second = np.divmod(rows, max(len(many), 1))
        return Front(figures[rows], parts=[(small, few[first]), (large, many[second])])

    def _spread(self, front: Front, count: int) -> Ints:
        """At most this many rows, evenly spread, with the first and the last."""
        if len(front) <= count:
            return np.arange(len(front))
        self.is_thinned = True
        order = np.argsort(front.figures[:, COST], kind="stable")
        return order[np.linspace(0, len(front) - 1, count).round().astype(np.int64)]

    def _kept(self, figures: Floats) -> Ints:
        """The rows that are within the limits and the slack, and that no other beats."""
        is_within = (figures[:, COST] <= self.max_cost) & (figures[:, CML] <= self.max_cml)
        rows = np.flatnonzero(is_within)
        if len(rows) < 2:
            return rows
        priced = self.prices.of(figures[rows])
        is_near = priced <= priced.min() + self.slack
        rows = rows[is_near]
        priced = priced[is_near]
        if not (self.by_cost and self.by_cml):
            rows = rows[
                np.lexsort([figures[rows, LOSS], figures[rows, CML if self.by_cml else COST]])
            ]
            lowest = np.minimum.accumulate(figures[rows, LOSS])
            return np.asarray(rows[np.concatenate([[True], lowest[1:] < lowest[:-1]])])
        # A plan that beats another is no worse at the prices, so it comes first.
        rows = rows[np.argsort(priced, kind="stable")]
        kept = list[int]()
        while len(rows) and len(kept) < _MAX_POINTS_IN_3D:
            if self.is_late():
                raise OutOfTime
            kept.append(rows[0])
            rows = rows[(figures[rows] < figures[rows[0]]).any(axis=1)]
        self.is_thinned |= len(rows) > 0
        return np.array(kept, dtype=np.int64)
