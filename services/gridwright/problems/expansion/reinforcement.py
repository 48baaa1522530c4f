"""The constructive method of Villasana and Garver (Romero, section 2.3.3).

It is for instances without stages. It lives here because the generator needs it to know
that a network can be served.
"""

from collections.abc import Callable

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.instance import Instance, State
from gridwright.problems.expansion.power_flow.operation import NetworkBlock, solve_lp
from gridwright.problems.expansion.power_flow.screening import sheds, violated_states, worst_state
from gridwright.problems.numerics.linear import LinearModel

MIN_OVERLOAD_MW = 1e-6
"""A smaller overload is the LP's rounding."""
_SHED_PRICE_FACTOR = 1000.0
_MANY_OVERLOADS = 120

Choice = Callable[[Instance, State, Ints], int | None]
"""Picks the circuit type to add, for a state that sheds; None if nothing helps."""
_FULL_SHARE = 0.999
"""Of its rating. A circuit that carries this much is full, but for the LP's rounding."""
_MIN_PRICE_SHARE = 1e-6
"""A free circuit still gets this share of the highest price, so that it carries only what it
must."""


def reinforce(instance: Instance, new: Ints, choose: Choice, stop: Callable[[], bool]) -> bool:
    """Add circuits to `new`, one at a time, for the worst state. Says whether all are served."""
    while (state := worst_state(instance, new)) is not None:
        row = None if stop() else choose(instance, state, new)
        if row is None:
            return False
        new[row] += 1
    return True


def reinforce_quickly(instance: Instance, new: Ints, stop: Callable[[], bool]) -> bool:
    """As `reinforce` with `most_overloaded`, but in larger steps.

    Each sweep repairs all violated states, the worst first, before it evaluates them all again.
    """
    while violated := violated_states(instance, new):
        if not all(_repair(instance, state, new, stop) for state, _ in violated):
            return False
    return True


def _repair(instance: Instance, state: State, new: Ints, stop: Callable[[], bool]) -> bool:
    ratings = instance.ratings_mw(state)
    while not stop():
        shed_mw = float(sheds(instance, new, [state])[0])
        if shed_mw <= instance.shed_tolerance_mw + instance.shed_slack_mw / 2:
            return True
        overload_mw = overloads_mw(instance, state, new, useful_mw=shed_mw)
        row = largest(overload_mw)
        if row is None:
            break
        # A circuit that the LP fills is all but sure to be built, so it need not wait its turn.
        added = overload_mw > _FULL_SHARE * ratings
        # Nor need the largest of many overloads, or a large network would take too many LPs.
        overloaded = np.count_nonzero(overload_mw > MIN_OVERLOAD_MW)
        share = min(overloaded / _MANY_OVERLOADS, 1.0) / 2
        added[np.argsort(-overload_mw)[: int(share * overloaded)]] = True
        added[row] = True
        new += added
    return False


def most_overloaded(instance: Instance, state: State, new: Ints) -> int | None:
    return largest(overloads_mw(instance, state, new))


def largest(overload_mw: Floats) -> int | None:
    """The first type with the largest overload, or None if there is none."""
    return int(overload_mw.round(7).argmax()) if overload_mw.max() > MIN_OVERLOAD_MW else None


def overloads_mw(instance: Instance, state: State, new: Ints, useful_mw: float = np.inf) -> Floats:
    """The cheapest flow over circuits not yet built, which are free of the voltage law.

    A circuit's cost is spread over its rating, or over `useful_mw` if that is less.
    """
    circuits = instance.circuits
    directed = instance.directed_ratings_mw(state)
    ratings = directed.max(axis=0)
    counts = instance.in_service(state, new)
    spare = instance.in_service(state, circuits.max_new) - counts
    rows = np.flatnonzero((spare > 0) & (ratings > 0))
    price = circuits.cost[rows] / np.minimum(ratings[rows], useful_mw)
    price = np.maximum(price / (price.max(initial=0.0) or 1.0), _MIN_PRICE_SHARE)

    model = LinearModel()
    block = NetworkBlock(model, instance, instance.scenario_in(state), _SHED_PRICE_FACTOR)
    block.add_circuits(counts * circuits.susceptance, counts * directed, instance.obeys_kvl)
    arcs = block.add_priced_flows(rows, (spare * directed)[:, rows], price)
    block.balance()
    values = solve_lp(model).values
    overload_mw = np.zeros(len(circuits))
    if values is not None:
        overload_mw[rows] = values[arcs].sum(axis=0)
    return overload_mw
