"""Tiny instances: straight lines, travel tables and roads, with every rule of the day."""

import itertools
import math

import numpy as np

from gridwright.problems.inspection.evaluator import evaluate, timetable
from gridwright.problems.inspection.instance import Plan
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import InputError
from gridwright.v1.inspection_pb2 import InspectionInstance
from gridwright_plugins.inspection.auto import auto
from gridwright_plugins.inspection.exact import exact
from gridwright_plugins.inspection.naive import naive
from tests.claims.harness import Contender
from tests.problems.inspection.streets import random_position, random_streets

QUICK = 40
CONTENDERS = [
    Contender(exact),
    # The search with the quick bound, which `auto` uses on all but tiny instances.
    Contender(auto, {"exact_up_to": 0, "patience": 0}, proves=False),
    Contender(naive, proves=False),
]
_RULES_OF_A_ROUTE = {"shift_exceeded", "window_missed", "break_missed", "no_path"}


def draw(rng):
    kind = rng.choice(["planar", "geographic", "table", "table", "roads"])
    message = InspectionInstance(settings=_settings(rng))
    has_windows = rng.chance(0.4)
    for index in range(rng.randint(1, 4)):
        message.customers.add(
            customer=f"C{index}",
            expected_return=rng.choice([0, rng.untidy(0, 200), *[rng.untidy(0, 3000)] * 3]),
            service_minutes=rng.choice([None, 0, rng.untidy(0, 30)]),
            mandatory=rng.chance(0.08),
            **_place(rng, kind),
            **(_window(rng) if has_windows else {}),
        )
        if rng.chance(0.08):
            message.pins.add(customer=f"C{index}", **rng.choice([{"min": 1}, {"max": 0}]))
    for index in range(rng.choice([1, 1, 2])):
        message.depots.add(
            depot=f"D{index}",
            max_routes=rng.choice([None, None, None, 0, 1, 2]),
            shift_minutes=rng.untidy(30, 150) if rng.chance(0.3) else None,
            **_place(rng, kind),
            **(_place(rng, kind, "end_") if rng.chance(0.3) else {}),
        )
    if kind == "table":
        _add_legs(rng, message)
    if kind == "roads":
        message.roads = random_streets(rng, size=3).xml
        message.settings.max_snap_km = 2
    _put_limits_on_a_route(rng, message)
    return message


def plans(case):
    """For every way to share customers among routes, the cheapest orders; and one poor plan."""
    instance, everyone = case.instance, range(len(case.instance.customers))
    routes = {}
    for depot in range(len(instance.depots)):
        for size in everyone:
            for stops in itertools.permutations(everyone, size + 1):
                evaluation = evaluate(instance, Plan.numbered([(depot, stops)]))
                if not _RULES_OF_A_ROUTE & {violation.code for violation in evaluation.violations}:
                    found = (evaluation.objective, stops)
                    routes.setdefault((depot, frozenset(stops)), []).append(found)

    def sharings(left):
        yield []
        for (depot, members), orders in routes.items():
            if members <= left:
                for others in sharings({index for index in left - members if index > min(members)}):
                    yield [(depot, orders), *others]

    for sharing in sharings(set(everyone)):
        for pick in (max, min) if len(sharing) == 1 else (max,):
            yield Plan.numbered((depot, pick(orders)[1]) for depot, orders in sharing)


def scales_exactly(tables, factor):
    """No rule is about money."""
    return True


def rescaled(tables, rng):
    message, factor = InspectionInstance(), rng.unit()
    message.CopyFrom(tables)
    for row in message.customers:
        row.expected_return *= factor
    for name in ("cost_per_km", "cost_per_hour", "cost_per_route"):
        setattr(message.settings, name, factor * getattr(message.settings, name))
    return message, factor


def _settings(rng):
    settings = {
        "shift_minutes": rng.no_limit() if rng.chance(0.1) else rng.untidy(40, 200),
        "minutes_per_km": rng.untidy(1, 5),
        "cost_per_km": rng.choice([0, 10, rng.untidy(0, 300)]),
        "cost_per_hour": rng.choice([0, 1000, rng.untidy(0, 1000)]),
        "cost_per_route": rng.choice([0, 0, rng.untidy(0, 800)]),
        "detour_factor": rng.choice([1, rng.untidy(1, 2)]),
        "travel_time_factor": rng.choice([1, rng.untidy(0.5, 2)]),
        "max_routes": rng.choice([None, None, None, 1, 1, 2, 999_999]),
        "stop_minutes": rng.choice([0, 0, rng.untidy(0, 8)]),
    }
    if rng.chance(0.35):
        earliest = rng.untidy(0, 60, zeros=0.3)
        settings["break_minutes"] = rng.untidy(1, 30)
        settings["break_earliest_minute"] = earliest
        settings["break_latest_minute"] = max(earliest + rng.untidy(-3, 30, zeros=0.2), 0)
    return settings


def _place(rng, kind, prefix=""):
    if kind == "table":
        return {f"{prefix}location": f"L{rng.randrange(6)}"}
    if kind == "planar":
        return {f"{prefix}x_km": rng.randrange(4), f"{prefix}y_km": rng.untidy(0, 3)}
    longitude, latitude = random_position(rng, size=3)
    return {f"{prefix}longitude": longitude, f"{prefix}latitude": latitude}


def _window(rng):
    earliest = rng.untidy(0, 80, zeros=0.4)
    latest = rng.choice([None, rng.no_limit(), earliest, earliest + rng.untidy(0, 60)])
    return {"earliest_minute": earliest, "latest_minute": latest}


def _add_legs(rng, message):
    """Directed, with gaps, and with no regard for the triangle inequality."""
    gaps = rng.choice([0, 0.15, 0.4])
    for one, other in itertools.permutations(range(6), 2):
        minutes = rng.choice([rng.untidy(0, 8), rng.untidy(0, 60, zeros=0.1)])
        message.travel.add(
            **{"from": f"L{one}", "to": f"L{other}"},
            minutes=None if rng.chance(gaps) else rng.no_limit() if rng.chance(0.03) else minutes,
            km=rng.choice([None, rng.untidy(0, 15)]),
        )


def _put_limits_on_a_route(rng, message):
    """Set the shift, a window or the break's latest start to what some route takes."""
    try:
        instance = load(PROBLEM, message).instance
    except InputError:
        return
    stops = rng.sample(range(len(message.customers)), rng.randint(1, len(message.customers)))
    (day,) = timetable(instance, Plan.numbered([(0, np.array(stops))])).days
    if not 0.001 < day.end < math.inf:
        return

    def limit(minutes):
        return max(rng.choice([rng.on_limit(minutes), minutes - 1e-6]), 0.0)

    settings, last = message.settings, message.customers[stops[-1]]
    if rng.chance(0.5):
        message.depots[0].shift_minutes = limit(day.end) or 1.0
    if rng.chance(0.2):
        last.latest_minute = max(limit(day.starts[-1]), last.earliest_minute)
    if settings.break_minutes and rng.chance(0.4):
        settings.break_latest_minute = limit(day.break_start or day.end)
