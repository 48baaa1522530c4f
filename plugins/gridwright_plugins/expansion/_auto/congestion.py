"""Where a plan overloads the network: the states that it fails, with the prices that show why."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.expansion import INTACT, Instance, State
from gridwright.problems.expansion.power_flow.screening import Prices, Screen

_MIN_OVERLOAD = 1e-8
"""A smaller overload is the LP's rounding."""
_STATES_A_CALL = 200


class Congestion(NamedTuple):
    """A state that is not served. There are no `prices` if only a general solver could tell."""

    state: State
    overload: float
    prices: Prices | None


class CongestionFinder:
    """Finds congestion quickly, on one thread. It does not lean on the evaluator's slack."""

    def __init__(self, instance: Instance, stop: Callable[[], bool]) -> None:
        self.instance = instance
        self._stop = stop
        self._overloads = Screen(instance, "overload")
        self._sheds = Screen(instance)
        scenarios = np.arange(len(instance.scenarios))
        self._stages = np.array([scenario.stage for scenario in instance.scenarios])
        is_limited = np.array([not instance.is_priced(index) for index in scenarios.tolist()])
        self._secure = scenarios[is_limited & instance.n_minus_1]
        # A priced scenario can fail only by a loop flow.
        intact = scenarios[is_limited | instance.circuits.shift_mw.any()]
        self._is_listed = instance.is_at_risk(np.ones(len(instance.circuits), dtype=np.int64))
        self._intact = np.column_stack([intact, np.full(len(intact), INTACT)])

    def states(self, outages: Ints | None = None) -> Ints:
        """A table of the intact states, then those with these outages, or with any."""
        is_listed = self._is_listed
        outages = np.flatnonzero(is_listed) if outages is None else outages[is_listed[outages]]
        pairs = np.repeat(self._secure, len(outages)), np.tile(outages, len(self._secure))
        return np.vstack([self._intact, np.column_stack(pairs)])

    def first(
        self, counts: Ints, states: Ints, unrated: Sequence[int] = ()
    ) -> tuple[Congestion | None, Ints]:
        """The first of these states that fails, if any, and the states after it."""
        stages = self._stages[states[:, 0]]
        outages = states[:, 1]
        states = states[(outages == INTACT) | self.instance.is_at_risk(counts)[stages, outages]]
        while len(states) and not self._stop():
            found = self._overloads.solve(counts, states[:_STATES_A_CALL], _MIN_OVERLOAD, unrated)
            for index in np.flatnonzero(~(found <= _MIN_OVERLOAD)).tolist():
                state = State(*states[index].tolist())
                rest = states[index + 1 :]
                if np.isfinite(found[index]):
                    return Congestion(state, found[index], self._overloads.prices()), rest
                if not unrated and self._sheds.any_violated(counts, [state]) is not None:
                    return Congestion(state, np.inf, None), rest
            states = states[len(found) :]
        return None, states

    def each(self, counts: Ints, states: Ints) -> Iterator[Congestion]:
        """All of these states that fail."""
        while len(states) and not self._stop():
            congestion, states = self.first(counts, states)
            if congestion is not None:
                yield congestion
