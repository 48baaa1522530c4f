"""The instance as the search sees it: sites with prizes and neighbours, and no distance matrix."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.instance import SHIFT_TOLERANCE_MINUTES, Instance, Plan
from gridwright.problems.kernels import inline_kernel, kernel

Records = NDArray[Any]
Indices = NDArray[np.uint32]

_SITE = np.dtype([(name, "f8") for name in ("x", "y", "z", "prize", "service", "reach_km")])
_TERMS = np.dtype(
    [(name, "f8") for name in ("shift", "minutes_per_km", "km_cost", "route_cost", "curvature")]
)
_NEAR_NEIGHBOURS = 32
_FAR_NEIGHBOURS, _FAR_SAMPLING = 16, 8


class Tour(NamedTuple):
    """A route through sites."""

    depot: int
    stops: Ints


@dataclass(frozen=True)
class Network:
    """The candidates as sites, numbered so that close ones are close in memory too.

    `sites` ends with each depot's start and end. A mandatory site's prize includes a bonus that
    outweighs all else.
    """

    instance: Instance
    customer: Ints
    points: Floats
    sites: Records
    neighbours: Indices
    terms: Records

    def __len__(self) -> int:
        return len(self.customer)

    def room(self, tours: Iterable[Tour] = ()) -> Ints:
        """How many more routes each depot may send; the last entry is for all together."""
        caps = np.append(self.instance.depots.max_routes, self.instance.route_cap)
        room: Ints = np.minimum(caps, len(self)).astype(np.int64)
        for tour in tours:
            room[tour.depot] -= 1
            room[-1] -= 1
        return room

    def length_km(self, tour: Tour) -> float:
        return _length_km(self.sites, self.terms, len(self) + 2 * tour.depot, tour.stops)

    def fits(self, tour: Tour) -> bool:
        """Whether the tour is within the shift."""
        travel_minutes = self.instance.minutes_per_km * self.length_km(tour)
        service_minutes = self.sites["service"][tour.stops].sum()
        return bool(travel_minutes + service_minutes <= self.terms["shift"][0])

    def cost(self, tour: Tour) -> float:
        instance = self.instance
        return instance.travel_cost_per_km * self.length_km(tour) + instance.cost_per_route

    def profit(self, tour: Tour) -> float:
        return float(self.instance.prize[self.customer[tour.stops]].sum()) - self.cost(tour)

    def value(self, tours: Iterable[Tour]) -> float:
        """The profit, with the bonus for mandatory visits."""
        prize = self.sites["prize"]
        return math.fsum(prize[tour.stops].sum() - self.cost(tour) for tour in tours)

    def plan(self, tours: Iterable[Tour]) -> Plan:
        """The tours as a plan, the most profitable first."""
        ordered = sorted(tours, key=self.profit, reverse=True)
        return Plan.numbered((tour.depot, self.customer[tour.stops]) for tour in ordered)


def build_network(instance: Instance) -> Network:
    points = instance.geometry.points(instance.customers.position[instance.candidates])
    # A millimetre of noise, or all the flats of one block would get the same few neighbours.
    scattered = points + np.random.default_rng(0).normal(0, 1e-6, points.shape)
    order = KDTree(scattered).indices
    customer = instance.candidates[order]
    sites = site_records(instance, customer)
    is_mandatory = instance.is_required[customer]
    sites["prize"][: len(customer)] += _mandatory_bonus(instance) * is_mandatory
    neighbours = _neighbours(scattered[order])
    return Network(instance, customer, points[order], sites, neighbours, terms_record(instance))


def site_records(instance: Instance, customer: Ints) -> Records:
    """These customers, then each depot's start and end, in the form that kernels read."""
    ends = np.hstack([instance.depots.start, instance.depots.end]).reshape(-1, 2)
    positions = np.vstack([instance.customers.position[customer], ends])
    sites = np.zeros(len(positions), _SITE)
    sites["x"], sites["y"], sites["z"] = instance.geometry.points(positions).T
    own = sites[: len(customer)]
    own["prize"] = instance.prize[customer]
    own["service"] = instance.customers.service_minutes[customer]
    own["reach_km"] = instance.reach_km[customer]
    return sites


def terms_record(instance: Instance) -> Records:
    """The settings in the form that kernels read: an array of one record."""
    terms = (
        # The rest of the tolerance is for rounding, which differs from the evaluator's.
        instance.shift_minutes + 0.9 * SHIFT_TOLERANCE_MINUTES,
        instance.minutes_per_km,
        instance.travel_cost_per_km,
        instance.cost_per_route,
        instance.geometry.curvature,
    )
    return np.array([terms], _TERMS)


def stops_of(tours: Sequence[Tour]) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *(tour.stops for tour in tours)])


@inline_kernel
def squared_chord(one: Any, other: Any) -> float:
    """Between two sites. The chord is never longer than the road."""
    return float((one.x - other.x) ** 2 + (one.y - other.y) ** 2 + (one.z - other.z) ** 2)


@inline_kernel
def arc_km(squared: float, curvature: float) -> float:
    """The road over a chord. Up to about 125 km a series is exact to the last digit or two."""
    bend = squared * curvature
    if bend < 1e-4:
        return math.sqrt(squared) * (1.0 + bend * (1 / 6 + bend * (3 / 40)))
    return math.asin(math.sqrt(min(bend, 1.0))) / math.sqrt(curvature)


@inline_kernel
def road_km(sites: Records, terms: Records, one: int, other: int) -> float:
    return arc_km(squared_chord(sites[one], sites[other]), terms[0].curvature)


@kernel
def _length_km(sites: Records, terms: Records, start: int, stops: Ints) -> float:
    length, here = 0.0, start
    for stop in stops:
        length += road_km(sites, terms, here, stop)
        here = stop
    return length + road_km(sites, terms, here, start + 1)


def _mandatory_bonus(instance: Instance) -> float:
    """More than leaving out a mandatory visit could ever save."""
    longest_km = min(
        instance.shift_minutes / instance.minutes_per_km,
        float(instance.reach_km[instance.candidates].sum()),
    )
    dearest_route = instance.cost_per_route + instance.travel_cost_per_km * longest_km
    return 2 * (float(np.abs(instance.prize[instance.candidates]).sum()) + dearest_route) + 1


def _neighbours(points: Floats) -> Indices:
    """Each site's nearest others, then a few from a thinned set, which reach out of a crowd."""
    count = len(points)
    is_crowd = count > 2 * _FAR_NEIGHBOURS * _FAR_SAMPLING
    near = min(count - 1, _NEAR_NEIGHBOURS + _FAR_NEIGHBOURS * (not is_crowd))
    found = [KDTree(points).query(points, k=range(2, near + 2) if near else [1])[1]]
    if is_crowd:
        skipped = _NEAR_NEIGHBOURS // _FAR_SAMPLING
        ranks = range(skipped + 1, skipped + _FAR_NEIGHBOURS + 1)
        found.append(_FAR_SAMPLING * KDTree(points[::_FAR_SAMPLING]).query(points, k=ranks)[1])
    return np.ascontiguousarray(np.hstack(found, dtype=np.uint32, casting="unsafe"))
