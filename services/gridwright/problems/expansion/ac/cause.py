"""Whether a plan causes a violation, or the network would have it without the plan too."""

from gridwright.problems.expansion.ac.limits import OVERLOAD, Breach
from gridwright.problems.expansion.ac.survey import Finding, Level, Survey
from gridwright.problems.expansion.instance import INTACT, Instance, State
from gridwright.problems.studying import StudyRun

CAUSES = NEW, WORSE, INHERITED, UNKNOWN = ("new", "worse", "inherited", "unknown")

_WORSE_SHARE = 0.01
"""Of a circuit's rating."""
_WORSE_PU = 0.002
"""Of a voltage, and of an island's output."""


class Baseline:
    """The network with no plan, in which nothing is bought. Its states are studied on demand."""

    def __init__(self, instance: Instance, level: Level, run: StudyRun) -> None:
        self._instance = instance
        self._survey = Survey(instance, instance.empty_plan().new, min(level, Level.correct), run)

    def causes(self, survey: Survey) -> dict[State, list[str]]:
        """For each violated state, the cause of each of its breaches."""
        own = self._survey
        if not survey.grid.new.any() and survey.level == own.level:
            own.findings |= survey.findings
        counterparts = {each.state: self._counterpart(each.state) for each in survey.violated}
        own.study(counterparts.values(), " without the plan")
        return {
            state: _causes(survey.findings[state], own.findings.get(counterpart))
            for state, counterpart in counterparts.items()
        }

    def _counterpart(self, state: State) -> State:
        """A circuit that only the plan builds cannot be lost without it."""
        existing = self._instance.circuits.existing
        is_new = INTACT < state.outage < len(existing) and not existing[state.outage]
        return State(state.scenario) if is_new else state


def _causes(finding: Finding, before: Finding | None) -> list[str]:
    if not (before and before.point and before.dispatch and before.dispatch.is_balanced):
        return [UNKNOWN] * len(finding.breaches)
    amounts = {_key(breach): breach.amount for breach in before.breaches}

    def cause(breach: Breach) -> str:
        if _key(breach) not in amounts:
            return NEW
        if breach.kind == OVERLOAD:
            is_worse = finding.loading[breach.place] > before.loading[breach.place] + _WORSE_SHARE
        else:
            is_worse = breach.amount > amounts[_key(breach)] + _WORSE_PU
        return WORSE if is_worse else INHERITED

    return list(map(cause, finding.breaches))


def _key(breach: Breach) -> tuple[str, int]:
    return breach.kind, breach.place
