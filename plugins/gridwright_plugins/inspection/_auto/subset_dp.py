"""The optimum of a tiny instance, by dynamic programming over subsets of its candidates.

`route_dp` gives the cheapest route through each subset from each depot. Routes are then added one
at a time, depot by depot, keeping the least cost of visiting exactly each subset.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.numerics.kernels import lean_kernel
from gridwright.sdk import Run
from gridwright_plugins.inspection._auto import route_dp
from gridwright_plugins.inspection._auto.conflicts import report_no_fit
from gridwright_plugins.inspection._auto.route_dp import SingleRoutes, leg_matrices

_Masks = NDArray[np.int32]
_MAX_SCREENED = 100


class _Fleet(NamedTuple):
    """Depots under one cap: each subset's least cost as one route, and from which of them."""

    cost: Floats
    depot: Ints
    cap: int


class _Layer(NamedTuple):
    """The route of this fleet, if any, that was added to reach each (routes used, subset)."""

    fleet: _Fleet
    added: _Masks


def needed_customers(instance: Instance, limit: int) -> Ints:
    """The candidates, less those whom some optimal plan provably skips, if that may reach `limit`.

    A customer is dropped if, between any two others, skipping it takes no longer and saves its
    return. Where crews wait, saved minutes need not save pay. If they wait for the break, a visit
    may be its best place, and nobody is dropped.
    """
    chosen = instance.candidates
    is_hopeless = len(instance.paying) > limit or len(chosen) > _MAX_SCREENED
    if is_hopeless or len(chosen) == len(instance.paying) or instance.waits_for_break:
        return chosen
    count = len(chosen)
    customers = instance.customers
    minutes, km = leg_matrices(instance, np.append(chosen, instance.depot_points))
    minutes[count:, count:] = km[count:, count:] = 0.0  # Without its only stop there is no route.
    minute_cost = 0.0 if instance.may_wait else instance.cost_per_hour / 60
    is_kept = np.ones(len(minutes), np.bool_)
    for site in np.flatnonzero(~np.isin(chosen, instance.paying)).tolist():
        is_kept[site] = False
        before = np.flatnonzero(is_kept & np.isfinite(minutes[:, site]))[:, None]
        after = np.flatnonzero(is_kept & np.isfinite(minutes[site]))
        saved_minutes, saved_km = (
            legs[before, site] + legs[site, after] - legs[before, after] for legs in (minutes, km)
        )
        saved_minutes += customers.service_minutes[chosen[site]]
        saved = instance.cost_per_km * saved_km + minute_cost * np.maximum(saved_minutes, 0)
        is_worse = (saved_minutes < 0) | (saved < customers.expected_return[chosen[site]])
        is_kept[site] = is_worse.any()
    return chosen[is_kept[:count]]


