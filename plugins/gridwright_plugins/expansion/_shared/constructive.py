"""What the constructive algorithms share: build, then take out what is not needed."""

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.power_flow.screening import Screen
from gridwright.problems.expansion.reinforcement import Choice, reinforce
from gridwright.sdk import Run

DEVICES = ("negative_reactance", "phase_shift", "dc_links", "trip_generators")
"""The features that the thesis's methods handle."""


def construct(instance: Instance, choose: Choice, run: Run[Plan], *, removal: bool) -> None:
    """Build from nothing and offer the plan, whether or not it serves the load."""
    new = instance.empty_plan().new
    instance = instance.normalised
    served = reinforce(instance, new, choose, lambda: run.should_stop)
    run.count(int(new.sum()) + 1)
    run.offer(Plan(new))
    if served and removal:
        run.offer(Plan(without_spares(instance, new, run)))


def without_spares(instance: Instance, new: Ints, run: Run[Plan]) -> Ints:
    """Drop each circuit that a feasible plan can do without, from the dearest to the cheapest."""
    new = new.copy()
    screen = Screen(instance)
    for row in np.argsort(-instance.circuits.cost, kind="stable"):
        while new[row] > 0 and not run.should_stop:
            new[row] -= 1
            run.count()
            if screen.any_violated(instance.counts(new), instance.states(new)) is not None:
                new[row] += 1
                break
    return new
