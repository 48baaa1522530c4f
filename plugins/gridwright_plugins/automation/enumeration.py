"""Proves a route's best plan for one mask, by enumerating its unshared devices.

A device can make things worse (a manual breaker takes over from a remote-controlled one), so "all
devices on" bounds nothing. The bounds here rest on how soon any supply can return.
"""

from gridwright.problems.automation import faults
from gridwright.problems.automation.devices import GUARD, SMART
from gridwright.problems.automation.simulator import Simulator, inline_kernel, lean_kernel
from gridwright_plugins.automation.board import Board, flip, keeps_breaker_rule, score


@lean_kernel
def enumerate_plans(
    sim: Simulator, board: Board, num_unshared: int, num_fixed: int, cutoff: float, budget: int
) -> bool:
    """Go on, depth first, for about `budget` steps; say whether all is done.

    The first `num_fixed` chosen devices are the mask's. The others are the search's stack, in
    rising order, and `state.following` is the next device to put on it.
    """
    state = board.state[0]
    best = board.best[state.mask & (len(board.best) - 1)]
    for _ in range(budget):
        spent = 0.0
        for place in range(num_fixed, state.count):
            spent += board.devices[board.chosen[place]].cost
        limit = min(cutoff, best.total) if best.mask == state.mask else cutoff
        index = _next_affordable(sim, board, num_unshared, limit - spent)
        if index < num_unshared:
            flip(sim, board, index)
            state.following = index + 1
            if keeps_breaker_rule(sim, board):
                score(sim, board)
            else:
                flip(sim, board, index)
        elif state.count == num_fixed:
            return True
        else:
            last = board.chosen[state.count - 1]
            flip(sim, board, last)
            state.following = last + 1
    return False


@inline_kernel
def _next_affordable(sim: Simulator, board: Board, num_unshared: int, allowance: float) -> int:
    """The next device whose cost, with the floor of its stage, stays below the allowance."""
    stage, floor = -1, 0.0
    for index in range(board.state[0].following, num_unshared):
        device = board.devices[index]
        if device.cost >= allowance:
            continue
        if device.kind != stage:
            stage, floor = device.kind, _floor(sim, board, device.kind)
        if device.cost + floor < allowance and (stage != GUARD or _guards_more(sim, board, index)):
            return index
    return num_unshared


@inline_kernel
def _guards_more(sim: Simulator, board: Board, index: int) -> bool:
    section = board.devices[index].lower
    while section != board.devices[index].node:
        if not sim.sites[section].guards:
            return True
        section = sim.sections[section].top
    return False


@inline_kernel
def _floor(sim: Simulator, board: Board, stage: int) -> float:
    """The least loss that devices of this stage and of the later ones can leave.

    Everyone cut off waits for the first switching. Those behind the fault, if no tie reaches
    them, wait for a generator or the repair.
    """
    rules, head = sim.rules[0], board.state[0].head
    cml = 0.0
    for index in range(head, sim.sections[head].end):
        section, site = sim.sections[index], sim.sites[index]
        site.tripped = index if site.has_breaker else sim.sites[section.top].tripped
        dead = sim.sections[site.tripped].customers if stage == SMART else section.customers
        soonest = min(rules.remote_min, rules.arrival_min, section.repair_min)
        stranded = 0.0 if section.tie_ends else section.customers
        latest = min(rules.arrival_min + rules.generator_min, section.repair_min)
        rate = section.failures_per_year * (1.0 - rules.guard_prevention)
        if stage != GUARD:
            rate = faults.faults_per_year(sim, index)
        cml += rate * (dead * soonest + stranded * (latest - soonest))
    return float(board.worth[0] * cml)
