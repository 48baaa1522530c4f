"""Each route with its times, and the table of its stops."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.clock import clock_time
from gridwright.problems.inspection.day import Day
from gridwright.problems.inspection.evaluator import leg_points, timetable
from gridwright.problems.inspection.instance import Instance, Plan, Route
from gridwright.problems.inspection.roads.legs import FAR_FROM_ROAD_KM
from gridwright.problems.inspection.roads.travel_table import TravelTable
from gridwright.tables import Cell, Rows

SUMMARY_COLUMNS = (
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
_CLOCK_COLUMNS = {
    "arrival_time": "arrival_minutes",
    "start_time": "start_minutes",
    "departure_time": "departure_minutes",
    "earliest_time": "earliest_minute",
    "latest_time": "latest_minute",
}
_OWN_COLUMNS = {
    *("route", "depot", "stop", "leg_km", "wait_minutes", "off_road_m"),
    *_CLOCK_COLUMNS,
    *_CLOCK_COLUMNS.values(),
}


@dataclass(frozen=True)
class Sheet:
    """One route from start to end.

    The arrays have an entry for the start, each stop and the end. Minutes count from the start of
    the shift, and are NaN after a leg that does not exist. `start_minutes` is when the visit
    starts, after parking and `wait_minutes`.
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
    points: Ints
    wait_minutes: Floats
    start_minutes: Floats
    day: Day

    def summary(self) -> dict[str, Cell]:
        figures = (
            round(float(self.leg_km.sum()), 3),
            round(float(self.arrival_minutes[-1]), 1),
            round(self.expected_income, 2),
            round(self.cost, 2),
            round(self.expected_income - self.cost, 2),
        )
        values = (self.route.name, self.depot, len(self.customers), *_known(figures), self.file)
        return dict(zip(SUMMARY_COLUMNS, values, strict=True))


def route_sheets(instance: Instance, plan: Plan) -> list[Sheet]:
    customers = instance.customers
    driven = timetable(instance, plan)
    income = driven.income(customers.expected_return)
    digits = max(3, len(str(len(plan.routes))))
    sheets = []
    first = 0
    for index, (route, day) in enumerate(zip(plan.routes, driven.days, strict=True)):
        own = slice(first, first := first + len(route.stops) + 1)
        minutes, parking, km = (np.append(0.0, column[own]) for column in driven.legs)
        start = np.nan_to_num([0.0, *day.starts, day.end], posinf=math.nan)
        departure = start + np.pad(customers.service_minutes[route.stops], 1)
        moving = departure.copy()
        if instance.crew_break and day.visits_before_break >= 0:
            moving[day.visits_before_break] = day.break_start + instance.crew_break.minutes
        arrival = np.nan_to_num(
            np.append(0.0, moving[:-1]) + minutes, nan=math.nan, posinf=math.nan
        )
        depot_start = len(customers) + 2 * route.depot
        points = np.concatenate([[depot_start], route.stops, [depot_start + 1]])
        sheets.append(
            Sheet(
                route=route,
                depot=instance.depots.ids[route.depot],
                # By number, since a route's id may be any text.
                file=f"routes/route-{index + 1:0{digits}}.csv",
                customers=[customers.ids[stop] for stop in route.stops.tolist()],
                position=instance.positions[points],
                leg_km=km,
                arrival_minutes=arrival,
                departure_minutes=departure,
                expected_income=float(income[index]),
                cost=float(driven.cost[index]),
                points=points,
                wait_minutes=np.maximum(start - arrival - parking, 0.0),
                start_minutes=start,
                day=day,
            )
        )
    return sheets


def route_paths(instance: Instance, plan: Plan) -> list[list[Floats]]:
    """For each route, the positions along each of its legs."""
    origins, destinations = leg_points(instance, plan)
    is_return = destinations >= len(instance.customers)
    legs = iter(instance.travel.paths(origins, destinations, is_return))
    return [[next(legs) for _ in range(len(route.stops) + 1)] for route in plan.routes]


def joined(legs: Sequence[Floats]) -> Floats:
    """Consecutive legs as one line, of at least two positions."""
    line = np.vstack([legs[0], *(leg[1:] for leg in legs[1:])])
    return line if len(line) > 1 else line[[0, 0]]


def is_placed(instance: Instance, plan: Plan) -> bool:
    """Whether the depots and all the stops have positions. With a travel table they need not."""
    return not np.isnan(instance.positions[np.append(plan.visits, instance.depot_points)]).any()


