"""The route model for straight lines with no clock. `route_model` says what each function does."""

from gridwright.problems.numerics.kernels import inline_kernel
from gridwright_plugins.inspection._auto.records import Workspace, squared_chord, uniform
from gridwright_plugins.inspection._shared.sphere import arc_length

BLINK_CHANCE = 0.02


@inline_kernel
def between(space: Workspace, one: int, other: int) -> tuple[float, float]:
    terms = space.terms[0]
    minutes = arc_length(squared_chord(space.sites[one], space.sites[other]), terms.curvature)
    return minutes, terms.minute_cost * minutes


@inline_kernel
def set_leg(space: Workspace, route: int, position: int) -> float:
    one, other = space.stops[route, position], space.stops[route, position + 1]
    squared = squared_chord(space.sites[one], space.sites[other])
    minutes = space.legs[route, position].minutes = arc_length(squared, space.terms[0].curvature)
    return minutes


@inline_kernel
def leg_cost(space: Workspace, route: int, position: int) -> float:
    return float(space.terms[0].minute_cost * space.legs[route, position].minutes)


@inline_kernel
def total(space: Workspace, route: int) -> None:
    record = space.routes[route]
    terms = space.terms[0]
    record.minutes = record.driving + record.service
    record.cost = terms.route_cost + terms.minute_cost * record.driving


@inline_kernel
def cheapest_leg(
    space: Workspace, route: int, site: int, spare: float, max_score: float
) -> tuple[int, float]:
    """The score is the detour in minutes."""
    record = space.sites[site]
    curvature = space.terms[0].curvature
    best = -1
    limit = max_score if max_score < spare else spare
    behind = squared_chord(record, space.sites[space.stops[route, 0]])
    for position in range(space.routes[route].size + 1):
        ahead = squared_chord(record, space.sites[space.stops[route, position + 1]])
        minutes = space.legs[route, position].minutes
        # A test without roots rules out most legs: (a + b)² >= a² + b² + 2 min(a², b²).
        longest = limit + minutes
        if behind + ahead + 2 * (behind if behind < ahead else ahead) < longest * longest:
            detour = arc_length(behind, curvature) + arc_length(ahead, curvature) - minutes
            if detour < limit and uniform(space.tally[0]) >= BLINK_CHANCE:
                best = position
                limit = detour
        behind = ahead
    return best, limit


@inline_kernel
def solo(space: Workspace, start: int, site: int) -> tuple[float, float]:
    record = space.sites[site]
    terms = space.terms[0]
    driving = 0.0
    for end in range(start, start + 2):
        driving += arc_length(squared_chord(record, space.sites[end]), terms.curvature)
    return driving + record.service, terms.route_cost + terms.minute_cost * driving
