"""The one rule for when a bound proves a plan optimal, and when a plan shows a bound false."""

from dataclasses import dataclass
from typing import Any

from gridwright.problems.base import Problem
from gridwright.problems.evaluation import relative_gap

__all__ = ["Optimality"]

_ARITHMETIC = 1e-7
"""The share by which two ways of summing the same objective may differ."""
_SOLVER = 1e-6
"""The share by which a solver's feasibility and integrality tolerances may move its bound."""


@dataclass(frozen=True)
class Optimality:
    """Compares objectives and bounds of one instance, in whatever unit it has.

    Algorithms report their bounds as computed. They never raise one to their best plan, since that
    would hide an invalid bound: the allowance for rounding is made here, and only here.
    """

    problem: Problem[Any, Any]
    instance: Any

    def rounding(self, objective: float) -> float:
        """How far a plan may beat a valid bound. A wide `optimality_tolerance` does not add."""
        size = max(abs(objective), self.problem.objective_scale(self.instance))
        tolerance = self.problem.optimality_tolerance(self.instance, objective)
        return max(_ARITHMETIC * abs(objective), min(_SOLVER * size, tolerance))

    def agrees(self, objective: float, other: float) -> bool:
        """Whether two evaluations of one plan differ by rounding only."""
        return objective == other or abs(objective - other) <= self.rounding(objective)

    def refutes(self, objective: float, bound: float) -> bool:
        """Whether a feasible plan of this objective shows that the bound is invalid."""
        return self._room(objective, bound) < -self.rounding(objective)

    def proves(self, objective: float, bound: float) -> bool:
        """Whether the bound shows that a feasible plan of this objective is optimal."""
        tolerance = self.problem.optimality_tolerance(self.instance, objective)
        return -self.rounding(objective) <= self._room(objective, bound) <= tolerance

    def gap(self, objective: float | None, bound: float | None) -> float | None:
        """The relative gap. Where the objective's terms are below 1, they take the place of 1."""
        if objective is None or bound is None:
            return None
        return relative_gap(objective, bound, min(1.0, self.problem.objective_scale(self.instance)))

    def _room(self, objective: float, bound: float) -> float:
        return objective - bound if self.problem.sense == "min" else bound - objective