def stop_tables(instance: Instance, sheets: Sequence[Sheet]) -> Iterator[Rows]:
    """Each route's stops and break, with only the columns that the instance has a use for."""
    labels = point_labels(instance)
    geometry = instance.geometry
    has_positions = not np.isnan(instance.positions).all()
    is_far = instance.travel.walk_km > FAR_FROM_ROAD_KM
    has_far = any(is_far[sheet.points].any() for sheet in sheets)
    further = further_columns(instance)
    for sheet in sheets:
        count = len(sheet.points)
        stops = sheet.route.stops
        place = list(zip(geometry.columns, map(_known, sheet.position.T.tolist()), strict=True))
        columns: dict[str, Sequence[Any]] = {
            "route": [sheet.route.name] * count,
            "depot": [sheet.depot] * count,
            "stop": ["start", *range(1, count - 1), "end"],
            "customer": [None, *sheet.customers, None],
            "arrival_minutes": _minutes(sheet.arrival_minutes),
            "departure_minutes": _minutes(sheet.departure_minutes),
            "leg_km": sheet.leg_km.round(3).tolist(),
            **dict((place[::-1] if geometry.is_geographic else place) if has_positions else ()),
            "mandatory": [None, *instance.customers.is_mandatory[stops].tolist(), None],
        }
        columns |= {
            name: [texts[p] or None for p in sheet.points] for name, texts in labels.items()
        }
        if instance.customers.windows is not None or instance.crew_break or instance.stop_minutes:
            columns["wait_minutes"] = [None, *_minutes(sheet.wait_minutes[1:-1]), None]
            columns["start_minutes"] = [None, *_minutes(sheet.start_minutes[1:-1]), None]
        if instance.customers.windows is not None:
            earliest, latest = instance.windows[stops].T
            columns["earliest_minute"] = [
                None,
                *(minute or None for minute in earliest.tolist()),
                None,
            ]
            columns["latest_minute"] = [None, *_known(latest.tolist()), None]
        if has_far:
            metres = 1000 * instance.travel.walk_km[sheet.points]
            walks = zip(metres.tolist(), is_far[sheet.points], strict=True)
            columns["off_road_m"] = [round(walk) if is_long else None for walk, is_long in walks]
        for name, column in further.items():
            texts = instance.customers.others[name]
            columns[column] = [None, *(texts[stop] or None for stop in stops.tolist()), None]
        rows = list(zip(*columns.values(), strict=True))
        if instance.crew_break and (done := sheet.day.visits_before_break) >= 0:
            cells = _break_cells(sheet, instance.crew_break.minutes)
            rows.insert(done + 1, tuple(cells.get(name) for name in columns))
        table = Rows(list(columns), rows)
        yield table if instance.start_minute is None else _with_clock(table, instance.start_minute)


def further_columns(instance: Instance) -> dict[str, str]:
    """What a sheet calls each further column of the customers, which may be named as its own."""
    return {
        name: f"customer {name}" if name in _OWN_COLUMNS else name
        for name in instance.customers.others
    }


def _with_clock(table: Rows, start: float) -> Rows:
    """The times of day stand before the minutes, since crews go by them."""
    header = list(table.header)
    sources = {time: header.index(name) for time, name in _CLOCK_COLUMNS.items() if name in header}
    first = header.index("arrival_minutes")
    minutes: Sequence[Sequence[Any]] = table.rows
    rows = [
        (*row[:first], *(clock_time(start, row[i]) for i in sources.values()), *row[first:])
        for row in minutes
    ]
    return Rows([*header[:first], *sources, *header[first:]], rows)


def point_labels(instance: Instance) -> dict[str, Sequence[str]]:
    """Each point's name, address and location, of those that the instance has."""
    customers = instance.customers
    depots = instance.depots
    travel = instance.travel
    depot_names = [name for name in depots.names or [""] * len(depots) for _ in range(2)]
    labels = {
        "name": [*(customers.names or [""] * len(customers)), *depot_names],
        "address": [*customers.addresses, *[""] * len(depot_names)],
    }
    if isinstance(travel, TravelTable):
        labels["location"] = [travel.names[location] for location in travel.location.tolist()]
    return {name: texts for name, texts in labels.items() if any(texts)}


def _break_cells(sheet: Sheet, minutes: float) -> dict[str, Cell]:
    ready = sheet.departure_minutes[sheet.day.visits_before_break]
    start = sheet.day.break_start
    names = ("arrival_minutes", "wait_minutes", "start_minutes", "departure_minutes")
    times = _minutes(np.array([ready, start - ready, start, start + minutes]))
    own = {"route": sheet.route.name, "depot": sheet.depot, "stop": "break"}
    return own | dict(zip(names, times, strict=True))


def _minutes(values: Floats) -> list[float | None]:
    return _known(values.round(1).tolist())


def _known(values: Sequence[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]
