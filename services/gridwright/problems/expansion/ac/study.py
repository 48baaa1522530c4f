"""The AC study from start to end: survey the plan, repair it if asked, and sum up."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gridwright.problems.expansion.ac import newton, verdict
from gridwright.problems.expansion.ac.cause import NEW, Baseline
from gridwright.problems.expansion.ac.limits import severity
from gridwright.problems.expansion.ac.parameters import StudyParameters
from gridwright.problems.expansion.ac.repair import Derating
from gridwright.problems.expansion.ac.survey import Level, Survey
from gridwright.problems.expansion.ac.tabulating import bank_sizes_mvar, tables_of
from gridwright.problems.expansion.evaluator import evaluate
from gridwright.problems.expansion.instance import INTACT, Instance, Plan, State
from gridwright.problems.studying import Study, StudyRun

_MAX_TRIMS = 12
_MAX_BANK_GROWTH = 1.1
"""Banks have no price here, so a circuit is not saved by buying many more of them."""


def study(
    instance: Instance, plan: Plan, parameters: StudyParameters, run: StudyRun
) -> Iterator[Study]:
    newton.warm()
    return _Study(instance, plan, parameters, run).findings()


@dataclass(frozen=True, order=True)
class _Trial:
    """A surveyed plan. The least is the best."""

    fails_in_dc: bool
    violated_states: int
    severity: float
    cost: float
    survey: Survey = field(compare=False)

    @property
    def holds(self) -> bool:
        return not (self.fails_in_dc or self.violated_states)


class _Study:
    def __init__(
        self, instance: Instance, plan: Plan, parameters: StudyParameters, run: StudyRun
    ) -> None:
        self._instance = instance
        self._given = plan
        self._parameters = parameters
        self._run = run
        self._level = Level[parameters.level]
        self._baseline = Baseline(instance, self._level, run)
        self._history: list[list[float]] = []
        """For the given plan and each round: investment, violated states and new banks in Mvar."""
        self._trims = 0
        self._tight: set[State] = set()
        """The states that any plan has violated."""

    def findings(self) -> Iterator[Study]:
        survey = self._survey(self._given)
        if self._level == Level.repair and not self._run.should_stop:
            best = last = self._trial(survey)
            derating = Derating(self._instance)
            while not last.holds and len(self._history) <= self._parameters.rounds:
                least_share = len(self._history) / self._parameters.rounds
                if not (derating.lower(last.survey, least_share) or last.fails_in_dc):
                    break
                if best is last:
                    yield self._summed_up(best.survey, is_final=False)
                if (following := self._next_trial(last, derating)) is None:
                    break
                last = following
                best = min(best, last)
            survey = self._trimmed(best.survey) if best.holds else best.survey
        yield self._summed_up(survey, is_final=True)

    def _survey(self, plan: Plan) -> Survey:
        survey = Survey(self._instance, plan.new, self._level, self._run)
        survey.study(survey.states, f" in round {len(self._history)}" if self._history else "")
        return survey

    def _trial(self, survey: Survey) -> _Trial:
        new, violated = survey.grid.new, survey.violated
        self._tight.update(finding.state for finding in violated)
        evaluation = evaluate(self._instance, Plan(new))
        self._history.append([self._instance.cost(new), len(violated), _banks_mvar(survey)])
        weight = sum(severity(finding.breaches) for finding in violated)
        return _Trial(
            not evaluation.is_feasible, len(violated), weight, evaluation.objective, survey
        )

    def _next_trial(self, last: _Trial, derating: Derating) -> _Trial | None:
        """None if no plan is found, or the study is stopped."""
        start = Plan(last.survey.grid.new)
        activity = f"Searching for a plan in round {len(self._history)}"
        for variant in derating.variants(last.survey):
            if self._run.should_stop:
                break
            if plan := self._run.solve(activity, variant, start, self._parameters.solve_seconds):
                is_same = np.array_equal(plan.new, start.new)
                survey = last.survey if is_same else self._survey(plan)
                return None if self._run.should_stop else self._trial(survey)
        return None

    def _trimmed(self, survey: Survey) -> Survey:
        """Take back the circuits that repair has added, dearest first, where the plan allows."""
        instance = self._instance
        added = (survey.grid.new - self._given.new).clip(min=0)
        decisions = np.repeat(np.arange(len(added)), added)
        dearest = decisions[np.argsort(-instance.discounted_cost[decisions], kind="stable")]
        for decision in dearest[:_MAX_TRIMS].tolist():
            if self._run.should_stop:
                break
            new = survey.grid.new - (np.arange(len(added)) == decision)
            with_it, without = (evaluate(instance, Plan(each)) for each in (survey.grid.new, new))
            if not without.is_feasible or without.objective >= with_it.objective:
                continue
            smaller = Survey(instance, new, self._level, self._run)
            for states in (self._tight.intersection(smaller.states), smaller.states):
                if not smaller.violated:
                    smaller.study(states, " with one circuit less")
            self._tight.update(finding.state for finding in smaller.violated)
            most_mvar = _MAX_BANK_GROWTH * _banks_mvar(survey)
            if smaller.is_complete and not smaller.violated and _banks_mvar(smaller) <= most_mvar:
                survey = smaller
                self._trims += 1
        return survey

    def _summed_up(self, survey: Survey, *, is_final: bool) -> Study:
        instance, new = self._instance, survey.grid.new
        causes = self._baseline.causes(survey)
        was_cut = self._run.should_stop or not is_final
        metrics = _metrics(survey) | {
            "ac_new_violations": sum(each.count(NEW) for each in causes.values()),
            "rounds": max(len(self._history) - 1, 0),
            "extra_cost": instance.cost(new) - instance.cost(self._given.new),
        }
        tables, is_abridged = tables_of(survey, causes, self._parameters.max_rows)
        changed = np.flatnonzero(new != self._given.new)
        details = {
            "level": self._level.name,
            "is_partial": not survey.is_complete or (was_cut and bool(causes)),
            "is_abridged": is_abridged,
            "rounds": self._history,
            "trims": self._trims,
            "changes": np.column_stack([changed, self._given.new[changed], new[changed]]).tolist(),
            "tables": tables,
        }
        found = Study(
            Plan(new), "", metrics, verdict.violations(survey, causes), survey.is_complete, details
        )
        return dataclasses.replace(found, summary=verdict.summary(survey, causes, found))


def _banks_mvar(survey: Survey) -> float:
    return round(float(np.sum(bank_sizes_mvar(survey))), 6)


def _metrics(survey: Survey) -> dict[str, float | None]:
    """Loadings and voltages are those of the states that converged."""
    solved = [(each, each.point) for each in survey.findings.values() if each.point is not None]
    voltages = [np.abs(point.voltage[point.is_live]) for _, point in solved if point.is_live.any()]
    losses = [each.losses for each, _ in solved if each.state.outage == INTACT]
    capacitor_mvar, reactor_mvar = bank_sizes_mvar(survey)
    return {
        "ac_violated_states": len(survey.violated),
        "ac_unsolved_states": len(survey.findings) - len(solved),
        "ac_unstudied_states": len(survey.states) - len(survey.findings),
        "max_loading": max((round(float(e.loading.max()), 6) for e, _ in solved), default=None),
        "min_voltage_pu": min((round(float(each.min()), 6) for each in voltages), default=None),
        "max_voltage_pu": max((round(float(each.max()), 6) for each in voltages), default=None),
        "losses_mw": round(max(losses) * survey.grid.ac.base_mva, 6) if losses else None,
        "capacitor_mvar": round(float(capacitor_mvar.sum()), 6),
        "reactor_mvar": round(float(reactor_mvar.sum()), 6),
    }
