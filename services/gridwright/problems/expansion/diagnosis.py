"""The states that no plan can serve."""

import dataclasses
from collections.abc import Callable

import numpy as np

from gridwright.problems.expansion.evaluator import sheds
from gridwright.problems.expansion.instance import Instance, State
from gridwright.problems.expansion.operation import Operation, operate


def hopeless_states(
    instance: Instance, stop: Callable[[], bool] = lambda: False
) -> list[tuple[State, Operation]]:
    """The states that shed even with every candidate built and free of the voltage law.

    That network can do all that any plan can, which the network with every candidate built and
    the law in force cannot: a further circuit may draw flow onto a weak one. Worst states first.
    """
    circuits = instance.circuits
    relaxed = dataclasses.replace(instance, obeys_kvl=instance.obeys_kvl & (circuits.max_new == 0))
    states = instance.states(circuits.max_new)
    found = []
    for index in np.flatnonzero(sheds(instance, circuits.max_new, states) > instance.shed_limit_mw):
        if stop():
            break
        operation = operate(relaxed, states[index], circuits.max_new)
        if operation.shed_mw > instance.shed_limit_mw:
            found.append((states[index], operation))
    return sorted(found, key=lambda pair: -round(pair[1].shed_mw, 6))
