"""Spends a little more in one district and year at a time."""

from dataclasses import dataclass

import numpy as np
from gridwright.problems.quality import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter

VERSION = "1.0.0"


@dataclass(frozen=True)
class Parameters:
    tries: int = parameter(100, "How many changes to try.", min=0)


@algorithm(
    problem="quality",
    name="starter",
    version=VERSION,
    kind="heuristic",
    summary="Spends a little more in one district and year at a time.",
    parameters=Parameters,
    sdk_version=2,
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
    """Only what was done in closed years."""
    return instance.committed


def changed(instance: Instance, plan: Plan, rng: np.random.Generator) -> Plan:
    """Add up to 100 k€ to one cell of the spending table."""
    spend_keur = plan.spend_keur.copy()
    spend_keur[tuple(rng.integers(spend_keur.shape))] += rng.uniform(0, 100)
    return Plan(spend_keur, plan.upgrade_year)
