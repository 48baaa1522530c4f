"""The reduced sets of mixes of the thesis's section 4.1.2, for one route."""

import heapq
import itertools
from collections.abc import Callable, Iterator

from gridwright.problems.automation.devices import BREAKER, GUARD, SMART
from gridwright_plugins.automation._shared.mixes import EMPTY, Mix, Mixes, OutOfTime


class Reduced:
    def __init__(self, mixes: Mixes, route: int, max_per_kind: int) -> None:
        self._mixes = mixes
        self._route = route
        self._max_per_kind = max_per_kind
        self.guard_mixes = list(self._subsets(GUARD))
        self.breaker_mixes = [mix for mix in self._subsets(BREAKER) if mixes.keeps_rule(mix, mix)]

    def top_smart_mixes(self, profit: Callable[[Mix], float], count: int) -> list[Mix]:
        """The empty mix, and the best of those with one at an open point and no neighbours."""
        mixes = self._mixes
        network = self._mixes.instance.network
        open_points = set(network.open_at.tolist())

        def is_sensible(mix: Mix) -> bool:
            nodes = {mixes.candidates[number].node for number in mix}
            return bool(nodes & open_points) and not any(network.top[n] in nodes for n in nodes)

        return [EMPTY, *heapq.nlargest(count, filter(is_sensible, self._subsets(SMART)), profit)]

    def _subsets(self, kind: int) -> Iterator[Mix]:
        numbers = sorted(self._mixes.of_kind(kind, self._mixes.touching[self._route]))
        for size in range(min(self._max_per_kind, len(numbers)) + 1):
            for subset in itertools.combinations(numbers, size):
                if self._mixes.run.should_stop:
                    raise OutOfTime
                yield frozenset(subset)
