"""Small random street maps, and a slow, plain reading of the rules of travel on them."""

import heapq
import itertools
import math
from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr

import numpy as np

from gridwright.v1.inspection_pb2 import InspectionInstance

SPEEDS = {"primary": 40, "residential": 20, "service": 10, "motorway": 80}
STEP = 0.008


@dataclass
class Streets:
    """`nodes` maps an id to (longitude, latitude); `ways` holds pairs of node ids and tags.

    A restriction is the way from, the node, the way to and its tags. Ways count from 1.
    """

    nodes: dict
    ways: list
    node_tags: dict = field(default_factory=dict)
    restrictions: list = field(default_factory=list)

    @property
    def xml(self):
        nodes = [
            f'<node id="{id}" version="1" lon="{lon}" lat="{lat}">'
            f"{_tags(self.node_tags.get(id, {}))}</node>"
            for id, (lon, lat) in self.nodes.items()
        ]
        ways = [
            f'<way id="{id}" version="1">'
            + "".join(f'<nd ref="{node}"/>' for node in path)
            + _tags(tags)
            + "</way>"
            for id, (path, tags) in enumerate(self.ways, 1)
        ]
        relations = [
            f'<relation id="{id}" version="1"><member type="way" ref="{source}" role="from"/>'
            f'<member type="node" ref="{via}" role="via"/>'
            f'<member type="way" ref="{target}" role="to"/>'
            f"{_tags({'type': 'restriction'} | tags)}</relation>"
            for id, (source, via, target, tags) in enumerate(self.restrictions, 1)
        ]
        return "\n".join(['<osm version="0.6">', *nodes, *ways, *relations, "</osm>"]).encode()


def _tags(tags):
    return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())


def random_position(rng, size):
    """At times exactly on a crossing of a regular grid."""
    steps = [rng.choice([rng.randrange(size), rng.uniform(0, size - 1)]) for _ in range(2)]
    return round(10 + STEP * steps[0], 7), round(50 + STEP * steps[1], 7)


def random_streets(rng, size):
    jitter = rng.choice([0, 0.3])
    cells = list(itertools.product(range(size), repeat=2))
    nodes = {
        1 + column * size + row: tuple(
            round(origin + STEP * (step + rng.uniform(-jitter, jitter)), 7)
            for origin, step in ((10, column), (50, row))
        )
        for column, row in cells
    }
    ways = []
    for (column, row), (east, north) in itertools.product(cells, ((1, 0), (0, 1))):
        if max(column + east, row + north) < size and rng.random() < 0.9:
            tags = {"highway": rng.choices(list(SPEEDS), [3, 6, 2, 1])[0]}
            tags |= rng.choice([{}, {}, {}, {"oneway": rng.choice(["yes", "-1", "no"])}])
            tags |= {"bridge": "yes"} if rng.random() < 0.08 else {}
            ways.append(([1 + column * size + row, 1 + (column + east) * size + row + north], tags))
    return Streets(nodes, ways)


def on_streets(roads, positions, **tables):
    """An instance with a customer at each position, and the depot at the first."""
    places = [{"longitude": east, "latitude": north} for east, north in positions]
    customers = [
        {"customer": f"C{index}", "expected_return": 900, **place}
        for index, place in enumerate(places)
    ]
    depots = [{"depot": "D", **places[0]}]
    return InspectionInstance(customers=customers, depots=depots, roads=roads, **tables)


def all_legs(case):
    """The evaluator's minutes and km between all customers, as two square arrays."""
    count = len(case.instance.customers)
    legs = case.instance.legs(*np.indices((count, count)).reshape(2, -1))
    return legs.minutes.reshape(count, count), legs.km.reshape(count, count)


def plain_legs(streets, positions):
    """The (minutes, km) between all positions, or None if a tie leaves the answer open."""
    segments = _largest_part(streets)
    cuts, snapped = {index: {0.0, 1.0} for index in range(len(segments))}, []
    for position in positions:
        options = sorted(
            (*_project(position, *(streets.nodes[end] for end in ends)), index)
            for index, (ends, tags) in enumerate(segments)
            if "bridge" not in tags and tags["highway"] != "motorway"
        )
        nearest = [o for o in options if o[0] < options[0][0] + 1e-9]
        if len({_station(segments, index, share) for _, share, index in nearest}) > 1:
            return None
        cuts[options[0][2]].add(options[0][1])
        snapped.append(_station(segments, options[0][2], options[0][1]))
    arcs = {}
    for index, (ends, tags) in enumerate(segments):
        for shares in itertools.pairwise(sorted(cuts[index])):
            km = great_circle_km(*(streets.nodes[end] for end in ends)) * (shares[1] - shares[0])
            for one, other in _directions([_station(segments, index, s) for s in shares], tags):
                arcs.setdefault(one, []).append((other, 60 * km / SPEEDS[tags["highway"]], km))
    return [[found[end] for end in snapped] for found in (_dijkstra(arcs, s) for s in snapped)]


def great_circle_km(one, other):
    def unit(east, north):
        east, north = math.radians(east), math.radians(north)
        return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)

    return 2 * 6371.0088 * math.asin(math.dist(unit(*one), unit(*other)) / 2)


def _directions(ends, tags):
    oneway = tags.get("oneway", "yes" if tags["highway"] == "motorway" else "no")
    return [ends] * (oneway != "-1") + [ends[::-1]] * (oneway != "yes")


def _largest_part(streets):
    arcs = {}
    for ends, tags in streets.ways:
        for one, other in _directions([(end,) for end in ends], tags):
            arcs.setdefault(one, []).append((other, 1, 1))
    reached = {(node,): _dijkstra(arcs, (node,)) for node in streets.nodes}
    part = max(({o for o in found if one in reached[o]} for one, found in reached.items()), key=len)
    return [(ends, tags) for ends, tags in streets.ways if {(end,) for end in ends} <= part]


def _station(segments, index, share):
    return (segments[index][0][int(share)],) if share in (0, 1) else (index, share)


def _project(position, first, last):
    scale = math.cos(math.radians(position[1]))
    start, end = (complex((p[0] - position[0]) * scale, p[1] - position[1]) for p in (first, last))
    share = min(max((-start / (end - start)).real, 0.0), 1.0)
    return abs(start + share * (end - start)), round(share, 10)


def _dijkstra(arcs, source):
    found, queue = {}, [(0.0, 0.0, 0.0, source)]
    while queue:
        _, km, minutes, node = heapq.heappop(queue)
        if node not in found:
            found[node] = minutes, km
            for other, more, further in arcs.get(node, ()):
                total = minutes + more
                heapq.heappush(queue, (round(total, 9), km + further, total, other))
    return found
