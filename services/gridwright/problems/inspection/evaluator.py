"""What a plan earns and costs, and the rules that it breaks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.changes.pins import pin_violations
from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.inspection.day import Day, is_late, schedule
from gridwright.problems.inspection.instance import Instance, Legs, Plan


@dataclass(frozen=True)
class Timetable:
    """A plan as it is driven.

    `customer`, `route` and `leg_km` (the way there) have an entry for each visit, route after
    route, and `legs` has one for each leg of `leg_points`. The others have one for each route. A
    route with a leg that does not exist has infinite `minutes`, and NaN for its `cost`.
    """

    customer: Ints
    route: Ints
    leg_km: Floats
    home_km: Floats
    distance_km: Floats
    minutes: Floats
    cost: Floats
    legs: Legs
    days: Sequence[Day]

    def income(self, returns: Floats) -> Floats:
        """Each route's sum of `returns`. A customer pays at the first visit only."""
        first = np.unique(self.customer, return_index=True)[1]
        return _totals(self.route[first], returns[self.customer[first]], len(self.cost))


def leg_points(instance: Instance, plan: Plan) -> tuple[Ints, Ints]:
    """The points where each leg starts and ends, route after route, the legs home included."""
    sizes = np.array([len(route.stops) for route in plan.routes], dtype=np.int64)
    start = instance.depot_points[[2 * route.depot for route in plan.routes]]
    visits = plan.visits
    ends = np.cumsum(sizes)
    return np.insert(visits, ends - sizes, start), np.insert(visits, ends, start + 1)


def timetable(instance: Instance, plan: Plan) -> Timetable:
    origins, destinations = leg_points(instance, plan)
    legs = instance.legs(origins, destinations)
    is_visit = destinations < len(instance.customers)
    customer = destinations[is_visit]
    route = np.cumsum(~is_visit, dtype=np.int64)[is_visit]
    access = (legs.minutes + legs.parking_minutes)[is_visit]
    columns = (access, *instance.windows[customer].T, instance.customers.service_minutes[customer])
    visits = list(zip(*(column.tolist() for column in columns), strict=True))
    days = []
    first = 0
    for driven, home_minutes in zip(plan.routes, legs.minutes[~is_visit].tolist(), strict=True):
        own = visits[first : first + len(driven.stops)]
        days.append(schedule(own, home_minutes, instance.crew_break))
        first += len(own)
    leg_km, home_km = legs.km[is_visit], legs.km[~is_visit]
    distance_km = _totals(route, leg_km, len(days)) + home_km
    minutes = np.array([day.end for day in days])
    cost = (
        instance.cost_per_km * distance_km
        + instance.cost_per_hour * np.where(np.isinf(minutes), math.nan, minutes) / 60
        + instance.cost_per_route
    )
    return Timetable(customer, route, leg_km, home_km, distance_km, minutes, cost, legs, days)


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    """The objective is NaN if a route has a leg that does not exist."""
    driven = timetable(instance, plan)
    visits = np.bincount(driven.customer, minlength=len(instance.customers))
    is_visited = visits > 0
    has_path = np.isfinite(driven.minutes)
    income = float(instance.customers.expected_return[is_visited].sum())
    cost = float(driven.cost.sum())
    inspections = int(is_visited.sum())
    metrics: dict[str, float | None] = {
        "routes": len(plan.routes),
        "inspections": inspections,
        "inspections_per_route": inspections / max(len(plan.routes), 1),
        "distance_km": float(driven.distance_km[has_path].sum()),
        "crew_hours": float(driven.minutes[has_path].sum()) / 60,
        "longest_route_minutes": float(driven.minutes[has_path].max(initial=0.0)),
        "expected_income": income,
        "cost": cost,
    }
    if instance.actual_return is not None:
        metrics |= _back_test(instance.actual_return, is_visited, cost)
    violations = [
        *_missing_legs(instance, plan, driven),
        *_late_routes(instance, plan, driven),
        *_late_visits(instance, plan, driven),
        *_wrong_visits(instance, visits),
        *_excess_routes(instance, plan),
        *pin_violations(instance.pins, is_visited.astype(np.float64)),
    ]
    known = {name: None if value != value else value for name, value in metrics.items()}
    return Evaluation(income - cost, known, violations)


