"""Small random instances, and a slow, plain reading of the rules to hold the real code against."""

import itertools
import math
import random

from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.loading import load


def example(name, **settings):
    return load(PROBLEM, f"example:{name}", settings)


def random_tables(seed, count=5):
    """Every option is on for some seeds and off for others."""
    rng = random.Random(seed)
    is_geographic = rng.random() < 0.5

    def place(prefix=""):
        if is_geographic:
            north, east = 60 + rng.uniform(0, 0.07), 179.93 + rng.uniform(0, 0.14)
            return {f"{prefix}latitude": north, f"{prefix}longitude": (east + 180) % 360 - 180}
        return {f"{prefix}x_km": rng.randrange(8), f"{prefix}y_km": rng.randrange(8)}

    customers = [
        {
            "customer": f"C{index}",
            **place(),
            "expected_return": rng.randrange(2500),
            "service_minutes": rng.choice([0, 10, 30]),
            "mandatory": rng.random() < 0.12,
        }
        for index in range(count)
    ]
    depots = [
        {
            "depot": f"D{index}",
            **place(),
            **(place("end_") if rng.random() < 0.4 else {}),
            "max_routes": rng.choice([None, None, 0, 1, 2]),
        }
        for index in range(rng.choice([1, 2]))
    ]
    settings = {
        "shift_minutes": rng.choice([70, 110, 200]),
        "cost_per_route": rng.choice([0, 600]),
        "cost_per_hour": rng.choice([0, 1000]),
        "detour_factor": rng.choice([1, 1.3]),
        "max_routes": rng.choice([None, None, 1, 2]),
    }
    return {"customers": customers, "depots": depots, "settings": settings}


def judge(tables, routes):
    """The objective of (depot index, customer indices) routes, and whether they keep the rules."""
    settings, customers, depots = tables["settings"], tables["customers"], tables["depots"]
    visits = [index for _, stops in routes for index in stops]
    objective = sum(customers[index]["expected_return"] for index in set(visits))
    rules = [len(visits) == len(set(visits)), _within(len(routes), settings["max_routes"])]
    rules += [index in visits for index, row in enumerate(customers) if row["mandatory"]]
    for pin in tables.get("pins", ()):
        is_visited = any(customers[index]["customer"] == pin["customer"] for index in visits)
        rules.append(pin.get("min", 0) <= is_visited <= pin.get("max", 1))
    for index, depot in enumerate(depots):
        rules.append(_within(sum(home == index for home, _ in routes), depot["max_routes"]))
    for home, stops in routes:
        start = depots[home]
        end = start | {key[4:]: value for key, value in start.items() if key.startswith("end_")}
        path = [start, *(customers[index] for index in stops), end]
        km = settings["detour_factor"] * sum(_km(*leg) for leg in itertools.pairwise(path))
        minutes = 5 * km + sum(customers[index]["service_minutes"] for index in stops)
        objective -= 10 * km + settings["cost_per_hour"] * minutes / 60 + settings["cost_per_route"]
        rules.append(minutes <= settings["shift_minutes"] + 1e-6)
    return objective, all(rules)


def brute_force(tables):
    """The best objective over every plan, or None if none is feasible."""
    verdicts = (judge(tables, routes) for routes in _plans(tables, len(tables["customers"])))
    return max((objective for objective, is_feasible in verdicts if is_feasible), default=None)


def _plans(tables, count):
    if not count:
        yield []
        return
    new = count - 1
    for routes in _plans(tables, new):
        yield routes
        for depot in range(len(tables["depots"])):
            yield [*routes, (depot, [new])]
        for index, (depot, stops) in enumerate(routes):
            for cut in range(len(stops) + 1):
                longer = (depot, [*stops[:cut], new, *stops[cut:]])
                yield [*routes[:index], longer, *routes[index + 1 :]]


def _within(count, cap):
    return cap is None or count <= cap


def _km(one, other):
    if "x_km" in one:
        return math.dist((one["x_km"], one["y_km"]), (other["x_km"], other["y_km"]))
    return 2 * 6371.0088 * math.asin(math.dist(_unit(one), _unit(other)) / 2)


def _unit(row):
    north, east = math.radians(row["latitude"]), math.radians(row["longitude"])
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)
