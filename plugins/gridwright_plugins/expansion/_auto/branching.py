"""Depth-first branch and bound below one node, for a limited amount of work."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.power_flow import simplex
from gridwright.problems.expansion.power_flow.simplex import Lp
from gridwright.problems.numerics.kernels import inner_kernel, lean_kernel
from gridwright.problems.numerics.tolerances import INTEGRALITY
from gridwright_plugins.expansion._auto.node_lp import Node, solve_node
from gridwright_plugins.expansion._auto.relaxation import Network, Records

PAUSED, AT_PLAN, STUCK = range(3)
"""Why a search returned. After the last two, the node concerned is on top of the stack."""
_DOWN, _UP = range(2)
_GAIN, _TRIALS = range(2)
"""The columns of the pseudo-costs. Their rows are by *branch*: twice a candidate, plus a way."""
_RELIABLE = 4
_MAX_TRIALS = 8
_NODE = np.dtype(
    [("bound", "f8"), ("step", "f8"), ("branch", "i8"), ("saved_at", "i8"), ("saved_end", "i8")]
)
_MIN_BRANCH_GAIN = 1e-4
"""A branch that gains nothing must not wipe out the other's gain in their product."""


class Stack(NamedTuple):
    """Open nodes. Each resumes from its parent's LP, saved in `buffer` from `saved_at`."""

    low: Ints
    high: Ints
    nodes: Records
    """`branch` is that which made the node, or -1 if there is nothing to learn from it."""
    built: Floats
    """What the LP builds at the current node, and in a trial branch."""
    buffer: Floats


def allocate(depth: int, candidates: int, buffer: Floats) -> Stack:
    low, high = np.empty((2, depth, candidates), dtype=np.int64)
    return Stack(low, high, np.zeros(depth, _NODE), np.zeros((2, candidates)), buffer)


@lean_kernel
def search(
    lp: Lp,
    network: Network,
    stack: Stack,
    history: Floats,
    cutoff: float,
    work: int,
    stop_flag: NDArray[np.uint8],
) -> tuple[int, int, int]:
    """Explore the node at the bottom of the stack, for plans that cost no more than `cutoff`.

    Returns why it stopped, the number of nodes left open on the stack and the number solved.
    """
    size = 1
    solved = 0
    types = network.flows.shape[1]
    stack.nodes[0].branch = stack.nodes[0].saved_at = -1
    lp.counts[simplex.WORK] = 0
    for column in range(len(network.candidates)):
        lp.upper[column] = 1.0
    for block in network.blocks:
        for column in range(block.first_column, block.first_column + 2 * types):
            lp.upper[column] = 1.0
    simplex.reset(lp)
    while size > 0 and lp.counts[simplex.WORK] < work and not stop_flag[0]:
        top = size - 1
        node = Node(stack.low[top], stack.high[top], stack.built[0])
        entry = stack.nodes[top]
        if entry.saved_at >= 0:
            simplex.restore(lp, stack.buffer, entry.saved_at)
        status = simplex.INFEASIBLE
        if _carry_over_stages(network.candidates, types, node):
            status = solve_node(lp, network, node, cutoff)
        solved += 1
        if status == simplex.FAILED:
            return (STUCK if solved == 1 else PAUSED), size, solved
        bound = simplex.proven_bound(lp) if status == simplex.SOLVED else np.inf
        if entry.branch >= 0:
            _learn(history, entry.branch, min(bound, cutoff) - entry.bound, entry.step)
        if bound > cutoff or bound == np.inf:
            size -= 1
            continue
        entry.bound = max(bound, entry.bound)
        entry.branch = -1
        if not _fix_by_reduced_cost(
            lp.proven_reduced, network.candidates, types, node, cutoff - bound
        ):
            return AT_PLAN, size, solved
        at = stack.nodes[top - 1].saved_end if top > 0 else 0
        if size == len(stack.nodes) or at + simplex.copy_size(lp) > len(stack.buffer):
            return (STUCK if solved == 1 else PAUSED), size, solved
        entry.saved_at, entry.saved_end = at, simplex.save(lp, stack.buffer, at)

        # Branch on the candidate that promises to raise the bound most both ways. Those that have
        # been branched on too seldom for their pseudo-costs to be reliable are tried out.
        trial = Node(node.low, node.high, stack.built[1])
        best, best_score = -1, -1.0
        trials = 0
        for k in range(len(node.built)):
            low, high = node.low[k], node.high[k]
            if node.built[k] <= low + INTEGRALITY or high == low:
                continue
            count, down, up = _steps(node.built[k])
            is_new = min(history[2 * k, _TRIALS], history[2 * k + 1, _TRIALS]) < _RELIABLE
            is_tried = is_new and trials < _MAX_TRIALS
            if is_tried:
                trials += 1
            score = 1.0
            for way in range(2):
                branch = 2 * k + way
                step = up if way == _UP else down
                gain = step * (history[branch, _GAIN] + 0.01) / (history[branch, _TRIALS] + 0.01)
                if is_tried:
                    node.low[k], node.high[k] = (count, high) if way == _UP else (low, count - 1)
                    is_solved = solve_node(lp, network, trial, cutoff) == simplex.SOLVED
                    gain = (simplex.objective(lp) if is_solved else cutoff) - bound
                    _learn(history, branch, gain, step)
                    simplex.restore(lp, stack.buffer, at)
                score *= max(gain, _MIN_BRANCH_GAIN)
            node.low[k], node.high[k] = low, high
            if score > best_score:
                best, best_score = k, score
        _split(stack, top, best)
        size += 1
    return PAUSED, size, solved


