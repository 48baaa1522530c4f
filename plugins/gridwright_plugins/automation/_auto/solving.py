"""The order of the phases of `auto` and `exact`."""

import math
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from gridwright.problems.automation.evaluator import evaluate
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.evaluation import Violation
from gridwright.sdk import Run, parameter
from gridwright_plugins.automation._auto import schedule
from gridwright_plugins.automation._auto.allocation import within_limits
from gridwright_plugins.automation._auto.bounds import FIRST_WORK, Prover
from gridwright_plugins.automation._auto.curves import Curves
from gridwright_plugins.automation._auto.restarts import Restarts
from gridwright_plugins.automation._auto.route_tables import RouteTables
from gridwright_plugins.automation._auto.search import Search
from gridwright_plugins.automation._auto.workers import Workers
from gridwright_plugins.automation._shared.pinning import apply_pins
from gridwright_plugins.automation._shared.route_loss import loss_with, new_scorer

_MAX_RESERVE_SECONDS = 0.5
_RESERVE_SECONDS_PER_ROUTE = 1e-3
"""A large fleet takes long to combine and to evaluate for the last time."""


@dataclass(frozen=True)
class CurveParameters:
    curve: bool = parameter(False, "Also find the best plan for every budget: curve.csv.")
    curve_points: int = parameter(200, "The most steps of each curve.", min=2, max=100_000)


@dataclass(frozen=True)
class Effort:
    moves: float = 50.0
    sweeps: int = 2
    is_patient: bool = False
    """Whether to go on proving until the time limit."""


def warm() -> None:
    instance = PROBLEM.tiny_instance()
    route = RouteTables(instance, by_cost=True).routes[0]
    scorer = new_scorer(instance)
    loss_with(scorer, route.index, route.items, np.zeros(0, dtype=np.int64))
    start = np.zeros(len(route.items), dtype=np.bool_)
    prover = Prover(instance, np.zeros(1, dtype=np.uint8))
    prover.by_phases(scorer, route)
    prover.prove(scorer, route, route.setting_of(start), start, FIRST_WORK)


def solve(instance: Instance, run: Run[Plan], wanted: CurveParameters, effort: Effort) -> None:
    if not (pinned := apply_pins(instance, run)):
        return
    if (cost := math.fsum(map(instance.price_eur, pinned.forced))) > instance.max_cost_eur:
        message = f"the pinned devices cost EUR {cost:,.2f}, which is more than the budget"
        pins = [pin.conflict() for pin in instance.pins if pin.min > 0]
        run.infeasible(
            message, [Violation("budget", (), cost - instance.budget_eur, message), *pins]
        )
        return
    if evaluate(instance, pinned.forced).is_feasible:
        run.offer(pinned.forced)
    has_budget = cost + math.fsum(pinned.free.candidates.values()) > instance.max_cost_eur
    has_target = instance.target_cml < math.inf
    tables = RouteTables(pinned.free, by_cost=has_budget or wanted.curve, by_cml=has_target)
    reserve = min(schedule.RESERVE * run.time_limit, _MAX_RESERVE_SECONDS)
    deadline = run.time_limit - reserve - _RESERVE_SECONDS_PER_ROUTE * len(tables.routes)
    with closing(Workers(pinned.free, run)) as workers:
        restarts = Restarts(pinned.free, tables, workers, run, effort.moves, effort.sweeps)
        search = Search(
            instance, pinned, tables, workers, run, restarts, is_patient=effort.is_patient
        )
        curves = Curves(instance, search) if wanted.curve else None
        if curves:
            search.offer(np.zeros(0, dtype=np.int64))
            curves.explore(search.share(deadline, schedule.CURVE_EXPLORING))
        solved = search.share(deadline, schedule.CURVE_SOLVING) if curves else deadline
        if has_budget or has_target:
            within_limits(search, solved, has_budget=has_budget)
        else:
            search.without_limits(solved)
        if curves:
            curves.report(deadline, wanted.curve_points)
