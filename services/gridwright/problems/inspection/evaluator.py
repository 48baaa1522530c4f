"""What a plan earns and costs, and the rules that it breaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.pins import pin_violations


@dataclass(frozen=True)
class Timetable:
    """A plan as it is driven.

    `customer`, `route` and `leg_km` (the way there) have an entry for each visit, route after
    route. The others have one for each route.
    """

    customer: Ints
    route: Ints
    leg_km: Floats
    home_km: Floats
    distance_km: Floats
    minutes: Floats
    cost: Floats

    def income(self, returns: Floats) -> Floats:
        """Each route's sum of `returns`. A customer pays at the first visit only."""
        first = np.unique(self.customer, return_index=True)[1]
        return _totals(self.route[first], returns[self.customer[first]], len(self.cost))


def timetable(instance: Instance, plan: Plan) -> Timetable:
    count, customer = len(plan.routes), plan.visits
    sizes = np.array([len(route.stops) for route in plan.routes], dtype=np.int64)
    depot = np.array([route.depot for route in plan.routes], dtype=np.int64)
    route, ends = np.repeat(np.arange(count), sizes), np.cumsum(sizes)
    position = instance.customers.position[customer]
    previous = np.roll(position, 1, axis=0)
    previous[ends - sizes] = instance.depots.start[depot]
    leg_km = instance.geometry.road_km(previous, position)
    home_km = instance.geometry.road_km(position[ends - 1], instance.depots.end[depot])
    distance_km = _totals(route, leg_km, count) + home_km
    service_minutes = _totals(route, instance.customers.service_minutes[customer], count)
    minutes = instance.minutes_per_km * distance_km + service_minutes
    cost = (
        instance.cost_per_km * distance_km
        + instance.cost_per_hour * minutes / 60
        + instance.cost_per_route
    )
    return Timetable(customer, route, leg_km, home_km, distance_km, minutes, cost)


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    driven = timetable(instance, plan)
    visits = np.bincount(driven.customer, minlength=len(instance.customers))
    is_visited = visits > 0
    income = float(instance.customers.expected_return[is_visited].sum())
    cost, inspections = float(driven.cost.sum()), int(is_visited.sum())
    metrics: dict[str, float | None] = {
        "routes": len(plan.routes),
        "inspections": inspections,
        "inspections_per_route": inspections / max(len(plan.routes), 1),
        "distance_km": float(driven.distance_km.sum()),
        "crew_hours": float(driven.minutes.sum()) / 60,
        "longest_route_minutes": float(driven.minutes.max(initial=0.0)),
        "expected_income": income,
        "cost": cost,
    }
    if instance.actual_return is not None:
        metrics |= _back_test(instance.actual_return, is_visited, cost)
    violations = [
        *_overlong_shifts(instance, plan, driven),
        *_wrong_visits(instance, visits),
        *_excess_routes(instance, plan),
        *pin_violations(instance.pins, is_visited.astype(np.float64)),
    ]
    return Evaluation(income - cost, metrics, violations)


def _back_test(actual_return: Floats, is_visited: Flags, cost: float) -> dict[str, float | None]:
    recovered, recoverable = actual_return[is_visited], float(actual_return.sum())
    income = float(recovered.sum())
    return {
        "actual_income": income,
        "actual_profit": income - cost,
        "economic_return_ratio": (income - cost) / recoverable if recoverable else None,
        "precision": float((recovered > 0).mean()) if len(recovered) else None,
    }


def _overlong_shifts(instance: Instance, plan: Plan, driven: Timetable) -> Iterator[Violation]:
    for index in np.flatnonzero(driven.minutes > instance.allowed_minutes).tolist():
        name, minutes = plan.routes[index].name, float(driven.minutes[index])
        excess = minutes - instance.shift_minutes
        yield Violation(
            "shift_exceeded",
            (name,),
            excess,
            f"route {name} takes {excess:.4g} minutes more than the shift of "
            f"{instance.shift_minutes:g}",
        )


def _wrong_visits(instance: Instance, visits: Ints) -> Iterator[Violation]:
    customers = instance.customers
    for index in np.flatnonzero(visits > 1).tolist():
        name, count = customers.ids[index], int(visits[index])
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
