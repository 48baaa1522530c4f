"""Parts of a plan that can be searched on their own, and put back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gridwright.problems.arrays import Floats, Ints
from gridwright_plugins.inspection._auto.network import Network, Tour, stops_of
from gridwright_plugins.inspection._auto.savings import join_by_savings
from gridwright_plugins.inspection._auto.workspace import feasible_tours

_MIN_SECTOR_ROUTES = 6
_REGION_ROUTES = (3, 7)
_MIN_FREE_SITES = 100


@dataclass(frozen=True)
class Region:
    """Some tours, all the sites that they may visit, and the room for more tours."""

    tours: Sequence[Tour]
    territory: Ints
    room: Ints


def sectors(
    network: Network, tours: list[Tour], max_count: int, rng: np.random.Generator
) -> list[Region]:
    """Up to `max_count` regions that share out all tours, sites and room, along new borders."""
    count = min(max_count, len(tours) // _MIN_SECTOR_ROUTES)
    room = network.room(tours)
    if count < 2:
        return [Region(tours, np.arange(len(network)), room)]
    centres = np.array([network.points[tour.stops].mean(axis=0) for tour in tours])
    groups = [
        [tours[i] for i in group] for group in _bisect(np.arange(len(tours)), centres, count, rng)
    ]
    owner = np.full(len(network), -1)
    for index, group in enumerate(groups):
        owner[stops_of(group)] = index
    visited = np.flatnonzero(owner >= 0)
    free = np.flatnonzero(owner < 0)
    tree = KDTree(network.points[visited], balanced_tree=False)
    owner[free] = owner[visited[tree.query(network.points[free])[1]]]
    return [
        Region(group, np.flatnonzero(owner == index), (room + turn) // count)
        for index, (group, turn) in enumerate(zip(groups, rng.permutation(count), strict=True))
    ]


def neighbourhood(network: Network, tours: list[Tour], rng: np.random.Generator) -> Region:
    """A few tours that pass near a random site, with the unvisited sites around them."""
    anchor = network.points[rng.integers(len(network))]
    stops = stops_of(tours)
    firsts = np.cumsum([0, *(len(tour.stops) for tour in tours)])[:-1]
    nearness = np.minimum.reduceat(np.linalg.norm(network.points[stops] - anchor, axis=1), firsts)
    chosen = [
        tours[i] for i in np.argsort(nearness)[: rng.integers(*_REGION_ROUTES, endpoint=True)]
    ]
    own = stops_of(chosen)
    free = np.setdiff1d(np.arange(len(network)), stops, assume_unique=True)
    distance = KDTree(np.vstack([anchor, network.points[own]])).query(network.points[free])[0]
    near = free[np.argsort(distance)[: max(len(own), _MIN_FREE_SITES)]]
    return Region(chosen, np.union1d(own, near), network.room(tours))


def perturb(network: Network, region: Region, rng: np.random.Generator) -> Region:
    """Change what small steps rarely do: the number of routes, or where one of them goes."""
    draw = rng.random()
    if not region.tours:
        return _new_route(network, region, rng)
    if draw < 0.25:
        return region
    if region.room[-1] > 0 and draw < 0.75:
        if draw < 0.4:
            return _split_route(network, region, rng)
        if draw < 0.5:
            return _new_route(network, region, rng)
        fewer = _remove_route(region, rng)
        return replace(fewer, room=np.zeros_like(fewer.room))
    region = _remove_route(region, rng)
    while region.tours and rng.random() < 0.4:
        region = _remove_route(region, rng)
    return _new_route(network, region, rng) if rng.random() < 0.3 else region


def exchange(
    network: Network, tours: list[Tour], old: Sequence[Tour], new: Sequence[Tour]
) -> list[Tour] | None:
    """The tours with `new` in place of `old`; None if another change has got in the way."""
    leaving = {id(tour) for tour in old}
    kept = [tour for tour in tours if id(tour) not in leaving]
    if len(kept) + len(old) != len(tours) or np.isin(stops_of(new), stops_of(kept)).any():
        return None
    merged = [*kept, *new]
    return merged if network.room(merged).min() >= 0 else None


def _remove_route(region: Region, rng: np.random.Generator) -> Region:
    tours = list(region.tours)
    depot = tours.pop(rng.integers(len(tours))).depot
    return Region(tours, region.territory, _booked(region.room, depot, -1))


def _split_route(network: Network, region: Region, rng: np.random.Generator) -> Region:
    tours = list(region.tours)
    depot, stops, _ = tours.pop(rng.integers(len(tours)))
    if len(stops) < 2 or region.room[depot] <= 0:
        return region
    halves = feasible_tours(network, [(depot, half) for half in np.array_split(stops, 2)])
    return Region([*tours, *halves], region.territory, _booked(region.room, depot, len(halves) - 1))


def _new_route(network: Network, region: Region, rng: np.random.Generator) -> Region:
    """Add a route through rich unvisited sites, even at a loss: annealing may make it pay."""
    free = np.setdiff1d(region.territory, stops_of(region.tours), assume_unique=True)
    appeal = network.sites["prize"][free] * rng.random(len(free))
    richest = free[np.argsort(-appeal)[: rng.integers(len(free) // 4, len(free) + 1)]]
    chains = join_by_savings(network, richest, region.room)
    if not chains or region.room[-1] <= 0:
        return region
    tour = max(chains, key=lambda chain: network.sites["prize"][chain.stops].sum())
    return Region([*region.tours, tour], region.territory, _booked(region.room, tour.depot, 1))


def _booked(room: Ints, depot: int, count: int) -> Ints:
    left = room.copy()
    left[[depot, -1]] -= count
    return left


def _bisect(members: Ints, centres: Floats, count: int, rng: np.random.Generator) -> list[Ints]:
    """Cut the members into compact groups of about one size, along random directions."""
    if count == 1:
        return [members]
    ordered = members[np.argsort(centres[members] @ rng.standard_normal(3))]
    first = count // 2
    border = len(members) * first // count
    return [
        *_bisect(ordered[:border], centres, first, rng),
        *_bisect(ordered[border:], centres, count - first, rng),
    ]
