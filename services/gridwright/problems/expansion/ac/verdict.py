"""What the AC study has found, in words."""

import heapq
import math
from collections import Counter
from collections.abc import Mapping, Sequence

from gridwright.problems.display import format_value
from gridwright.problems.evaluation import Violation
from gridwright.problems.expansion.ac import limits
from gridwright.problems.expansion.ac.cause import INHERITED, NEW, UNKNOWN, WORSE
from gridwright.problems.expansion.ac.limits import Breach
from gridwright.problems.expansion.ac.survey import Finding, Level, Survey
from gridwright.problems.expansion.ac.tabulating import amount_of, subject_id
from gridwright.problems.expansion.evaluator import subject_of
from gridwright.problems.expansion.instance import State
from gridwright.problems.studying import Study
from gridwright.problems.wording import counted, money

_MAX_VIOLATIONS = 1000
"""In the result itself. `ac_violations.csv` has all."""
_MEANS = {
    Level.flow: "with no action by operators",
    Level.correct: "after operators' actions",
    Level.compensate: "after operators' actions and with any new banks",
    Level.repair: "after operators' actions and with any new banks",
}
_CAUSES = {
    NEW: "new with the plan",
    WORSE: "made worse by the plan",
    INHERITED: "there without the plan too",
    UNKNOWN: "of unknown cause",
}


def summary(survey: Survey, causes: Mapping[State, Sequence[str]], study: Study) -> str:
    sentences = []
    total, studied = len(survey.states), len(survey.findings)
    if studied < total:
        sentences.append(
            f"This study is partial: it was stopped after {studied:,} of {total:,} states, and "
            "the others are not known to be secure."
        )
    elif study.details["is_partial"]:
        sentences.append("This study is partial: it was stopped before it had tried all means.")
    if study.details["changes"]:
        extra = float(study.metrics["extra_cost"] or 0.0)
        amount = money(abs(extra), survey.grid.instance.cost_unit, whole_from=math.inf)
        sentences.append(
            f"Repair changed the plan, which now costs {amount} {'less' if extra < 0 else 'more'}; "
            "a cheaper repair may exist."
        )
    if causes:
        sentences += _of_violations(survey, causes, study)
    elif studied == total:
        states = "its one state" if total == 1 else f"all {total:,} states"
        means = _MEANS[min(survey.level, Level.correct)]
        sentences.append(f"The plan holds in AC in {states}, {means}.")
    banks = [
        f"{format_value(mvar)} Mvar of new {kind}s"
        for kind in ("capacitor", "reactor")
        if (mvar := study.metrics[f"{kind}_mvar"])
    ]
    if banks:
        sentences.append(f"This needs {' and '.join(banks)}, which the cost does not include.")
    return " ".join(sentences)


def violations(survey: Survey, causes: Mapping[State, Sequence[str]]) -> list[Violation]:
    """The worst first."""
    instance = survey.grid.instance
    found = [
        (finding, breach, cause)
        for finding in survey.violated
        for breach, cause in zip(finding.breaches, causes[finding.state], strict=True)
    ]
    worst = heapq.nlargest(_MAX_VIOLATIONS, found, key=lambda each: _weight(each[1]))
    return [
        Violation(
            breach.kind,
            (*subject_of(instance, finding.state), *filter(None, [subject_id(survey, breach)])),
            None if breach.kind == limits.NOT_CONVERGED else amount_of(survey, breach),
            f"in {instance.describe(finding.state)}, {_told(survey, finding, breach)} "
            f"({_CAUSES[cause]})",
        )
        for finding, breach, cause in worst
    ]


def _of_violations(
    survey: Survey, causes: Mapping[State, Sequence[str]], study: Study
) -> list[str]:
    states = f"{len(causes):,} of {counted(len(survey.findings), 'state')}"
    means = _MEANS[survey.level]
    if survey.level == Level.flow:
        sentences = [f"The plan fails in AC in {states}, {means}."]
    else:
        sentences = [f"In {states}, no AC operating point within the limits was found {means}."]
    if unsolved := study.metrics["ac_unsolved_states"]:
        sentences.append(f"In {unsolved:,} of them the power flow did not converge.")
    counts = Counter(cause for each in causes.values() for cause in each)
    parts = [f"{counts[cause]:,} {words}" for cause, words in _CAUSES.items() if counts[cause]]
    return [*sentences, f"Violations: {', '.join(parts)}."]


def _weight(breach: Breach) -> float:
    return limits.severity([breach]) or math.inf


def _told(survey: Survey, finding: Finding, breach: Breach) -> str:
    if finding.point is None:
        return "the power flow did not converge"
    subject, amount = subject_id(survey, breach), format_value(amount_of(survey, breach))
    if breach.kind == limits.OVERLOAD:
        loading = finding.loading[breach.place]
        return f"{subject} is loaded to {loading:.1%}, {amount} MVA above its rating"
    if breach.kind == limits.OUTPUT:
        return f"the generators in the island of bus {subject} are {amount} MW beyond their limits"
    if breach.kind == limits.NO_VOLTAGE_SOURCE:
        return f"the island of bus {subject} has {amount} MW of load and no source of voltage"
    side = "below" if breach.kind == limits.LOW_VOLTAGE else "above"
    voltage = abs(finding.point.voltage[breach.place])
    return f"bus {subject} is at {voltage:.3f} pu, {breach.amount:.3f} {side} its limit"
