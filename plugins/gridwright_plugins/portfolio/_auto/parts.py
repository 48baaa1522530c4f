"""A part of the model: a few columns are free, and the rest are fixed."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.portfolio.instance import units_within
from gridwright.sdk import milp
from gridwright_plugins.portfolio._auto.incumbent import Incumbent


class Parts:
    def __init__(self, best: Incumbent) -> None:
        self._is_lumpy = best.is_lumpy
        self._whole = best.model
        matrix, _, self._limits = best.model.matrix()
        self._matrix = matrix.tocsc()
        formulation = best.builder.formulation
        instance = formulation.instance
        self._needs = np.arange(formulation.first_dependency_row, len(formulation.rhs))
        self._ratios = np.repeat([need.ratio for need in instance.dependencies], instance.num_years)
        self._supports = -matrix[self._needs].minimum(0)

    def model(self, units: Floats, free: Ints) -> milp.LinearModel:
        """Its variables are the free columns, whole if they are lumpy, and the unpaid energy."""
        whole = self._whole
        columns = np.append(free, np.arange(len(units), whole.num_variables))
        fixed = np.append(units, np.zeros(whole.num_variables - len(units)))
        fixed[free] = 0.0
        part = self._matrix[:, columns].tocsr()
        limits = self._limits - self._matrix @ fixed
        # A dependant of a fixed prerequisite can have whole units only.
        present = self._supports @ fixed
        is_fixed = np.diff(part[self._needs].minimum(0).tocsr().indptr) == 0
        surplus = np.maximum(present - self._ratios * units_within(present, self._ratios), 0)
        limits[self._needs] -= is_fixed * surplus
        used = np.flatnonzero(np.diff(part.indptr))
        entries = part[used].tocoo()
        model = milp.LinearModel(maximise=True)
        is_whole = whole.integer[columns]
        is_whole[: len(free)] &= self._is_lumpy[free]
        bounds = whole.lower[columns], whole.upper[columns]
        model.add_variables(len(columns), *bounds, whole.cost[columns], integer=is_whole)
        model.add_rows(len(used), entries.row, entries.col, entries.data, upper=limits[used])
        return model
