"""Anneals a route with thousands of candidates, a shortlist at a time.

A search from nothing first places the few devices that matter most, such as the breakers of the
main line. Then it takes one stretch after another. Over the whole route at once, the gains in one
place would be lost in the losses elsewhere.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART, SWITCH
from gridwright.problems.automation.faults.fault_data import Records
from gridwright.problems.automation.instance import Instance
from gridwright_plugins.automation._auto.moves import Hops, nearest_items

Search = Callable[[Ints, Records, Ints, Flags, int, float], tuple[Flags, float]]
"""From the numbers of some items, those items, their nearest others, a start, the moves and the
heat, to the best plan and its loss."""

_OUTLINE_HEAT, _STRETCH_HEAT = 2.0, 0.15
"""Temperatures, as shares of the mean price of a device in a good plan."""
_OUTLINE_SHARE = 0.5
"""Of the moves of a search from nothing."""
_STRETCH_MOVES = 1500
_STRETCHES_PER_WHOLE = 12
"""One shortlist in so many is of the whole route, to trade breakers between stretches."""
_LISTED = {SMART: 0.06, BREAKER: 0.14, SWITCH: 0.14, GUARD: 0.14}
"""Of each kind, a shortlist has so many for each section that it stands for."""
_STRETCH_SECTIONS = 300
_LOCAL_DENSITY = 1.5
"""A stretch stands for this many times its sections."""
_OUTLINE_SECTIONS = 400
_NOISE = 0.7
"""The spread of the logarithm of the random factor on each promise."""
_MIN_PROMISE = 1e-3
"""Of the mean. Even a cut that spares nobody may shorten the search for a fault."""


class LongRoute:
    """Shortlists go by *promise*.

    A cut's promise is the faults on one side times the customers that it newly spares. It is 0
    along a line with no branch, where a cut further up does more, unless a tie can feed those
    behind the cut.
    """

    def __init__(self, instance: Instance, route: int, items: Records, is_tie_item: Flags) -> None:
        network = instance.network
        own = network.sections_of(route)
        self._hops = Hops(network, route)
        self._is_tie_item = is_tie_item
        self._num_sections = own.stop - own.start
        sections = instance.simulator().sections
        sources = (0, len(sections) - network.num_sections)
        rates = np.pad(network.total_behind(np.pad(network.failures_per_year, sources)), sources)
        customers = sections["customers"]
        top = sections["top"]
        above = rates * np.maximum(customers[top] - customers, 0.0)
        below = np.maximum(rates[top] - rates, 0.0) * customers * (sections["tie_ends"] != 0)
        at_top = (above + below)[own]
        at_node = np.bincount(top[own], at_top, len(sections))
        kind, node, lower = items["kind"], items["node"], items["lower"]
        promise: Floats = np.where(kind == SMART, at_node[node], (above + below)[lower])
        promise[(kind == SWITCH) & (node == lower)] *= _MIN_PROMISE
        for guard in np.flatnonzero(kind == GUARD):
            span = network.span(int(node[guard]), int(lower[guard]))
            promise[guard] = network.failures_per_year[span] @ customers[span]
        self._promise = promise + _MIN_PROMISE * promise.mean()

    def anneal(
        self,
        search: Search,
        items: Records,
        start: Flags,
        moves: int,
        seed: int,
        halt: NDArray[np.uint8],
    ) -> tuple[Flags, float]:
        """The best plan and its loss. With no moves, it only descends."""
        random = np.random.default_rng(seed)
        plan = start.copy()
        everywhere = np.ones(len(items), np.bool_)

        def improve(is_open: Flags, sections: float, moves: int, heat: float) -> float:
            listed = self._shortlist(items, plan, is_open, sections, random)
            own = items[listed]
            own["is_locked"] |= ~is_open[listed]
            near = nearest_items(self._hops, own)
            plan[listed], loss = search(listed, own, near, plan[listed], moves, heat)
            return loss

        if moves and not plan.any():
            outlining = int(moves * _OUTLINE_SHARE)
            improve(
                everywhere, min(self._num_sections, _OUTLINE_SECTIONS), outlining, _OUTLINE_HEAT
            )
            moves -= outlining
        each = min(moves, _STRETCH_MOVES)
        loss = improve(everywhere, self._num_sections, each, _STRETCH_HEAT)
        for step in range(1, moves // _STRETCH_MOVES):
            if halt[0]:
                break
            if step % _STRETCHES_PER_WHOLE == 0:
                loss = improve(everywhere, self._num_sections, each, _STRETCH_HEAT)
                continue
            sections = _STRETCH_SECTIONS * random.uniform(0.5, 1.5)
            is_open = np.abs(items["lower"] - random.choice(items["lower"])) <= sections / 2
            loss = improve(is_open, _LOCAL_DENSITY * sections, each, _STRETCH_HEAT)
        return plan, loss

    def _shortlist(
        self,
        items: Records,
        plan: Flags,
        is_open: Flags,
        sections: float,
        random: np.random.Generator,
    ) -> Ints:
        """The plan's items, the shared ones, and some of the open ones, by falling promise."""
        order = np.argsort(-self._promise * random.lognormal(0, _NOISE, len(items)), kind="stable")
        is_listed = plan | items["is_locked"] | (self._is_tie_item & is_open)
        for kind, share in _LISTED.items():
            best = order[(is_open & (items["kind"] == kind))[order]]
            is_listed[best[: 1 + int(share * sections)]] = True
        return np.asarray(order[is_listed[order]])
