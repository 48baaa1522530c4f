"""An instance as arrays, and the quantities that follow from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.geometry import Geometry
from gridwright.tables import Table, Tables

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

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True)
class Depots:
    """One entry for each depot. `max_routes` is infinite where there is no cap."""

    ids: Sequence[str]
    start: Floats
    end: Floats
    max_routes: Floats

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
    def candidates(self) -> Ints:
        """The reachable customers who are mandatory or have a positive prize.

        Skipping a stop never lengthens a route, so some optimal plan visits nobody else.
        """
        return np.flatnonzero(self.is_reachable & (self.customers.is_mandatory | (self.prize > 0)))

    def solo_km(self, depot: int, positions: Floats) -> Floats:
        """The length of a route from this depot by way of each position."""
        road_km = self.geometry.road_km
        return road_km(self.depots.start[depot], positions) + road_km(
            positions, self.depots.end[depot]
        )


def build_instance(tables: Tables[Any]) -> Instance:
    customers, depots, settings = tables["customers"], tables["depots"], tables.message.settings
    geometry = Geometry(bool(depots.given("latitude").any()), settings.detour_factor)
    actual_return = customers.number("actual_return")
    return Instance(
        customers=_customers(customers, geometry, settings.service_minutes),
        depots=_depots(depots, geometry),
        geometry=geometry,
        shift_minutes=settings.shift_minutes,
        minutes_per_km=settings.minutes_per_km,
        cost_per_km=settings.cost_per_km,
        cost_per_hour=settings.cost_per_hour,
        cost_per_route=settings.cost_per_route,
        max_routes=float(settings.max_routes) if settings.HasField("max_routes") else math.inf,
        actual_return=None if np.isnan(actual_return).any() else actual_return,
    )


def _customers(table: Table, geometry: Geometry, service_minutes: float) -> Customers:
    stated = table.number("expected_return")
    probability, value = table.number("fraud_probability"), table.number("fraud_value")
    return Customers(
        ids=table.text("customer"),
        position=_positions(table, geometry),
        expected_return=np.where(np.isnan(stated), probability * value, stated),
        fraud_probability=probability,
        fraud_value=value,
        service_minutes=table.number("service_minutes", service_minutes),
        is_mandatory=table.flag("mandatory"),
    )


def _depots(table: Table, geometry: Geometry) -> Depots:
    start, end = _positions(table, geometry), _positions(table, geometry, "end_")
    return Depots(
        ids=table.text("depot"),
        start=start,
        end=np.where(np.isnan(end), start, end),
        max_routes=table.number("max_routes", math.inf),
    )


def _positions(table: Table, geometry: Geometry, prefix: str = "") -> Floats:
    return np.column_stack([table.number(prefix + column) for column in geometry.columns])
