import numpy as np
import pytest

from gridwright.sdk import InputError
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.inspection._shared.som import Training, ring_order
from gridwright_plugins.inspection.naive import naive
from gridwright_plugins.inspection.nearest_top_m import nearest_top_m
from gridwright_plugins.inspection.som_tsp import som_tsp
from tests.cases import case, expected
from tests.support.sampling import slow

METHODS = [naive, nearest_top_m, som_tsp]


@pytest.mark.parametrize("name", ["city-200", "city-2000", slow("city-15000")])
@pytest.mark.parametrize("method", [naive, nearest_top_m])
def test_the_greedy_methods_match_their_reference_plans(method, name):
    folder = case("inspection", name)
    result, _ = run_algorithm(method, folder, time_limit=300)
    assert result.objective == pytest.approx(expected(folder)["plans"][method.name]["objective"])


@pytest.mark.parametrize("name", ["city-200", slow("city-2000")])
def test_som_tsp_is_within_one_percent_of_its_reference_plan(name):
    folder = case("inspection", name)
    result, _ = run_algorithm(som_tsp, folder, time_limit=300)
    assert result.objective >= 0.99 * expected(folder)["plans"]["som-tsp"]["objective"]


def test_som_tsp_routes_as_many_as_it_is_told():
    options = {"parameters": {"inspections": 50}, "time_limit": 300}
    assert run_algorithm(som_tsp, "example:city-200", **options)[0].metrics["inspections"] == 50


def test_a_ring_puts_points_of_a_circle_in_order():
    angles = np.arange(30) * 2 * np.pi / 30
    points, rng = np.column_stack([np.cos(angles), np.sin(angles)]), np.random.default_rng(0)
    order = ring_order(points, Training(8, 0.8, 3e-5, 3e-4), rng, lambda: False)
    assert set(np.diff(order) % 30) in ({1}, {29})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("settings", "routes"),
    [({"max_routes": 1}, 1), ({"max_routes": 0}, 0), ({"shift_minutes": 1}, 0)],
)
def test_caps_and_short_shifts_are_kept(method, settings, routes):
    result, _ = run_algorithm(method, "example:city-200", settings=settings, time_limit=300)
    assert result.is_feasible and result.metrics["routes"] == routes


@pytest.mark.parametrize("method", METHODS)
def test_what_the_paper_does_not_model_is_refused(method):
    with pytest.raises(InputError, match="use the algorithm auto"):
        run_algorithm(method, "example:tiny-12-options")
