"""The best plan so far, shared by the stages of `auto`."""

import threading
from functools import cached_property, partial

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.problems.portfolio.instance import Plan, allowance
from gridwright.sdk import Run, milp
from gridwright_plugins.portfolio._auto.relaxation import dependency_cuts
from gridwright_plugins.portfolio._shared.proof import proves, solve_exactly
from gridwright_plugins.portfolio._shared.start import suits_cp_sat
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder

_LUMPY_SHARE, _LUMPY_UNITS = 0.003, 5
_FEW_FINE_COLUMNS = 300
_NEARLY_WHOLE = 1e-5
"""A solver's counts that all lie this near whole numbers are also tried as whole."""


class Incumbent:
    """A column is lumpy if one unit takes a notable share of a limit, or it has only a few units.

    The other columns lose almost nothing by being rounded down at the end, so searches keep them
    fractional. `relaxed` is the best plan in that form, and `units` the best whole one.
    """

    def __init__(self, builder: PlanBuilder, run: Run[Plan]) -> None:
        self.builder = builder
        self.run = run
        formulation = builder.formulation
        instance = builder.instance
        shares = instance.amount[:, None, :] / allowance(instance.limit)
        self.weight: Floats = shares.max(axis=2).ravel()
        self.is_lumpy = (self.weight > _LUMPY_SHARE) | (formulation.upper <= _LUMPY_UNITS)
        for need in instance.dependencies:
            self.is_lumpy.reshape(instance.min_units.shape)[need.requires] = True
        if (~self.is_lumpy).sum() <= _FEW_FINE_COLUMNS:
            self.is_lumpy[:] = True
        self.units = self.relaxed = formulation.lower
        self.worth = self.relaxed_worth = -np.inf
        self._lock = threading.Lock()
        self._spent_solvers: set[str] = set()
        if run.best_plan is not None:
            self.consider(run.best_plan.units.ravel().astype(np.float64))

    @cached_property
    def model(self) -> milp.LinearModel:
        return self.builder.formulation.model()

    def tighten(self) -> None:
        """Add the dependencies' cuts to the model. An LP of the whole is weak without them."""
        formulation = self.builder.formulation
        self.model = formulation.model(dependency_cuts(formulation))

    @property
    def is_done(self) -> bool:
        """Whether time is up, the plan is proven, or no solver can add to the proof."""
        is_spent = self._spent_solvers >= {"highs", "scip"}
        return self.run.should_stop or self.run.is_proven or is_spent

    def consider(self, values: Floats) -> bool:
        """Make a plan of a solver's values and offer it; say whether anything improved."""
        values = values[: len(self.weight)]
        if (units := self.builder.completed(values)) is None:
            return False
        worth = self.builder.worth(units)
        forms = [units]
        if (
            not self.is_lumpy.all()
            and np.abs(values - np.rint(values))[self.is_lumpy].max(initial=0) < _NEARLY_WHOLE
        ):
            forms.append(np.where(self.is_lumpy, np.rint(values), values))
        relaxed = max(forms, key=self.builder.worth)
        relaxed_worth = self.builder.worth(relaxed)
        with self._lock:
            noise = NOISE_SHARE * abs(relaxed_worth) + self.builder.min_gain
            has_improved = relaxed_worth > self.relaxed_worth + noise
            if has_improved:
                self.relaxed, self.relaxed_worth = relaxed, relaxed_worth
            if worth > self.worth and self.run.offer(self.builder.plan(units)).is_feasible:
                self.units = units
                self.worth = worth
        return bool(has_improved)

    def prove(self, seconds: float, solver: str = "highs") -> None:
        """Give the whole model to a solver, from the best plan."""
        if solver == "cp-sat" and not suits_cp_sat(self.builder.formulation):
            solver = "highs"
        if self.is_done or solver in self._spent_solvers:
            return
        hint = (np.arange(len(self.units)), self.units) if np.isfinite(self.worth) else None
        gap = 0.99 * self.builder.instance.optimality_gap

        def take(values: Floats, is_feasible: bool) -> None:
            self.consider(values)
            if (
                is_feasible
            ):  # On the very edge of a tolerance, the working plan may judge otherwise.
                self.run.offer(self.builder.plan(values))

        try:
            proof = solve_exactly(
                self.builder,
                self.model,
                self.run,
                milp.Options(solver, seconds, gap, hint=hint),
                take=take,
                is_enough=partial(proves, self.run),
            )
        except milp.SolverError:
            self._spent_solvers.add(solver)
            return
        self.run.bound(proof.bound)
        if proof.is_finished:
            self._spent_solvers.add(solver)
