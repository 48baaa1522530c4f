"""`auto` and `exact`. Runs here stop by themselves, so their limits are generous."""

import numpy as np
import pytest

from gridwright.problems.inspection.bound import Shares, profit_bound
from gridwright.problems.inspection.generator import GeneratorParameters
from gridwright.problems.inspection.instance import Plan
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk import InputError
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.inspection._auto import regions
from gridwright_plugins.inspection._auto.annealing import take_steps
from gridwright_plugins.inspection._auto.network import Network
from gridwright_plugins.inspection._auto.savings import first_tours
from gridwright_plugins.inspection._auto.workspace import feasible_tours, open_workspace, read_tours
from gridwright_plugins.inspection.auto import auto
from gridwright_plugins.inspection.exact import exact
from tests.problems.inspection.support import brute_force, example, random_tables
from tests.support.sampling import sampled


def solve(instance, algorithm=auto, **options):
    result, _ = run_algorithm(algorithm, instance, time_limit=300, **options)
    assert not result.error
    return result


def planar(places, returns, **settings):
    rows = [
        {"customer": f"C{index}", "x_km": x, "y_km": y, "expected_return": returns}
        for index, (x, y) in enumerate(places)
    ]
    depots = [{"depot": "D", "x_km": 0, "y_km": 0}]
    return {"customers": rows, "depots": depots, "settings": settings}


@pytest.mark.parametrize("algorithm", [auto, exact])
@pytest.mark.parametrize(
    ("name", "settings", "objective"),
    [
        ("hand-3", {}, 1546.666667),
        ("hand-3", {"max_routes": 0}, 0),
        ("hand-3", {"cost_per_route": 2000}, 0),
        ("hand-3", {"shift_minutes": 79.9}, 1273.333333),
        ("hand-3", {"shift_minutes": 80}, 1546.666667),
        ("hand-3", {"shift_minutes": 1}, 0),
        ("tiny-12", {}, 8998.995322),
        ("tiny-12-options", {}, 10748.679583),
        ("tiny-12-options", {"max_routes": 2}, 10540.936127),
    ],
)
def test_tiny_instances_are_proven(algorithm, name, settings, objective):
    result = solve(f"example:{name}", algorithm, settings=settings)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, abs=1e-5))


@pytest.mark.parametrize("seed", sampled(range(40), quick=10))
def test_the_optimum_and_the_bound_agree_with_brute_force(seed):
    tables = random_tables(seed)
    best, result = brute_force(tables), solve(tables, exact)
    if best is None:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-6))
        assert profit_bound(load(PROBLEM, tables).instance) >= best - 1e-6


@pytest.mark.parametrize("seed", sampled(range(30), quick=6))
def test_the_search_alone_finds_the_optimum_of_ten_customers(seed):
    tables = random_tables(seed, count=10)
    proven = solve(tables, exact)
    found = solve(tables, parameters={"exact_up_to": 0, "patience": 15}, threads=1 + seed % 2)
    assert found.is_feasible == proven.is_feasible
    if proven.is_feasible:
        assert found.objective == pytest.approx(proven.objective, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_kernels_books_agree_with_the_evaluator(seed):
    case = load(PROBLEM, random_tables(seed, count=120))
    network = Network(case.instance, case.instance.candidates)
    tours, territory = first_tours(network, Shares(case.instance)).tours, np.arange(len(network))
    space = open_workspace(network, tours, territory, network.room(tours), seed)
    take_steps(space, territory.astype(np.uint32), 5000, 200.0, 1.0, 0.0)
    last = read_tours(space.routes, space.stops)
    for found, gain in (
        (last, "gain"),
        (read_tours(space.best_routes, space.best_stops), "best_gain"),
    ):
        booked = network.value(tours) + space.tally[gain][0]
        assert network.value(found) == pytest.approx(booked, abs=1e-4)
        assert {v.code for v in case.evaluate(network.plan(found)).violations} <= {
            "mandatory_missed"
        }
    assert space.room.tolist() == network.room(last).tolist()


def test_the_search_measures_long_roads_as_the_evaluator_does():
    row = {"customer": "far", "latitude": 10, "longitude": 80, "expected_return": 999}
    tables = {"customers": [row], "depots": [{"depot": "D", "latitude": 50, "longitude": 0}]}
    instance = load(PROBLEM, tables, {"minutes_per_km": 0.001, "detour_factor": 1.2}).instance
    (tour,) = feasible_tours(Network(instance, instance.candidates), [(0, np.array([0]))])
    assert tour.cost == pytest.approx(instance.travel_cost_per_km * instance.reach_km[0], rel=1e-12)


def test_sectors_share_out_every_site_and_all_the_room():
    city = PROBLEM.generate(GeneratorParameters(3000, depots=2), 0)
    instance = load(PROBLEM, city, {"max_routes": 41}).instance
    network = Network(instance, instance.candidates)
    tours = first_tours(network, Shares(instance)).tours
    parts = regions.sectors(network, tours, 3, np.random.default_rng(0))
    assert len(parts) == 3
    assert sorted(np.concatenate([part.territory for part in parts])) == list(range(len(network)))
    assert sum(part.room for part in parts).tolist() == network.room(tours).tolist()


@pytest.mark.slow
def test_a_city_of_200_reaches_its_best_known_plan():
    result = solve("example:city-200", parameters={"patience": 10})
    assert result.objective >= 75516.2
    assert result.stop_reason == "completed"


@pytest.mark.parametrize("algorithm", [auto, exact])
def test_an_unreachable_mandatory_customer_is_named(algorithm):
    result = solve("example:tiny-12-options", algorithm, settings={"shift_minutes": 25})
    assert (result.status, result.violations[0].subject) == ("infeasible", ("005",))


def test_mandatory_visits_that_the_search_cannot_place_give_no_solution():
    tables = planar([(1, y / 10) for y in range(20)], 0, max_routes=1, shift_minutes=100)
    tables["customers"] = [row | {"mandatory": True} for row in tables["customers"]]
    assert solve(tables, parameters={"patience": 1}).status == "no_solution"


@pytest.mark.parametrize("settings", [{"cost_per_route": 1e6}, {"max_routes": 0}])
def test_when_nothing_pays_the_plan_is_empty(settings):
    result = solve("example:city-200", settings=settings, parameters={"patience": 1})
    assert (result.objective, result.metrics["routes"]) == (0, 0)


def test_a_block_of_flats_that_pays_only_together_is_visited():
    # The round trip leaves time for 25 visits, and costs more than any ten of them return.
    result = solve(planar([(20, 0)] * 55, 500), parameters={"patience": 1})
    assert (result.metrics["routes"], result.metrics["inspections"]) == (2, 50)


def test_a_starting_plan_that_breaks_rules_is_mended():
    start = example("city-200").plan_data(Plan.numbered([(0, range(200)), (0, [3, 3])]))
    result = solve("example:city-200", start=start, parameters={"patience": 0})
    assert result.is_feasible and result.objective > 75_000


def test_actual_returns_do_not_steer_the_search():
    message = example("city-200").message
    seen = solve(message, parameters={"patience": 0})
    for row in message.customers:
        row.ClearField("actual_return")
    unseen = solve(message, parameters={"patience": 0})
    assert unseen.objective == pytest.approx(seen.objective, rel=1e-12)


def test_exact_refuses_a_large_instance():
    with pytest.raises(InputError, match="use the algorithm auto"):
        solve("example:city-200", exact)
