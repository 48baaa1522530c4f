"""The problem as a matrix: one column for each action and year, and rows that are upper limits."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridwright.problems.arrays import Floats
from gridwright.problems.changes.keys import key_text
from gridwright.problems.numerics.linear import LinearModel
from gridwright.problems.numerics.scaling import power_of_two
from gridwright.problems.portfolio.instance import ROUNDING, Instance, allowance, units_within

Label = tuple[str, ...]
"""A row's violation code, then its subject."""

_MANY_UNITS = 1e6
MAX_WHOLE_UNITS = 1e9
"""Solvers cannot keep larger numbers whole, so the model lets them be fractions."""
_COUNTS = ("market", "pin")
"""The rules on counts of units, which have no tolerance."""
_DIVISION_ROUNDING = 1e-15
"""The share by which one division may miss a whole number: a few units in the last place."""


class Formulation:
    """Column j * years + t is action j in year t. `matrix @ x <= rhs` are the rules as stated.

    `capacity` is `rhs` with the evaluator's tolerance. `lower` and `upper` hold every feasible
    plan, except that they leave out millions of units that lose money and that nothing needs.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.profit: Floats = instance.unit_npv.ravel()
        years = [str(year) for year in instance.years]
        horizon = instance.num_years
        blocks: list[tuple[Any, Floats, list[Label]]] = [
            (
                sparse.kron(instance.amount.T, sparse.eye(horizon)),
                instance.limit.T.ravel(),
                [("budget", year, resource) for resource in instance.resources for year in years],
            ),
            (
                self.recovery,
                instance.goal_mwh if instance.goal_is_limit else np.full(horizon, np.inf),
                [("goal", year) for year in years],
            ),
            (
                sparse.kron(sparse.eye(len(instance.actions)), np.ones((1, horizon))),
                instance.market,
                [("market", action) for action in instance.actions],
            ),
            self._pin_rows(),
            self._dependency_rows(years),
        ]
        rhs = np.concatenate([block[1] for block in blocks])
        labels = [label for block in blocks for label in block[2]]
        kept = np.flatnonzero(np.isfinite(rhs))
        self.matrix = sparse.csr_array(sparse.vstack([block[0] for block in blocks]))[kept]
        self.matrix.eliminate_zeros()
        self.rhs: Floats = rhs[kept]
        self.labels = [labels[row] for row in kept]
        self.first_dependency_row = len(kept) - len(instance.dependencies) * horizon
        is_count = np.array([label[0] in _COUNTS for label in self.labels], dtype=np.bool_)
        self.capacity: Floats = np.where(is_count, self.rhs, allowance(self.rhs))
        self.lower, self.upper = self._bounds()

    @cached_property
    def recovery(self) -> Any:
        """MWh in each year of the horizon, by column."""
        energy = self.instance.energy_mwh
        horizon = self.instance.num_years
        matrix = sparse.csr_array(
            sum(
                sparse.kron(energy[:, age][None], sparse.eye(horizon, k=-age), format="csr")
                for age in range(min(horizon, energy.shape[1]))
            )
        )
        matrix.eliminate_zeros()
        return matrix

    def model(self, extra: tuple[Any, Floats] | None = None) -> LinearModel:
        """The plain MILP, with any extra rows after its own. The columns come first.

        It admits every plan within `lower` and `upper` that the evaluator accepts. A solver's own
        tolerances admit a few more, so its solutions must be checked.
        """
        model = LinearModel(maximise=True)
        is_open = self.upper > 0
        is_whole = self.upper <= MAX_WHOLE_UNITS
        profit = self.profit * is_open
        model.add_variables(len(profit), self.lower, self.upper, profit, integer=is_whole)
        for matrix, rhs in filter(None, [(self.matrix, self.limits(self.upper)), extra]):
            entries = matrix.tocoo()
            weights = entries.data * is_open[entries.col]
            model.add_rows(len(rhs), entries.row, entries.col, weights, upper=rhs)
        if self.instance.has_unpaid_excess:
            self._add_unpaid_energy(model)
        return model

    def limits(self, upper: Floats) -> Floats:
        """Limits of the rows that admit every accepted plan with at most `upper` units.

        A row whose amounts have few decimals keeps its stated limit, unless whole units can come
        to rest within the tolerance.
        """
        capacity = self.capacity.copy()
        needs = self.matrix[self.first_dependency_row :]
        # A dependency's tolerance grows with the prerequisite's units, up to those that are needed.
        present = np.minimum(needs.maximum(0) @ upper, -needs.minimum(0) @ upper)
        capacity[self.first_dependency_row :] = allowance(present) - present
        limits = capacity.copy()
        entries = self.matrix.tocoo()
        for step in 10.0 ** -np.arange(6):
            steps = entries.data / step
            is_between = np.abs(steps - np.rint(steps)) > _DIVISION_ROUNDING * np.abs(steps)
            is_even = np.bincount(entries.row, is_between, len(limits)) == 0
            reached = np.floor((capacity + ROUNDING * np.abs(capacity)) / step) * step
            limits[is_even] = np.minimum(limits, reached)[is_even]
        return np.maximum(limits, self.rhs)

    def _bounds(self) -> tuple[Floats, Floats]:
        """From each rule on its own. A commitment beyond one is left to that row to refuse."""
        instance = self.instance
        lower, upper = instance.min_units.astype(np.float64), instance.unit_limit.copy()
        needed = np.zeros(len(instance.actions))
        for pin in instance.pins:
            upper.flat[pin.members] = np.minimum(upper.flat[pin.members], np.floor(pin.max))
            action = pin.members[0] // instance.num_years
            needed[action] = max(needed[action], np.ceil(pin.min))
            if len(pin.members) == 1:
                lower.flat[pin.members] = max(lower.flat[pin.members[0]], np.ceil(pin.min))
        if instance.goal_is_limit:
            entries = self.recovery.tocoo()
            within = units_within(instance.goal_mwh[entries.row], entries.data)
            np.minimum.at(upper.reshape(-1), entries.col, within)
        for need in instance.dependencies:
            supported = units_within(upper[need.requires].sum(), need.ratio)
            upper[need.action] = np.minimum(upper[need.action], supported)
        # Units that lose money are worth having only for a commitment, a pin or a dependant.
        is_excessive = (instance.unit_npv <= 0) & (upper > _MANY_UNITS)

        def useful(action: int | slice) -> Floats:
            cut = np.where(is_excessive[action], needed[action, None], np.inf)
            return np.asarray(np.maximum(np.minimum(upper[action], cut), lower[action]))

        for action, requires, ratio, _ in reversed(instance.dependencies):
            needed[requires] = max(needed[requires], np.ceil(ratio * useful(action).sum()))
        return lower.ravel(), useful(slice(None)).ravel()

    def _add_unpaid_energy(self, model: LinearModel) -> None:
        """For each year and energy value: the energy that goes unpaid, at most what is recovered.

        It is counted in what a typical unit of that value recovers, to suit any size of action.
        """
        instance = self.instance
        values, classes = instance.value_classes
        for year in np.flatnonzero(np.isfinite(instance.goal_mwh)):
            row = self.recovery[[year]].tocoo()
            columns, mwh = (each[self.upper[row.col] > 0] for each in (row.col, row.data))
            present, place = np.unique(classes[columns // instance.num_years], return_inverse=True)
            unit = power_of_two(np.exp(np.bincount(place, np.log(mwh)) / np.bincount(place)))
            recoverable = np.bincount(place, mwh * self.upper[columns])
            cost = -values[present] * instance.discount[year] * unit
            unpaid = model.add_variables(len(present), 0.0, recoverable / unit, cost)
            columns, rows = np.append(columns, unpaid), np.append(place, np.arange(len(present)))
            model.add_row(columns, np.append(mwh, -unit), upper=instance.goal_mwh[year])
            model.add_rows(len(present), rows, columns, np.append(-mwh, unit), upper=0.0)

    def _pin_rows(self) -> tuple[Any, Floats, list[Label]]:
        """Each pin's `max`, then its `min` with the signs turned."""
        pins = self.instance.pins
        matrix = sparse.lil_array((2 * len(pins), len(self.profit)))
        for row, pin in enumerate(pins):
            matrix[2 * row, pin.members], matrix[2 * row + 1, pin.members] = 1.0, -1.0
        limits = [(np.floor(pin.max), -np.ceil(pin.min) if pin.min else np.inf) for pin in pins]
        labels: list[Label] = [("pin", key_text(pin.key)) for pin in pins for _ in range(2)]
        return matrix, np.ravel(limits), labels

    def _dependency_rows(self, years: list[str]) -> tuple[Any, Floats, list[Label]]:
        needs = self.instance.dependencies
        actions = self.instance.actions
        horizon = len(years)
        weighted = [
            (n.action, n.ratio, n.requires, 1.0, n.lag_years, t)
            for n in needs
            for t in range(horizon)
        ]
        labels: list[Label] = [
            ("dependency", actions[need.action], actions[need.requires], year)
            for need in needs
            for year in years
        ]
        return self.cumulative_rows(weighted), np.zeros(len(labels)), labels

    def cumulative_rows(self, rows: list[tuple[int, float, int, float, int, int]]) -> Any:
        """For each (action, a, requires, b, lag, t): a X[action, t] - b X[requires, t - lag]."""
        horizon = self.instance.num_years
        table = np.array(rows).reshape(-1, 6)
        action, requires, lag, year = (table[:, i].astype(np.int64) for i in (0, 2, 4, 5))
        parts = []
        for owner, weight, last in (
            (action, table[:, 1], year),
            (requires, -table[:, 3], year - lag),
        ):
            row, step = np.nonzero(np.arange(horizon) <= last[:, None])
            shape = len(table), len(self.profit)
            parts.append(sparse.csr_array((weight[row], (row, owner[row] * horizon + step)), shape))
        return parts[0] + parts[1]
