"""An instance as arrays, the quantities that follow from it, and a plan as routes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.changes.pins import Pin
from gridwright.problems.inspection.roads.geometry import Geometry
from gridwright.problems.inspection.roads.legs import StraightLines, Travel
from gridwright.problems.numerics.tolerances import ROUNDING_SHARE

SHIFT_TOLERANCE_MINUTES = 1e-6
"""How late the evaluator lets a route end, and a visit or the break start."""
_ROUNDING = 1 + ROUNDING_SHARE
SUM_ROUNDING = 1e-13
"""The share by which the minutes or km of a route may differ with the order of summing."""
_MIN_SCALE_SHARE = 1e-4
"""Of the largest return, since sums that hold it are rounded in proportion to it."""


@dataclass(frozen=True)
class Customers:
    """One entry for each customer."""

    ids: Sequence[str]
    """As in the table."""
    position: Floats
    """Rows of (east, north); see `Geometry`. NaN where a travel table lets them be blank."""
    expected_return: Floats
    """The money that an inspection is expected to recover."""
    fraud_probability: Floats
    """NaN where blank."""
    fraud_value: Floats
    """NaN where blank."""
    service_minutes: Floats
    """The length of the visit."""
    is_mandatory: Flags
    """The column `mandatory`. `Instance.is_required` adds the pins."""
    names: Sequence[str] = ()
    """Empty texts where blank."""
    addresses: Sequence[str] = ()
    """Empty texts where blank."""
    windows: Floats | None = None
    """Rows of the earliest and latest start of the visit. None if no customer has either."""
    others: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The further columns by name, for the crews' sheets. Empty texts where blank."""

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Depots:
    """One entry for each depot."""

    ids: Sequence[str]
    """As in the table."""
    start: Floats
    """The position where its routes start."""
    end: Floats
    """The position where they end."""
    max_routes: Floats
    """Infinite where there is no cap."""
    names: Sequence[str] = ()
    """Empty texts where blank."""
    shift_minutes: Floats | None = None
    """Each depot's shift. None if all are `Instance.shift_minutes`."""

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Break:
    """The crew's one break. A route that ends by `latest_minute` without it takes none."""

    minutes: float
    """Its length."""
    earliest_minute: float
    """Its earliest start."""
    latest_minute: float
    """Its latest start."""


class Legs(NamedTuple):
    """One entry for each leg."""

    minutes: Floats
    """Of driving. Infinite where there is no way."""
    parking_minutes: Floats
    """`stop_minutes` where the leg leads to a visit at a new location, else 0."""
    km: Floats
    """0 where there is no way."""


