"""A plan as routes, and as its table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.inspection.instance import Instance
from gridwright.tables import Table
from gridwright.v1.inspection_pb2 import InspectionPlan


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


def read_plan(instance: Instance, table: Table) -> Plan:
    """The routes, in the order in which the table first names them."""
    depot = table.index("depot")
    if len(instance.depots) == 1:
        depot = np.zeros_like(depot)
    table.refuse(depot < 0, "depot", "a depot is required where there are several")
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(table.text("route")):
        rows_of.setdefault(name, []).append(row)
    stop, customer = table.whole("stop"), table.index("customer")
    routes = []
    for name, listed in rows_of.items():
        rows = np.array(listed)
        _check_one_depot(instance, table, rows[depot[rows] >= 0], depot)
        routes.append(Route(name, int(depot[rows[0]]), customer[rows[np.argsort(stop[rows])]]))
    return Plan(routes)


def write_plan(instance: Instance, plan: Plan) -> InspectionPlan:
    message = InspectionPlan()
    customers = instance.customers.ids
    for route in plan.routes:
        depot = instance.depots.ids[route.depot]
        for stop, customer in enumerate(route.stops.tolist(), 1):
            message.plan.add(route=route.name, depot=depot, stop=stop, customer=customers[customer])
    return message


def _check_one_depot(instance: Instance, table: Table, rows: Ints, depot: Ints) -> None:
    for row in rows[depot[rows] != depot[rows[:1]]].tolist():
        first = instance.depots.ids[depot[rows[0]]]
        allowed = f"a route has one depot, and row {table.line(int(rows[0]))} gives it {first!r}"
        table.refuse(row, "depot", allowed)