@inner_kernel
def _carry_over_stages(candidates: Records, types: int, node: Node) -> bool:
    """What stands in one stage stands in the next. Says whether the node still allows a plan."""
    is_possible = True
    for k in range(types, len(candidates)):
        node.low[k] = max(node.low[k], node.low[k - types] + candidates[k].min_step)
        last = len(candidates) - 1 - (k - types)
        before = last - types
        node.high[before] = min(node.high[before], node.high[last] - candidates[last].min_step)
    for k in range(len(candidates)):
        is_possible &= node.low[k] <= node.high[k]
    return is_possible


@inner_kernel
def _fix_by_reduced_cost(
    reduced: Floats, candidates: Records, types: int, node: Node, room: float
) -> bool:
    """Lower the bounds that the reduced costs rule out, and say whether the node is undecided.

    It is undecided if the LP builds more than the node commits to, and so escapes the voltage law.
    """
    is_undecided = False
    for k in range(len(candidates)):
        column = candidates[k].column
        by_flow = min(reduced[column], reduced[column + types]) * candidates[k].rating
        each = min(reduced[k], by_flow)
        if each * node.high[k] > room + INTEGRALITY:
            allowed = max(int(room / each + INTEGRALITY), _steps(node.built[k])[0])
            node.high[k] = min(max(allowed, node.low[k]), node.high[k])
        is_undecided |= node.built[k] > node.low[k] + INTEGRALITY and node.high[k] > node.low[k]
    return is_undecided


@inner_kernel
def _steps(built: float) -> tuple[int, float, float]:
    """The count that the upward branch commits to, and how far each branch moves the LP.

    Even a whole number of circuits costs something to commit to, through the voltage law.
    """
    count = int(built + 1.0 - INTEGRALITY)
    return count, built - count + 1.0, count - built + 0.1


@inner_kernel
def _learn(history: Floats, branch: int, gain: float, step: float) -> None:
    if gain < np.inf:
        history[branch, _GAIN] += max(gain, 0.0) / max(step, 0.01)
        history[branch, _TRIALS] += 1.0


@inner_kernel
def _split(stack: Stack, top: int, candidate: int) -> None:
    """Replace the top node by its children. The one that builds more is explored first."""
    count, down_step, up_step = _steps(stack.built[0, candidate])
    for k in range(stack.low.shape[1]):
        stack.low[top + 1, k], stack.high[top + 1, k] = stack.low[top, k], stack.high[top, k]
    stack.high[top, candidate], stack.low[top + 1, candidate] = count - 1, count
    down, up = stack.nodes[top], stack.nodes[top + 1]
    up.bound = down.bound
    up.saved_at, up.saved_end = down.saved_at, down.saved_end
    down.step = down_step
    down.branch = 2 * candidate + _DOWN
    up.step = up_step
    up.branch = 2 * candidate + _UP