def solve_exactly(instance: Instance, chosen: Ints, run: Run[Plan]) -> None:
    """Offer the optimum with its proof, or prove that there is none, unless stopped first.

    Some optimal plan must visit only the `chosen` customers.
    """
    count = len(chosen)
    legs = leg_matrices(instance, np.append(chosen, instance.depot_points))

    def single_routes(depot: int, members: Ints, flag: NDArray[np.uint8]) -> SingleRoutes:
        own = np.ix_(
            np.append(members, count + 2 * depot), np.append(members, count + 2 * depot + 1)
        )
        return SingleRoutes(instance, depot, chosen[members], (legs[0][own], legs[1][own]), flag)

    # Routes are counted only where the overall cap can bind.
    is_counted = bool(instance.max_routes < min(count, instance.depots.max_routes.sum()))
    cost = np.full((int(instance.max_routes) + 1 if is_counted else 1, 1 << count), math.inf)
    cost[0, 0] = 0.0
    layers = []
    everyone = np.arange(count)
    for fleet in _fleets(
        instance, count, lambda depot: single_routes(depot, everyone, run.stop_flag).cost, run
    ):
        is_fresh = np.isfinite(cost)
        for _ in range(fleet.cap):
            if run.should_stop or not is_fresh.any():
                break
            before, cost = cost, cost.copy()
            added = np.zeros(cost.shape, np.int32)
            _add_route(before, is_fresh, fleet.cost, int(is_counted), cost, added, run.stop_flag)
            is_fresh = added > 0
            layers.append(_Layer(fleet, added))
            run.count(cost.size)
    is_complete = not run.should_stop
    is_required = instance.is_required[chosen]
    is_allowed = _subset_sums(is_required.astype(np.float64)) == is_required.sum()
    income = _subset_sums(instance.customers.expected_return[chosen])
    profit = np.where(is_allowed, income - cost, -math.inf)
    used, subset = divmod(int(profit.argmax()), cost.shape[1])
    if math.isfinite(profit[used, subset]):
        routes = []
        for depot, mask in _trace(layers, used, subset, is_counted):
            members = everyone[mask >> everyone & 1 > 0]
            alone = single_routes(depot, members, np.zeros(1, np.uint8))
            routes.append((depot, chosen[members[alone.order(len(alone.cost) - 1)]]))
        run.offer(Plan.numbered(routes))
        if is_complete:
            run.bound(profit[used, subset])
    elif is_complete:
        report_no_fit(instance, run)


def warm() -> None:
    route_dp.warm()
    cost = np.zeros((1, 2))
    flag = np.zeros(1, np.uint8)
    _add_route(cost, cost > 0, np.zeros(2), 0, cost.copy(), cost.astype(np.int32), flag)


def prepare(instance: Instance) -> None:
    """Compile what measures the instance's legs."""
    instance.legs(instance.depot_points[:1], instance.depot_points[1:2])


def _fleets(
    instance: Instance, count: int, costs_from: Callable[[int], Floats], run: Run[Plan]
) -> Iterator[_Fleet]:
    """One for each depot whose cap can bind, and one for all the others."""
    max_routes = int(min(count, instance.max_routes))
    caps = instance.depots.max_routes
    for depot in np.flatnonzero((caps > 0) & (caps < max_routes)).tolist():
        if run.should_stop:
            return
        cost = costs_from(depot)
        yield _Fleet(cost, np.broadcast_to(depot, cost.shape), int(caps[depot]))
    cheapest = np.full(1 << count, math.inf)
    home = np.zeros(1 << count, np.int64)
    for depot in np.flatnonzero(caps >= max_routes).tolist():
        if run.should_stop:
            return
        cost = costs_from(depot)
        home[cost < cheapest] = depot
        cheapest = np.minimum(cheapest, cost)
    yield _Fleet(cheapest, home, max_routes)


def _trace(
    layers: list[_Layer], used: int, subset: int, is_counted: bool
) -> Iterator[tuple[int, int]]:
    """The depot and subset of each route that led to a state, traced back through the layers."""
    for fleet, added in reversed(layers):
        if route := int(added[used, subset]):
            yield int(fleet.depot[route]), route
            used = used - is_counted
            subset = subset ^ route


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


@lean_kernel
def _add_route(
    cost: Floats,
    is_fresh: Flags,
    route_cost: Floats,
    step: int,
    improved: Floats,
    added: _Masks,
    stop_flag: NDArray[np.uint8],
) -> None:
    """Lower `improved` where one more route is cheaper, and note that route in `added`.

    Only fresh states are extended: the others have been already, by the same fleet.
    """
    everyone = cost.shape[1] - 1
    for used in range(len(cost) - step):
        for subset in range(everyone):
            if not is_fresh[used, subset] or stop_flag[0]:
                continue
            route = others = everyone ^ subset
            while route:
                total = cost[used, subset] + route_cost[route]
                if total < improved[used + step, subset | route]:
                    improved[used + step, subset | route] = total
                    added[used + step, subset | route] = route
                route = (route - 1) & others
