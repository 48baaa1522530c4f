"""Depth-first branch and bound below one node, for a limited amount of work."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import simplex
from gridwright.problems.expansion.simplex import Lp
from gridwright.problems.kernels import kernel
from gridwright_plugins.expansion._auto.node_lp import Node, bound_columns, solve_node
from gridwright_plugins.expansion._auto.relaxation import Network

PAUSED, AT_PLAN, STUCK = range(3)
"""Why a search returned. After the last two, the node concerned is on top of the stack."""
_DOWN, _UP = range(2)
_WHOLE = 1e-6
_RELIABLE = 4
_MAX_TRIALS = 8


class Stack(NamedTuple):
    """Open nodes. Each resumes from its parent's LP, saved in `buffer` from `saved_at`."""

    least: Ints
    most: Ints
    bound: Floats
    branch: Ints
    """Twice the candidate branched on, plus the direction; -1 if there is nothing to learn."""
    step: Floats
    saved_at: Ints
    saved_end: Ints
    buffer: Floats


class History(NamedTuple):
    """Pseudo-costs: by candidate and direction, the sum of the bound's gains and their number."""

    gain: Floats
    trials: Floats


def allocate(depth: int, candidates: int, buffer: Floats) -> Stack:
    least, most = np.empty((2, depth, candidates), dtype=np.int64)
    branch, saved_at, saved_end = np.empty((3, depth), dtype=np.int64)
    return Stack(least, most, np.empty(depth), branch, np.empty(depth), saved_at, saved_end, buffer)


@kernel
def search(
    lp: Lp,
    network: Network,
    stack: Stack,
    history: History,
    cutoff: float,
    work: int,
    stop_flag: NDArray[np.uint8],
) -> tuple[int, int, int]:
    """Explore the node at the bottom of the stack, for plans that cost no more than `cutoff`.

    Returns why it stopped, the number of nodes left open on the stack and the number solved.
    """
    size, solved = 1, 0
    stack.branch[0] = stack.saved_at[0] = -1
    built = np.empty(len(network.cost))
    lp.counts[simplex.WORK] = 0
    bound_columns(lp, network, stack.most[0])
    simplex.reset(lp)
    while size > 0 and lp.counts[simplex.WORK] < work and not stop_flag[0]:
        top = size - 1
        node, at = Node(stack.least[top], stack.most[top], built), stack.saved_at[top]
        if at >= 0:
            simplex.restore(lp, stack.buffer, at)
        status = solve_node(lp, network, node, cutoff)
        solved += 1
        if status == simplex.FAILED:
            return (STUCK if solved == 1 else PAUSED), size, solved
        bound = simplex.proven_bound(lp) if status == simplex.SOLVED else np.inf
        if stack.branch[top] >= 0:
            gain = min(bound, cutoff) - stack.bound[top]
            _learn(history, stack.branch[top], gain, stack.step[top])
        if bound > cutoff or not np.isfinite(bound):
            size -= 1
            continue
        stack.bound[top], stack.branch[top] = max(bound, stack.bound[top]), -1
        _fix_by_reduced_cost(lp, network, node, cutoff - bound)
        if not _is_undecided(node):
            return AT_PLAN, size, solved
        at = stack.saved_end[top - 1] if top > 0 else 0
        if size == len(stack.bound) or at + simplex.copy_size(lp) > len(stack.buffer):
            return (STUCK if solved == 1 else PAUSED), size, solved
        stack.saved_end[top] = stack.saved_end[top + 1] = simplex.save(lp, stack.buffer, at)
        candidate = _choose(lp, network, node, history, stack.buffer, at, bound, cutoff)
        _split(stack, top, node, candidate, at)
        size += 1
    return PAUSED, size, solved


@kernel
def _is_undecided(node: Node) -> bool:
    """Whether the LP builds more than the node commits to, and so escapes the voltage law."""
    undecided = False
    for k in range(len(node.built)):
        undecided |= node.built[k] > node.least[k] + _WHOLE and node.most[k] > node.least[k]
    return undecided


@kernel(error_model="numpy")
def _fix_by_reduced_cost(lp: Lp, network: Network, node: Node, room: float) -> None:
    count, reduced = len(node.built), lp.proven_reduced
    for k in range(count):
        by_flow = min(reduced[count + k], reduced[2 * count + k]) * network.rating[0, k]
        each = min(reduced[k], by_flow)
        if each * node.most[k] > room + _WHOLE:
            allowed = max(int(room / each + _WHOLE), int(np.ceil(node.built[k] - _WHOLE)))
            node.most[k] = min(max(allowed, node.least[k]), node.most[k])


@kernel
def _steps(built: float) -> tuple[int, float, float]:
    """The count that the upward branch commits to, and how far each branch moves the LP.

    Even a whole number of circuits costs something to commit to, through the voltage law.
    """
    count = int(np.ceil(built - _WHOLE))
    return count, built - count + 1.0, count - built + 0.1


@kernel
def _learn(history: History, branch: int, gain: float, step: float) -> None:
    if np.isfinite(gain):
        history.gain[branch] += max(gain, 0.0) / max(step, 0.01)
        history.trials[branch] += 1.0


@kernel
def _choose(
    lp: Lp,
    network: Network,
    node: Node,
    history: History,
    buffer: Floats,
    at: int,
    bound: float,
    cutoff: float,
) -> int:
    """The candidate that promises to raise the bound most both ways; new ones are tried out."""
    trial = Node(node.least, node.most, np.empty(len(node.built)))
    gains = np.empty(2)
    best, best_score, trials = -1, -1.0, 0
    for k in range(len(node.built)):
        least, most = node.least[k], node.most[k]
        if node.built[k] <= least + _WHOLE or most == least:
            continue
        count, down, up = _steps(node.built[k])
        is_new = min(history.trials[2 * k], history.trials[2 * k + 1]) < _RELIABLE
        is_tried = is_new and trials < _MAX_TRIALS
        trials += is_tried
        for way in (_DOWN, _UP):
            branch, step = 2 * k + way, up if way == _UP else down
            gains[way] = step * (history.gain[branch] + 0.01) / (history.trials[branch] + 0.01)
            if is_tried:
                node.least[k], node.most[k] = (count, most) if way == _UP else (least, count - 1)
                is_solved = solve_node(lp, network, trial, cutoff) == simplex.SOLVED
                gains[way] = (simplex.objective(lp) if is_solved else cutoff) - bound
                _learn(history, branch, gains[way], step)
                simplex.restore(lp, buffer, at)
        node.least[k], node.most[k] = least, most
        score = max(gains[_DOWN], 1e-4) * max(gains[_UP], 1e-4)
        if score > best_score:
            best, best_score = k, score
    return best


@kernel
def _split(stack: Stack, top: int, node: Node, candidate: int, at: int) -> None:
    """Replace the top node by its children. The one that builds more is explored first."""
    count, down, up = _steps(node.built[candidate])
    for k in range(len(node.built)):
        stack.least[top + 1, k], stack.most[top + 1, k] = node.least[k], node.most[k]
    stack.most[top, candidate], stack.least[top + 1, candidate] = count - 1, count
    stack.step[top], stack.step[top + 1] = down, up
    stack.branch[top], stack.branch[top + 1] = 2 * candidate + _DOWN, 2 * candidate + _UP
    stack.bound[top + 1] = stack.bound[top]
    stack.saved_at[top] = stack.saved_at[top + 1] = at
