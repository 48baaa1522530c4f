"""From what a run claims to a checked result."""

import dataclasses
import math
from typing import Any

from gridwright import __version__
from gridwright.problems.base import PlanT
from gridwright.problems.evaluation import Evaluation
from gridwright.problems.loading import Case
from gridwright.problems.optimality import Optimality
from gridwright.problems.parameters import resolve
from gridwright.problems.result import Result, from_struct, optional, progress_from, violation_from
from gridwright.sdk.run import UNSOLVED
from gridwright.tables import InputError
from gridwright.v1.runner_pb2 import Outcome, Receipt, Signal, Task

_MAX_PROGRESS_POINTS = 400


def new_outcome(stop_reason: str = "completed") -> Outcome:
    """The outcome of a run by this release, before its first signal."""
    return Outcome(stop_reason=stop_reason, receipt=Receipt(release=__version__))


def record(outcome: Outcome, signal: Signal) -> None:
    """Fold one signal of a run into its outcome."""
    outcome.seconds = max(outcome.seconds, signal.seconds)
    outcome.evaluations = max(outcome.evaluations, signal.evaluations)
    if signal.HasField("gap"):
        outcome.gap = signal.gap
    match signal.WhichOneof("kind"):
        case "offer":
            outcome.offer.CopyFrom(signal.offer)
            if signal.offer.feasible:
                _add_progress(outcome)
        case "bound":
            outcome.bound = signal.bound
            _add_progress(outcome)
        case "details":
            for name, value in signal.details.fields.items():
                outcome.details.fields[name].CopyFrom(value)
        case "infeasible":
            outcome.infeasible.CopyFrom(signal.infeasible)
        case "simulated":
            outcome.simulated.CopyFrom(signal.simulated)
            if signal.HasField("studied_plan"):
                outcome.studied_plan = signal.studied_plan
        case "steps":
            outcome.steps.CopyFrom(signal.steps)
        case "receipt":
            outcome.receipt.CopyFrom(signal.receipt)
        case "failed":
            outcome.failure.CopyFrom(signal.failed)


def evaluated(case: Case[Any, Any], evaluation: Evaluation) -> Result:
    """The result of evaluating a given plan."""
    return dataclasses.replace(
        _blank(case),
        status="feasible" if evaluation.is_feasible else "infeasible",
        objective=None if math.isnan(evaluation.objective) else float(evaluation.objective),
        metrics=dict(evaluation.metrics),
        violations=list(evaluation.violations),
    )


def conclude(case: Case[Any, PlanT], task: Task, outcome: Outcome) -> tuple[Result, PlanT | None]:
    """Evaluate the run's plan afresh, and give it the status that the evaluator supports.

    A claim that the evaluator contradicts is dropped, and the result carries an `error`.
    """
    result = _blank(case)
    plan = None
    error = outcome.failure.message
    if outcome.HasField("offer"):
        try:
            plan = case.read_plan(outcome.offer.plan)
            result = evaluated(case, case.evaluate(plan))
        except InputError as refusal:
            error = error or f"the algorithm offered a plan that cannot be read: {refusal}"
    bound = optional(outcome, "bound")
    if lie := _false_claim(case, result, outcome):
        error = error or lie
        bound = None
    verdict = _verdict(case, result, outcome, bound, trusted=not lie)
    details = from_struct(outcome.details)
    if (reason := details.pop(UNSOLVED, "")) and verdict.status == "no_solution":
        verdict = dataclasses.replace(verdict, message=reason)
    stop_reason = outcome.stop_reason
    if error and stop_reason == "completed":
        stop_reason = "error"
    elif verdict.status == "optimal" and stop_reason == "time_limit":
        stop_reason = "completed"
    return dataclasses.replace(
        verdict,
        algorithm=outcome.algorithm.name,
        algorithm_version=outcome.algorithm.version,
        plugin_hash=outcome.algorithm.plugin_hash,
        solver_version=outcome.receipt.release or __version__,
        stop_reason=stop_reason,
        solve_seconds=outcome.seconds,
        evaluations=outcome.evaluations,
        error=error,
        warnings=[*result.warnings, *outcome.warnings],
        parameters=resolve(outcome.algorithm.parameters, task.parameters),
        seed=task.seed,
        threads=task.threads,
        time_limit=task.time_limit,
        progress=[progress_from(point) for point in outcome.progress],
        details=details,
    ), plan


def _blank(case: Case[Any, Any]) -> Result:
    return Result(
        case.problem.name,
        instance_hash=case.hash,
        settings=case.tables.setting_values(),
        warnings=case.warnings,
        edits=list(case.edits),
        pins=list(case.pins),
        gridwright_version=__version__,
    )


def _false_claim(case: Case[Any, Any], result: Result, outcome: Outcome) -> str:
    """What the run claimed that the evaluation of its plan contradicts, if anything."""
    objective = result.objective
    offer = outcome.offer
    rule = Optimality(case.problem, case.instance)
    if offer.feasible and result.violations:
        return f"the plan was offered as feasible, but {result.violations[0].message}"
    if objective is None:
        return ""
    if not rule.agrees(objective, offer.objective):
        return f"the plan was offered at {offer.objective:.10g}, but evaluates to {objective:.10g}"
    if result.is_feasible and outcome.HasField("infeasible"):
        return "the algorithm called the instance infeasible, but offered a feasible plan"
    if result.is_feasible and outcome.HasField("bound") and rule.refutes(objective, outcome.bound):
        return f"the bound {outcome.bound:.10g} is invalid: a plan of {objective:.10g} beats it"
    return ""


def _verdict(
    case: Case[Any, Any], result: Result, outcome: Outcome, bound: float | None, *, trusted: bool
) -> Result:
    if result.is_feasible and result.objective is not None:
        if bound is None:
            return result
        if case.problem.is_better(result.objective, bound):
            bound = result.objective  # By rounding only: `conclude` drops a refuted bound.
        rule = Optimality(case.problem, case.instance)
        status = "optimal" if rule.proves(result.objective, bound) else "feasible"
        gap = rule.gap(result.objective, bound)
        return dataclasses.replace(result, status=status, bound=bound, gap=gap)
    if trusted and outcome.HasField("infeasible"):
        conflicts = [violation_from(conflict) for conflict in outcome.infeasible.conflicts]
        return dataclasses.replace(
            result,
            status="infeasible",
            message=outcome.infeasible.message,
            violations=conflicts or result.violations,
        )
    message = (
        "the algorithm offered no plan"
        if result.objective is None and not result.violations
        else "the evaluator rejects every plan that the algorithm offered; the last one is kept"
    )
    return dataclasses.replace(result, status="no_solution", bound=bound, message=message)


def _add_progress(outcome: Outcome) -> None:
    if len(outcome.progress) >= _MAX_PROGRESS_POINTS:
        del outcome.progress[1::2]
    outcome.progress.add(
        seconds=outcome.seconds,
        objective=outcome.offer.objective if outcome.offer.feasible else None,
        bound=optional(outcome, "bound"),
    )
