"""What the studies take from a result: where it is, its objective and its decisions."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gridwright.engine import Engine
from gridwright.engine.requests import InstanceSource
from gridwright.problems.decisions import Decisions
from gridwright.runtime.contract import JOB_ID
from gridwright.solution import Solution
from gridwright.tables import InputError

ResultSource: TypeAlias = Solution | str | os.PathLike[str]
"""A solution, a result folder or, with a client, a job's id."""
Key: TypeAlias = tuple[tuple[str, str], ...]
AMOUNT_TOLERANCE = 1e-6
"""Amounts that differ by no more than this are the same."""


class Chosen(NamedTuple):
    """A decision that a plan takes."""

    name: str
    amount: float
    cost: float


def open_result(source: ResultSource, engine: Engine, instance: InstanceSource | None) -> Solution:
    """`instance` stands in where a folder does not keep its own."""
    if isinstance(source, Solution):
        return source
    if isinstance(source, str) and JOB_ID.fullmatch(source) and not Path(source).exists():
        return engine.result(source)
    return Solution.read(source, instance)


def open_pair(
    sources: Sequence[ResultSource], engine: Engine, instances: Sequence[InstanceSource]
) -> list[Solution]:
    """A folder that lacks its instance takes one that is given, or that of the other result."""
    opened: dict[int, Solution] = {}
    refusals: dict[int, InputError] = {}

    def attempt(instance: InstanceSource | None) -> None:
        for index, source in enumerate(sources):
            try:
                if index not in opened:
                    opened[index] = open_result(source, engine, instance)
            except InputError as refusal:
                refusals.setdefault(index, refusal)

    if not instances:
        attempt(None)
    for instance in instances:
        attempt(instance)
    for solution in list(opened.values()):
        attempt(solution.case)
    for index, refusal in refusals.items():
        if index not in opened:
            raise refusal
    return [opened[index] for index in range(len(sources))]


def has_plan(solution: Solution) -> bool:
    """A search that found no feasible plan has none to compare, whatever it offered last."""
    result = solution.result
    return solution.plan is not None and (result.is_feasible or not result.algorithm)


def objective_of(solution: Solution) -> float | None:
    return solution.result.objective if has_plan(solution) else None


def metrics_of(solution: Solution) -> dict[str, Any]:
    """The plan's metrics, in the order of the report."""
    metrics = solution.result.metrics if has_plan(solution) else {}
    names = [*solution.case.problem.metric_labels, *metrics]
    return {name: metrics[name] for name in names if name in metrics}


def chosen_decisions(solution: Solution) -> dict[Key, Chosen]:
    """The decisions that a solution's plan takes, by key."""
    problem, instance = solution.case.problem, solution.case.instance
    decisions, choices = problem.decisions(instance), problem.choices(instance, solution.plan)
    chosen = {}
    for index in np.flatnonzero(choices.amount > AMOUNT_TOLERANCE).tolist():
        key = decisions.key(index)
        name = with_period(decisions.names[index], key, decisions)
        amount, cost = float(choices.amount[index]), float(choices.cost[index])
        chosen[tuple(key.items())] = Chosen(name, amount, cost)
    return chosen


def with_period(name: str, key: Mapping[str, str], decisions: Decisions) -> str:
    """A thing's name, with the key's year or stage if the instance has several."""
    period = decisions.period
    if period in key and len(decisions.periods) > 1:
        return f"{name} in {period} {key[period]}"
    return name
