"""The legs of a travel table or of the roads, in the form that the timed route model reads."""

from typing import TYPE_CHECKING, cast
from weakref import WeakKeyDictionary

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.inspection.instance import Instance
from gridwright.problems.inspection.roads.cache import cached
from gridwright.problems.inspection.roads.travel_table import TravelTable
from gridwright.problems.inspection.roads.weights import without_restricted
from gridwright_plugins.inspection._auto.records import (
    HUB,
    HUB_LABELS,
    STRAIGHT_LINES,
    TABLE_ROWS,
    Labels,
)

if TYPE_CHECKING:
    from gridwright.problems.inspection.roads.travel import RoadTravel

_BUILT: "WeakKeyDictionary[RoadTravel, tuple[bytes, Labels]]" = WeakKeyDictionary()


def leg_source(instance: Instance, points: Ints) -> tuple[int, Labels, Ints]:
    """The kind of source, its labels, and each point's place in them."""
    travel = instance.network
    if travel is None:
        nothing = Labels(np.zeros((2, 1), np.int64), np.zeros(0, HUB))
        return STRAIGHT_LINES, nothing, np.zeros_like(points)
    if isinstance(travel, TravelTable):
        rows = np.zeros(len(travel.head), HUB)
        rows["hub"], rows["minutes"], rows["km"] = travel.head, travel.minutes, travel.km
        first = np.searchsorted(travel.tail, np.arange(len(travel.names) + 1))
        return TABLE_ROWS, Labels(first[None], rows), travel.location[points]
    roads = cast("RoadTravel", travel)
    nodes, first, place = np.unique(
        roads.graph.node[points], return_index=True, return_inverse=True
    )
    return HUB_LABELS, _road_labels(roads, nodes, roads.graph.arrival[points[first]]), place


def _road_labels(roads: "RoadTravel", nodes: Ints, arrivals: Ints) -> Labels:
    from gridwright_plugins.inspection._auto.hub_labels import build_labels

    if roads not in _BUILT or _BUILT[roads][0] != nodes.tobytes():
        graph = roads.graph.forward
        inputs = [array.tobytes() for array in (*graph, nodes, arrivals)]
        labels = Labels(*cached("labels-2", inputs, lambda: build_labels(graph, nodes, arrivals)))
        if roads.time_factor != 1:
            weight = labels.hubs["minutes"]
            driving = without_restricted(weight, roads.restricted_step)
            weight -= driving
            weight += roads.time_factor * driving
        _BUILT[roads] = nodes.tobytes(), labels
    return _BUILT[roads][1]
