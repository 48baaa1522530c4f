"""Compares a file with the instance before an export, and the output with the plan after it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from gridwright.problems.expansion.exporters.works import (
    SAME_SHARE,
    Works,
    branches_of,
    ratings_mw,
)
from gridwright.problems.expansion.importers.network import Branch
from gridwright.problems.expansion.importers.tabulation import Tabulation
from gridwright.problems.wording import listing
from gridwright.tables import InputError
from gridwright.v1.expansion_pb2 import ExpansionInstance

_WRITTEN_SHARE = 5e-3
"""UCTE's narrow columns hold as few as three digits."""
_SAME_LOAD_SHARE = 1e-4


def differences(message: ExpansionInstance, file: Tabulation) -> list[str]:
    """In the standing circuits. Ratings, loads and candidates are the planner's to edit."""
    ours, theirs = (_standing(each, file) for each in (message, file.message))
    found = [f"the file has no circuit {name}" for name in ours if name not in theirs]
    found += [f"the instance has no circuit {name}" for name in theirs if name not in ours]
    for name in ours:
        if name in theirs and (difference := _difference(ours[name], theirs[name], SAME_SHARE)):
            found.append(f"circuit {name} has {difference}")
    return found


def edits(message: ExpansionInstance, file: Tabulation) -> list[str]:
    """Warnings of what was planned with, but stays as the file has it."""
    ours, theirs = (_standing(each, file) for each in (message, file.message))
    rerated = [
        name
        for name in ours
        if name in theirs and not _has_ratings(ours[name], ratings_mw(theirs[name]), SAME_SHARE)
    ]
    found = []
    if rerated:
        found.append(
            f"the plan assumes other ratings than the file keeps for {listing(rerated, 5)}"
        )
    planned_mw, kept_mw = (
        sum(bus.load_mw for bus in each.buses) for each in (message, file.message)
    )
    if not math.isclose(planned_mw, kept_mw, rel_tol=_SAME_LOAD_SHARE):
        found.append(
            f"the tables have {planned_mw:,.1f} MW of load; the file keeps its {kept_mw:,.1f}"
        )
    elif buses := _unlike(*(_loads_mw(each) for each in (message, file.message))):
        found.append(f"the plan assumes other loads than the file keeps at {listing(buses, 5)}")
    if buses := _unlike(*(_generation_mw(each) for each in (message, file.message))):
        found.append(f"the plan assumes other generators than the file has at {listing(buses, 5)}")
    return found


def _loads_mw(message: ExpansionInstance) -> dict[str, float]:
    return {row.bus: row.load_mw for row in message.buses}


def _generation_mw(message: ExpansionInstance) -> dict[str, float]:
    """By bus, since a unit's rows depend on the parameter cost_segments."""
    by_bus: dict[str, float] = defaultdict(float)
    for row in message.generators:
        by_bus[row.bus] += row.max_mw
    return by_bus


def _unlike(ours: dict[str, float], theirs: dict[str, float]) -> list[str]:
    return [
        f"bus {bus}"
        for bus in ours | theirs
        if not math.isclose(ours.get(bus, 0.0), theirs.get(bus, 0.0), rel_tol=_SAME_LOAD_SHARE)
    ]


def check_output(works: Works, before: Tabulation, after: Tabulation) -> None:
    """Refuse an output that holds anything but the source's network with the plan's works."""
    old, new = (_standing(each.message, before) for each in (before, after))
    kept = [name for name in old if name not in works.removals]
    if lost := [name for name in kept if name not in new]:
        raise InputError(f"The output lacks the circuits {listing(lost, 5)}")
    # A bus of a substation is named by its nodes, which a new circuit may renumber.
    bus_of: dict[str, str] = {}
    for name in kept:
        bus_of |= {new[name].from_bus: old[name].from_bus, new[name].to_bus: old[name].to_bus}
    for name, branch in new.items():
        start, end = (bus_of.get(bus, bus) for bus in (branch.from_bus, branch.to_bus))
        new[name] = replace(branch, from_bus=start, to_bus=end)
    for name in kept:
        if difference := _difference(old[name], new.pop(name), SAME_SHARE):
            raise InputError(f"In the output, circuit {name} has {difference}")
    if _injections(before) != _injections(after):
        raise InputError("The output has other loads or generators")

    for addition in works.additions:
        for _ in range(addition.count):
            name, found = next(_matches(addition.circuit, new), ("", None))
            if found is None:
                raise InputError(f"The output lacks a new circuit like {addition.circuit.id}")
            del new[name]
            if not _has_ratings(found, ratings_mw(addition.circuit), _WRITTEN_SHARE):
                works.warnings.append(
                    f"the output holds only the normal rating of {addition.circuit.id}"
                )
    if new:
        raise InputError(f"The output has the circuits {listing(list(new), 5)}, unlike the plan")


def _matches(wanted: Branch, branches: dict[str, Branch]) -> Iterator[tuple[str, Branch]]:
    for name, branch in branches.items():
        if branch.from_bus != wanted.from_bus:
            branch = branch.turned_round()
        is_rated = math.isclose(branch.capacity_mw, wanted.capacity_mw, rel_tol=_WRITTEN_SHARE)
        if is_rated and not _difference(replace(wanted, existing=1), branch, _WRITTEN_SHARE):
            yield name, branch


def _standing(message: ExpansionInstance, file: Tabulation) -> dict[str, Branch]:
    branches = branches_of(message, file.network.base_mva)
    return {name: branch for name, branch in branches.items() if branch.existing}


def _difference(one: Branch, other: Branch, share: float) -> str:
    if one.from_bus != other.from_bus:
        other = other.turned_round()
    if (one.from_bus, one.to_bus) != (other.from_bus, other.to_bus):
        return "other ends"
    for column in ("existing", "reactance_pu", "shift_deg"):
        if not math.isclose(getattr(one, column), getattr(other, column), rel_tol=share):
            return f"another {column}"
    return ""


def _has_ratings(branch: Branch, ratings: tuple[float, ...], share: float) -> bool:
    pairs = zip(ratings_mw(branch), ratings, strict=True)
    return all(math.isclose(own, wanted, rel_tol=share) for own, wanted in pairs)


def _injections(file: Tabulation) -> tuple[list[float], list[tuple[str, float]]]:
    loads = sorted(bus.load_mw for bus in file.message.buses if bus.load_mw)
    return loads, sorted((unit.generator, unit.max_mw) for unit in file.message.generators)
