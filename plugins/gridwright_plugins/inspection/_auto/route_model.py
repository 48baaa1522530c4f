"""What the search asks of a route, answered by the straight or the timed model.

The choice is made when a kernel is compiled, so straight routes pay nothing for the timed ones, in
speed or in compilation.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.extending import is_jitted, overload

from gridwright_plugins.inspection._auto import straight_routes, timed_routes
from gridwright_plugins.inspection._auto.records import Workspace

F = TypeVar("F", bound=Callable[..., Any])


def _by_model(straight: F, timed: F) -> F:
    """One function of a workspace, which is `straight` if it has no memo and else `timed`."""

    def either(space: Workspace, *arguments: Any) -> Any:
        return (straight if space.memo is None else timed)(space, *arguments)

    def choose(space: Any, *arguments: Any) -> Any:
        is_straight = space[space.fields.index("memo")] == types.none
        return cast(Any, straight if is_straight else timed).py_func

    if is_jitted(straight):
        options = {k: v for k, v in cast(Any, straight).targetoptions.items() if k != "nopython"}
        overload(either, jit_options=options, strict=False)(choose)
    return cast(F, either)


between = _by_model(straight_routes.between, timed_routes.between)
"""The minutes and the cost of the leg from one site to another."""
set_leg = _by_model(straight_routes.set_leg, timed_routes.set_leg)
"""Derive the leg that leaves a position of a route from the stops; returns its minutes."""
leg_cost = _by_model(straight_routes.leg_cost, timed_routes.leg_cost)
"""The cost of the leg that leaves a position of a route."""
total = _by_model(straight_routes.total, timed_routes.total)
"""Derive a route's minutes and cost, after a change."""
cheapest_leg = _by_model(straight_routes.cheapest_leg, timed_routes.cheapest_leg)
"""The leg where a site fits with the least score below `max_score`, or -1, and that score.

The detour must be within `spare` minutes. Now and then a leg is overlooked.
"""
solo = _by_model(straight_routes.solo, timed_routes.solo)
"""The minutes and the cost of a route to one site, from the depot with the given start."""
