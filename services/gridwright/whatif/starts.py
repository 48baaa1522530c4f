"""Plans carried from one point of a sweep to another."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from gridwright.problems.loading import Case
from gridwright.problems.result import Progress
from gridwright.sdk.outcome import conclude
from gridwright.solution import Solution
from gridwright.tables import InputError
from gridwright.v1.runner_pb2 import Infeasibility, Offer, Outcome, Task


def offers(case: Case[Any, Any], solutions: Sequence[Solution]) -> Iterator[tuple[int, Offer]]:
    """Each different plan of the solutions as it evaluates in a case, the last one first."""
    seen = set()
    for index, solution in reversed(list(enumerate(solutions))):
        if solution.result.is_feasible:
            data = solution.case.plan_data(solution.plan)
            if data in seen:
                continue
            seen.add(data)
            try:
                evaluation = case.evaluate(case.read_plan(data))
            except InputError:  # It names something that this case does not have.
                continue
            objective, feasible = evaluation.objective, evaluation.is_feasible
            yield index, Offer(plan=data, objective=objective, feasible=feasible)


def best_offer(
    case: Case[Any, Any], found: Iterable[tuple[int, Offer]]
) -> tuple[int, Offer] | None:
    """The best feasible one, or else the first."""
    sign = 1 if case.problem.sense == "min" else -1
    return min(
        found,
        key=lambda item: (0, sign * item[1].objective) if item[1].feasible else (1, 0),
        default=None,
    )


def best_start(case: Case[Any, Any], solutions: Sequence[Solution]) -> bytes | None:
    """The serialized plan of the solutions from which a search of this case should start."""
    found = best_offer(case, offers(case, solutions))
    return found[1].plan if found else None


def better_offer(solution: Solution, others: Sequence[Solution]) -> tuple[int, Offer] | None:
    """The best of other plans, if it is feasible in a solution's case and beats its plan."""
    case, result = solution.case, solution.result
    found = best_offer(case, offers(case, others))
    if found is None or not found[1].feasible:
        return None
    if result.is_feasible and result.objective is not None:
        return found if case.problem.is_better(found[1].objective, result.objective) else None
    return found


def with_offer(solution: Solution, offer: Offer, origin: str) -> Solution:
    """A solution with a better plan. Its run's claims are checked against that plan."""
    old = solution.result
    claim = Infeasibility(message=old.message) if old.status == "infeasible" else None
    outcome = Outcome(offer=offer, bound=old.bound, infeasible=claim)
    new, plan = conclude(solution.case, Task(), outcome)
    result = dataclasses.replace(
        old,
        status=new.status,
        objective=new.objective,
        bound=new.bound,
        gap=new.gap,
        metrics=new.metrics,
        violations=new.violations,
        message=new.message,
        error=old.error or new.error,
        progress=[*old.progress, Progress(old.solve_seconds, new.objective, new.bound)],
        details={"plan_from": origin},  # The run's own details describe the plan that it found.
    )
    return dataclasses.replace(solution, result=result, plan=plan)
