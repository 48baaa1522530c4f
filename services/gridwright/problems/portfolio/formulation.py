"""The problem as a matrix: one column for each action and year, and rows that are upper limits."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridwright.problems.arrays import Floats
from gridwright.problems.linear import LinearModel
from gridwright.problems.portfolio.instance import Instance

Label = tuple[str, ...]
"""A row's violation code, then its subject."""


class Formulation:
    """Column j * years + t is action j in year t. `matrix @ x <= rhs` are the rules."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.profit: Floats = instance.unit_npv.ravel()
        self.lower: Floats = instance.min_units.ravel().astype(np.float64)
        # A commitment beyond a budget or market is left to that row to refuse.
        self.upper: Floats = np.maximum(instance.most_units.ravel(), self.lower)
        years, horizon = [str(year) for year in instance.years], instance.num_years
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

    @cached_property
    def recovery(self) -> Any:
        """MWh in each year of the horizon, by column."""
        energy, horizon = self.instance.energy_mwh, self.instance.num_years
        return sparse.csr_array(
            sum(
                sparse.kron(energy[:, age][None], sparse.eye(horizon, k=-age), format="csr")
                for age in range(min(horizon, energy.shape[1]))
            )
        )

    def model(self, extra: tuple[Any, Floats] | None = None) -> LinearModel:
        """The plain MILP, with any extra rows after its own. The columns come first."""
        model = LinearModel(maximise=True)
        model.add_variables(len(self.profit), self.lower, self.upper, self.profit, integer=True)
        for matrix, rhs in filter(None, [(self.matrix, self.rhs), extra]):
            entries = matrix.tocoo()
            model.add_rows(len(rhs), entries.row, entries.col, entries.data, upper=rhs)
        if self.instance.has_unpaid_excess:
            self._add_unpaid_energy(model)
        return model

    def _add_unpaid_energy(self, model: LinearModel) -> None:
        """For each year and energy value: the MWh that go unpaid, at most what is recovered."""
        instance = self.instance
        values, classes = instance.value_classes
        for year in np.flatnonzero(np.isfinite(instance.goal_mwh)):
            row = self.recovery[[year]].tocoo()
            unpaid = model.add_variables(len(values), cost=-values * instance.discount[year])
            columns, ones = np.append(row.col, unpaid), np.ones(len(values))
            model.add_row(columns, np.append(row.data, -ones), upper=instance.goal_mwh[year])
            rows = np.append(classes[row.col // instance.num_years], np.arange(len(values)))
            model.add_rows(len(values), rows, columns, np.append(-row.data, ones), upper=0.0)

    def _dependency_rows(self, years: list[str]) -> tuple[Any, Floats, list[Label]]:
        needs, actions, horizon = self.instance.dependencies, self.instance.actions, len(years)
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
