"""For large portfolios: prices on the budgets and goals, found by column generation.

At given prices the actions fall apart into families, and `Families` solves each exactly. That gives
a bound which knows that prerequisites are whole, and which is far quicker to find than the LP's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.numerics.kernels import lean_kernel
from gridwright.problems.numerics.tolerances import INTEGRALITY, ROUNDING_SHARE
from gridwright.problems.portfolio.instance import Plan
from gridwright.sdk import Run, milp
from gridwright_plugins.portfolio._auto.families import Families
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder

_GROUPS = 40
"""Families are proposed in groups. More groups need fewer rounds, but each takes longer."""
_SPARE_PROPOSALS = 250
"""Unused proposals that the master keeps."""
_SMOOTHING = 0.7
"""The weight of the best prices so far beside the master's, which swing widely (Wentges, 1997)."""
_SMOOTHING_STEP = 0.25
"""It falls by this with each round in which the master gains nothing."""
_MAX_STALLS = 30
_STALL_SHARE = 0.01
"""Of the accuracy. A smaller gain is none."""
_ACCURACY = 2e-5
"""The search ends when no prices can lower the bound by this share."""
_MAX_LOOSE_ROWS = 200
"""More would slow the master too much. Loose dependencies are then left out."""
_ROW_SIZE = 100.0
"""The master counts each row and the profit in a unit that gives it about this size."""
_GLOP: dict[str, bool | int | float | str] = {
    "use_preprocessing": False,
    "change_status_to_imprecise": False,  # The bound holds at any prices.
}


class _Rows(NamedTuple):
    """The priced rows, by column."""

    starts: Ints
    rows: Ints
    weights: Floats
    forfeits: Floats
    """What a unit loses by not claiming this energy under its goal; infinite if it has to."""
    profit: Floats


class PricedPortfolio:
    """The portfolio with prices in place of its budgets, goals and loose dependencies."""

    def __init__(self, builder: PlanBuilder) -> None:
        formulation = builder.formulation
        instance = builder.instance
        self.families = Families(formulation)
        self.money_scale = instance.money_scale
        self._shape = instance.min_units.shape
        first = formulation.first_dependency_row
        is_priced = np.array([label[0] in ("budget", "goal") for label in formulation.labels], bool)
        is_loose = self.families.is_loose.repeat(instance.num_years)
        is_priced[first:] = is_loose & (is_loose.sum() <= _MAX_LOOSE_ROWS)
        goals = np.flatnonzero(np.isfinite(instance.goal_mwh) & instance.has_unpaid_excess)
        blocks = [formulation.recovery[goals], builder.columns.tocsr()[np.flatnonzero(is_priced)]]
        matrix = sparse.csc_array(sparse.vstack(blocks))
        self.limits: Floats = np.append(instance.goal_mwh[goals], builder.capacity[is_priced])
        forfeits = np.full(matrix.nnz, np.inf)
        claims = np.flatnonzero(matrix.indices < len(goals))
        actions = (np.searchsorted(matrix.indptr, claims, side="right") - 1) // instance.num_years
        discount = instance.discount[goals[matrix.indices[claims]]]
        forfeits[claims] = matrix.data[claims] * instance.energy_value[actions] * discount
        starts, rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        self._rows = _Rows(starts, rows, matrix.data, forfeits, formulation.profit)
        family = np.unique(self.families.root, return_inverse=True)[1]
        self.group: Ints = (family % _GROUPS).repeat(instance.num_years)
        """By column."""

    def worth(self, prices: Floats) -> Floats:
        """What a unit earns less what it pays, by action and year. Rounding counts in favour."""
        worth = np.empty(len(self.group))
        _fill_worth(self._rows, prices, worth)
        return worth.reshape(self._shape)

    def bound(self, prices: Floats) -> tuple[float, Floats]:
        """An upper bound on the NPV at any prices of 0 or more, and the units that reach it.

        Take a plan x that the evaluator accepts, within the formulation's `lower` and `upper`,
        which hold a best plan.

        1. Each priced row has a . x <= b, where a and b include the evaluator's tolerance. So
           adding price * (b - a . x) does not lower the NPV.
        2. Under a goal G with unpaid excess, at most G MWh are paid. If each MWh has the discounted
           value v, they earn at most price * G, plus max(v - price, 0) for each MWh recovered. That
           is v less the smaller of v and the price.
        3. So the NPV is at most prices . limits + worth . x. Each worth is raised by more than the
           rounding of its own terms and of the sums that it enters.
        4. x keeps the caps, commitments, markets, pins and dependencies, the last with their
           tolerance. `Families` finds the greatest worth . x under some of those rules.
        """
        total, units = self.families.best_units(self.worth(prices))
        return total + float(prices @ self.limits) * (1 + ROUNDING_SHARE), units.ravel()

    def figures(self, units: Floats, prices: Floats) -> Floats:
        """For each group, its use of each row and then its profit. Prices settle what it claims."""
        figures = np.zeros((self.group.max() + 1, len(self.limits) + 1))
        _add_figures(self._rows, prices, units, self.group, figures)
        return figures


