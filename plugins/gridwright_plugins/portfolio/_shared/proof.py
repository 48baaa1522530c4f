"""Solves a MILP of the portfolio exactly, although solvers have tolerances of their own.

The model admits every plan that the evaluator accepts, so a solver's bound is valid. But its best
solution may pass a limit by a little more than the evaluator allows, or be not quite whole. Then
the model is split into parts that exclude that solution and no feasible plan, and each is solved.
"""

import copy
import dataclasses
import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.portfolio.evaluator import evaluate
from gridwright.problems.portfolio.instance import Plan
from gridwright.sdk import Run, milp
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder

_FRACTION = 1e-5
"""A solver takes a count this near a whole number for that number."""


@dataclass(frozen=True)
class _Part:
    """Bounds on the model's variables. `rejected` is a point in them, and the row it breaks."""

    lower: Floats
    upper: Floats
    rejected: tuple[Floats, int] | None = None


@dataclass(frozen=True)
class Proof:
    """`bound` is minus infinity if there is no plan. If `is_finished`, more time would not help."""

    bound: float
    is_finished: bool


def solve_exactly(
    builder: PlanBuilder,
    model: milp.LinearModel,
    run: Run[Plan],
    options: milp.Options,
    *,
    take: Callable[[Floats, bool], object],
    is_enough: Callable[[float], bool],
    rows: Flags | None = None,
) -> Proof:
    """`take` gets each solution, and whether its rounded units keep the formulation's `rows`.

    A part is not split further once its bound `is_enough`.
    """
    model = copy.copy(model)
    deadline = run.elapsed + options.time_limit
    order = itertools.count()
    parts = [(-math.inf, next(order), _Part(model.lower, model.upper))]
    closed = -math.inf
    is_finished = True
    while parts and is_finished:
        key, _, part = heapq.heappop(parts)
        bound = -key
        children = []
        if part.rejected is not None and not is_enough(bound):
            if not (children := _without_point(builder, part, *part.rejected)):
                continue
        elif not is_enough(bound):
            model.lower, model.upper = part.lower, part.upper
            options = dataclasses.replace(options, time_limit=deadline - run.elapsed)
            solution = milp.solve(model, run, options)
            options = dataclasses.replace(options, hint=None)
            if solution.status == "infeasible":
                continue
            bound = bound if solution.bound is None else min(bound, solution.bound)
            is_finished = solution.status == "optimal" and run.elapsed < deadline
            if solution.values is not None:
                values = solution.values.clip(part.lower, part.upper)[
                    : builder.formulation.lower.size
                ]
                row = _broken_row(builder, np.rint(values), rows)
                take(values, row is None)
                children = [] if is_enough(bound) else _split(part, values, row)
        if not children:
            closed = max(closed, bound)
        for child in children:
            heapq.heappush(parts, (-bound, -next(order), child))
    return Proof(max(closed, -parts[0][0] if parts else closed), is_finished)


def proves(run: Run[Plan], bound: float) -> bool:
    """Whether no plan under this bound is notably better than the run's best."""
    best = run.best_objective
    return best is not None and (bound <= best or run.optimality.proves(best, bound))


def _broken_row(builder: PlanBuilder, units: Floats, rows: Flags | None) -> int | None:
    """A row that the evaluator finds broken. It has the last word on what rounding leaves open."""
    formulation = builder.formulation
    violations = evaluate(builder.instance, builder.plan(units)).violations
    broken = {(violation.code, *violation.subject) for violation in violations}
    is_passed = formulation.matrix @ units > formulation.rhs
    suspects = np.flatnonzero(is_passed if rows is None else is_passed & rows).tolist()
    return next((row for row in suspects if formulation.labels[row] in broken), None)


def _split(part: _Part, values: Floats, row: int | None) -> list[_Part]:
    fraction = np.abs(values - np.rint(values))
    column = int(fraction.argmax())
    if row is not None and fraction[column] < _FRACTION:
        return [dataclasses.replace(part, rejected=(np.rint(values), row))]
    return list(_halves(part, column, math.floor(values[column]))) if fraction[column] else []


def _without_point(builder: PlanBuilder, part: _Part, units: Floats, row: int) -> list[_Part]:
    """A feasible plan loads the broken row less in some column: this one, or else a later one."""
    entries = builder.formulation.matrix[[row]].tocoo()
    for column, weight in zip(entries.col.tolist(), entries.data.tolist(), strict=True):
        if weight > 0 and units[column] > part.lower[column]:
            relieved, rest = _halves(part, column, units[column] - 1)
        elif weight < 0 and units[column] < part.upper[column]:
            rest, relieved = _halves(part, column, units[column])
        else:
            continue
        return [dataclasses.replace(rest, rejected=(units, row)), relieved]
    return []


def _halves(part: _Part, column: int, at: float) -> tuple[_Part, _Part]:
    """At most `at` units in a column, and more."""
    lower, upper = part.lower.copy(), part.upper.copy()
    lower[column], upper[column] = at + 1, at
    return _Part(part.lower, upper), _Part(lower, part.upper)
