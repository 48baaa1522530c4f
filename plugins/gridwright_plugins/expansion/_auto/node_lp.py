"""Solve the relaxation at one node of the branch and bound, finding rows as they are violated.

With n new circuits on a row, each carrying the flow p that the angles call for, the row's new flow
is g = n p. The node allows n from `least` to `most`, and where a circuit is sure to stand, |p| is
at most its rating R. The convex hull of that product (McCormick's envelope) is

    |g - least p| <= R (n - least)        |g - most p| <= R (most - n)

So the voltage law comes into force as the search commits to circuits, and needs no big M.
"""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import simplex
from gridwright.problems.expansion.simplex import Lp
from gridwright.problems.kernels import kernel
from gridwright_plugins.expansion._auto.relaxation import Network

ROWS_A_ROUND = 6
_VIOLATED = 2e-8
_FENCE_VIOLATED = 0.01
_NO_CANDIDATE = -1


class Node(NamedTuple):
    """The bounds on each candidate's circuits, and how many the LP builds."""

    least: Ints
    most: Ints
    built: Floats


class _Row(NamedTuple):
    """scale (q[first] - q[second]) + forward g+ + backward g- + circuits n <= limit."""

    violation: float
    state: int
    first: int
    second: int
    scale: float
    candidate: int
    forward: float
    backward: float
    circuits: float
    limit: float


@kernel
def solve_node(lp: Lp, network: Network, node: Node, cutoff: float) -> int:
    """Bring the LP to its optimum within the node's bounds, and return a simplex status."""
    count = len(node.least)
    bound_columns(lp, network, node.most)
    simplex.apply_upper_bounds(lp)
    quantities = np.empty(network.base.shape[1])
    rows = [_Row(0.0, 0, 0, 0, 0.0, 0, 0.0, 0.0, 0.0, 0.0)]
    while True:
        status = simplex.optimise(lp, cutoff)
        if status != simplex.SOLVED:
            return status
        if not simplex.has_room(lp, ROWS_A_ROUND):
            return simplex.FAILED
        for k in range(count):
            flow = lp.value[count + k] + lp.value[2 * count + k]
            node.built[k] = lp.value[k] + flow / network.rating[0, k]
        rows.clear()
        _find_broken_bounds(node, rows)
        if not rows:
            for state in range(len(network.base)):
                _measure(lp, network, state, quantities)
                _find_overloads(network, state, quantities, rows)
                _find_broken_envelopes(lp, network, node, state, quantities, rows)
        for row in rows:
            _add(lp, network, row)
        if not rows and not _add_fences(lp, network, node):
            return simplex.SOLVED


@kernel
def bound_columns(lp: Lp, network: Network, most: Ints) -> None:
    for k in range(len(most)):
        lp.upper[k] = most[k]
        for state in range(len(network.base)):
            column = network.first_column[state] + k
            limit = max(most[k] - network.lost[state, k], 0) * network.rating[state, k]
            lp.upper[column] = lp.upper[column + len(most)] = limit


@kernel(fastmath={"contract"})
def _measure(lp: Lp, network: Network, state: int, quantities: Floats) -> None:
    base = network.base[state]
    for i in range(len(quantities)):
        quantities[i] = base[i]
    for column in range(network.first_column[state], network.first_column[state + 1]):
        value = lp.value[column]
        if value != 0.0:
            gain = network.gain[column]
            for i in range(len(quantities)):
                quantities[i] += value * gain[i]
    lp.counts[simplex.WORK] += 40 * len(quantities)


@kernel
def _keep(rows: list[_Row], row: _Row) -> None:
    """Keep the row if it is among the most violated."""
    if len(rows) < ROWS_A_ROUND:
        rows.append(row)
        return
    mildest = 0
    for index in range(1, len(rows)):
        if rows[index].violation < rows[mildest].violation:
            mildest = index
    if row.violation > rows[mildest].violation:
        rows[mildest] = row


@kernel
def _find_broken_bounds(node: Node, rows: list[_Row]) -> None:
    for k in range(len(node.built)):
        under, over = node.least[k] - node.built[k], node.built[k] - node.most[k]
        if under > _VIOLATED:
            _keep(rows, _Row(under, 0, 0, 0, 0.0, k, 0.0, 0.0, -1.0, -float(node.least[k])))
        elif over > _VIOLATED:
            _keep(rows, _Row(over, 0, 0, 0, 0.0, k, 0.0, 0.0, 1.0, float(node.most[k])))


