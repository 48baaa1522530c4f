"""An invented street network, as OpenStreetMap XML: a grid with a river and one-way streets."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from gridwright.problems.arrays import Floats

INVENTED = 'generator="Gridwright"'
"""Marks a map that owes nothing to OpenStreetMap but its format."""
_BLOCK_KM = 0.12
_BLOCKS_BETWEEN_MAIN_ROADS = 6
_MAIN_ROADS = ("primary", "tertiary", "secondary", "tertiary")
_BLOCKS_BETWEEN_BRIDGES = 12
_CLOSED_SHARE, _ONE_WAY_SHARE = 0.12, 0.4

_Crossing = tuple[int, int]
_Way = tuple[list[_Crossing], dict[str, str]]


def street_grid(
    rng: np.random.Generator, offset_km: Floats, to_degrees: Callable[[Floats], Floats]
) -> str:
    """Streets that cover the places, given in km. `to_degrees` gives longitudes and latitudes."""
    corner = offset_km.min(axis=0) - _BLOCK_KM
    period = _BLOCKS_BETWEEN_MAIN_ROADS
    columns, rows = (
        period * math.ceil(km / _BLOCK_KM / period) + 1 for km in offset_km.max(axis=0) - corner
    )
    grid = np.indices((columns, rows)).reshape(2, -1).T
    places = grid + rng.uniform(-0.2, 0.2, grid.shape)
    # The river's nodes are one more column of the grid, by their numbers.
    river = places.reshape(columns, rows, 2)[:, rows // 2 : rows // 2 + 2].mean(axis=1)
    degrees = to_degrees(corner + _BLOCK_KM * np.vstack([places, river]))
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', f'<osm version="0.6" {INVENTED}>']
    lines += [
        f'<node id="{number}" version="1" lat="{latitude:.6f}" lon="{longitude:.6f}"/>'
        for number, (longitude, latitude) in enumerate(degrees.tolist(), 1)
    ]
    for number, (crossings, tags) in enumerate(_connected([*_ways(rng, columns, rows)], rows), 1):
        nodes = "".join(f'<nd ref="{column * rows + row + 1}"/>' for column, row in crossings)
        described = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        lines.append(f'<way id="{number}" version="1">{nodes}{described}</way>')
    return "\n".join([*lines, "</osm>", ""])


def _connected(ways: list[_Way], rows: int) -> Iterator[_Way]:
    """Without the stretches that closures and one-way streets have cut off."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    river, *roads = ways
    arcs: list[tuple[int, int]] = []
    for crossings, tags in roads:
        nodes = [column * rows + row for column, row in crossings]
        arcs += itertools.pairwise(nodes if tags.get("oneway") != "-1" else [])
        arcs += itertools.pairwise(nodes[::-1] if tags.get("oneway") != "yes" else [])
    graph = coo_array((np.ones(len(arcs)), tuple(np.array(arcs).T)))
    part = connected_components(graph, connection="strong")[1]
    is_kept = (part == np.bincount(part).argmax()).reshape(-1, rows)
    yield river
    for crossings, tags in roads:
        for is_within, run in itertools.groupby(crossings, is_kept.__getitem__):
            if is_within and len(stretch := list(run)) > 1:
                yield stretch, tags


def _ways(rng: np.random.Generator, columns: int, rows: int) -> Iterator[_Way]:
    """The river runs from west to east, between two rows of the grid. Few main roads cross it."""
    south_bank = rows // 2
    yield [(columns, index) for index in range(columns)], {"waterway": "river"}
    avenues = [[(column, row) for row in range(rows)] for column in range(columns)]
    streets = [[(column, row) for column in range(columns)] for row in range(rows)]
    for number, line in (*enumerate(avenues), *enumerate(streets)):
        main_road, offset = divmod(number, _BLOCKS_BETWEEN_MAIN_ROADS)
        tags = {"highway": "residential" if offset else _MAIN_ROADS[main_road % len(_MAIN_ROADS)]}
        if offset and rng.random() < _ONE_WAY_SHARE:
            tags["oneway"] = "yes" if number % 2 else "-1"
        stretch = line[:1]
        for one, other in itertools.pairwise(line):
            crosses_river = one[1] == south_bank < other[1]
            if crosses_river and number % _BLOCKS_BETWEEN_BRIDGES == _BLOCKS_BETWEEN_MAIN_ROADS:
                yield [one, other], tags | {"bridge": "yes"}
            if crosses_river or (offset and rng.random() < _CLOSED_SHARE):
                if len(stretch) > 1:
                    yield stretch, tags
                stretch = []
            stretch.append(other)
        if len(stretch) > 1:
            yield stretch, tags