@dataclass(frozen=True)
class Priced:
    """What the search for prices leaves, by column. The units may pass the priced limits."""

    units: Floats
    is_mixed: Flags
    """Whether the master needs a mix of other units here to keep those limits."""
    regrets: Floats


class _Master:
    """The LP that mixes each group's proposals, so that together they keep the priced limits."""

    def __init__(self, portfolio: PricedPortfolio) -> None:
        self._portfolio = portfolio
        self._rounds: list[tuple[Ints, Floats]] = []
        self._figures = np.zeros((0, len(portfolio.limits) + 1))
        self._origins = np.zeros((0, 2), np.int64)
        """Each proposal's round and group."""
        self._shares = np.zeros(0)

    def add(self, units: Floats, prices: Floats) -> None:
        figures = self._portfolio.figures(units, prices)
        origins = [(len(self._rounds), group) for group in range(len(figures))]
        self._rounds.append((np.flatnonzero(units), units[units != 0]))
        self._figures = np.vstack([self._figures, figures])
        self._origins = np.vstack([self._origins, origins])
        self._shares = np.append(self._shares, np.zeros(len(figures)))

    def solve(self, run: Run[Plan]) -> tuple[float, Floats] | None:
        """The best mix's value and prices, or None if the solver gives none."""
        limits = self._portfolio.limits
        groups = self._origins[:, 1]
        # Counted from each group's main proposal, the figures are small and many are 0.
        main = self._figures[self._main()]
        sizes = np.abs(main).sum(axis=0) + np.abs(self._figures).max(axis=0)
        scale = np.where(sizes > 0, sizes, 1.0) / _ROW_SIZE
        changes = (self._figures - main[groups]) / scale
        model = milp.LinearModel(maximise=True)
        shares = model.add_variables(len(groups), cost=changes[:, -1])
        room = (limits - main[:, :-1].sum(axis=0)) / scale[:-1]
        rows = np.arange(len(limits))
        model.add_rows(len(limits), rows, shares[:, None], changes[:, :-1], upper=room)
        model.add_rows(len(main), groups, shares, 1.0, 1.0, 1.0)
        try:
            lp = milp.solve(model, run, milp.Options("glop", relax=True, native=_GLOP))
        except milp.SolverError:
            return None
        if lp.values is None or lp.duals is None or lp.reduced_costs is None:
            return None
        is_used = lp.values > 0
        order = np.argsort(np.where(is_used, -np.inf, -lp.reduced_costs), kind="stable")
        kept = order[: is_used.sum() + _SPARE_PROPOSALS]
        self._figures = self._figures[kept]
        self._origins = self._origins[kept]
        self._shares = lp.values[kept]
        prices = np.maximum(lp.duals[rows], 0.0) * scale[-1] / scale[:-1]
        return float(self._shares @ self._figures[:, -1]), prices

    def rounded(self) -> tuple[Floats, Flags]:
        """The units of each group's main proposal, and where its others in use differ."""
        group = self._portfolio.group
        units = np.zeros(len(group))
        is_mixed = np.zeros(len(group), np.bool_)
        for proposal in self._main():
            is_own = group == self._origins[proposal, 1]
            units[is_own] = self._units(proposal)[is_own]
        for proposal in np.flatnonzero(self._shares > INTEGRALITY).tolist():
            is_mixed |= (group == self._origins[proposal, 1]) & (self._units(proposal) != units)
        return units, is_mixed

    def _main(self) -> Ints:
        """For each group, the proposal with the largest share."""
        order = np.argsort(-self._shares, kind="stable")
        return np.asarray(order[np.unique(self._origins[order, 1], return_index=True)[1]])

    def _units(self, proposal: int) -> Floats:
        columns, counts = self._rounds[self._origins[proposal, 0]]
        return np.bincount(columns, counts, len(self._portfolio.group)).astype(np.float64)


