"""What the paper's three methods share: the ranking, and routes that follow an order.

The paper: P. Massaferro, J. M. Di Martino and A. Fernandez, "NTL Detection: Optimization of
Inspection Routes Weighing Mobility Cost and Detection Likelihood".
"""

import numpy as np
from numpy.typing import NDArray

from gridwright import problems
from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.evaluator import timetable
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.kernels import kernel
from gridwright.problems.loading import load
from gridwright.sdk import InputError
from gridwright_plugins.inspection._shared.network import (
    Records,
    road_km,
    site_records,
    squared_chord,
    terms_record,
)

StopFlag = NDArray[np.uint8]


def rank_customers(instance: Instance, algorithm: str) -> Ints:
    """The reachable customers by falling expected return. Refuses what the paper does not model."""
    depots, mandatory = len(instance.depots), int(instance.customers.is_mandatory.sum())
    if depots > 1 or mandatory:
        raise InputError(
            f"{algorithm} takes one depot and no mandatory customers (found depots: {depots}, "
            f"mandatory customers: {mandatory}); use the algorithm auto"
        )
    reachable = np.flatnonzero(instance.is_reachable)
    return reachable[np.argsort(-instance.customers.expected_return[reachable], kind="stable")]


def fill_shifts(
    instance: Instance, order: Ints, window: int = 1, stop_flag: StopFlag | None = None
) -> Plan:
    """Routes through the customers, each stop the nearest of the first `window` still waiting.

    A route closes when its next stop does not fit. A raised flag leaves the rest unvisited.
    """
    flag = np.zeros(1, np.uint8) if stop_flag is None else stop_flag
    visited, is_first = _fill(site_records(instance, order), terms_record(instance), window, flag)
    return Plan.numbered((0, stops) for stops in np.split(order[visited], np.flatnonzero(is_first)))


def route_profits(instance: Instance, plan: Plan) -> Floats:
    driven = timetable(instance, plan)
    return driven.income(instance.customers.expected_return) - driven.cost


def best_prefix(instance: Instance, plan: Plan) -> Plan:
    """The fewest leading routes, within the caps, that give the highest profit."""
    allowed = int(min(len(plan.routes), instance.route_cap))
    totals = np.cumsum([0.0, *route_profits(instance, plan)[:allowed]])
    return Plan(plan.routes[: int(totals.argmax())])


def warm() -> None:
    instance = load(problems.get("inspection"), "example:hand-3").instance
    fill_shifts(instance, rank_customers(instance, "naive"))


@kernel
def _fill(sites: Records, terms: Records, window: int, stop_flag: StopFlag) -> tuple[Ints, Flags]:
    """The sites in the order visited, and which of them start a route.

    `queue` holds the visited sites, followed by the waiting ones in their first order.
    """
    count = start = len(sites) - 2
    queue, is_first = np.arange(count), np.zeros(count, np.bool_)
    pace, here, used, done = terms[0].minutes_per_km, start, 0.0, 0
    while done < count and not stop_flag[0]:
        place, least = done, np.inf
        for rival in range(done, done + min(window, count - done)):
            distance = squared_chord(sites[here], sites[queue[rival]])
            if distance < least:
                place, least = rival, distance
        site = queue[place]
        used += pace * road_km(sites, terms, here, site) + sites[site].service
        if here != start and used + pace * road_km(sites, terms, site, start + 1) > terms[0].shift:
            here, used = start, 0.0
            continue
        for later in range(place, done, -1):
            queue[later] = queue[later - 1]
        queue[done], is_first[done] = site, here == start
        here, done = site, done + 1
    return queue[:done], is_first[:done]
