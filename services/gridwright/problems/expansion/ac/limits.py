"""What an operating point carries, and which limits it breaks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.expansion.ac.network import Network, Phasors
from gridwright.problems.expansion.ac.newton import Point

OVERLOAD = "overload"
LOW_VOLTAGE = "low_voltage"
HIGH_VOLTAGE = "high_voltage"
NOT_CONVERGED = "not_converged"
NO_VOLTAGE_SOURCE = "no_voltage_source"
OUTPUT = "output"

LOADING_TOLERANCE = 1e-3
VOLTAGE_TOLERANCE_PU = 1e-3
_OUTPUT_TOLERANCE_PU = 1e-4
"""All three are well below the accuracy of a planner's data."""
COSTS = {OVERLOAD: 1e3, LOW_VOLTAGE: 1e4, HIGH_VOLTAGE: 1e4, OUTPUT: 1e4}
"""For each per unit beyond a limit. They weigh violations that correction can lessen."""


class Breach(NamedTuple):
    """A violated limit. `place` is a circuit type for an overload, and otherwise a bus or -1."""

    kind: str
    place: int
    amount: float
    """Per unit. NaN if the power flow did not converge."""


DIVERGED = Breach(NOT_CONVERGED, -1, np.nan)


@dataclass(frozen=True)
class Flows:
    """By type, for one circuit."""

    power: Phasors
    """Into the circuit at each end, in two rows."""
    apparent: Floats
    """At the more loaded end."""
    rating: Floats
    """In the direction of the active flow. A one-way circuit has its one rating."""
    loading: Floats
    """Active flow against a one-way circuit counts as that much above a full load."""


def flows_at(network: Network, point: Point) -> Flows:
    links = network.grid.links
    own, mutual = network.end_terms(point.voltage)
    power = own + mutual
    if len(links):
        carried = point.controls.link / network.counts[links].clip(min=1)
        power[:, links] = carried, -carried
    apparent = np.abs(power).max(axis=0)
    active = (power[0] - power[1]).real / 2
    stated = np.where(active >= 0, network.ratings[0], network.ratings[1])
    rating = np.where(stated > 0, stated, network.ratings.max(axis=0))
    # An unlimited circuit has no rating against which to measure a flow the wrong way.
    rating[(stated == 0) & np.isinf(rating) & (np.abs(active) > LOADING_TOLERANCE)] = 1.0
    wrong_way = np.where(stated == 0, np.abs(active), 0.0) / rating
    loading = np.maximum(
        apparent / rating, np.where(wrong_way > LOADING_TOLERANCE, 1 + wrong_way, 0.0)
    )
    return Flows(power, apparent, rating, loading)


def breaches_at(network: Network, point: Point, flows: Flows) -> list[Breach]:
    found = [
        Breach(OVERLOAD, k, float((flows.loading[k] - 1) * flows.rating[k]))
        for k in np.flatnonzero(flows.loading > 1 + LOADING_TOLERANCE).tolist()
    ]
    magnitude = np.abs(point.voltage)
    for kind, excess in (
        (LOW_VOLTAGE, network.min_voltage - magnitude),
        (HIGH_VOLTAGE, magnitude - network.max_voltage),
    ):
        buses = np.flatnonzero(point.is_live & (excess > VOLTAGE_TOLERANCE_PU))
        found += [Breach(kind, bus, float(excess[bus])) for bus in buses.tolist()]
    return found + _of_islands(network, point)


def severity(breaches: list[Breach]) -> float:
    """The cost of the violations that correction can lessen; infinite without a solution."""
    if any(breach.kind == NOT_CONVERGED for breach in breaches):
        return np.inf
    return sum(COSTS.get(breach.kind, 0.0) * breach.amount for breach in breaches)


def schedule_room(network: Network, point: Point) -> Floats:
    """By island: how much more it may generate without redispatch.

    Only losses may raise it above its schedule: its own, or those that its links supply.
    """
    output = point.generation.real
    losses = np.bincount(network.system, output - network.demand(point.controls).real)
    room = network.by_island(network.max_dispatch - output)
    room[network.island] += losses.clip(min=0.0)[network.system]  # Once for each island.
    return room


def _of_islands(network: Network, point: Point) -> list[Breach]:
    """An island is named by its bus with the most load or, for its output, the most capacity."""
    output = point.generation.real
    beyond = network.by_island(np.abs(output - output.clip(network.min_output, network.max_output)))
    if not network.grid.instance.redispatch:
        beyond = np.maximum(beyond, -schedule_room(network, point))
    if point.is_live.all() and beyond.max() <= _OUTPUT_TOLERANCE_PU:
        return []
    is_dark = network.is_loaded(point.controls) & (network.by_island(point.is_live) == 0)
    load = network.load.real.clip(min=0.0)
    found = []
    for kind, is_violated, amount, size in (
        (OUTPUT, beyond > _OUTPUT_TOLERANCE_PU, beyond, network.max_output),
        (NO_VOLTAGE_SOURCE, is_dark, network.by_island(load), load),
    ):
        for island in np.flatnonzero(is_violated).tolist():
            bus = int(np.where(network.island == island, size, -np.inf).argmax())
            found.append(Breach(kind, bus, float(amount[island])))
    return found