@kernel
def _find_overloads(network: Network, state: int, quantities: Floats, rows: list[_Row]) -> None:
    for index in range(network.first_limit[state], network.first_limit[state + 1]):
        first, second = network.limit_ends[index, 0], network.limit_ends[index, 1]
        scale, bound = network.limit_scale[index], network.limit_bound[index]
        amount = scale * (quantities[first] - quantities[second])
        over = abs(amount) - bound
        if over > _VIOLATED:
            scale *= np.sign(amount)
            _keep(
                rows, _Row(over, state, first, second, scale, _NO_CANDIDATE, 0.0, 0.0, 0.0, bound)
            )


@kernel
def _find_broken_envelopes(
    lp: Lp, network: Network, node: Node, state: int, quantities: Floats, rows: list[_Row]
) -> None:
    count, column = len(node.least), network.first_column[state]
    for k in range(count):
        if node.most[k] == 0:
            continue
        rating, built = network.rating[state, k], node.built[k]
        lost = min(network.lost[state, k], node.least[k])
        forward, backward = lp.value[column + k], lp.value[column + count + k]
        over = forward + backward - rating * (built - lost)
        if over > _VIOLATED:
            _keep(rows, _Row(over, state, 0, 0, 0.0, k, 1.0, 1.0, -rating, -rating * lost))
        lost = network.lost[state, k]
        is_sure = node.least[k] > lost or network.standing[state, k]
        if network.susceptance[k] == 0.0 or not is_sure:
            continue
        first, second = network.ends[k, 0], network.ends[k, 1]
        each = network.susceptance[k] * (quantities[first] - quantities[second])
        if abs(each) - rating > _VIOLATED and not network.standing[state, k]:
            over, scale = abs(each) - rating, np.sign(each) * network.susceptance[k]
            _keep(rows, _Row(over, state, first, second, scale, k, 0.0, 0.0, 0.0, rating))
        for end, room in ((node.least[k], rating), (node.most[k], -rating)):
            error = forward - backward - (end - lost) * each
            over = abs(error) - room * (built - end)
            if over > _VIOLATED and end > lost:
                sign = np.sign(error)
                scale = -sign * (end - lost) * network.susceptance[k]
                row = _Row(over, state, first, second, scale, k, sign, -sign, -room, -room * end)
                _keep(rows, row)


@kernel
def _add(lp: Lp, network: Network, row: _Row) -> None:
    coefficients, gain, k = simplex.blank_row(lp), network.gain, row.candidate
    columns = network.first_column[row.state], network.first_column[row.state + 1]
    if row.scale != 0.0:
        for column in range(*columns):
            coefficients[column] = row.scale * (gain[column, row.first] - gain[column, row.second])
    if k != _NO_CANDIDATE:
        coefficients[columns[0] + k] += row.forward
        coefficients[columns[0] + len(network.cost) + k] += row.backward
        _weigh_circuits(network, k, row.circuits, coefficients)
    base = network.base[row.state]
    simplex.add_row(lp, row.limit - row.scale * (base[row.first] - base[row.second]))


@kernel(inline="always")
def _weigh_circuits(network: Network, k: int, weight: float, coefficients: Floats) -> None:
    count = len(network.cost)
    coefficients[k] += weight
    coefficients[count + k] += weight / network.rating[0, k]
    coefficients[2 * count + k] += weight / network.rating[0, k]


@kernel(fastmath={"contract"})
def _add_fences(lp: Lp, network: Network, node: Node) -> bool:
    """Add the most violated fence. Says whether there was any."""
    reached = np.zeros(network.fences.shape[1])
    for k in range(len(node.built)):
        built, weights = node.built[k], network.fences[k]
        if built > 0.0:
            for fence in range(len(reached)):
                reached[fence] += built * weights[fence]
    worst, least = -1, 1.0 - _FENCE_VIOLATED
    for fence in range(len(reached)):
        if reached[fence] < least:
            worst, least = fence, reached[fence]
    if worst >= 0:
        coefficients = simplex.blank_row(lp)
        for k in range(len(node.built)):
            _weigh_circuits(network, k, -network.fences[k, worst], coefficients)
        simplex.add_row(lp, -1.0)
    return worst >= 0
