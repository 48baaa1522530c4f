"""What a problem says of a result, whichever release stored it.

A stored result has the metrics of its own day. So reports call a problem only through this module,
where `result.metrics[name]` asks today's evaluator for a metric that the result lacks. If that
cannot give it either, what needed it is left out. `metrics.get` and `in` see only what was stored.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

from gridwright.problems.display import Section
from gridwright.problems.loading import Case
from gridwright.problems.result import Result
from gridwright.tables import Rows

T = TypeVar("T")

LEFT_OUT = (
    "Part of this report is left out: the result lacks a figure that cannot be calculated again. "
    "Solve again for a full report."
)


class _UnknownMetricError(KeyError):
    """Neither the result nor today's evaluator has this metric."""


class _Metrics(dict[str, Any]):
    """The stored metrics. The plan is evaluated only if one is missing, since that may be slow."""

    def __init__(self, case: Case[Any, Any], result: Result, plan: Any | None) -> None:
        super().__init__(result.metrics)
        self._case, self._result, self._plan = case, result, plan

    def __missing__(self, name: str) -> Any:
        if name not in self._recalculated:
            raise _UnknownMetricError(name)
        return self._recalculated[name]

    @cached_property
    def _recalculated(self) -> Mapping[str, Any]:
        """Empty if the evaluator now judges the plan otherwise: its figures would not fit."""
        case, objective = self._case, self._result.objective
        if self._plan is None or objective is None:
            return {}
        now = case.evaluate(self._plan)
        tolerance = case.problem.optimality_tolerance(case.instance, objective)
        is_same = abs(now.objective - objective) <= tolerance
        return now.metrics if is_same and now.is_feasible == self._result.is_feasible else {}


def answer(case: Case[Any, Any], result: Result, plan: Any) -> str:
    return _ask(case.problem.answer, case, result, plan, otherwise=LEFT_OUT)


def caveats(case: Case[Any, Any], result: Result, plan: Any) -> Sequence[str]:
    return _ask(case.problem.caveats, case, result, plan, otherwise=[LEFT_OUT])


def sections(case: Case[Any, Any], result: Result, plan: Any | None) -> list[Section]:
    otherwise = [Section("Left out", [LEFT_OUT])]
    return _ask(case.problem.describe, case, result, plan, otherwise=otherwise)


def exports(case: Case[Any, Any], result: Result, plan: Any) -> Mapping[str, Rows | str]:
    return _ask(case.problem.result_exports, case, result, plan, otherwise={})


def headline(case: Case[Any, Any], result: Result, plan: Any | None) -> Sequence[tuple[str, float]]:
    if result.objective is None:
        return []
    return _ask(
        lambda instance, _, known: case.problem.headline(instance, known),
        case,
        result,
        plan,
        otherwise=[(case.problem.objective_label(case.instance), result.objective)],
    )


def metrics(
    case: Case[Any, Any], result: Result, plan: Any | None, names: Iterable[str]
) -> dict[str, Any]:
    """Those of the named metrics that are known for this result."""
    known, found = _Metrics(case, result, plan), {}
    for name in names:
        with contextlib.suppress(_UnknownMetricError):
            found[name] = known[name]
    return found


def _ask(
    method: Callable[[Any, Any, Result], T],
    case: Case[Any, Any],
    result: Result,
    plan: Any | None,
    *,
    otherwise: T,
) -> T:
    known = dataclasses.replace(result, metrics=_Metrics(case, result, plan))
    try:
        return method(case.instance, plan, known)
    except _UnknownMetricError:
        return otherwise
