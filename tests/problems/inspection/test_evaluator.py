import random

import pytest

from gridwright.problems.inspection.bound import profit_bound
from gridwright.problems.inspection.instance import Plan
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.loading import load
from tests.cases import each_case, expected
from tests.problems.inspection.support import example, judge, random_tables

A_THEN_B = Plan.numbered([(0, [0, 1])])


def test_a_route_checked_by_hand():
    evaluation = example("hand-3").evaluate(A_THEN_B)
    assert evaluation.objective == pytest.approx(3000 - 10 * 12 - 1000 * 80 / 60)
    assert evaluation.metrics["longest_route_minutes"] == 80
    assert evaluation.metrics["precision"] == 0.5


@pytest.mark.parametrize(("shift", "codes"), [(80 - 9e-7, []), (80 - 2e-6, ["shift_exceeded"])])
def test_a_shift_has_a_millionth_of_a_minute_to_spare(shift, codes):
    violations = example("hand-3", shift_minutes=shift).evaluate(A_THEN_B).violations
    assert [violation.code for violation in violations] == codes


def test_stops_are_ordered_by_number_and_one_depot_needs_no_name():
    rows = [
        {"route": "x", "stop": 7, "customer": "B"},
        {"route": "x", "stop": -3, "customer": "A"},
    ]
    (route,) = example("hand-3").read_plan({"plan": rows}).routes
    assert (route.depot, route.stops.tolist()) == (0, [0, 1])


@pytest.mark.parametrize("seed", range(40))
def test_random_plans_score_as_a_plain_reading_of_the_rules(seed):
    tables, rng = random_tables(seed), random.Random(seed)
    case = load(PROBLEM, tables)
    for _ in range(10):
        routes = [
            (rng.randrange(len(tables["depots"])), rng.choices(range(5), k=rng.randint(1, 3)))
            for _ in range(rng.randrange(3))
        ]
        evaluation = case.evaluate(case.read_plan(case.plan_data(Plan.numbered(routes))))
        objective, is_feasible = judge(tables, routes)
        assert evaluation.objective == pytest.approx(objective, abs=1e-6)
        assert evaluation.is_feasible == is_feasible


@pytest.mark.parametrize("folder", each_case("inspection", "[!s]*"))
def test_reference_plans_score_as_expected_and_stay_under_the_bound(folder):
    case, reference = load(PROBLEM, folder), expected(folder)
    for name, want in reference["plans"].items():
        evaluation = case.evaluate(case.read_plan(folder / "plans" / f"{name}.csv"))
        assert evaluation.objective == pytest.approx(want["objective"], abs=1e-5)
        assert evaluation.metrics == pytest.approx(want["metrics"], abs=1e-5)
        found = [f"{violation.code}: {violation.subject[0]}" for violation in evaluation.violations]
        assert sorted(found) == sorted(want["violations"])
    assert reference["objective"] <= profit_bound(case.instance) <= reference["bound"] + 1e-2
