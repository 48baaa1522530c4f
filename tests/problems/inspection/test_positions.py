"""Doubtful positions, and the reason for an empty plan."""

import pytest

from gridwright.problems.inspection.instance import Plan
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.inspection.report.summary import why_empty
from gridwright.problems.loading import load
from tests.problems.inspection.support import example

NEAR = [(-34.87 - index / 100, -56.15) for index in range(4)]


def city(places, columns=("latitude", "longitude"), depot=(-34.88, -56.16), **last):
    rows = [
        {"customer": f"C{index}", "expected_return": 900, **dict(zip(columns, place, strict=True))}
        for index, place in enumerate(places)
    ]
    rows[-1] |= last
    depots = [{"depot": "D", **dict(zip(columns, depot, strict=True))}]
    return load(PROBLEM, {"customers": rows, "depots": depots})


@pytest.mark.parametrize(
    ("place", "cells", "cause"),
    [
        ((-56.15, -34.88), {}, "coordinates swapped"),
        ((34.88, 56.15), {}, "a minus sign lost"),
        ((-34.88, 56.15), {}, "a minus sign lost"),
        ((56.15, 34.88), {}, "coordinates swapped and a minus sign lost"),
        ((-33.0, -56.15), {}, "too far or too long for one shift"),
        ((-34.8, -56.15), {"latest_minute": 5}, "the time window cannot be met"),
    ],
)
def test_an_unreachable_customer_who_would_pay_is_named_with_the_cause(place, cells, cause):
    case = city([*NEAR, place], expected_return=9000, **cells)
    (warning,) = case.warnings
    assert "unreachable" in warning and f"cause, {cause}: C4 (9,000)" in warning
    listed = PROBLEM.exports(case.instance, Plan())["unreachable.csv"]
    assert listed.rows == [("C4", 9000, cause)]


def test_one_who_would_not_pay_is_not():
    assert city([*NEAR, (-33.0, -56.15)], expected_return=9).warnings == []


@pytest.mark.parametrize(
    ("places", "depot", "is_doubted"),
    [
        (NEAR, (-34.88, -56.16), True),
        ([(0.1, 0.3), (1.2, -0.7)], (0, 0), False),
        ([(40.2, 50.1), (52.3, 61.9)], (45, 55), False),
        ([(573.1, 6141.9), (573.4, 6141.2)], (573, 6141), False),
    ],
)
def test_km_that_look_like_degrees_get_a_warning(places, depot, is_doubted):
    warnings = city(places, ("x_km", "y_km"), depot).warnings
    assert ["degrees" in warning for warning in warnings] == [True] * is_doubted


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cost_per_hour": 100_000}, "the crew's time there costs 16,667"),
        ({"cost_per_route": 9000}, "a route there costs at least 9,"),
        ({"max_routes": 0}, "max_routes allows no route"),
        ({"shift_minutes": 1}, "every customer is unreachable"),
    ],
)
def test_an_empty_plan_has_a_reason(settings, words):
    assert words in why_empty(example("hand-3", **settings).instance)


def test_windows_that_nobody_can_meet_are_not_blamed_on_the_positions():
    first, _ = city([(-34.8, -56.15)], latest_minute=5).warnings
    assert "time windows cannot be met" in first and "swapped" not in first
    assert "swapped" in city([(-56.15, -34.8)], latest_minute=5).warnings[0]