def _back_test(actual_return: Floats, is_visited: Flags, cost: float) -> dict[str, float | None]:
    recovered = actual_return[is_visited]
    recoverable = float(actual_return.sum())
    income = float(recovered.sum())
    return {
        "actual_income": income,
        "actual_profit": income - cost,
        "economic_return_ratio": (income - cost) / recoverable if recoverable else None,
        "precision": float((recovered > 0).mean()) if len(recovered) else None,
    }


def _missing_legs(instance: Instance, plan: Plan, driven: Timetable) -> Iterator[Violation]:
    for route, day in zip(plan.routes, driven.days, strict=True):
        if math.isinf(day.end):
            depot = f"depot {instance.depots.ids[route.depot]}"
            places = [depot, *(instance.customers.ids[stop] for stop in route.stops), depot]
            leg = [*day.starts, day.end].index(math.inf)
            message = f"route {route.name} has no way from {places[leg]} to {places[leg + 1]}"
            yield Violation("no_path", (route.name,), None, message)


def _late_routes(instance: Instance, plan: Plan, driven: Timetable) -> Iterator[Violation]:
    shifts = instance.depot_shift_minutes.tolist()
    rest = instance.crew_break
    for route, day in zip(plan.routes, driven.days, strict=True):
        if math.isinf(day.end):
            continue
        name = route.name
        shift = shifts[route.depot]
        if is_late(day.end, shift):
            excess = day.end - shift
            message = f"route {name} takes {excess:.4g} minutes more than the shift of {shift:g}"
            yield Violation("shift_exceeded", (name,), excess, message)
        if rest and is_late(day.break_start, rest.latest_minute):
            delay = day.break_start - rest.latest_minute
            message = f"route {name} starts its break {delay:.4g} minutes late"
            yield Violation("break_missed", (name,), delay, message)


def _late_visits(instance: Instance, plan: Plan, driven: Timetable) -> Iterator[Violation]:
    delays: dict[int, float] = {}
    for route, day in zip(plan.routes, driven.days, strict=True):
        if day.late_visits and math.isfinite(day.end):
            for stop, start in zip(route.stops.tolist(), day.starts, strict=True):
                if is_late(start, latest := float(instance.windows[stop, 1])):
                    delays[stop] = max(delays.get(stop, 0.0), start - latest)
    for stop, delay in delays.items():
        name = instance.customers.ids[stop]
        message = f"the visit to customer {name} starts {delay:.4g} minutes late"
        yield Violation("window_missed", (name,), delay, message)


def _wrong_visits(instance: Instance, visits: Ints) -> Iterator[Violation]:
    customers = instance.customers
    for index in np.flatnonzero(visits > 1).tolist():
        name = customers.ids[index]
        count = int(visits[index])
        message = f"customer {name} is visited {count} times"
        yield Violation("customer_repeated", (name,), count - 1, message)
    for index in np.flatnonzero(customers.is_mandatory & (visits == 0)).tolist():
        name = customers.ids[index]
        message = f"customer {name} is mandatory but is not visited"
        yield Violation("mandatory_missed", (name,), None, message)


def _excess_routes(instance: Instance, plan: Plan) -> Iterator[Violation]:
    if (count := len(plan.routes)) > instance.max_routes:
        message = f"the plan has {count} routes, and max_routes is {instance.max_routes:.0f}"
        yield Violation("too_many_routes", ("all",), count - instance.max_routes, message)
    depots = instance.depots
    counts = np.bincount([route.depot for route in plan.routes], minlength=len(depots))
    for name, count, cap in zip(depots.ids, counts.tolist(), depots.max_routes, strict=True):
        if count > cap:
            message = f"depot {name} has {count} routes, and its max_routes is {cap:.0f}"
            yield Violation("too_many_routes", (name,), float(count - cap), message)


def _totals(group: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(group, values, count).astype(np.float64)
