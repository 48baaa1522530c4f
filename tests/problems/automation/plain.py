"""The fault simulation in plain sets, step by step as the docs give it."""

import math
from itertools import combinations, product


class Plain:
    """Built from rows of the tables; it shares no code with the kernels."""

    def __init__(self, tables, plan, settings):
        self.settings = settings
        self.nodes = {row["node"]: row for row in tables["nodes"]}
        self.sections = {row["section"]: row for row in tables["sections"]}
        self.top, self.bottom, self.feeder = {}, {}, {}
        reached = [node for node, row in self.nodes.items() if row.get("source")]
        for node in reached:
            for name, row in self.sections.items():
                ends = {row["from_node"], row["to_node"]}
                if node in ends and name not in self.top and row.get("open_at") != node:
                    self.top[name] = node
                    if not row.get("open_at"):
                        (lower,) = ends - {node}
                        self.bottom[name], self.feeder[lower] = lower, name
                        reached.append(lower)
        self.ties = [name for name in self.sections if name not in self.bottom]
        self.breakers = {name for name, top in self.top.items() if top not in self.feeder}
        self.smart, self.guarded, self.indicators = set(), set(), set()
        self.joints = {node for node, row in self.nodes.items() if row.get("joint")}
        self.fuses, self.switches = set(), set()
        for name, row in self.sections.items():
            listed = {"both": ["from", "to"], "none": []}.get(row.get("switches", "both"))
            nodes = {
                row[f"{end}_node"] for end in ([row["switches"]] if listed is None else listed)
            }
            self.switches |= {(name, node) for node in nodes - self.joints}
        for row in [*tables["devices"], *plan]:
            if row["device"] == "breaker":
                self.breakers.add(row["section"])
            elif row["device"] == "fuse":
                self.breakers.add(row["section"])
                self.fuses.add(row["section"])
            elif row["device"] == "switch":
                self.switches.add((row["section"], row["node"]))
            elif row["device"] == "smart_substation":
                self.smart.add(row["node"])
            elif row["device"] == "cable_guard":
                self.guarded |= set(self.trail(row["node"])) ^ set(self.trail(row["end_node"]))
            else:
                self.indicators.add((row["section"], row["node"]))

    def trail(self, node):
        section = self.feeder.get(node)
        return [section, *self.trail(self.top[section])] if section else []

    def behind(self, zone):
        return {node for node in self.nodes if set(zone) & set(self.trail(node))}

    def ends(self, section):
        return {self.top[section], self.bottom.get(section)} - {None}

    def total(self, column, nodes):
        return sum(self.nodes[node].get(column, 0) for node in nodes)

    def grow(self, fault, joins):
        """The sections reached from the fault through ends for which `joins` holds."""
        zone = [fault]
        for one, other in ((one, other) for one in zone for other in self.sections):
            shared = self.ends(one) & self.ends(other)
            if other not in zone and any(joins(one, n) and joins(other, n) for n in shared):
                zone.append(other)
        return set(zone)

    def is_unseen(self, section, node):
        has_breaker = section in self.breakers and node == self.top[section]
        has_indicator = (section, node) in self.indicators
        return not (has_breaker or has_indicator or node in self.smart or section in self.guarded)

    def has_switch(self, section, node):
        has_breaker = section in self.breakers and node == self.top[section]
        return has_breaker or node in self.smart or (section, node) in self.switches

    def switch_zone(self, zone):
        """The sections and the nodes that are reached from a zone without passing a switch."""
        grown = [self.grow(section, lambda s, n: not self.has_switch(s, n)) for section in zone]
        sections = set().union(*grown)
        return sections, {n for s in sections for n in self.ends(s) if not self.has_switch(s, n)}

    def station(self, node):
        """The node, or the one at the end of the cable that it only cuts in pieces."""
        below = [section for section, top in self.top.items() if top == node]
        row, open_points = self.nodes[node], [self.sections[tie]["open_at"] for tie in self.ties]
        is_bare = not (row.get("customers") or row.get("load_kva") or node in open_points)
        if node in self.joints and is_bare and len(below) == 1 and below[0] in self.bottom:
            return self.station(self.bottom[below[0]])
        return node

    def pieces(self, nodes, opened):
        """The connected sets of these nodes once some sections are open, by uppermost node."""
        found = {}
        for node in nodes:
            root = node
            while self.feeder[root] not in opened and self.top[self.feeder[root]] in nodes:
                root = self.top[self.feeder[root]]
            found.setdefault(root, set()).add(node)
        return found

    def transfers(self, zone, nodes, live, ties, splittable):
        """Each transfer as its splits, its ties and the nodes that it feeds."""
        inside = [s for s in splittable if s not in zone and self.ends(s) <= nodes]
        for count in range(self.settings.max_splits + 1):
            for splits in combinations(inside, count):
                pieces = self.pieces(nodes, zone | set(splits)).values()
                choices = [[None, *self.feeds(piece, set(ties) - zone, live)] for piece in pieces]
                for choice in product(*choices):
                    feeds = [feed for feed in choice if feed]
                    if 1 <= len(feeds) <= self.settings.max_ties and self.fits(feeds, live):
                        fed = set().union(*(feed[0] for feed in feeds))
                        yield splits, [feed[1] for feed in feeds], fed

    def feeds(self, piece, ties, live):
        for tie in ties:
            ends = self.top[tie], self.sections[tie]["open_at"]
            for near, far in (ends, ends[::-1]):
                if near in piece and far in live:
                    yield piece, tie, near, far

    def fits(self, feeds, live):
        paths = {node: self.trail(node) for node in live}
        for piece, tie, near, far in feeds:
            for node in piece:
                paths[node] = [*set(self.trail(node)) ^ set(self.trail(near)), tie, *paths[far]]
        return all(
            self.total("load_kva", [node for node, path in paths.items() if name in path])
            <= max(row.get("capacity_kva", math.inf), self.total("load_kva", self.behind([name])))
            + 1e-6
            for name, row in self.sections.items()
        )

    def top_of(self, zone):
        return min((self.top[section] for section in zone), key=lambda n: len(self.trail(n)))

    def remote_options(self, fault, breaker, dead):
        below = {s for s in self.sections if s == breaker or self.top[s] in dead}
        block = self.grow(fault, lambda section, node: section in below and node not in self.smart)
        upstream = dead - self.behind(block)
        edge = [self.bottom[s] for s in block if self.bottom.get(s) in self.smart]
        islands = self.behind([self.feeder[node] for node in edge])
        back = upstream if self.top[breaker] in self.smart and breaker not in self.fuses else set()
        ties = [tie for tie in self.ties if self.sections[tie]["open_at"] in self.smart]
        splittable = [section for section in self.bottom if self.ends(section) & self.smart]
        live = (set(self.nodes) - dead) | back
        found = self.transfers(block, islands | (upstream - back), live, ties, splittable)
        return [(self.settings.remote_min, back | fed) for fed in [set(), *(t[2] for t in found)]]

    def crew_options(self, earlier, suspects, breaker, dead, start, feed_point, splittable):
        """`feed_point` is None while the crew must close the tripped breaker or fuse."""
        (zone, isolated), visit = self.switch_zone(suspects), self.settings.visit_min
        nodes = self.behind(zone) | self.behind([self.feeder[node] for node in isolated])
        visited = {feed_point or self.top[breaker], self.top_of(zone)} - self.smart
        if feed_point is None and breaker in self.fuses:
            visited.add(self.top[breaker])
        ready, upstream = start + visit * (0 if breaker in zone else len(visited)), dead - nodes
        options = [(max(minute, ready), fed | upstream) for minute, fed in earlier]
        islands, live = self.pieces(nodes - isolated, zone), set(self.nodes) - nodes
        for splits, ties, fed in self.transfers(
            zone, nodes - isolated, live, self.ties, splittable
        ):
            visits = len(splits) + sum(self.sections[t]["open_at"] not in self.smart for t in ties)
            visits += sum(
                bool(fed & part)
                for top, part in islands.items()
                if self.station(top) not in self.smart
            )
            options.append((ready + visit * visits, upstream | fed))
        return options

    def fault_cml(self, fault):
        settings = self.settings
        breaker = next(s for s in [fault, *self.trail(self.top[fault])] if s in self.breakers)
        dead, zone = self.behind([breaker]), self.grow(fault, self.is_unseen)
        stretches = {
            frozenset(self.grow(section, lambda s, node: s in zone and node in self.joints))
            for section in zone
        }
        found = settings.arrival_min + settings.visit_min * math.ceil(math.log2(len(stretches)))
        options = [(0, set()), *self.remote_options(fault, breaker, dead)]
        feed_point = None
        if len(stretches) > 1:
            start = settings.arrival_min
            options += self.crew_options(options, zone, breaker, dead, start, feed_point, [])
            isolated, _ = self.switch_zone(zone)
            feed_point = None if breaker in isolated else self.top_of(isolated)
        splittable = [s for s in self.bottom if any(self.has_switch(s, n) for n in self.ends(s))]
        options += self.crew_options(options, {fault}, breaker, dead, found, feed_point, splittable)
        repair = self.sections[fault].get("repair_min", math.inf)
        options.append((min(found + settings.generator_min, repair), dead))
        cml, supplied = 0.0, 0
        for minute, customers in sorted((t, self.total("customers", fed)) for t, fed in options):
            cml += minute * max(0, customers - supplied)
            supplied = max(supplied, customers)
        return cml

    def yearly_cml(self, fault):
        left = 1 - self.settings.guard_prevention * (fault in self.guarded)
        return self.sections[fault]["failures_per_year"] * left * self.fault_cml(fault)
