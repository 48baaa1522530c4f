"""The LP with tightened dependencies, and a dive from it to a plan."""

from typing import Any

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.numerics.scaling import cost_factor, scale_rows
from gridwright.problems.numerics.tolerances import INTEGRALITY, NOISE_SHARE
from gridwright.problems.portfolio.evaluator import available
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import units_within
from gridwright.sdk import Run
from gridwright.sdk.milp import LinearModel
from gridwright_plugins.portfolio._auto import schedule

_MAX_PREREQUISITE_UNITS = 20
_BATCHES = 24
_SAME_SLOPE = 1e-12
"""Slopes that differ by less are equal but for rounding."""


def dependency_cuts(formulation: Formulation) -> tuple[Any, Floats]:
    """Rows that whole units imply, and their limits.

    With k units of its prerequisite, an action can have floor(k / ratio) units, and never more than
    its own limits allow. The rows are the concave envelope of those points. They assume only that
    a plan is whole and within `formulation.upper`, and allow for the evaluator's tolerance.
    """
    instance = formulation.instance
    reach = formulation.upper.reshape(instance.min_units.shape).cumsum(axis=1)
    reach = np.minimum(reach, instance.market[:, None])
    rows = []
    limits = []
    for action, requires, ratio, lag in instance.dependencies:
        for year, present in enumerate(available(reach[requires], lag)):
            if not 0 < present <= _MAX_PREREQUISITE_UNITS:
                continue
            allowed = np.minimum(units_within(np.arange(present + 1), ratio), reach[action, year])
            corner = 0
            while corner < present:
                rises = allowed[corner + 1 :] - allowed[corner]
                slopes = rises / np.arange(1, len(rises) + 1)
                slope = float(slopes.max())
                if slope > 0 and (
                    corner or slope * ratio < 1 - NOISE_SHARE
                ):  # Else the model has it.
                    rows.append((action, 1.0, requires, slope, lag, year))
                    limits.append(allowed[corner] - slope * corner)
                corner += 1 + int(np.flatnonzero(slopes >= slope - _SAME_SLOPE)[-1])
    return formulation.cumulative_rows(rows), np.array(limits)


class Relaxation:
    """GLOP keeps its basis, so a solve after a change of bounds is quick."""

    def __init__(self, model: LinearModel, run: Run[Any]) -> None:
        self._run = run
        self.lower, self.upper = model.lower.copy(), model.upper.copy()
        message = linear_solver_pb2.MPModelProto(maximize=True)
        self._factor = cost_factor(model.cost)
        for low, high, cost in zip(
            model.lower, model.upper, model.cost * self._factor, strict=True
        ):
            message.variable.add(lower_bound=low, upper_bound=high, objective_coefficient=cost)
        rows = scale_rows(model.matrix(), model.lower, model.upper)
        matrix = rows.matrix
        self._row_factor = rows.factor
        for row, limit in enumerate(rows.upper):
            if np.isinf(limit):  # The solver would drop the row, and renumber those after it.
                message.constraint.add(upper_bound=0.0)
                continue
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            message.constraint.add(
                upper_bound=limit,
                var_index=matrix.indices[entries],
                coefficient=matrix.data[entries],
            )
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        self._solver.LoadModelFromProto(message)
        self._solver.SetSolverSpecificParametersAsString(
            "use_dual_simplex: true use_preprocessing: false"
        )
        self.values = self.reduced_costs = self.duals = np.zeros(0)

    def solve(self, seconds: float) -> bool:
        """False if it is infeasible or time runs out; the last optimum then stays."""
        if self._run.should_stop:
            return False
        self._solver.SetTimeLimit(max(1, int(1000 * min(seconds, self._run.time_left))))
        self._run.count()
        if self._solver.Solve() != pywraplp.Solver.OPTIMAL:
            return False
        response = linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(response)
        self.values = np.array(response.variable_value)
        self.reduced_costs = np.array(response.reduced_cost) / self._factor
        self.duals = np.array(response.dual_value) * self._row_factor / self._factor
        return True

    def bound(self, columns: Any, lower: Any, upper: Any) -> None:
        self.lower[columns], self.upper[columns] = lower, upper
        for column in np.atleast_1d(columns).tolist():
            self._solver.variable(column).SetBounds(self.lower[column], self.upper[column])

    def limit(self, row: int, upper: float) -> None:
        self._solver.constraint(row).SetUb(float(upper * self._row_factor[row]))


def dive(
    lp: Relaxation, formulation: Formulation, weight: Floats, is_lumpy: Flags, run: Run[Any]
) -> Floats:
    """Make the prerequisites whole, then the lumpy columns."""
    deadline = schedule.deadline(run, schedule.ROUNDING)
    _fix_prerequisites(lp, formulation, deadline, run)
    return round_lumpy(lp, weight, is_lumpy, run, deadline)


def round_lumpy(
    lp: Relaxation, weight: Floats, is_lumpy: Flags, run: Run[Any], deadline: float
) -> Floats:
    """Make the lumpy columns of a solved LP whole, heaviest first."""
    count = len(weight)
    while run.elapsed < deadline:
        values = lp.values[:count].copy()
        fractional = np.flatnonzero(is_lumpy & (np.abs(values - np.rint(values)) > INTEGRALITY))
        if not len(fractional):
            break
        column = fractional[weight[fractional].argmax()]
        low, high = lp.lower[column], lp.upper[column]
        sides = [(low, np.floor(values[column])), (np.ceil(values[column]), high)]
        for side in sides[::-1] if values[column] % 1 > 0.5 else sides:
            lp.bound(column, *side)
            if lp.solve(deadline - run.elapsed):
                break
        else:
            break
    return lp.values[:count]


def _fix_prerequisites(
    lp: Relaxation, formulation: Formulation, deadline: float, run: Run[Any]
) -> None:
    """Round their cumulative units in batches, those nearest to whole first."""
    instance = formulation.instance
    columns = np.arange(len(formulation.profit)).reshape(instance.min_units.shape)
    waiting = np.array(sorted({need.requires for need in instance.dependencies}), dtype=np.int64)
    size = max(1, len(waiting) // _BATCHES)
    while len(waiting) and run.elapsed < deadline:
        cumulative = lp.values[columns[waiting]].cumsum(axis=1)
        distance = np.abs(cumulative - np.rint(cumulative)).sum(axis=1)
        order = np.argsort(distance, kind="stable")
        taken = order[: size + int((distance < INTEGRALITY).sum())]
        batch = columns[waiting[taken]].ravel()
        low, high = lp.lower[batch], lp.upper[batch]
        for offset in (0.5, INTEGRALITY):
            units = np.diff(np.floor(cumulative[taken] + offset), prepend=0.0).ravel()
            lp.bound(batch, np.clip(units, low, high), np.clip(units, low, high))
            if lp.solve(deadline - run.elapsed):
                break
        else:
            lp.bound(batch, low, high)
        waiting = np.delete(waiting, taken)
    # Their dependants can have whole units only.
    for row, (_, requires, ratio, lag) in enumerate(instance.dependencies):
        if (lp.lower[columns[requires]] == lp.upper[columns[requires]]).all():
            present = available(lp.lower[columns[requires]].cumsum(), lag)
            for year, surplus in enumerate(present - ratio * units_within(present, ratio)):
                lp.limit(
                    formulation.first_dependency_row + row * instance.num_years + year, -surplus
                )
    lp.solve(deadline - run.elapsed)
