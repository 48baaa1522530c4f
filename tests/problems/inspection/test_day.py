"""Travel tables, windows, parking, the break and the depots' shifts."""

import itertools
import math
import random

import numpy as np
import pytest

from gridwright.problems.inspection.bound import profit_bound
from gridwright.problems.inspection.day import schedule
from gridwright.problems.inspection.instance import Break, Plan
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import InputError
from tests.cases import case, each_case, expected
from tests.problems.inspection.support import example

DAY = case("extended/inspection", "river-town-day")


def tables(*legs, customer=None, depot=None, **settings):
    return {
        "customers": [{"customer": "A", "expected_return": 900} | (customer or {})],
        "depots": [{"depot": "D"} | (depot or {})],
        "travel": [dict(zip(("from", "to", "minutes", "km"), leg, strict=False)) for leg in legs],
        "settings": settings,
    }


def visit_a(source):
    return load(PROBLEM, source).evaluate(Plan.numbered([(0, [0])]))


@pytest.mark.parametrize("folder", each_case("extended/inspection"))
def test_reference_legs_and_plans_score_as_expected(folder):
    rules = {"road_rules": "basic"} if folder.name == "baltimore" else {}  # It has private roads.
    loaded, reference = load(PROBLEM, folder, rules), expected(folder)
    instance = loaded.instance
    if isinstance(legs := reference.get("travel"), list):
        point = {id: at for at, id in enumerate([*instance.customers.ids, *instance.depots.ids])}
        found = instance.legs(
            *(np.array([point[leg[end]] for leg in legs]) for end in ("from", "to"))
        )
        assert found.minutes == pytest.approx([leg["minutes"] for leg in legs], abs=1e-4)
        assert found.km == pytest.approx([leg["km"] for leg in legs], abs=1e-4)
    for name, want in reference["plans"].items():
        evaluation = loaded.evaluate(loaded.read_plan(folder / "plans" / name))
        objective = math.nan if want["objective"] is None else want["objective"]
        assert evaluation.objective == pytest.approx(objective, abs=1e-4, nan_ok=True)
        metrics = {metric: evaluation.metrics[metric] for metric in want["metrics"]}
        assert metrics == pytest.approx(want["metrics"], abs=1e-5)
        codes = [f"{violation.code}: {violation.subject[0]}" for violation in evaluation.violations]
        assert sorted(codes) == sorted(want["violations"])
    unreachable = itertools.compress(instance.customers.ids, ~instance.is_reachable)
    assert list(unreachable) == reference.get("unreachable", [])
    assert profit_bound(instance) >= reference["objective"]


def plain_day(visits, home, rest, place):
    """Whether the break is late, the late visits, the end and the place, in order of preference."""
    clock = late = is_missed = 0
    for done, visit in enumerate([None, *visits]):
        if visit:
            clock = max(clock + visit[0], visit[1])
            late, clock = late + (clock > visit[2]), clock + visit[3]
        if done == place:
            clock = max(clock, rest.earliest_minute)
            is_missed, clock = clock > rest.latest_minute, clock + rest.minutes
    return is_missed, late, clock + home, place


def test_the_break_takes_the_best_of_all_places():
    rng, places = random.Random(0), set()
    for _ in range(2000):
        rest = Break(
            rng.randint(1, 20), earliest := rng.randrange(60), earliest + rng.randint(-5, 40)
        )
        opens = [rng.choice([0, rng.randrange(90)]) for _ in range(rng.randint(1, 4))]
        visits = [
            (rng.randrange(20), at, at + rng.randrange(99), rng.randrange(20)) for at in opens
        ]
        want = plain_day(visits, 5, rest, -1)
        if want[2] > rest.latest_minute:
            want = min(plain_day(visits, 5, rest, place) for place in range(len(visits) + 1))
        day = schedule(visits, 5, rest)
        assert (day.late_visits, day.end, day.visits_before_break) == want[1:]
        places.add(day.visits_before_break)
    assert places == {-1, 0, 1, 2, 3, 4}


