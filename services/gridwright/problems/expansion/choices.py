"""The decisions of an instance: how many circuits of each type to build."""

import numpy as np

from gridwright.problems.decisions import Choices, Decisions
from gridwright.problems.expansion.instance import Instance, Plan


def decisions(instance: Instance) -> Decisions:
    circuits = instance.circuits
    names = [name or circuit for name, circuit in zip(circuits.names, circuits.ids, strict=True)]
    keys = {"circuit": circuits.ids, "stage": [""] * len(circuits)}
    return Decisions(keys, names, circuits.max_new.astype(np.float64), period="stage")


def choices(instance: Instance, plan: Plan) -> Choices:
    amount = plan.new.astype(np.float64)
    return Choices(amount, instance.circuits.cost * amount, np.full(len(amount), np.nan))
