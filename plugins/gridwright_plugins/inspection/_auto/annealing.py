"""Ruin and recreate under simulated annealing, for prizes and a limit on each route's time.

After J. Christiaens and G. Vanden Berghe, "Slack induction by string removals for vehicle routing
problems".
"""

import math

from gridwright.problems.numerics.kernels import inline_kernel, lean_kernel
from gridwright_plugins.inspection._auto.editing import commit, undo
from gridwright_plugins.inspection._auto.records import Indices, Workspace, uniform
from gridwright_plugins.inspection._auto.recreate import insert_pool, order_pool, trim
from gridwright_plugins.inspection._auto.route_model import total
from gridwright_plugins.inspection._auto.ruin import recruit, remove_strings, two_opt

_TWO_OPT_CHANCE = 0.25
_OVERFILL_CHANCE, _MAX_OVERFILL = 0.3, 0.1
_LENIENT_CHANCE = 0.3
_OPENING_CHANCE = 0.01
_SEED_WINDOW = 64


@lean_kernel
def take_steps(
    space: Workspace,
    territory: Indices,
    count: int,
    temperature: float,
    spacing: float,
    tie_cost_per_minute: float,
) -> None:
    """Take steps around sites of the territory, and keep those that annealing accepts.

    `spacing` is the usual minutes between stops. Acceptance also charges `tie_cost_per_minute` of
    driving, so that where shifts are scarce a step that only frees time counts as progress.
    """
    tally = space.tally[0]
    for _ in range(count):
        # Seeds drift through the territory, so that a large one is worked on within the cache.
        tally.cursor += 1
        seed = territory[(tally.cursor + int(uniform(tally) * _SEED_WINDOW)) % len(territory)]
        if _rebuild(space, seed, spacing):
            gain, added_minutes = _change(space)
            threshold = temperature * math.log(1 - uniform(tally))
            if gain - tie_cost_per_minute * added_minutes >= threshold:
                commit(space, gain)
                continue
        undo(space)


@inline_kernel(inline="always")
def _rebuild(space: Workspace, seed: int, spacing: float) -> bool:
    """Change the routes around the seed; returns whether the result is worth judging."""
    tally = space.tally[0]
    stretch = 1.0
    leniency = 0.0
    must_open = False
    if space.route_of[seed] >= 0 and uniform(tally) < _TWO_OPT_CHANCE:
        if not two_opt(space, seed, 3 * spacing * uniform(tally)):
            return False
    else:
        room = space.room[-1]
        remove_strings(space, seed)
        must_open = uniform(tally) < (0.5 if space.room[-1] > room else _OPENING_CHANCE)
        if uniform(tally) < _OVERFILL_CHANCE:
            stretch += _MAX_OVERFILL * uniform(tally)
        if uniform(tally) < _LENIENT_CHANCE:
            leniency = 3 * space.terms[0].minute_cost * spacing * uniform(tally)
    recruit(space, seed)
    # Trimming pools stops of its own, which get one more chance under the strict rules.
    while True:
        if stretch != tally.stretch:
            tally.stretch = stretch
            for slot in range(tally.touched):
                total(space, space.touched[slot])
        if stretch == 1:
            trim(space)
        order_pool(space, seed)
        insert_pool(space, leniency, must_open)
        if stretch == 1:
            return bool(tally.touched)
        stretch = 1.0
        leniency = 0.0
        must_open = False


@inline_kernel
def _change(space: Workspace) -> tuple[float, float]:
    """What the step has added to the value and to the driving. A route that fails loses all."""
    gain = added_minutes = 0.0
    for slot in range(space.tally[0].touched):
        now = space.routes[space.touched[slot]]
        before = space.saved_routes[slot]
        if now.size:
            if not now.minutes <= now.shift:
                return -math.inf, 0.0
            gain = gain + now.prize - now.cost
            added_minutes = added_minutes + now.driving
        if before.size:
            gain = gain - before.prize + before.cost
            added_minutes = added_minutes - before.driving
    return gain, added_minutes
