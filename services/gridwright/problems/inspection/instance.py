"""An instance as arrays, the quantities that follow from it, and a plan as routes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.geometry import Geometry
from gridwright.problems.pins import Pin

SHIFT_TOLERANCE_MINUTES = 1e-6


@dataclass(frozen=True)
class Customers:
    """One entry for each customer. `fraud_probability` and `fraud_value` are NaN where blank."""

    ids: Sequence[str]
    position: Floats
    expected_return: Floats
    fraud_probability: Floats
    fraud_value: Floats
    service_minutes: Floats
    is_mandatory: Flags
    names: Sequence[str] = ()
    addresses: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Depots:
    """One entry for each depot. `max_routes` is infinite where there is no cap."""

    ids: Sequence[str]
    start: Floats
    end: Floats
    max_routes: Floats
    names: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Instance:
    """`max_routes` is infinite without a cap. `actual_return` is hindsight: not for algorithms."""

    customers: Customers
    depots: Depots
    geometry: Geometry
    shift_minutes: float
    minutes_per_km: float
    cost_per_km: float
    cost_per_hour: float
    cost_per_route: float
    max_routes: float
    actual_return: Floats | None
    pins: Sequence[Pin] = ()
    currency: str = ""

    @property
    def allowed_minutes(self) -> float:
        """The longest route that the evaluator accepts."""
        return self.shift_minutes + SHIFT_TOLERANCE_MINUTES

    @property
    def travel_cost_per_km(self) -> float:
        """What a km costs in vehicle and crew together."""
        return self.cost_per_km + self.cost_per_hour * self.minutes_per_km / 60

    @property
    def route_cap(self) -> float:
        """The most routes that the setting and the depots' caps together allow."""
        return min(self.max_routes, float(self.depots.max_routes.sum()))

    @cached_property
    def prize(self) -> Floats:
        """Each customer's expected return, less the crew's pay for the visit itself."""
        customers = self.customers
        return customers.expected_return - self.cost_per_hour * customers.service_minutes / 60

    @cached_property
    def reach_km(self) -> Floats:
        """The length of the shortest route that visits each customer alone."""
        reach = np.full(len(self.customers), math.inf)
        for depot in range(len(self.depots)):
            np.minimum(reach, self.solo_km(depot, self.customers.position), out=reach)
        return reach

    @cached_property
    def solo_minutes(self) -> Floats:
        """The duration of that route."""
        return self.minutes_per_km * self.reach_km + self.customers.service_minutes

    @cached_property
    def is_reachable(self) -> Flags:
        return self.solo_minutes <= self.allowed_minutes

    @cached_property
    def is_required(self) -> Flags:
        """Who must be visited: the mandatory customers, and those whom a pin forces."""
        is_required = self.customers.is_mandatory.copy()
        for pin in self.pins:
            is_required[pin.members] |= pin.min > 0
        return is_required

    @cached_property
    def is_forbidden(self) -> Flags:
        """Whom a pin rules out."""
        is_forbidden = np.zeros(len(self.customers), np.bool_)
        for pin in self.pins:
            is_forbidden[pin.members] |= pin.max < 1
        return is_forbidden

    @cached_property
    def candidates(self) -> Ints:
        """The reachable customers who are required or have a positive prize, unless forbidden.

        Skipping a stop never lengthens a route, so some optimal plan visits nobody else.
        """
        is_wanted = self.is_required | (self.prize > 0)
        return np.flatnonzero(self.is_reachable & is_wanted & ~self.is_forbidden)

    def solo_km(self, depot: int, positions: Floats) -> Floats:
        """The length of a route from this depot by way of each position."""
        road_km = self.geometry.road_km
        return road_km(self.depots.start[depot], positions) + road_km(
            positions, self.depots.end[depot]
        )


@dataclass(frozen=True)
class Route:
    """One shift: the index of its depot, and those of its customers in order (at least one)."""

    name: str
    depot: int
    stops: Ints


@dataclass(frozen=True)
class Plan:
    routes: Sequence[Route] = ()

    @classmethod
    def numbered(cls, routes: Iterable[tuple[int, Sequence[int] | Ints]]) -> "Plan":
        """Pairs of depot and stops as routes R1, R2, ...; those without stops are dropped."""
        driven = [(depot, stops) for depot, stops in routes if len(stops)]
        return cls(
            [
                Route(f"R{number}", int(depot), np.asarray(stops, dtype=np.int64))
                for number, (depot, stops) in enumerate(driven, 1)
            ]
        )

    @property
    def visits(self) -> Ints:
        """The customer of every stop, route after route."""
        return np.concatenate([np.empty(0, np.int64), *(route.stops for route in self.routes)])