def find_prices(
    portfolio: PricedPortfolio, feasible: Floats, run: Run[Plan], deadline: float
) -> Priced:
    """Report ever lower bounds. The master starts from the units of a feasible plan."""
    master = _Master(portfolio)
    master.add(feasible, np.full(len(portfolio.limits), np.inf))
    prices = best_prices = np.zeros(len(portfolio.limits))
    best_bound = np.inf
    value = -np.inf
    stalls = 0
    while stalls < _MAX_STALLS:
        bound, units = portfolio.bound(prices)
        run.bound(bound)
        run.count()
        if bound < best_bound:
            best_bound, best_prices = bound, prices
        master.add(units, prices)
        if (mix := master.solve(run)) is None:
            break
        accuracy = _ACCURACY * max(abs(best_bound), portfolio.money_scale)
        stalls = 0 if mix[0] > value + _STALL_SHARE * accuracy else stalls + 1
        value, duals = mix
        if best_bound - value <= accuracy or run.elapsed > deadline:
            break
        smoothing = max(_SMOOTHING - _SMOOTHING_STEP * stalls, 0.0)
        prices = smoothing * best_prices + (1 - smoothing) * duals
    units, is_mixed = master.rounded()
    worth = portfolio.worth(best_prices)
    regrets = portfolio.families.regrets(worth, units.reshape(worth.shape))
    return Priced(units, is_mixed, regrets.ravel())


def warm(builder: PlanBuilder) -> None:
    portfolio = PricedPortfolio(builder)
    prices = np.zeros(len(portfolio.limits))
    portfolio.figures(portfolio.bound(prices)[1], prices)


@lean_kernel
def _fill_worth(priced: _Rows, prices: Floats, worth: Floats) -> None:
    for column in range(len(worth)):
        value = priced.profit[column]
        size = abs(value)
        for entry in range(priced.starts[column], priced.starts[column + 1]):
            paid = min(prices[priced.rows[entry]] * priced.weights[entry], priced.forfeits[entry])
            value -= paid
            size += abs(paid)
        worth[column] = value + ROUNDING_SHARE * size


@lean_kernel
def _add_figures(
    priced: _Rows, prices: Floats, units: Floats, group: Ints, figures: Floats
) -> None:
    for column in range(len(units)):
        if units[column]:
            own = figures[group[column]]
            own[-1] += units[column] * priced.profit[column]
            for entry in range(priced.starts[column], priced.starts[column + 1]):
                row = priced.rows[entry]
                if prices[row] * priced.weights[entry] > priced.forfeits[entry]:
                    own[-1] -= units[column] * priced.forfeits[entry]
                else:
                    own[row] += units[column] * priced.weights[entry]
