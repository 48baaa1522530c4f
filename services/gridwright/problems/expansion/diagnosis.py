"""The states that no plan can serve."""

import itertools
from collections.abc import Callable, Iterator

from gridwright.problems.expansion.evaluator import unsettled
from gridwright.problems.expansion.instance import Instance, State
from gridwright.problems.expansion.limits import Limits, limits_of, sure_counts
from gridwright.problems.expansion.power_flow.operation import Operation, Operator


def relaxed_operator(instance: Instance, limits: Limits) -> Operator:
    """Operates every circuit that may stand, with the voltage law only on those sure to stand.

    That network can do all that any plan can. The one with every candidate built and the law in
    force cannot: a further circuit may draw flow onto a weak one.
    """
    sure = sure_counts(instance, limits)
    return Operator(instance, sure, instance.circuits.existing + limits.high - sure)


def hopeless_states(
    instance: Instance, stop: Callable[[], bool] = lambda: False, max_count: int | None = None
) -> list[tuple[State, Operation]]:
    """The states that shed too much even in the relaxed network, the worst first."""
    limits = limits_of(instance)
    if limits.conflicts.any():
        return []

    def find() -> Iterator[tuple[State, Operation]]:
        operator = relaxed_operator(instance, limits)
        counts = instance.counts_with(limits.high)
        states = instance.states_with(counts)
        for index in itertools.takewhile(lambda _: not stop(), unsettled(instance, counts, states)):
            operation = operator.least_shed(states[index])
            if operation.shed_mw > instance.max_shed_mw(states[index]):
                yield states[index], operation

    return sorted(itertools.islice(find(), max_count), key=lambda pair: -round(pair[1].shed_mw, 6))
