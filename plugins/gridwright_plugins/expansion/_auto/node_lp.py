"""Solve the relaxation at one node of the branch and bound, finding rows as they are violated.

With n new circuits of a type, each carrying the flow p that the angles call for, the new flow is
g = n p. The node allows n from `low` to `high`, and where a circuit is sure to stand, |p| is at
most its rating R. The convex hull of that product (McCormick's envelope) is

    |g - low p| <= R (n - low)        |g - high p| <= R (high - n)

So the voltage law comes into force as the search commits to circuits, and needs no big M.
"""

from typing import NamedTuple

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.power_flow import simplex
from gridwright.problems.expansion.power_flow.simplex import Lp
from gridwright.problems.numerics.kernels import inner_kernel
from gridwright_plugins.expansion._auto.relaxation import ROWS_A_ROUND, Network, Records

_VIOLATED = 2e-8
"""Above the simplex's own tolerance, so that a row that it has met is not added again."""
_FENCE_VIOLATED = 0.01


class Node(NamedTuple):
    """The bounds on each candidate's circuits, and how many the LP builds."""

    low: Ints
    high: Ints
    built: Floats


@inner_kernel
def solve_node(lp: Lp, network: Network, node: Node, cutoff: float) -> int:
    """Bring the LP to its optimum within the node's bounds, and return a simplex status."""
    types = network.flows.shape[1]
    rows = network.rows
    for state in range(len(network.base)):
        block = network.blocks[state]
        for k in range(types):
            flow = network.flows[state, k]
            high = node.high[block.first_candidate + k]
            column = block.first_column + k
            lp.upper[column] = max(high - flow.lost, 0) * flow.forward
            lp.upper[column + types] = max(high - flow.lost, 0) * flow.back
            lp.upper[block.first_candidate + k] = high
    simplex.apply_upper_bounds(lp)
    while True:
        status = simplex.optimise(lp, cutoff)
        if status != simplex.SOLVED:
            return status
        if not simplex.has_room(lp, ROWS_A_ROUND):
            return simplex.FAILED
        for index in range(ROWS_A_ROUND):
            rows[index].violation = 0.0
        _find_broken_bounds(lp.value, network.candidates, types, node, rows)
        if rows[0].violation == 0.0:
            for state in range(len(network.base)):
                _find_broken_flows(lp.value, network, node, state)
                lp.counts[simplex.WORK] += 40 * network.base.shape[1]
        for index in range(ROWS_A_ROUND):
            if rows[index].violation > 0.0:
                coefficients = lp.rows[simplex.blank_row(lp)]
                simplex.add_row(lp, _write_row(network, index, coefficients))
        if rows[0].violation == 0.0:
            fence = _most_violated_fence(network.fences, node.built, network.scratch)
            if fence < 0:
                return simplex.SOLVED
            coefficients = lp.rows[simplex.blank_row(lp)]
            for k in range(len(node.built)):
                _weigh(network.candidates, types, k, -network.fences[k, fence], coefficients)
            simplex.add_row(lp, -1.0)


@inner_kernel
def _new_row(rows: Records, violation: float) -> int:
    """The place of a blank row, in place of the mildest. The last place is never used."""
    mildest = 0
    for index in range(1, ROWS_A_ROUND):
        if rows[index].violation < rows[mildest].violation:
            mildest = index
    mildest = mildest if violation > rows[mildest].violation else ROWS_A_ROUND
    row = rows[mildest]
    row.violation = violation
    row.state = 0
    row.first, row.second = 0, 0
    row.type = 0
    row.scale = row.forward = row.backward = row.circuits = row.earlier = 0.0
    return mildest


@inner_kernel
def _find_broken_bounds(
    value: Floats, candidates: Records, types: int, node: Node, rows: Records
) -> None:
    """Count the circuits that the LP builds, and hold them to the node and to the stage before."""
    for k in range(len(node.built)):
        candidate = candidates[k]
        flow = value[candidate.column] + value[candidate.column + types]
        built = node.built[k] = value[k] + flow / candidate.rating
        for earlier in range(1 + (k >= types)):
            amount = built - earlier * node.built[k - types]
            low = candidate.min_step if earlier else node.low[k]
            high = candidate.max_step if earlier else node.high[k]
            over = max(low - amount, amount - high)
            if over > _VIOLATED:
                row = rows[_new_row(rows, over)]
                sign = 1.0 if amount > high else -1.0
                row.candidate = k
                row.circuits = sign
                row.earlier = -sign * earlier
                row.limit = high if amount > high else -low


