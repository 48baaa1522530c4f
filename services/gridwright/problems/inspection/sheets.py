"""What crews take with them: a list of routes, a sheet for each, and the routes as GeoJSON."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.inspection.evaluator import timetable
from gridwright.problems.inspection.instance import Instance, Plan, Route
from gridwright.tables import Cell, Rows

_SUMMARY_COLUMNS = (
    "route",
    "depot",
    "inspections",
    "distance_km",
    "minutes",
    "expected_income",
    "cost",
    "expected_profit",
    "sheet",
)


@dataclass(frozen=True)
class Sheet:
    """One route from start to end.

    The arrays have an entry for the start, each stop and the end. Minutes count from the start of
    the shift.
    """

    route: Route
    depot: str
    file: str
    customers: list[str]
    position: Floats
    leg_km: Floats
    arrival_minutes: Floats
    departure_minutes: Floats
    expected_income: float
    cost: float

    def summary(self) -> dict[str, Cell]:
        values = (
            self.route.name,
            self.depot,
            len(self.customers),
            round(float(self.leg_km.sum()), 3),
            round(float(self.arrival_minutes[-1]), 1),
            round(self.expected_income, 2),
            round(self.cost, 2),
            round(self.expected_income - self.cost, 2),
            self.file,
        )
        return dict(zip(_SUMMARY_COLUMNS, values, strict=True))


def route_sheets(instance: Instance, plan: Plan) -> list[Sheet]:
    customers, depots, driven = instance.customers, instance.depots, timetable(instance, plan)
    income = driven.income(customers.expected_return)
    legs = np.split(driven.leg_km, np.flatnonzero(np.diff(driven.route)) + 1)
    digits = max(3, len(str(len(plan.routes))))
    sheets = []
    for index, route in enumerate(plan.routes):
        leg_km = np.concatenate([[0.0], legs[index], [driven.home_km[index]]])
        service = np.pad(customers.service_minutes[route.stops], 1)
        departure = np.cumsum(instance.minutes_per_km * leg_km + service)
        places = [depots.start[route.depot], customers.position[route.stops]]
        sheets.append(
            Sheet(
                route=route,
                depot=depots.ids[route.depot],
                # By number, since a route's id may be any text.
                file=f"routes/route-{index + 1:0{digits}}.csv",
                customers=[customers.ids[stop] for stop in route.stops.tolist()],
                position=np.vstack([*places, depots.end[route.depot]]),
                leg_km=leg_km,
                arrival_minutes=departure - service,
                departure_minutes=departure,
                expected_income=float(income[index]),
                cost=float(driven.cost[index]),
            )
        )
    return sheets


def crew_files(instance: Instance, plan: Plan) -> dict[str, Rows | str]:
    sheets = route_sheets(instance, plan)
    summaries = [list(sheet.summary().values()) for sheet in sheets]
    files: dict[str, Rows | str] = {"routes.csv": Rows(_SUMMARY_COLUMNS, summaries)}
    files |= {sheet.file: _stop_rows(instance, sheet) for sheet in sheets}
    if instance.geometry.is_geographic:
        features = [feature for sheet in sheets for feature in _features(sheet)]
        collection = {"type": "FeatureCollection", "features": features}
        files["routes.geojson"] = json.dumps(collection, ensure_ascii=False) + "\n"
    return files


def _stop_rows(instance: Instance, sheet: Sheet) -> Rows:
    count, geometry = len(sheet.position), instance.geometry
    place = list(zip(geometry.columns, sheet.position.T.tolist(), strict=True))
    columns: dict[str, list[Any]] = {
        "route": [sheet.route.name] * count,
        "depot": [sheet.depot] * count,
        "stop": ["start", *range(1, count - 1), "end"],
        "customer": [None, *sheet.customers, None],
        "arrival_minutes": sheet.arrival_minutes.round(1).tolist(),
        "departure_minutes": sheet.departure_minutes.round(1).tolist(),
        "leg_km": sheet.leg_km.round(3).tolist(),
        **dict(reversed(place) if geometry.is_geographic else place),
        "mandatory": [None, *instance.customers.is_mandatory[sheet.route.stops].tolist(), None],
    }
    return Rows(list(columns), list(zip(*columns.values(), strict=True)))


def _features(sheet: Sheet) -> Iterator[dict[str, Any]]:
    """The route as a line, then each stop as a point."""
    coordinates, arrivals = sheet.position.tolist(), sheet.arrival_minutes.round(1).tolist()
    yield _feature("LineString", coordinates, sheet.summary())
    for stop, customer in enumerate(sheet.customers, 1):
        properties = {
            "route": sheet.route.name,
            "stop": stop,
            "customer": customer,
            "arrival_minutes": arrivals[stop],
        }
        yield _feature("Point", coordinates[stop], properties)


def _feature(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
