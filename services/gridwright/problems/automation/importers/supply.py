"""Which buses of a grid are sources, which have supply, and from where."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

from gridwright.problems.automation.importers.grid import HIGH_KV, LOW_KV, Branch, Grid
from gridwright.problems.automation.network import name_some


def neighbours(branches: Iterable[Branch]) -> dict[int, list[tuple[int, Branch]]]:
    """For each bus, the other end of each of its branches."""
    found = defaultdict(list)
    for branch in branches:
        for here, there in (branch.buses, branch.buses[::-1]):
            found[here].append((there, branch))
    return found


def lowest_joined(buses: Collection[int], branches: Iterable[Branch]) -> dict[int, int]:
    """For each of these buses, the lowest of them that the branches join it to."""
    joined = neighbours(branches)
    lowest = dict[int, int]()
    for start in sorted(buses):
        waiting = [start]
        while waiting:
            if (bus := waiting.pop()) not in lowest and bus in buses:
                lowest[bus] = start
                waiting += [there for there, _ in joined[bus]]
    return lowest


class Supply:
    """Medium-voltage buses that closed couplers join form a *station*, named by the lowest."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        live = [b for b in grid.branches if b.conducts and all(e in grid.bus_kv for e in b.buses)]
        self._live = live
        self._neighbours = neighbours(live)
        medium = {bus for bus in grid.bus_kv if grid.is_medium(bus)}
        self.station = lowest_joined(medium, (branch for branch in live if branch.is_coupler))
        self.source_buses = self._source_buses()
        self.feeder = self._reach(self.source_buses, lambda _, there, __: there in medium)
        """For each medium-voltage bus with supply, the branch through which it comes."""

    def low_voltage_feeds(self) -> dict[int, int]:
        """For each low-voltage bus with supply, the medium-voltage bus of its nearest feed."""
        kv = self._grid.bus_kv
        feeds = [
            (0.0, bus, there, branch.name)
            for bus in self.feeder
            for there, branch in self._neighbours[bus]
            if kv[there] <= LOW_KV
        ]
        self._note_meshes(feeds)
        waiting = sorted(feed[:3] for feed in feeds)
        nearest = dict[int, int]()
        while waiting:
            km, feed, bus = heapq.heappop(waiting)
            if bus not in nearest and kv[bus] <= LOW_KV:
                nearest[bus] = feed
                for there, branch in self._neighbours[bus]:
                    heapq.heappush(waiting, (km + branch.length_km, feed, there))
        return nearest

    def area_of(self, buses: Iterable[int]) -> set[int]:
        """These buses, and all that live branches join to them."""
        return set(self._reach(buses, lambda *_: True))

    def cause_of_loss(self, buses: Collection[int]) -> str:
        """A clause that names what parts these buses, and all joined to them, from the rest."""
        grid = self._grid
        area = self.area_of(buses)
        causes = [
            f"{name} is not read"
            for name, ends in grid.unread_links.items()
            if area.intersection(ends)
        ]
        for branch in grid.branches:
            outside = [bus for bus in branch.buses if bus not in area]
            if len(outside) == 1 and outside[0] not in grid.bus_kv:
                causes.append(f"bus {grid.bus_id(outside[0])} is out of service")
            elif len(outside) == 1:
                causes.append(
                    f"{branch.name} is {'open' if branch.is_in_service else 'out of service'}"
                )
        return f", since {' and '.join(list(dict.fromkeys(causes))[:6])}" if causes else ""

    def _source_buses(self) -> set[int]:
        grid = self._grid
        kv = self._grid.bus_kv

        def passes(here: int, there: int, branch: Branch) -> bool:
            if kv[here] > HIGH_KV:
                return kv[there] > HIGH_KV or not branch.is_line
            return branch.is_coupler or (not branch.is_line and LOW_KV < kv[there] < kv[here])

        # A file with no external grid at all is taken to be fed at high voltage.
        starts = grid.external_buses or [bus for bus in kv if kv[bus] > HIGH_KV]
        return {bus for bus in self._reach(starts, passes) if grid.is_medium(bus)}

    def _reach(
        self, starts: Iterable[int], passes: Callable[[int, int, Branch], bool]
    ) -> dict[int, Branch | None]:
        """The buses that live branches lead to, breadth first, each with the branch to it."""
        reached: dict[int, Branch | None] = dict.fromkeys(sorted(starts))
        waiting = list(reached)
        for here in waiting:
            for there, branch in self._neighbours[here]:
                if there not in reached and passes(here, there, branch):
                    reached[there] = branch
                    waiting.append(there)
        return reached

    def _note_meshes(self, feeds: list[tuple[float, int, int, str]]) -> None:
        low = {bus for bus, kv in self._grid.bus_kv.items() if kv <= LOW_KV}
        area_of = lowest_joined(low, self._live)
        meshes = defaultdict[int, dict[int, str]](dict)
        for _, feed, bus, name in feeds:
            meshes[area_of[bus]].setdefault(self.station[feed], name)
        for area, transformers in meshes.items():
            if len(transformers) > 1:
                self._grid.assumed.append(
                    f"the low-voltage mesh at bus {self._grid.bus_id(area)} is fed by "
                    f"{name_some(list(transformers.values()))}; each load counts at the nearest"
                )
