"""All that is known of one route: its best plan for each mask, and how far it is proven."""

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.automation.simulator import Simulator
from gridwright_plugins.automation.annealing import anneal
from gridwright_plugins.automation.board import MOST_MASK_BITS, adopt, lay_out, score
from gridwright_plugins.automation.enumeration import enumerate_plans
from gridwright_plugins.automation.routes import Routes

_HOT, _COLD = 0.5, 0.01
"""Temperatures, as shares of a typical price."""


class RouteSearch:
    """Its methods take a simulator with the installed devices only, and leave it so."""

    def __init__(self, routes: Routes, route: int, seed: int) -> None:
        self.board, self.numbers = lay_out(routes, route, seed)
        self.size = routes.sizes[route]
        self.shared: list[int] = self.numbers[self.board.devices["bit"] > 0].tolist()
        """The candidate of each bit of a mask."""
        self.best: dict[int, tuple[float, frozenset[int]]] = {}
        """By mask: the least total, and its candidates."""
        self.idle_rounds = 0
        self._nothing = np.zeros(len(self.numbers), np.bool_)
        self._proven_masks = 0
        self._stack: list[int] = []
        self._following = 0

    @property
    def is_proven(self) -> bool:
        return self._proven_masks == 1 << len(self.shared)

    @property
    def can_be_proven(self) -> bool:
        return len(self.shared) <= MOST_MASK_BITS

    def mask_of(self, plan: frozenset[int]) -> int:
        return sum(1 << bit for bit, number in enumerate(self.shared) if number in plan)

    def moves(self, effort: float) -> int:
        count = len(self.numbers)
        return int(effort * count * max(1.0, count / 50))

    def learn(self, sim: Simulator, plan: frozenset[int]) -> None:
        """Score this route's part of a plan."""
        self._adopt(sim, plan)
        score(sim, self.board)
        self._finish(sim)

    def anneal(
        self, sim: Simulator, start: frozenset[int], effort: float, stop: NDArray[np.uint8]
    ) -> None:
        if not len(self.numbers):
            return
        self._adopt(sim, start)
        prices = np.abs(self.board.devices["price"])
        scale = max(float(np.mean(prices)) * 0.7, self.best[0][0] / 500, 1e-6)
        anneal(sim, self.board, self.moves(effort), _HOT * scale, _COLD * scale, stop)
        self._finish(sim)

    def prove(self, sim: Simulator, steps: int) -> None:
        """Take the enumeration of the next mask this much further."""
        board, mask, state = self.board, self._proven_masks, self.board.state
        fixed = [number for bit, number in enumerate(self.shared) if mask >> bit & 1]
        self._adopt(sim, frozenset(fixed))
        score(sim, board)
        adopt(sim, board, board.is_chosen | np.isin(np.arange(len(self.numbers)), self._stack))
        state["following"] = self._following
        cutoff = self.best.get(mask, (np.inf,))[0]
        unshared = len(self.numbers) - len(self.shared)
        is_done = enumerate_plans(sim, board, unshared, len(fixed), cutoff, steps)
        self._stack = board.chosen[len(fixed) : state["count"][0]].tolist()
        self._following = 0 if is_done else int(state["following"][0])
        self._proven_masks += is_done
        self._finish(sim)

    def _adopt(self, sim: Simulator, plan: frozenset[int]) -> None:
        flags = np.array([number in plan for number in self.numbers.tolist()], dtype=np.bool_)
        adopt(sim, self.board, flags)

    def _finish(self, sim: Simulator) -> None:
        adopt(sim, self.board, self._nothing)
        for slot, (mask, total) in enumerate(self.board.best.tolist()):
            if total < self.best.get(mask, (np.inf,))[0]:
                self.best[mask] = (
                    total,
                    frozenset(self.numbers[self.board.best_plans[slot]].tolist()),
                )