@pytest.mark.parametrize(
    ("earliest", "latest", "minutes", "codes"),
    [(0, 80, 80, []), (0, 79.99, 100, []), (70, 60, 115, ["break_missed"])],
)
def test_a_route_that_ends_in_time_takes_no_break(earliest, latest, minutes, codes):
    settings = {"break_earliest_minute": earliest, "break_latest_minute": latest}
    evaluation = example("hand-3", break_minutes=20, **settings).evaluate(
        Plan.numbered([(0, [0, 1])])
    )
    assert evaluation.metrics["longest_route_minutes"] == minutes
    assert [violation.code for violation in evaluation.violations] == codes


def test_a_sheet_shows_the_wait_and_the_break():
    loaded = load(PROBLEM, DAY)
    plan = loaded.read_plan(DAY / "plans" / "waits-for-A.csv")
    sheet = PROBLEM.exports(loaded.instance, plan)["routes/route-001.csv"].records()
    times = ("arrival_minutes", "wait_minutes", "start_minutes", "departure_minutes")
    assert [(row["stop"], *(row[name] for name in times)) for row in sheet] == [
        ("start", 0, None, None, 0),
        ("break", 0, 30, 30, 50),
        (1, 51, 16, 70, 80),
        ("end", 81, None, None, 81),
    ]


def test_a_blank_km_follows_the_minutes_before_traffic():
    metrics = visit_a(tables(("D", "A", 10), ("A", "D", 20, 1), travel_time_factor=2)).metrics
    assert (metrics["distance_km"], metrics["longest_route_minutes"]) == (10 / 5 + 1, 70)


@pytest.mark.parametrize("back", [[], [("A", "D", None)]])
def test_a_leg_is_never_mirrored(back):
    assert [v.code for v in visit_a(tables(("D", "A", 10), *back)).violations] == ["no_path"]


def test_routes_end_at_the_end_location_and_park_even_at_the_depots_own():
    source = tables(
        ("D", "Yard", 7), customer={"location": "D"}, depot={"end_location": "Yard"}, stop_minutes=3
    )
    assert visit_a(source).metrics["longest_route_minutes"] == 3 + 10 + 7


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (tables(("D", "A", 1), ("D", "A", 2)), "travel, row 2"),
        (tables(("D", "A", -1)), "travel, row 1, column minutes"),
        (tables(("D", "A", 1), customer={"customer": "D"}), "give one of them a location"),
        (tables(("D", "A", 1), customer={"earliest_minute": 9, "latest_minute": 8}), "at most"),
        (tables(("D", "A", 1), break_minutes=30), "break_latest_minute: is blank"),
        (tables(("D", "A", 1), depot={"shift_minutes": 0}), "column shift_minutes"),
        (tables(("D", "A", 1), travel_time_factor=0), "travel_time_factor"),
        (tables(), "a position is required"),
    ],
)
def test_a_bad_day_or_table_is_refused(source, words):
    with pytest.raises(InputError, match=words):
        load(PROBLEM, source)


@pytest.mark.parametrize(
    ("leg", "words"), [(("D", "AA", 1), "'AA'"), (("A", "A", 4), "within one")]
)
def test_a_row_that_is_not_used_gets_a_warning(leg, words):
    (warning,) = load(PROBLEM, tables(("D", "A", 1), ("A", "D", 1), leg)).warnings
    assert "travel, row 3" in warning and words in warning


def test_only_what_can_change_the_answer_is_a_feature():
    message = example("hand-3").message
    message.customers[0].latest_minute = 300
    message.depots[0].shift_minutes = 240
    settings = {"travel_time_factor": 2, "break_minutes": 30, "break_latest_minute": 240}
    instance = load(PROBLEM, message, settings).instance
    assert (PROBLEM.features(instance), instance.shift_minutes) == ({}, 240)
    assert instance.minutes_per_km == 10
    # A route beyond its shift still takes the break, and still misses the window.
    overlong = PROBLEM.evaluate(instance, Plan.numbered([(0, [2, 1, 2, 1, 0])]))
    assert "window_missed" in {violation.code for violation in overlong.violations}
    used = PROBLEM.features(load(PROBLEM, DAY).instance)
    assert set(used) == {"travel", "windows", "break", "parking"}
