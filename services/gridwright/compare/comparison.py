"""The results of a comparison, and the judgement on them."""

import statistics
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridwright.problems.evaluation import relative_gap
from gridwright.problems.optimality import Optimality
from gridwright.problems.result import Result
from gridwright.tables import Finding

TIE = 1e-6
"""Two runs tie if their gaps to the best differ by no more than this."""
CLEAR_LOSS = 0.001
"""A mean loss above this is worse, however few the pairs."""
SIGNIFICANCE = 0.05
_TINY = sys.float_info.min


@dataclass(frozen=True)
class Trial:
    instance: str
    algorithm: str
    seed: int
    result: Result

    @property
    def objective(self) -> float | None:
        """None for a run that failed or found no feasible plan."""
        return self.result.objective if self.result.is_feasible and not self.result.error else None


@dataclass(frozen=True)
class PairedComparison:
    """A candidate against the baseline, paired by instance and seed."""

    candidate: str
    wins: int
    ties: int
    losses: int
    missing: int
    """Pairs in which the baseline has a plan and the candidate has none."""
    mean_loss: float
    """The candidate's gap to the best less the baseline's; negative is better."""
    p_value: float | None
    """Of Wilcoxon's two-sided signed-rank test; None if every pair ties."""

    @property
    def is_worse(self) -> bool:
        """A few pairs can never be significant, so a clear loss on average counts too."""
        is_significant = self.p_value is not None and self.p_value < SIGNIFICANCE
        is_behind = self.mean_loss > 0 and self.losses > self.wins
        return bool(self.missing) or self.mean_loss > CLEAR_LOSS or (is_significant and is_behind)


Duel = PairedComparison
"""Its name in release 0.1.0."""


@dataclass(frozen=True)
class Comparison:
    """The first algorithm is the baseline."""

    sense: str
    algorithms: list[str]
    trials: list[Trial]
    warnings: Sequence[Finding] = ()
    """Those of the instances."""
    inputs: Sequence[Path] = ()
    """The files that the instances were read from."""
    rules: Mapping[str, Optimality] = field(default_factory=dict, repr=False, compare=False)
    """How each instance measures a gap. Without one, a gap is a share of the best."""

    def best(self, instance: str) -> float | None:
        found = [t.objective for t in self.trials if t.instance == instance]
        pick = min if self.sense == "min" else max
        return pick((value for value in found if value is not None), default=None)

    def gap_to_best(self, trial: Trial) -> float:
        """As a share of the best, and at most 1, which is also what having no plan counts as."""
        best = self.best(trial.instance)
        if best is None or trial.objective is None:
            return float(best is not None)
        rule = self.rules.get(trial.instance)
        gap = (
            rule.gap(best, trial.objective) if rule else relative_gap(best, trial.objective, _TINY)
        )
        return min(1.0, gap or 0.0)

    def of(self, algorithm: str) -> list[Trial]:
        return [trial for trial in self.trials if trial.algorithm == algorithm]

    def against_baseline(self) -> list[PairedComparison]:
        """One for each algorithm but the first."""
        return [self._paired(candidate) for candidate in self.algorithms[1:]]

    duels = against_baseline

    def _paired(self, candidate: str) -> PairedComparison:
        from scipy.stats import wilcoxon

        pairs = list(zip(self.of(self.algorithms[0]), self.of(candidate), strict=True))
        losses = [self.gap_to_best(theirs) - self.gap_to_best(ours) for ours, theirs in pairs]
        decided = [loss for loss in losses if abs(loss) > TIE]
        return PairedComparison(
            candidate,
            wins=sum(loss < 0 for loss in decided),
            ties=len(losses) - len(decided),
            losses=sum(loss > 0 for loss in decided),
            missing=sum(
                theirs.objective is None
                and (ours.objective is not None or bool(theirs.result.error))
                for ours, theirs in pairs
            ),
            mean_loss=statistics.fmean(losses),
            p_value=float(wilcoxon(decided).pvalue) if decided else None,
        )
