"""The optimum of a tiny instance, by dynamic programming over subsets of its candidates.

A subset is a bit mask. Held and Karp's recursion gives the shortest route through each subset from
each depot. Routes are then added one at a time, depot by depot, keeping the least cost of visiting
exactly each subset.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.kernels import kernel
from gridwright.sdk import Run
from gridwright_plugins.inspection._auto.conflicts import report_no_fit

_Masks = NDArray[np.int32]


class _Fleet(NamedTuple):
    """Depots under one cap: each subset's least cost as one route, and from which of them."""

    cost: Floats
    depot: Ints
    cap: int


class _Layer(NamedTuple):
    """The route of this fleet, if any, that was added to reach each (routes used, subset)."""

    fleet: _Fleet
    added: _Masks


@dataclass(frozen=True)
class _Paths:
    """`km[subset, last]` is the shortest way from one depot through a subset to its `last`."""

    apart_km: Floats
    home_km: Floats
    km: Floats

    @classmethod
    def from_depot(cls, instance: Instance, depot: int) -> "_Paths":
        road_km, depots = instance.geometry.road_km, instance.depots
        position = instance.customers.position[instance.candidates]
        apart_km = road_km(position[:, None], position[None])
        km = _shortest_paths(road_km(depots.start[depot], position), apart_km)
        return cls(apart_km, road_km(position, depots.end[depot]), km)

    def order(self, subset: int) -> list[int]:
        """The members in the order of the shortest route."""
        onward_km, backwards = self.home_km, []
        while subset:
            last = int(np.argmin(self.km[subset] + onward_km))
            backwards.append(last)
            subset, onward_km = subset ^ (1 << last), self.apart_km[last]
        return backwards[::-1]


def solve_exactly(instance: Instance, run: Run[Plan]) -> None:
    """Offer the optimum with its proof, or prove that there is none, unless stopped first."""
    chosen = instance.candidates
    # Routes are counted only where the overall cap can bind.
    is_counted = instance.max_routes < min(len(chosen), instance.depots.max_routes.sum())
    cost = np.full((int(instance.max_routes) + 1 if is_counted else 1, 1 << len(chosen)), math.inf)
    cost[0, 0] = 0.0
    layers = []
    for fleet in _fleets(instance, run):
        is_fresh = np.isfinite(cost)
        for _ in range(fleet.cap):
            if run.should_stop or not is_fresh.any():
                break
            cost, added = _add_route(cost, is_fresh, fleet.cost, int(is_counted), run.stop_flag)
            is_fresh = added > 0
            layers.append(_Layer(fleet, added))
            run.count(cost.size)
    is_complete = not run.should_stop
    is_mandatory = instance.is_required[chosen]
    is_allowed = _subset_sums(is_mandatory.astype(np.float64)) == is_mandatory.sum()
    profit = np.where(is_allowed, _subset_sums(instance.prize[chosen]) - cost, -math.inf)
    used, subset = divmod(int(profit.argmax()), cost.shape[1])
    if math.isfinite(profit[used, subset]):
        run.offer(Plan.numbered(_routes(instance, layers, used, subset, is_counted)))
        if is_complete:
            run.bound(profit[used, subset])
    elif is_complete:
        report_no_fit(instance, run)


def warm() -> None:
    _shortest_paths(np.zeros(1), np.zeros((1, 1)))
    _add_route(np.zeros((1, 2)), np.ones((1, 2), np.bool_), np.zeros(2), 0, np.zeros(1, np.uint8))


def _fleets(instance: Instance, run: Run[Plan]) -> Iterator[_Fleet]:
    """One for each depot whose cap can bind, and one for all the others."""
    most = int(min(len(instance.candidates), instance.max_routes))
    caps = instance.depots.max_routes
    for depot in np.flatnonzero((caps > 0) & (caps < most)).tolist():
        if run.should_stop:
            return
        cost = _route_costs(instance, depot)
        yield _Fleet(cost, np.broadcast_to(depot, cost.shape), int(caps[depot]))
    least = np.full(1 << len(instance.candidates), math.inf)
    home = np.zeros(len(least), np.int64)
    for depot in np.flatnonzero(caps >= most).tolist():
        if run.should_stop:
            return
        cost = _route_costs(instance, depot)
        home[cost < least] = depot
        least = np.minimum(least, cost)
    yield _Fleet(least, home, most)


def _route_costs(instance: Instance, depot: int) -> Floats:
    """Each subset's cost as one route from this depot; infinite beyond the shift."""
    paths = _Paths.from_depot(instance, depot)
    km = (paths.km + paths.home_km).min(axis=1, initial=math.inf)
    service = _subset_sums(instance.customers.service_minutes[instance.candidates])
    fits = instance.minutes_per_km * km + service <= instance.allowed_minutes
    cost = np.full(len(km), math.inf)
    cost[fits] = instance.travel_cost_per_km * km[fits] + instance.cost_per_route
    return cost


def _routes(
    instance: Instance, layers: list[_Layer], used: int, subset: int, is_counted: bool
) -> Iterator[tuple[int, Ints]]:
    """The routes that led to a state, traced back through the layers."""
    for fleet, added in reversed(layers):
        if route := int(added[used, subset]):
            depot = int(fleet.depot[route])
            yield depot, instance.candidates[_Paths.from_depot(instance, depot).order(route)]
            used, subset = used - is_counted, subset ^ route


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


@kernel
def _shortest_paths(out_km: Floats, apart_km: Floats) -> Floats:
    count = len(out_km)
    km = np.full((1 << count, count), math.inf)
    for subset in range(1, 1 << count):
        for last in range(count):
            if subset >> last & 1:
                rest = subset ^ (1 << last)
                least = math.inf if rest else out_km[last]
                for before in range(count):
                    least = min(least, km[rest, before] + apart_km[last, before])
                km[subset, last] = least
    return km


@kernel
def _add_route(
    cost: Floats, is_fresh: Flags, route_cost: Floats, step: int, stop_flag: NDArray[np.uint8]
) -> tuple[Floats, _Masks]:
    """The costs with one more route allowed, and the route added wherever that is cheaper.

    Only fresh states are extended: the others have been already, by the same fleet.
    """
    improved, added = cost.copy(), np.zeros(cost.shape, np.int32)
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
    return improved, added
