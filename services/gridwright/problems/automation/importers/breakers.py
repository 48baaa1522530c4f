"""Closed breakers and fuses between two buses, which may part a station into several nodes."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace

from gridwright.problems.automation.importers.grid import Branch, Grid
from gridwright.problems.automation.importers.supply import Supply, lowest_joined


def place_breakers(
    grid: Grid, supply: Supply, sections: list[Branch], loaded: Collection[int]
) -> tuple[dict[int, int], list[Branch]]:
    """The node of each bus with supply, and the sections with the breakers among or on them.

    A breaker that feeds one section and nothing else moves onto it. One that feeds more is a
    section of its own. Breakers at a source are merged, since each route starts with one anyway.
    """
    couplers = [
        branch
        for branch in grid.branches
        if branch.is_coupler and branch.conducts and all(b in supply.feeder for b in branch.buses)
    ]
    plain = [c for c in couplers if not c.breaker_buses or c.buses[0] in supply.source_buses]
    busbar = lowest_joined(supply.feeder, plain)
    breakers = [c for c in couplers if busbar[c.buses[0]] != busbar[c.buses[1]]]
    counts = Counter(supply.station[breaker.buses[0]] for breaker in breakers)
    counts.subtract(supply.station[bus] for bus in set(busbar.values()))
    in_rings = [b for b in breakers if counts[supply.station[b.buses[0]]] >= 0]
    grid.dropped["breakers in a closed ring of couplers"] += [breaker.name for breaker in in_rings]

    # What each busbar feeds: sections, at one of their buses, and whether it has a load.
    feeds: dict[int, list[tuple[str, int]]] = defaultdict(list)
    kept = {section.name: section for section in sections}
    order = {bus: place for place, bus in enumerate(supply.feeder)}
    for section in sections:
        ends = sorted(section.buses, key=order.__getitem__)
        for bus in ends[:1] if section.conducts else ends:
            feeds[busbar[bus]].append((section.name, bus))
    has_load = {busbar[bus] for bus in loaded}
    merged = plain + in_rings
    for breaker in sorted(breakers, key=lambda b: -max(order[bus] for bus in b.buses)):
        if breaker in in_rings:
            continue
        upper, lower = sorted(breaker.buses, key=order.__getitem__)
        fed = feeds[busbar[lower]]
        is_fuse = bool(breaker.fuse_buses)
        if len(fed) == 1 and busbar[lower] not in has_load and kept[fed[0][0]].conducts:
            name, bus = fed[0]
            kept[name] = kept[name].with_protection(bus, breaker.label, is_fuse=is_fuse)
        elif fed:
            bare = replace(breaker, breaker_buses=frozenset())
            kept[breaker.name] = bare.with_protection(upper, breaker.label, is_fuse=is_fuse)
            feeds[busbar[upper]].append((breaker.name, upper))
            continue
        else:
            grid.ignored["breakers that feed no line"].append(breaker.name)
        merged.append(breaker)
        feeds[busbar[upper]] += fed
        if busbar[lower] in has_load:
            has_load.add(busbar[upper])
    grid.ignored["closed couplers, whose buses became one node"] += [c.name for c in merged]
    return lowest_joined(supply.feeder, merged), list(kept.values())
