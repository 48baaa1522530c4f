"""A plain reading of the legal rules, which shares nothing with the router."""

import heapq
import itertools
import math
import random

import osmium

from tests.problems.inspection.streets import SPEEDS, Streets, great_circle_km, random_streets

CLOSED = {"no", "agricultural", "forestry", "emergency", "psv", "bus", "military"}
RESTRICTED = {"private", "destination", "delivery", "customers", "permit"}


def read_streets(path):
    streets = Streets({}, [])
    for item in osmium.FileProcessor(path):
        if item.is_node():
            streets.nodes[item.id] = item.lon, item.lat
        elif item.is_way():
            streets.ways.append(([node.ref for node in item.nodes], dict(item.tags)))
    return streets


def add_rules(streets, rng, bans, barriers):
    """Turn restrictions and bollards at random. Ways are numbered from 1."""
    ending = {}
    for number, (path, _) in enumerate(streets.ways, 1):
        for node in {path[0], path[-1]}:
            ending.setdefault(node, []).append(number)
    meeting = sorted(node for node, ways in ending.items() if len(ways) > 1)
    for via in rng.choices(meeting, k=bans):
        kind = rng.choice(["no_left_turn", "no_left_turn", "only_straight_on"])
        source, target = rng.sample(ending[via], 2)
        streets.restrictions.append((source, via, target, {"restriction": kind}))
    streets.node_tags |= {node: {"barrier": "bollard"} for node in rng.sample(meeting, barriers)}
    return streets


def drawn_map(seed, jitter, size=5):
    """Without `jitter`, in degrees, many roads are equally long to the metre."""
    rng = random.Random(seed)
    streets = random_streets(rng, size)
    for node, place in streets.nodes.items():
        streets.nodes[node] = tuple(round(part + jitter * rng.random(), 7) for part in place)
    for _, tags in streets.ways:
        tags |= rng.choices([{}, {"access": "private"}, {"access": "forestry"}], [16, 3, 1])[0]
    return add_rules(streets, rng, bans=rng.randrange(size * size), barriers=rng.randrange(3))


class Rules:
    """`steps` maps each drive from a node to the next to its way's tags."""

    def __init__(self, streets):
        self.streets, self.steps, self.banned = streets, {}, set()
        for path, tags in streets.ways:
            is_ring = tags.get("junction") in ("roundabout", "circular")
            oneway = tags.get("oneway", "yes" if is_ring or tags["highway"] == "motorway" else "no")
            for pair in itertools.pairwise(path) if access(tags) not in CLOSED else ():
                if oneway != "-1":
                    self.steps[pair] = tags
                if oneway not in ("yes", "true", "1"):
                    self.steps[pair[::-1]] = tags
        self.exits = {}
        for one, other in self.steps:
            self.exits.setdefault(one, []).append(other)
        for source, via, target, tags in streets.restrictions:
            before, after = (self._next_to(via, way) for way in (source, target))
            others = set(self.exits.get(via, ())) - {before, after}
            is_only = tags["restriction"].startswith("only")
            self.banned |= {(before, via, node) for node in (others if is_only else [after])}

    def _next_to(self, via, way):
        path = self.streets.ways[way - 1][0]
        return path[1] if path[0] == via else path[-2]

    def forbids(self, before, node, after):
        """Why a car may not drive on like this, if it may not."""
        if (node, after) not in self.steps:
            return "a closed road"
        if before != after and node in self.streets.node_tags:
            return "a barrier"
        return "a banned turn" if (before, node, after) in self.banned else None

    def onward(self, before, node, comes_back):
        """A U-turn is for dead ends, where no road on leads back to the node."""
        exits = [to for to in self.exits.get(node, ()) if not self.forbids(before, node, to)]
        return [to for to in exits if to != before and comes_back(node, to)] or exits

    def leg(self, start, end):
        """The minutes and km between two points, each a pair of nodes and a share of the way."""
        best = (0, 0.0, 0.0) if start == end else (math.inf, math.inf, 0.0)
        queue, seen = [], set()
        for step, share in self._directions(*start):
            heapq.heappush(queue, (self._drive((0, 0.0, 0.0), step, 1 - share), step))
            for last, until in self._directions(*end):
                if last == step and until >= share:
                    best = min(best, self._drive((0, 0.0, 0.0), step, until - share))
        while queue:
            cost, step = heapq.heappop(queue)
            if step in seen:
                continue
            seen.add(step)
            for after in self.onward(*step, self._comes_back):
                heapq.heappush(queue, (self._drive(cost, (step[1], after), 1), (step[1], after)))
                for last, until in self._directions(*end):
                    if last == (step[1], after):
                        best = min(best, self._drive(cost, last, until))
        return best[1:]

    def _directions(self, ends, share):
        both = ((ends, share), (ends[::-1], 1 - share))
        return [(step, part) for step, part in both if step in self.steps]

    def _drive(self, cost, step, share):
        tags = self.steps[step]
        km = share * great_circle_km(*(self.streets.nodes[node] for node in step))
        restricted = round(cost[0] + km * (access(tags) in RESTRICTED), 9)
        return restricted, cost[1] + 60 * km / SPEEDS[tags["highway"]], cost[2] + km

    def _comes_back(self, node, start):
        barriers = self.streets.node_tags
        found, pending = {start}, [] if start in barriers else [start]
        while pending and node not in found:
            new = set(self.exits.get(pending.pop(), ())) - found
            found |= new
            pending += new - barriers.keys()
        return node in found or (start, node) in self.steps


def access(tags):
    keys = ("motorcar", "motor_vehicle", "vehicle", "access")
    return next((tags[key] for key in keys if key in tags), "yes")


def offences(streets, legs):
    """What is illegal in legs, which are lists of positions. Those between nodes are stops."""
    rules = Rules(streets)
    node_at = {place: node for node, place in streets.nodes.items()}
    found = []
    for leg in legs:
        nodes = [node_at.get((round(east, 7), round(north, 7))) for east, north in leg]
        nodes = [node for node, _ in itertools.groupby(n for n in nodes if n is not None)]
        if len(nodes) > 1 and tuple(nodes[:2]) not in rules.steps:
            found.append("a closed road")
        found += filter(None, map(rules.forbids, nodes, nodes[1:], nodes[2:]))
    return found
