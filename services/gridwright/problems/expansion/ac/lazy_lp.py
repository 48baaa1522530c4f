"""A linear program over a few moves, whose many limits depend on them through a network.

Few limits bind. So the LP starts without any, and gains those that its solution breaks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.power_flow.operation import solve_lp
from gridwright.problems.numerics.linear import LinearModel

_TOLERANCE_PU = 1e-4
"""A limit may be passed by this much. The limits have wider margins than that."""
_NEGLIGIBLE_EFFECT = 1e-5
"""A move that changes a limit's value by less, for each unit, is left out of its row."""
_ROWS_PER_ROUND = 30
_MAX_ROUNDS = 25


@dataclass(frozen=True)
class Limits:
    """Rows `on_state` @ state + `on_moves` @ moves <= `room`, in groups.

    A group is one limit. It may be passed at its `price` for each unit, if that is finite.
    """

    on_state: Any
    on_moves: Any
    room: Floats
    group: Ints
    price: Floats
    """By group."""

    def excess(self, state: Floats, moves: Floats) -> Floats:
        """By row."""
        excess: Floats = self.on_state @ state + self.on_moves @ moves - self.room
        return excess

    def penalty(self, excess: Floats) -> float:
        worst = np.zeros(len(self.price))
        np.maximum.at(worst, self.group, excess)
        is_priced = np.isfinite(self.price)
        return float(self.price[is_priced] @ worst[is_priced])


@dataclass(frozen=True)
class Optimum:
    state: Floats
    moves: Floats
    gain: float
    """How much less the limits that are passed cost than with no move."""
    binding: Ints
    """Rows with which a similar LP may start."""


@dataclass(frozen=True)
class LazyLp:
    """The state follows from `jacobian` @ state = `effect` @ moves + `offset`."""

    jacobian: Any
    effect: Any
    offset: Floats
    upper: Floats
    """By move. None is negative."""
    cost: Floats
    limits: Limits

    def solve(self, first_rows: Ints) -> Optimum | None:
        """None if the limits without a price cannot be kept, or the equations are singular."""
        try:
            factors = splu(sparse.csc_array(self.jacobian), permc_spec="MMD_AT_PLUS_A")
        except RuntimeError:
            return None
        limits = self.limits
        moves = np.zeros(len(self.cost))
        state = factors.solve(self.offset)
        excess = unmoved = limits.excess(state, moves)
        passed = np.zeros(len(limits.price))
        rows = np.empty(0, dtype=np.int64)
        matrix = np.empty((0, len(moves)))
        seeds = np.intersect1d(first_rows, np.flatnonzero(np.isfinite(limits.room)))
        added = np.union1d(seeds, self._most_broken(excess, rows))
        for _ in range(_MAX_ROUNDS):
            if not len(added):
                break
            weights = factors.solve(limits.on_state[added].toarray().T, trans="T")
            slopes = (self.effect.T @ weights).T + limits.on_moves[added].toarray()
            rows, matrix = np.concatenate([rows, added]), np.vstack([matrix, slopes])
            if (solution := self._solve_with(rows, matrix, -unmoved[rows])) is None:
                return None
            moves, passed = solution
            state = factors.solve(self.effect @ moves + self.offset)
            excess = limits.excess(state, moves)
            added = self._most_broken(excess - passed[limits.group], rows)
        binding = rows[(excess - passed[limits.group])[rows] > -_TOLERANCE_PU]
        return Optimum(state, moves, limits.penalty(unmoved) - limits.penalty(excess), binding)

    def _most_broken(self, excess: Floats, known: Ints) -> Ints:
        """The worst row of each of the worst groups."""
        broken = np.setdiff1d(np.flatnonzero(excess > _TOLERANCE_PU), known)
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        first = np.unique(self.limits.group[broken], return_index=True)[1]
        return broken[np.sort(first)[:_ROWS_PER_ROUND]]

    def _solve_with(self, rows: Ints, matrix: Floats, room: Floats) -> tuple[Floats, Floats] | None:
        """The moves, and by how much each group is passed."""
        limits = self.limits
        groups, group = np.unique(limits.group[rows], return_inverse=True)
        price = limits.price[groups]
        is_hard = np.isinf(price)
        # A move that helps no row is of no use.
        useful = np.flatnonzero((matrix < -_NEGLIGIBLE_EFFECT).any(axis=0))
        model = LinearModel()
        chosen = model.add_variables(len(useful), 0.0, self.upper[useful], self.cost[useful])
        beyond = model.add_variables(
            len(groups), 0.0, np.where(is_hard, 0.0, np.inf), np.where(is_hard, 0.0, price)
        )
        row, column = np.nonzero(np.abs(matrix[:, useful]) > _NEGLIGIBLE_EFFECT)
        model.add_rows(
            len(rows),
            np.concatenate([row, np.arange(len(rows))]),
            np.concatenate([chosen[column], beyond[group]]),
            np.concatenate([matrix[row, useful[column]], -np.ones(len(rows))]),
            upper=room,
        )
        if (values := solve_lp(model).values) is None:
            return None
        moves, passed = np.zeros(len(self.cost)), np.zeros(len(limits.price))
        moves[useful], passed[groups] = values[chosen], values[beyond]
        return moves, passed
