"""The best plan so far, shared by the stages of `auto`."""

import dataclasses
import threading

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.portfolio.instance import Plan
from gridwright.sdk import Run, milp
from gridwright_plugins.portfolio._auto.relaxation import dependency_cuts
from gridwright_plugins.portfolio._shared.start import suits_cp_sat
from gridwright_plugins.portfolio._shared.working_plan import Books

_LUMPY_SHARE, _LUMPY_UNITS = 0.003, 5
_FEW_FINE_COLUMNS = 300


class Incumbent:
    """A column is lumpy if one unit takes a notable share of a limit, or it has only a few units.

    The other columns lose almost nothing by being rounded down at the end, so searches keep them
    fractional. `relaxed` is the best plan in that form, and `units` the best whole one.
    """

    def __init__(self, books: Books, run: Run[Plan]) -> None:
        self.books, self.run = books, run
        formulation, instance = books.formulation, books.instance
        self.model = formulation.model(dependency_cuts(formulation))
        shares = instance.amount[:, None, :] / np.maximum(instance.limit, 1e-9)
        self.weight: Floats = shares.max(axis=2).ravel()
        self.is_lumpy = (self.weight > _LUMPY_SHARE) | (formulation.upper <= _LUMPY_UNITS)
        for need in instance.dependencies:
            self.is_lumpy.reshape(instance.min_units.shape)[need.requires] = True
        if (~self.is_lumpy).sum() <= _FEW_FINE_COLUMNS:
            self.is_lumpy[:] = True
        self.units = self.relaxed = formulation.lower
        self.worth = self.relaxed_worth = -np.inf
        self._lock = threading.Lock()
        if run.best_plan is not None:
            self.consider(run.best_plan.units.ravel().astype(np.float64))

    @property
    def is_done(self) -> bool:
        return self.run.should_stop or self.run.is_proven

    def consider(self, values: Floats) -> bool:
        """Make a plan of a solver's values and offer it; say whether anything improved."""
        values = values[: len(self.weight)]
        if (units := self.books.completed(values)) is None:
            return False
        worth, forms = self.books.worth(units), [units]
        if (
            not self.is_lumpy.all()
            and np.abs(values - np.rint(values))[self.is_lumpy].max(initial=0) < 1e-5
        ):
            forms.append(np.where(self.is_lumpy, np.rint(values), values))
        relaxed = max(forms, key=self.books.worth)
        relaxed_worth = self.books.worth(relaxed)
        with self._lock:
            has_improved = relaxed_worth > self.relaxed_worth + 1e-9 * abs(relaxed_worth) + 1e-9
            if has_improved:
                self.relaxed, self.relaxed_worth = relaxed, relaxed_worth
            if worth > self.worth and self.run.offer(self.books.plan(units)).is_feasible:
                self.units, self.worth = units, worth
        return bool(has_improved)

    def prove(self, seconds: float, solver: str = "highs") -> None:
        """Give the whole model to a solver, from the best plan."""
        if self.is_done:
            return
        if solver == "cp-sat" and not suits_cp_sat(self.books.formulation):
            solver = "highs"
        hint = (np.arange(len(self.units)), self.units) if np.isfinite(self.worth) else None
        gap = 0.99 * self.books.instance.optimality_gap
        options = milp.Options(solver, seconds, gap)
        try:
            solution = milp.solve(self.model, self.run, dataclasses.replace(options, hint=hint))
        except milp.SolverError:  # HiGHS now and then refuses a hint that lies on a limit.
            solution = milp.solve(
                self.model, self.run, dataclasses.replace(options, solver="highs")
            )
        if solution.values is not None:
            self.consider(solution.values)
        if solution.bound is not None:
            # CP-SAT scales the objective, which leaves its bound a hair above a proven plan.
            is_rounding = abs(solution.bound - self.worth) <= 1e-11 * abs(solution.bound)
            self.run.bound(self.worth if is_rounding else solution.bound)
