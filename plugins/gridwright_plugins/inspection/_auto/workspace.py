"""Between tours, which Python handles, and the arrays that the kernels edit."""

from collections.abc import Iterable, Sequence

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright_plugins.inspection._auto.editing import FOREIGN, POOL_SIZE, UNVISITED, measure_all
from gridwright_plugins.inspection._auto.network import Network, Tour, stops_of
from gridwright_plugins.inspection._auto.records import (
    ROUTE,
    STRAIGHT_LEG,
    TALLY,
    TIMED_LEG,
    Indices,
    Records,
    Workspace,
)


def open_workspace(
    network: Network, tours: Sequence[Tour], territory: Ints, room: Ints, seed: int
) -> Workspace:
    """A workspace that holds the tours, may use the territory's sites and may open `room` more.

    There is space to about double the longest route and add a few; a later workspace has more.
    """
    sizes = np.array([len(tour.stops) for tour in tours], dtype=np.int64)
    rows = len(tours) + min(int(room[-1]), 8 + len(tours) // 8)
    shape = (rows, 2 + min(len(territory), 2 * int(sizes.max(initial=0)) + 48))
    route_of = np.full(len(network), FOREIGN, np.int32)
    route_of[territory] = UNVISITED
    leg = TIMED_LEG if network.is_timed else STRAIGHT_LEG
    space = Workspace(
        sites=network.sites,
        neighbours=network.neighbours,
        terms=network.terms,
        shifts=network.shifts,
        tally=np.zeros(1, TALLY),
        room=room.copy(),
        route_of=route_of,
        routes=np.zeros(rows, ROUTE),
        stops=np.zeros(shape, np.uint32),
        legs=np.zeros(shape, leg),
        touched=np.zeros(rows, np.int64),
        saved_routes=np.zeros(rows, ROUTE),
        saved_stops=np.zeros(shape, np.uint32),
        saved_legs=np.zeros(shape, leg),
        changed=np.zeros(rows, np.int64),
        best_routes=np.zeros(rows, ROUTE),
        best_stops=np.zeros(shape, np.uint32),
        pool=np.zeros(POOL_SIZE, np.uint32),
        keys=np.zeros(POOL_SIZE),
        memo=network.memo(),
    )
    space.tally["random"], space.tally["stretch"] = seed, 1.0
    space.tally["cursor"] = seed % max(len(territory), 1)
    space.routes["slot"] = -1
    space.routes["size"][: len(tours)] = sizes
    space.routes["depot"][: len(tours)] = [tour.depot for tour in tours]
    space.stops[: len(tours), 1:][np.arange(shape[1] - 1) < sizes[:, None]] = stops_of(tours)
    measure_all(space)
    space.best_routes[:], space.best_stops[:] = space.routes, space.stops
    return space


def read_tours(routes: Records, stops: Indices) -> list[Tour]:
    """The current or the best routes of a workspace."""
    rows = zip(*(routes[name].tolist() for name in ("depot", "size", "cost")), stops, strict=True)
    return [
        Tour(depot, row[1 : size + 1].astype(np.int64), cost)
        for depot, size, cost, row in rows
        if size
    ]


def feasible_tours(network: Network, routes: Iterable[tuple[int, Ints]]) -> list[Tour]:
    """Pairs of depot and sites as tours, each without the stops that keep it from fitting."""
    tours = []
    pending = []
    service = network.sites["service"]
    for depot, stops in routes:
        pending.append(Tour(depot, stops[np.cumsum(service[stops]) <= network.shifts[depot]], 0.0))
    while pending := [tour for tour in pending if len(tour.stops)]:
        space = open_workspace(network, pending, stops_of(pending), np.zeros(1, np.int64), 0)
        pending = []
        for tour, record in zip(read_tours(space.routes, space.stops), space.routes, strict=True):
            if record["minutes"] <= record["shift"]:
                tours.append(tour)
            else:  # The first late stop goes, or else the last one.
                pending.append(tour._replace(stops=np.delete(tour.stops, record["late"] - 1)))
    return tours
