"""One route's devices as a kernel sees them, and the best plans seen for it.

Routes interact only through shared devices: smart substations at the open end of another route's
tie. A mask says which of them a plan has. For each mask, a board remembers the plan with the least
total: the route's loss plus the cost of its unshared devices.
"""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART
from gridwright.problems.automation.simulator import (
    ZERO,
    Records,
    Simulator,
    inline_kernel,
    inner_kernel,
    is_behind,
    lean_kernel,
    record,
)
from gridwright_plugins.automation.routes import Routes, route_loss, switch

NUM_NEAR = 10
MOST_MASK_BITS = 10
_SAME_KIND = 6
_MEMO = record(key=int, loss=float)
_BEST = record(mask=int, total=float)
STATE = record(
    head=int,
    count=int,
    key=int,
    mask=int,
    random=np.uint64,
    evaluations=int,
    simulated=int,  # the evaluations that the memo did not answer
    following=int,  # where an enumeration goes on
)


class Board(NamedTuple):
    state: Records
    worth: Floats
    devices: Records
    """Guards, then breakers, then unshared smart substations, then shared ones."""
    room: Ints
    near: Ints
    at_ties: Ints
    is_chosen: Flags
    chosen: Ints
    """The first `state.count` are the chosen devices."""
    moved: Ints
    kept: Flags
    memo: Records
    best: Records
    best_plans: Flags


def lay_out(routes: Routes, route: int, seed: int) -> tuple[Board, Ints]:
    """A route's board, and the candidate that each of its devices is."""
    rank = {GUARD: 0, BREAKER: 1, SMART: 2}

    def order(number: int) -> tuple[bool, int]:
        return len(routes.touched[number]) > 1, rank[routes.candidates[number].kind]

    numbers = np.array(sorted(routes.touching[route], key=order), dtype=np.int64)
    count, devices = len(numbers), routes.devices[numbers]
    is_shared = np.array([order(number)[0] for number in numbers], dtype=np.bool_)
    rng = np.random.default_rng([seed, route])
    devices["bit"][is_shared] = 1 << np.arange(is_shared.sum())
    devices["cost"][is_shared] = 0.0
    devices["key"] = rng.integers(1, 2**63 - 1, count)
    state = np.zeros(1, STATE)
    state["head"], state["key"] = routes.heads[route], 1
    state["random"] = rng.integers(1, 2**63)
    slots = 1 << min(int(is_shared.sum()), MOST_MASK_BITS)
    best = np.zeros(slots, _BEST)
    best["total"] = np.inf
    board = Board(
        state,
        routes.worth,
        devices,
        routes.instance.breaker_room,
        _neighbours(routes, route, devices),
        np.flatnonzero([routes.at_tie[number] for number in numbers]),
        is_chosen=np.zeros(count, np.bool_),
        chosen=np.zeros(count + 1, np.int64),
        moved=np.zeros(4, np.int64),
        kept=np.zeros(count, np.bool_),
        memo=np.zeros(1 << min(14, count, 6 + count // 4), _MEMO),
        best=best,
        best_plans=np.zeros((slots, count), np.bool_),
    )
    return board, numbers


def _neighbours(routes: Routes, route: int, devices: Records) -> Ints:
    """For each device, the nearest six of its kind and the nearest four of other kinds."""
    head, size, top = routes.heads[route], routes.sizes[route], routes.instance.network.top
    hops = np.zeros((size + 1, size + 1), np.float32)
    hops[size], hops[:, size] = size, size  # The last stands for every place on another route.
    for index in range(1, size):
        hops[index, :index] = hops[:index, index] = hops[top[head + index] - head, :index] + 1
    place = devices["lower"] - head
    place = np.where((place >= 0) & (place < size), place, size)
    apart = hops[np.ix_(place, place)] + np.diag(np.full(len(place), 8.0 * size))
    differs = devices["kind"][:, None] != devices["kind"]
    columns = [
        np.argsort(apart + 2.0 * size * excluded, axis=1, kind="stable").take(
            np.arange(wanted), axis=1, mode="wrap"
        )
        for excluded, wanted in ((differs, _SAME_KIND), (~differs, NUM_NEAR - _SAME_KIND))
        if len(place)
    ]
    return (
        np.ascontiguousarray(np.hstack(columns)) if columns else np.zeros((0, NUM_NEAR), np.int64)
    )


@inner_kernel
def flip(sim: Simulator, board: Board, index: int) -> None:
    state, device = board.state[0], board.devices[index]
    state.key ^= device.key
    state.mask ^= device.bit
    if board.is_chosen[index]:
        state.count -= 1
        place = state.count
        while board.chosen[place] != index:
            place -= 1
        board.chosen[place] = board.chosen[state.count]
    else:
        board.chosen[state.count] = index
        state.count += 1
    board.is_chosen[index] = not board.is_chosen[index]
    switch(sim, board.devices, index, ZERO + (1 if board.is_chosen[index] else -1))


@lean_kernel
def adopt(sim: Simulator, board: Board, plan: Flags) -> None:
    for index in range(len(plan)):
        if plan[index] != board.is_chosen[index]:
            flip(sim, board, index)


@inline_kernel
def keeps_breaker_rule(sim: Simulator, board: Board) -> bool:
    for place in range(board.state[0].count):
        breaker = board.devices[board.chosen[place]]
        if breaker.kind == BREAKER:
            on_trail = 0
            for other in range(board.state[0].count):
                above = board.devices[board.chosen[other]]
                on_trail += above.kind == BREAKER and is_behind(sim, above.lower, breaker.lower)
            if on_trail > board.room[breaker.lower]:
                return False
    return True


@lean_kernel
def score(sim: Simulator, board: Board) -> float:
    """The chosen devices' loss and price, or infinity if they break the breaker rule."""
    if not keeps_breaker_rule(sim, board):
        return np.inf
    state = board.state[0]
    state.evaluations += 1
    memo = board.memo[state.key & (len(board.memo) - 1)]
    if memo.key != state.key:
        memo.key, memo.loss = state.key, route_loss(sim, state.head, board.worth)
        state.simulated += 1
    total = priced = memo.loss
    for place in range(state.count):
        total += board.devices[board.chosen[place]].cost
        priced += board.devices[board.chosen[place]].price
    # With more masks than slots, the latest mask takes the slot.
    slot = state.mask & (len(board.best) - 1)
    if total < board.best[slot].total or board.best[slot].mask != state.mask:
        board.best[slot].mask, board.best[slot].total = state.mask, total
        for index in range(len(board.is_chosen)):
            board.best_plans[slot, index] = board.is_chosen[index]
    return float(priced)