@dataclass(frozen=True)
class Instance:
    """The customers, the depots and the rules of a route.

    A *point* is an index: first the customers, then each depot's start and end. Minutes count from
    the departure of a route.
    """

    customers: Customers
    """Who may be inspected."""
    depots: Depots
    """Where routes start and end."""
    geometry: Geometry
    """How positions are measured."""
    shift_minutes: float
    """The longest shift of any depot."""
    minutes_per_km: float
    """The pace on straight lines, with `travel_time_factor` applied."""
    cost_per_km: float
    """Of the vehicle."""
    cost_per_hour: float
    """Of the crew, from departure to return."""
    cost_per_route: float
    """The fixed cost of a shift."""
    max_routes: float
    """The cap on all routes together. Infinite if there is none."""
    actual_return: Floats | None
    """What inspections did recover, if known. It is for back-tests: no algorithm may read it."""
    pins: Sequence[Pin] = ()
    """The planner's limits on single visits."""
    currency: str = ""
    """The unit of money. Empty if the instance names none."""
    network: Travel | None = None
    """The roads or the travel table. None for straight lines; `travel` serves in every case."""
    stop_minutes: float = 0.0
    """To park and get in. Consecutive visits at one location need them once."""
    crew_break: Break | None = None
    """None if there is no break."""
    start_minute: float | None = None
    """The departure, in minutes after midnight. None if the instance has no `start_time`."""

    @cached_property
    def travel(self) -> Travel:
        """The minutes and km between points."""
        return self.network or StraightLines(self.geometry, self.positions, self.minutes_per_km)

    @cached_property
    def positions(self) -> Floats:
        """The position of every point."""
        ends = np.hstack([self.depots.start, self.depots.end]).reshape(-1, 2)
        return np.vstack([self.customers.position, ends])

    @property
    def depot_points(self) -> Ints:
        """The points of each depot's start and end, in turn."""
        return len(self.customers) + np.arange(2 * len(self.depots))

    def legs(self, origins: Ints, destinations: Ints) -> Legs:
        """The direct legs between two equally long arrays of points."""
        count = len(self.customers)
        parking = np.zeros(len(origins))
        minutes, km = self.travel.legs(origins, destinations, destinations >= count)
        if self.stop_minutes:
            location = self.travel.location
            has_moved = (origins >= count) | (location[origins] != location[destinations])
            parking[(destinations < count) & has_moved] = self.stop_minutes
        return Legs(minutes, parking, km)

    @cached_property
    def windows(self) -> Floats:
        """Rows of each customer's earliest and latest start. No latest start is infinity."""
        windows = self.customers.windows
        return np.tile([0.0, math.inf], (len(self.customers), 1)) if windows is None else windows

    @cached_property
    def depot_shift_minutes(self) -> Floats:
        """The shift of each depot."""
        shifts = self.depots.shift_minutes
        return np.full(len(self.depots), float(self.shift_minutes)) if shifts is None else shifts

    @property
    def allowed_minutes(self) -> float:
        """The longest route that the evaluator accepts, from the depot with the longest shift."""
        return self.shift_minutes + SHIFT_TOLERANCE_MINUTES

    @property
    def travel_cost_per_km(self) -> float:
        """What a km on straight lines costs in vehicle and crew together."""
        return self.cost_per_km + self.cost_per_hour * self.minutes_per_km / 60

    @property
    def min_cost_per_minute(self) -> float:
        """The least that a minute of driving costs, in vehicle and crew together."""
        return self.cost_per_hour / 60 + self.cost_per_km * self.travel.min_km_per_minute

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
    def money_scale(self) -> float:
        """The size of a typical return, or else of a cost, in the instance's unit. Above 0."""
        returns = self.customers.expected_return[self.paying]
        if returns.any():
            return max(
                float(np.median(returns[returns > 0])), _MIN_SCALE_SHARE * float(returns.max())
            )
        return self.cost_per_km + self.cost_per_hour / 60 or self.cost_per_route or 1.0

    @property
    def reach_minutes(self) -> Floats:
        """A lower bound on the driving time of any route that visits each customer."""
        return self._reach[0]

    @cached_property
    def reach_km(self) -> Floats:
        """A lower bound on the length of such a route. On straight lines it is exact."""
        is_known = np.isfinite(self.reach_minutes)
        km = np.full(len(is_known), math.inf)
        km[is_known] = self.reach_minutes[is_known] * self.travel.min_km_per_minute
        return km

    @property
    def solo_minutes(self) -> Floats:
        """A lower bound on the duration of such a route. On straight lines with no break, exact."""
        return self._reach[1]

    @cached_property
    def is_reachable(self) -> Flags:
        """False where no route can make the visit within its window and the shift."""
        return self._reach[2]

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
    def paying(self) -> Ints:
        """The reachable customers who are required or have a positive prize, unless forbidden."""
        is_wanted = self.is_required | (self.prize > 0)
        return np.flatnonzero(self.is_reachable & is_wanted & ~self.is_forbidden)

    @cached_property
    def candidates(self) -> Ints:
        """Some optimal plan visits nobody else.

        On straight lines with no waiting, skipping a stop never adds time or km, so these are
        `paying`. Otherwise any visit may help: it can fill a wait, give the break a place, or lie
        on a cheaper way.
        """
        if self.network is None and not self.may_wait:
            return self.paying
        return np.flatnonzero(self.is_reachable & ~self.is_forbidden)

    @property
    def has_windows(self) -> bool:
        """Whether a window can matter to a route that is within its shift."""
        earliest, latest = self.windows.T
        return bool(earliest.any() or (latest < self.shift_minutes).any())

    @property
    def has_break(self) -> bool:
        """Whether a route that is within its shift may have to take the break."""
        return self.crew_break is not None and self.crew_break.latest_minute < self.shift_minutes

    @property
    def waits_for_break(self) -> bool:
        """Whether a crew may have to wait for its break."""
        return self.has_break and bool(self.crew_break and self.crew_break.earliest_minute)

    @property
    def may_wait(self) -> bool:
        """Whether a crew may have to wait for a visit or for its break."""
        return self.waits_for_break or bool(self.windows[:, 0].any())

    def solo_km(self, depot: int, positions: Floats) -> Floats:
        """The length of a route on straight lines from this depot by way of each position."""
        road_km = self.geometry.road_km
        return road_km(self.depots.start[depot], positions) + road_km(
            positions, self.depots.end[depot]
        )

    @cached_property
    def _reach(self) -> tuple[Floats, Floats, Flags]:
        """Shortest paths bound the way to a visit and back, whatever other stops lie on it."""
        count = len(self.customers)
        service = self.customers.service_minutes
        earliest, latest = self.windows.T
        driving = np.full(count, math.inf)
        duration = np.full(count, math.inf)
        is_reachable = np.zeros(count, np.bool_)
        for depot, shift in enumerate(self.depot_shift_minutes):
            out = self.travel.min_minutes(count + 2 * depot)[:count]
            back = self.travel.min_minutes(count + 2 * depot + 1, towards=True)[:count]
            arrival = out + self.stop_minutes
            end = np.maximum(arrival, earliest) + service + back
            if rest := self.crew_break:
                with_break = np.maximum(end, arrival + service + back + rest.minutes)
                end = np.where(_is_by(end, rest.latest_minute), end, with_break)
            is_reachable |= _is_by(end, shift) & _is_by(arrival, latest)
            driving = np.minimum(driving, out + back)
            duration = np.minimum(duration, end)
        return driving, duration, is_reachable


def _is_by(minutes: Floats, limit: Floats | float) -> Flags:
    """Never stricter than the evaluator, which may sum the same minutes in another order."""
    return minutes <= (limit + SHIFT_TOLERANCE_MINUTES) * _ROUNDING


@dataclass(frozen=True)
class Route:
    """One shift of one crew."""

    name: str
    """The route's id."""
    depot: int
    """The index of its depot."""
    stops: Ints
    """The indices of its customers in order; at least one."""


@dataclass(frozen=True)
class Plan:
    """Whom to inspect, and by which routes."""

    routes: Sequence[Route] = ()
    """With none, nobody is inspected."""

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
