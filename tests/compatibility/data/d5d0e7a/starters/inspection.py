"""Inserts one more customer at a time."""

from dataclasses import dataclass

import numpy as np
from gridwright.problems.inspection import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter

VERSION = "1.0.0"


@dataclass(frozen=True)
class Parameters:
    tries: int = parameter(100, "How many changes to try.", min=0)


@algorithm(
    problem="inspection",
    name="starter",
    version=VERSION,
    kind="heuristic",
    summary="Inserts one more customer at a time.",
    parameters=Parameters,
    sdk_version=2,
    # It leaves these to the evaluator. Remove each one that your own search does not handle.
    features=["roads", "travel", "windows", "break", "parking", "shifts"],
)
def search(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    rng = np.random.default_rng(run.seed)
    # `offer` evaluates a plan, and keeps it as `run.best_plan` if it is the best feasible one.
    plan = first_plan(instance, run)
    run.offer(plan)
    for _ in range(parameters.tries):
        if run.should_stop:
            return
        run.offer(changed(instance, plan if run.best_plan is None else run.best_plan, rng))
        run.count()


def first_plan(instance: Instance, run: Run[Plan]) -> Plan:
    return Plan()


def changed(instance: Instance, plan: Plan, rng: np.random.Generator) -> Plan:
    """Put an unvisited customer on a route, or now and then on a new one."""
    routes = [(route.depot, route.stops) for route in plan.routes]
    unvisited = np.setdiff1d(instance.candidates, plan.visits)
    if not len(unvisited):
        return plan
    if not routes or rng.random() < 0.1:
        routes.append((int(rng.integers(len(instance.depots))), unvisited[:0]))
    depot, stops = routes.pop()
    place = rng.integers(len(stops) + 1)
    return Plan.numbered([*routes, (depot, np.insert(stops, place, rng.choice(unvisited)))])
