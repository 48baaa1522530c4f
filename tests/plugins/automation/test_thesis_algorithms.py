"""The thesis's algorithms."""

import importlib

import pytest

from gridwright import InputError
from gridwright.problems.automation.generator import GeneratorParameters, generate
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk.testing import run_algorithm
from tests.cases import case, expected

OPTIMUM = 841_455.36


def solve(name, instance="example:thesis-17", **parameters):
    algorithm = getattr(importlib.import_module(f"gridwright_plugins.automation.{name}"), name)
    result, plan = run_algorithm(algorithm, instance, parameters=parameters, time_limit=100)
    assert (result.status, result.error) == ("feasible", "")
    return result, plan


@pytest.mark.parametrize("name", ["worked-example", "thesis-17", "cigre-mv", "synthetic-172"])
def test_greedy_gives_the_reference_profit_and_simulation_count(name):
    folder = case("automation", name)
    result, wanted = solve("greedy", folder)[0], expected(folder)["greedy_222_remove"]
    assert result.objective == pytest.approx(wanted["objective"])
    assert result.details["simulations"] == wanted["simulations"]


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("bsia", {}),
        ("bsia", {"beam": 1, "force_other_types": True, "ignore_previous_combination": True}),
        ("copia", {}),
        (
            "copia",
            {"evaluate_beforehand": False, "smart_method": "beam", "order": "smart,guard,breaker"},
        ),
        ("reduced_brute_force", {}),
        ("brute_force_estimator", {"guard_size": 2}),
        ("genetic", {"generations": 10}),
        ("genetic", {"generations": 20, "local_search": "none"}),
        ("particle_swarm", {"iterations": 30}),
    ],
)
def test_each_comes_near_the_optimum_and_keeps_the_breaker_rule(name, parameters):
    result, _ = solve(name, **parameters)
    assert 0.9 * OPTIMUM <= result.objective <= OPTIMUM + 0.01
    assert result.details["simulations"] > 18
    crowded = generate(GeneratorParameters(sections=24, routes=3, customers=900), 1)
    crowded.settings.max_breakers_per_trail = 2
    assert solve(name, crowded, **parameters)[0].objective > 0


def test_the_filters_save_simulations_and_the_remove_pass_gains():
    network = generate(GeneratorParameters(sections=60, routes=4), 3)
    usual = solve("greedy", network)[0]
    for change in ({"top_smart": 1, "top_breaker": 1}, {"profit_boundary": 30_000}):
        assert (
            solve("greedy", network, **change)[0].details["simulations"]
            < usual.details["simulations"]
        )
    assert solve("greedy", network, remove=False)[0].objective < usual.objective


def test_the_cml_boundary_skips_what_cannot_pay_and_loses_nothing():
    filtered, unfiltered = (
        solve("greedy", "example:worked-example", cml_boundary=is_on)[0] for is_on in (True, False)
    )
    assert filtered.details["simulations"] < unfiltered.details["simulations"]
    assert filtered.objective == unfiltered.objective


@pytest.mark.parametrize(
    ("name", "weaker", "stronger"),
    [
        ("bsia", {"beam": 1}, {"beam": 5}),
        ("copia", {"frequency": 1}, {"frequency": 3}),
        ("reduced_brute_force", {"max_per_route": 1}, {"max_per_route": 2}),
        ("brute_force_estimator", {"verify": 1}, {"verify": 50}),
        ("genetic", {"generations": 0, "population": 4}, {"generations": 10, "population": 4}),
        ("particle_swarm", {"iterations": 0}, {"iterations": 20}),
    ],
)
def test_each_method_gains_from_its_own_idea(name, weaker, stronger):
    network = generate(GeneratorParameters(sections=20, routes=2, customers=500), 26)
    assert (
        solve(name, network, **weaker)[0].objective < solve(name, network, **stronger)[0].objective
    )


@pytest.mark.parametrize("name", ["greedy", "copia", "reduced_brute_force", "particle_swarm"])
def test_pins_are_obeyed(name):
    message = load(PROBLEM, "example:worked-example").message
    message.pins.add(device="smart_substation", node="F", min=1)
    message.pins.add(device="breaker", max=0)
    metrics = solve(name, message)[0].metrics
    assert metrics["breakers"] == 0 < metrics["smart_substations"]


def test_switches_are_bought_or_refused_by_name():
    network = generate(GeneratorParameters(sections=20, routes=2, switch_share=0.3), 0)
    assert solve("greedy", network)[0].metrics["switches"] > 0
    with pytest.raises(InputError, match="copia does not handle switch_candidates"):
        solve("copia", network)


def test_a_wrong_order_is_refused():
    with pytest.raises(InputError, match="parameter order"):
        solve("copia", order="guard,fuse")
