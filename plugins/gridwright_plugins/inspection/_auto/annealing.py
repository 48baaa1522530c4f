"""Ruin and recreate under simulated annealing, for prizes and a limit on each route's time.

After J. Christiaens and G. Vanden Berghe, "Slack induction by string removals for vehicle routing
problems".
"""

import math

from gridwright.problems.arrays import Ints
from gridwright.problems.kernels import inline_kernel, kernel
from gridwright_plugins.inspection._auto.recreate import insert_pool, order_pool, trim
from gridwright_plugins.inspection._auto.ruin import recruit, relink, remove_strings
from gridwright_plugins.inspection._auto.workspace import Workspace, below, commit, undo, uniform

_RELINK_CHANCE = 0.25
_OVERFILL_CHANCE, _MAX_OVERFILL = 0.3, 0.1
_LENIENT_CHANCE = 0.3
_OPENING_CHANCE = 0.01
_SEED_WINDOW = 64


@kernel(_nrt=False, error_model="numpy")
def take_steps(
    space: Workspace,
    territory: Ints,
    count: int,
    temperature: float,
    spacing_km: float,
    tie_cost_per_km: float,
) -> None:
    """Take steps around sites of the territory, and keep those that annealing accepts.

    `spacing_km` is the usual distance between stops. Acceptance also charges `tie_cost_per_km`,
    so that where shifts are scarce a step that only frees time counts as progress.
    """
    tally = space.tally[0]
    for _ in range(count):
        # Seeds drift through the territory, so that a large one is worked on within the cache.
        tally.cursor += 1
        seed = territory[(tally.cursor + below(space, _SEED_WINDOW)) % len(territory)]
        if _rebuild(space, seed, spacing_km):
            gain, added_km = _change(space)
            if gain - tie_cost_per_km * added_km >= temperature * math.log(1 - uniform(space)):
                commit(space, gain)
                continue
        undo(space)


@inline_kernel
def _rebuild(space: Workspace, seed: int, spacing_km: float) -> bool:
    """Change the routes around the seed; returns whether they are within the shift again."""
    terms, tally = space.terms[0], space.tally[0]
    limit, leniency, must_open = terms.shift, 0.0, False
    if space.route_of[seed] >= 0 and uniform(space) < _RELINK_CHANCE:
        if not relink(space, seed, 3 * spacing_km * uniform(space)):
            return False
    else:
        room = space.room[-1]
        remove_strings(space, seed)
        must_open = uniform(space) < (0.5 if space.room[-1] > room else _OPENING_CHANCE)
        if uniform(space) < _OVERFILL_CHANCE:
            limit *= 1 + _MAX_OVERFILL * uniform(space)
        if uniform(space) < _LENIENT_CHANCE:
            leniency = 3 * terms.km_cost * spacing_km * uniform(space)
    recruit(space, seed)
    # Trimming pools stops of its own, which get one more chance under the strict rules.
    while True:
        if limit == terms.shift:
            trim(space)
        order_pool(space, seed)
        insert_pool(space, limit, leniency, must_open)
        if limit == terms.shift:
            return bool(tally.touched)
        limit, leniency, must_open = terms.shift, 0.0, False


@inline_kernel
def _change(space: Workspace) -> tuple[float, float]:
    """What the step has added to the value and to the distance."""
    terms = space.terms[0]
    gain = added_km = 0.0
    for slot in range(space.tally[0].touched):
        now, before = space.routes[space.touched[slot]], space.saved_routes[slot]
        is_driven, was_driven = int(now.size > 0), int(before.size > 0)
        gain += is_driven * now.prize - was_driven * before.prize
        gain -= (is_driven - was_driven) * terms.route_cost
        added_km += is_driven * now.km - was_driven * before.km
    return gain - terms.km_cost * added_km, added_km
