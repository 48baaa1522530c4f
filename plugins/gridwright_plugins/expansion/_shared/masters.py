"""The investment subproblem of Benders's decomposition, and the two ways of solving it."""

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import Circuits, Plan
from gridwright.problems.expansion.power_flow.operation import solve_lp
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.sdk import Run, milp
from gridwright_plugins.expansion._shared import enumeration

_NODES_A_CALL = 5000
_MAX_TIES = 8
_SHORT_MILP_NODES = 100
# Masters are small and many, so SCIP's preparations would take longer than its search.
_LEAN_SCIP: dict[str, bool | int | float | str] = {
    "presolving/maxrestarts": 0,
    "separating/maxroundsroot": 0,
    "separating/maxrounds": 0,
    "conflict/enable": False,
    "branching/pscost/priority": 100_000,
    "nodeselection/dfs/stdpriority": 1_000_000,
}
_NEGLIGIBLE = 1e-9
"""A smaller weight in a scaled cut, or count in an LP's solution, is rounding."""


class Master:
    """The cheapest plan with weights . new >= at_least for every cut, that is not `excluded`."""

    def __init__(self, circuits: Circuits) -> None:
        self.circuits = circuits
        self.weights = np.empty((0, len(circuits)))
        self.at_least = np.empty(0)
        self.excluded: list[Ints] = []

    def add_cuts(self, weights: Floats, at_least: Floats) -> None:
        scale = np.maximum(np.abs(weights).max(axis=1, initial=0.0), _NEGLIGIBLE)
        scaled = weights / scale[:, None]
        self.weights = np.vstack(
            [self.weights, np.where(np.abs(scaled) < _NEGLIGIBLE, 0.0, scaled)]
        )
        self.at_least = np.append(self.at_least, at_least / scale)

    def solve_continuous(self) -> Floats | None:
        values = solve_lp(self._model(integer=False)).values
        return None if values is None else np.where(values < _NEGLIGIBLE, 0.0, values)

    def solve(self, count: int, guess: Floats, run: Run[Plan]) -> list[Ints]:
        """The best plan, then up to `count` - 1 runners-up. Empty if infeasible or stopped."""
        return self._search(count, guess, self.excluded, np.inf, run)

    def ties(self, best: Ints, run: Run[Plan]) -> list[Ints]:
        """Other plans that cost as little as the best, as far as a short search finds them."""
        ceiling = float(self.circuits.cost @ best) * (1 + NOISE_SHARE)
        guess = best.astype(np.float64)
        found: list[Ints] = []
        while len(found) < _MAX_TIES and (
            tie := self._search(1, guess, [*self.excluded, best, *found], ceiling, run)
        ):
            found += tie
        return found

    def _search(
        self, count: int, guess: Floats, excluded: list[Ints], ceiling: float, run: Run[Plan]
    ) -> list[Ints]:
        """A finite `ceiling` on the cost asks for a short search."""
        model = self._model(integer=True)
        model.add_row(np.arange(len(self.circuits)), self.circuits.cost, upper=ceiling)
        for new in excluded:
            self._forbid(model, new, supersets=False)
        plans: list[Ints] = []
        nodes = _SHORT_MILP_NODES if np.isfinite(ceiling) else None
        options = milp.Options("scip", node_limit=nodes, native=_LEAN_SCIP)
        while len(plans) < count:
            solution = milp.solve(model, run, options)
            if solution.values is None or (nodes is None and solution.status != "optimal"):
                break
            plans.append(np.rint(solution.values[: len(self.circuits)]).astype(np.int64))
            self._forbid(model, plans[-1], supersets=True)
        return plans

    def _model(self, *, integer: bool) -> milp.LinearModel:
        model = milp.LinearModel()
        circuits = self.circuits
        new = model.add_variables(
            len(circuits), 0, circuits.max_new, circuits.cost, integer=integer
        )
        cuts = np.arange(len(self.at_least))[:, None]
        model.add_rows(len(cuts), cuts, new, self.weights, lower=self.at_least)
        return model

    def _forbid(self, model: milp.LinearModel, new: Ints, *, supersets: bool) -> None:
        """Any other plan builds fewer of some type, or else more in all."""
        rows = np.flatnonzero(new)
        max_new = self.circuits.max_new
        ways = model.add_variables(len(rows) + 1, 0, 1, integer=True)
        for row, fewer in zip(rows, ways, strict=False):
            model.add_row([row, fewer], [1, max_new[row] - new[row] + 1], upper=max_new[row])
        everything = np.arange(len(new))
        model.add_row([*everything, ways[-1]], [*np.ones(len(new)), -new.sum() - 1], lower=0)
        model.add_row(ways[:-1] if supersets else ways, 1.0, lower=1)


class BalasMaster(Master):
    """Solves by implicit enumeration, over the binary digits of each count (equation 5.1).

    The incumbents of earlier solves are kept, and the best that survives the new cuts starts the
    next one.
    """

    def __init__(self, circuits: Circuits) -> None:
        super().__init__(circuits)
        digits = [int(max_new).bit_length() for max_new in circuits.max_new]
        self._row = np.repeat(np.arange(len(circuits)), digits)
        self._worth = 2 ** (np.arange(len(self._row)) - np.searchsorted(self._row, self._row))
        self._incumbents: list[Flags] = []

    def _search(
        self, count: int, guess: Floats, excluded: list[Ints], ceiling: float, run: Run[Plan]
    ) -> list[Ints]:
        cost = self.circuits.cost[self._row] * self._worth
        matrix, limit = self._binary_rows(excluded)
        kept = [x for x in self._incumbents if (matrix @ x <= limit + enumeration.TOLERANCE).all()]
        self._incumbents = kept = sorted(kept, key=lambda x: -float(cost @ x))
        if kept:
            guess = self._counts(kept[-1]).astype(np.float64)
        first = np.flatnonzero(self._digits(np.rint(guess).astype(np.int64)))
        first = first[np.argsort(-guess[self._row[first]], kind="stable")]
        search = enumeration.begin(cost, matrix, limit, first)
        while not run.should_stop:
            z_min = float(cost @ kept[-1]) * (1 - NOISE_SHARE) if kept else np.inf
            outcome = enumeration.advance(search, min(z_min, ceiling), _NODES_A_CALL)
            if outcome == enumeration.IMPROVED:
                kept.append(search.value == 1)
            elif outcome == enumeration.FINISHED or np.isfinite(ceiling):
                return [self._counts(x) for x in kept[::-1][:count] if cost @ x <= ceiling]
        return []

    def _binary_rows(self, excluded: list[Ints]) -> tuple[Floats, Floats]:
        max_new = self.circuits.max_new
        # The digits could count past a limit that is not one less than a power of two.
        capped = np.flatnonzero(max_new & (max_new + 1))
        banned = [self._digits(new) for new in excluded]
        matrix = np.vstack(
            [
                -self.weights[:, self._row] * self._worth,
                (capped[:, None] == self._row) * self._worth,
                *(np.where(x, 1.0, -1.0) for x in banned),
            ]
        )
        return matrix, np.concatenate(
            [-self.at_least, max_new[capped], [x.sum() - 1 for x in banned]]
        )

    def _digits(self, new: Ints) -> Flags:
        return new[self._row] & self._worth > 0

    def _counts(self, digits: Flags) -> Ints:
        return np.bincount(self._row, digits * self._worth, len(self.circuits)).astype(np.int64)
