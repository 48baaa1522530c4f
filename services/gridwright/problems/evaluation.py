"""What an evaluator says of a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Violation:
    """A rule that a plan breaks: its code, the ids concerned, by how much, and a sentence."""

    code: str
    subject: tuple[str, ...]
    amount: float | None
    message: str


@dataclass(frozen=True)
class Evaluation:
    """A plan's objective, metrics and violations. An infeasible plan's objective may be NaN."""

    objective: float
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    violations: Sequence[Violation] = ()

    @property
    def is_feasible(self) -> bool:
        return not self.violations


def relative_gap(objective: float | None, bound: float | None, unit: float = 1.0) -> float | None:
    """How far a bound is from an objective, as a share of the objective or of `unit`, if larger."""
    if objective is None or bound is None:
        return None
    return abs(bound - objective) / max(abs(objective), unit)
