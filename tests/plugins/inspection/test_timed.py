"""`auto` and `exact` on roads, travel tables and the crew's day."""

import itertools
import random

import numpy as np
import pytest

from gridwright.problems.inspection.bound import Shares
from gridwright.problems.inspection.generator import GeneratorParameters
from gridwright.problems.inspection.instance import Plan
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk import InputError
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.inspection._auto.annealing import take_steps
from gridwright_plugins.inspection._auto.network import Network
from gridwright_plugins.inspection._auto.savings import first_tours
from gridwright_plugins.inspection._auto.workspace import open_workspace, read_tours
from gridwright_plugins.inspection.auto import auto
from gridwright_plugins.inspection.exact import exact
from gridwright_plugins.inspection.naive import naive
from tests.cases import case, expected
from tests.problems.inspection.streets import all_legs, on_streets, random_position, random_streets
from tests.problems.inspection.support import example
from tests.support.sampling import sampled

SOURCES = ["lines", "roads", "table"]


def solve(instance, algorithm=auto, **options):
    result, _ = run_algorithm(algorithm, instance, time_limit=300, **options)
    assert not result.error
    return result


def town(source, count, seed):
    """Customers with windows and a break, two depots with different shifts, and a cap."""
    parameters = GeneratorParameters(
        count, 0.5, city_radius_km=0.8, depots=2, roads=source == "roads", appointment_share=0.3
    )
    message, rng = PROBLEM.generate(parameters, seed), random.Random(seed)
    settings = message.settings
    settings.stop_minutes, settings.max_routes = 2, 1 + count // 8
    settings.break_minutes, settings.break_earliest_minute, settings.break_latest_minute = (
        20,
        50,
        70,
    )
    message.depots[0].shift_minutes = 100
    ids = [row.customer for row in message.customers] + [row.depot for row in message.depots]
    for one, other in itertools.permutations(ids if source == "table" else (), 2):
        if rng.random() < 0.9:
            leg = {"from": one, "to": other, "minutes": rng.uniform(1, 20), "km": rng.uniform(0, 9)}
            message.travel.add(**leg)
    return message


@pytest.mark.parametrize("algorithm", [auto, exact])
@pytest.mark.parametrize("name", ["river-town", "river-town-day"])
def test_the_river_towns_are_proven(algorithm, name):
    folder = case("extended/inspection", name)
    result = solve(folder, algorithm)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(expected(folder)["objective"]),
    )


@pytest.mark.parametrize("seed", range(8))
def test_hub_labels_give_the_legs_of_the_evaluator(seed):
    rng = random.Random(seed)
    positions = [random_position(rng, size=12) for _ in range(40)]
    settings = {"max_snap_km": 99, "travel_time_factor": 1.5, "shift_minutes": 9999}
    loaded = load(PROBLEM, on_streets(random_streets(rng, 12).xml, positions, settings=settings))
    network = Network(loaded.instance, loaded.instance.candidates)
    minutes = all_legs(loaded)[0][network.customer[:, None], network.customer[network.neighbours]]
    assert network.neighbours.shape == (40, 39)
    assert network.neighbour_minutes == pytest.approx(minutes, abs=1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("source", SOURCES)
def test_the_kernels_books_agree_with_the_evaluator(source, seed):
    loaded = load(PROBLEM, town(source, 60, seed))
    network = Network(loaded.instance, loaded.instance.candidates)
    tours, territory = first_tours(network, Shares(loaded.instance)).tours, np.arange(len(network))
    space = open_workspace(network, tours, territory, network.room(tours), seed)
    take_steps(space, territory.astype(np.uint32), 3000, 200.0, 3.0, 0.0)
    evaluation = loaded.evaluate(network.plan(read_tours(space.routes, space.stops)))
    assert evaluation.is_feasible and space.tally["best_gain"] > 0
    booked = network.value(tours) + space.tally["gain"][0]
    assert evaluation.objective == pytest.approx(booked, abs=1e-2)


@pytest.mark.parametrize("seed", sampled(range(3), quick=1))
@pytest.mark.parametrize("source", SOURCES)
def test_the_search_alone_finds_the_optimum_of_ten_customers(source, seed):
    message = town(source, 10, seed)
    found = solve(message, parameters={"exact_up_to": 0, "patience": 10}, threads=1 + seed % 2)
    assert found.objective == pytest.approx(solve(message, exact).objective, abs=1e-3)


def test_a_customer_who_cannot_pay_may_be_the_only_way_to_one_who_can():
    legs = [("D", "Toll", 5), ("Toll", "A", 5), ("A", "D", 5)]
    tables = {
        "customers": [
            {"customer": "A", "expected_return": 5000},
            {"customer": "Toll", "expected_return": 0},
        ],
        "depots": [{"depot": "D"}],
        "travel": [dict(zip(("from", "to", "minutes"), leg, strict=True)) for leg in legs],
    }
    result = solve(tables)
    assert (result.status, result.metrics["inspections"]) == ("optimal", 2)


def test_each_depot_keeps_its_own_shift():
    rows = [{"customer": id, "x_km": 1, "y_km": 0, "expected_return": 9000} for id in "ABC"]
    depots = [
        {"depot": id, "x_km": 0, "y_km": 0, "max_routes": cap, "shift_minutes": shift}
        for id, cap, shift in (("Short", 1, 30), ("Long", 0, 450))
    ]
    for limit in (0, 14):
        result = solve({"customers": rows, "depots": depots}, parameters={"exact_up_to": limit})
        assert result.metrics["inspections"] == 2


@pytest.mark.slow
def test_a_start_that_is_late_is_mended():
    start = example("river-city").plan_data(Plan.numbered([(0, range(160))]))
    result = solve("example:river-city", start=start, parameters={"patience": 0})
    assert result.is_feasible and result.objective > 0.97 * result.bound


def test_an_empty_plan_says_why():
    result = solve("example:hand-3", settings={"cost_per_hour": 100_000})
    assert "costs 16,667" in result.details["empty_plan"]


def test_a_method_of_the_paper_is_refused_by_feature():
    with pytest.raises(InputError, match=r"naive does not handle roads .* or windows"):
        run_algorithm(naive, "example:river-city")
