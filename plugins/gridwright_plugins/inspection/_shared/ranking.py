"""What the paper's three methods share: the ranking, and routes that follow an order.

The paper: P. Massaferro, J. M. Di Martino and A. Fernandez, "NTL Detection: Optimization of
Inspection Routes Weighing Mobility Cost and Detection Likelihood".
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from gridwright import problems
from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.evaluator import timetable
from gridwright.problems.inspection.instance import SHIFT_TOLERANCE_MINUTES, Instance, Plan
from gridwright.problems.loading import load
from gridwright.problems.numerics.kernels import inline_kernel, lean_kernel
from gridwright.sdk import InputError
from gridwright_plugins.inspection._shared.sphere import arc_length

StopFlag = NDArray[np.uint8]


def rank_customers(instance: Instance, algorithm: str) -> Ints:
    """The reachable customers by falling expected return. Refuses what the paper does not model."""
    depots = len(instance.depots)
    mandatory = int(instance.customers.is_mandatory.sum())
    if depots > 1 or mandatory:
        raise InputError(
            f"{algorithm} takes one depot and no mandatory customers (found depots: {depots}, "
            f"mandatory customers: {mandatory}); use the algorithm auto"
        )
    reachable = np.flatnonzero(instance.solo_minutes <= instance.allowed_minutes)
    return reachable[np.argsort(-instance.customers.expected_return[reachable], kind="stable")]


def fill_shifts(
    instance: Instance, order: Ints, window: int = 1, stop_flag: StopFlag | None = None
) -> Plan:
    """Routes through the customers, each stop the nearest of the first `window` still waiting.

    A route closes when its next stop does not fit. A raised flag leaves the rest unvisited.
    """
    flag = np.zeros(1, np.uint8) if stop_flag is None else stop_flag
    points = instance.travel.coordinates(np.append(order, instance.depot_points))
    # The rest of the tolerance is for rounding, which differs from the evaluator's.
    shift = instance.shift_minutes + 0.9 * SHIFT_TOLERANCE_MINUTES
    settings = (shift, float(instance.minutes_per_km), instance.geometry.curvature)
    queue = np.arange(len(order))
    is_first = np.zeros(len(order), np.bool_)
    service = instance.customers.service_minutes[order]
    visited = order[queue[: _fill(points, service, settings, window, queue, is_first, flag)]]
    return Plan.numbered((0, stops) for stops in np.split(visited, np.flatnonzero(is_first)))


def route_profits(instance: Instance, plan: Plan) -> Floats:
    driven = timetable(instance, plan)
    return driven.income(instance.customers.expected_return) - driven.cost


def best_prefix(instance: Instance, plan: Plan) -> Plan:
    """The fewest leading routes, within the caps, that give the highest profit."""
    allowed = int(min(len(plan.routes), instance.route_cap))
    totals = np.cumsum([0.0, *route_profits(instance, plan)[:allowed]])
    return Plan(plan.routes[: int(totals.argmax())])


@cache
def warm() -> None:
    instance = load(problems.get("inspection"), "example:hand-3").instance
    fill_shifts(instance, rank_customers(instance, "naive"))


@lean_kernel
def _fill(
    points: Floats,
    service: Floats,
    settings: tuple[float, float, float],
    window: int,
    queue: Ints,
    is_first: Flags,
    stop_flag: StopFlag,
) -> int:
    """Returns the number of visits, and marks those that start a route.

    `points` ends with the depot's start and end. `queue` holds the visited customers, followed by
    the waiting ones in their first order.
    """
    shift, pace, curvature = settings
    count = start = len(queue)
    here = start
    used = 0.0
    done = 0
    while done < count and not stop_flag[0]:
        place = done
        nearest = np.inf
        for rival in range(done, done + min(window, count - done)):
            squared = _squared_chord(points, here, queue[rival])
            if squared < nearest:
                place = rival
                nearest = squared
        site = queue[place]
        used += pace * arc_length(nearest, curvature) + service[site]
        home = pace * arc_length(_squared_chord(points, site, start + 1), curvature)
        if here != start and used + home > shift:
            here = start
            used = 0.0
            continue
        for later in range(place, done, -1):
            queue[later] = queue[later - 1]
        queue[done] = site
        is_first[done] = here == start
        here = site
        done = done + 1
    return done


@inline_kernel
def _squared_chord(points: Floats, one: int, other: int) -> float:
    total = 0.0
    for axis in range(3):
        offset = points[one, axis] - points[other, axis]
        total += offset * offset
    return total