@inner_kernel(fastmath={"contract"})
def _find_broken_flows(value: Floats, network: Network, node: Node, state: int) -> None:
    """Find one state's overloads, and its new flows that leave their envelopes."""
    block = network.blocks[state]
    rows = network.rows
    types = network.flows.shape[1]
    base = network.base[state]
    quantities = network.scratch
    for i in range(len(base)):
        quantities[i] = base[i]
    for column in range(block.first_column, block.end_column):
        amount = value[column]
        if amount != 0.0:
            gain = network.gain[column]
            for i in range(len(base)):
                quantities[i] += amount * gain[i]
    for index in range(block.first_limit, block.end_limit):
        limit = network.limits[index]
        amount = limit.scale * (quantities[limit.first] - quantities[limit.second]) - limit.shift
        if abs(amount) - limit.bound > _VIOLATED:
            row = rows[_new_row(rows, abs(amount) - limit.bound)]
            sign = 1.0 if amount > 0 else -1.0
            row.state = state
            row.first, row.second = limit.first, limit.second
            row.candidate = 0
            row.scale, row.limit = sign * limit.scale, limit.bound + sign * limit.shift
    for k in range(types):
        flow = network.flows[state, k]
        candidate = block.first_candidate + k
        low, high = node.low[candidate], node.high[candidate]
        built = node.built[candidate]
        if high == 0:
            continue
        forward, backward = value[block.first_column + k], value[block.first_column + types + k]
        lost = min(flow.lost, low)
        # Both ways together keep the greater rating, and the weaker way keeps its own.
        for is_weaker in range(1 + (flow.forward != flow.back)):
            rating = min(flow.forward, flow.back) if is_weaker else flow.rating
            ahead = 0.0 if is_weaker and flow.forward > flow.back else 1.0
            behind = 0.0 if is_weaker and flow.forward < flow.back else 1.0
            over = ahead * forward + behind * backward - rating * (built - lost)
            if over > _VIOLATED:
                row = rows[_new_row(rows, over)]
                row.state = state
                row.type = k
                row.candidate = candidate
                row.forward, row.backward = ahead, behind
                row.circuits = -rating
                row.limit = -rating * lost
        if flow.susceptance == 0.0 or not (low > flow.lost or flow.is_standing):
            continue
        each = flow.susceptance * (quantities[flow.start] - quantities[flow.end]) - flow.shift
        # |carried g - count p| <= room (n - end) + constant: the rating, then the two envelopes.
        for kind in range(flow.is_standing, 3):
            end, room = (high, -flow.rating) if kind == 2 else (low, flow.rating * kind)
            carried, count = (1.0, end - flow.lost) if kind else (0.0, 1)
            constant = count * flow.slack + (0.0 if kind else flow.rating)
            error = carried * (forward - backward) - count * each
            over = abs(error) - room * (built - end) - constant
            if over > _VIOLATED and count > 0:
                row = rows[_new_row(rows, over)]
                sign = 1.0 if error > 0 else -1.0
                row.state = state
                row.type = k
                row.candidate = candidate
                row.first, row.second = flow.start, flow.end
                row.scale = -sign * count * flow.susceptance
                row.circuits = -room
                row.forward, row.backward = sign * carried, -sign * carried
                row.limit = constant - room * end - sign * count * flow.shift


@inner_kernel
def _write_row(network: Network, index: int, coefficients: Floats) -> float:
    """Write a violated row over the LP's columns, and return its limit."""
    row = network.rows[index]
    gain = network.gain
    types = network.flows.shape[1]
    block = network.blocks[row.state]
    base = network.base[row.state]
    first, second = row.first, row.second
    scale = row.scale
    if scale != 0.0:
        for column in range(block.first_column, block.end_column):
            coefficients[column] = scale * (gain[column, first] - gain[column, second])
    coefficients[block.first_column + row.type] += row.forward
    coefficients[block.first_column + types + row.type] += row.backward
    _weigh(network.candidates, types, row.candidate, row.circuits, coefficients)
    if row.earlier != 0.0:
        _weigh(network.candidates, types, row.candidate - types, row.earlier, coefficients)
    return float(row.limit - scale * (base[first] - base[second]))


@inner_kernel
def _weigh(candidates: Records, types: int, k: int, weight: float, coefficients: Floats) -> None:
    """Add `weight` times the number of circuits that candidate k builds."""
    candidate = candidates[k]
    coefficients[k] += weight
    coefficients[candidate.column] += weight / candidate.rating
    coefficients[candidate.column + types] += weight / candidate.rating


@inner_kernel(fastmath={"contract"})
def _most_violated_fence(fences: Floats, built: Floats, reached: Floats) -> int:
    """Its place, or -1 if all fences hold."""
    for fence in range(fences.shape[1]):
        reached[fence] = 0.0
    for k in range(len(built)):
        count = built[k]
        weights = fences[k]
        if count > 0.0:
            for fence in range(len(weights)):
                reached[fence] += count * weights[fence]
    worst = -1
    lowest = 1.0 - _FENCE_VIOLATED
    for fence in range(fences.shape[1]):
        if reached[fence] < lowest:
            worst = fence
            lowest = reached[fence]
    return worst
