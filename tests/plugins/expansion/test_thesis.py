"""The constructive heuristics and the hierarchical decomposition."""

import itertools

import numpy as np
import pytest

from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk import InputError, Run
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.expansion._shared.masters import BalasMaster, Master
from gridwright_plugins.expansion.garver import garver
from gridwright_plugins.expansion.hierarchical_benders import hierarchical_benders
from gridwright_plugins.expansion.least_effort import least_effort
from gridwright_plugins.expansion.villasana_garver import villasana_garver
from tests.problems.expansion.networks import random_network, two_towns, with_devices
from tests.support.sampling import sampled, slow

HEURISTICS = [garver, least_effort, villasana_garver, hierarchical_benders]
FIXED = {"redispatch": False}


def solve(algorithm, instance, settings=None, **parameters):
    options = {"settings": settings, "parameters": parameters, "time_limit": 500}
    return run_algorithm(algorithm, instance, **options)[0]


@pytest.mark.parametrize("algorithm", HEURISTICS, ids=lambda each: each.name)
def test_each_finds_the_plan_that_can_be_worked_out_by_hand(algorithm):
    result = solve(algorithm, two_towns(security="n-1"))
    assert (result.status, result.objective, result.bound) == ("feasible", 20, None)


@pytest.mark.parametrize("algorithm", HEURISTICS, ids=lambda each: each.name)
def test_each_reaches_garvers_cost_without_redispatch(algorithm):
    assert solve(algorithm, "example:garver", FIXED).objective == 200


@pytest.mark.parametrize("first", sampled(range(0, 24, 6), quick=1))
@pytest.mark.parametrize("algorithm", HEURISTICS, ids=lambda each: each.name)
def test_each_ends_and_claims_nothing_on_odd_networks(algorithm, first):
    for seed in range(first, first + 6):
        tables = random_network(seed)
        result = solve(algorithm, with_devices(tables, seed) if seed % 2 else tables)
        assert result.status in ("feasible", "no_solution"), seed
        assert (result.stop_reason, result.bound) == ("completed", None), seed


def test_garvers_plan_serves_the_transport_model_only():
    assert solve(garver, "example:south-brazil").status == "no_solution"
    assert solve(garver, "example:south-brazil", {"network_model": "transport"}).is_feasible


def test_removal_drops_what_construction_overbuilt():
    kept = solve(least_effort, "example:south-brazil", removal=False)
    assert 72_870 <= solve(least_effort, "example:south-brazil").objective < kept.objective


@pytest.mark.parametrize("master", ["milp", "balas"])
@pytest.mark.parametrize(
    ("example", "settings", "cost"),
    [
        ("three-bus", {}, 2),
        ("garver", {}, 110),
        ("garver", FIXED, 200),
        slow("south-brazil", {}, 72_870),
    ],
)
def test_benders_reaches_the_published_costs(master, example, settings, cost):
    result = solve(hierarchical_benders, f"example:{example}", settings, master=master)
    assert (result.status, result.objective) == ("feasible", cost)


def test_benders_lists_the_near_feasible_plan_that_the_thesis_met():
    options = {"master": "balas", "cuts_per_iteration": 3}
    result = solve(
        hierarchical_benders, "example:south-brazil", {"shed_tolerance_mw": 5}, **options
    )
    nearest = result.details["near_feasible_plans"][0]
    assert result.objective == 70_289
    assert nearest["cost"] < 70_289 and 5 < nearest["shed_mw"] < 30
    assert all(result.details["cuts_by_phase"][phase] > 0 for phase in "123")


@pytest.mark.parametrize(("settings", "cost"), [({}, 99), (FIXED, 171.5)])
def test_phase_one_ends_at_the_cost_in_the_thesis(settings, cost):
    result = solve(hierarchical_benders, "example:garver", settings, phases="1", fence_size=0)
    assert result.details["cost_by_phase"] == {"1": pytest.approx(cost, abs=0.01)}


def test_a_plan_that_only_fictitious_circuits_serve_is_excluded():
    tables = two_towns()
    tables["circuits"][0]["existing"] = 0
    options = {"phases": "3", "fence_size": 0, "fictitious_factor": 1.0}
    assert solve(hierarchical_benders, tables, **options).objective == 20


@pytest.mark.parametrize("kind", [Master, BalasMaster])
def test_masters_equal_brute_force_as_cuts_and_exclusions_come(kind):
    for seed in range(12):
        case, rng = load(PROBLEM, random_network(seed)), np.random.default_rng(seed)
        circuits, run = case.instance.circuits, Run(case, time_limit=500)
        master = kind(circuits)
        plans = np.array(list(itertools.product(*(range(n + 1) for n in circuits.max_new))))
        for _ in range(5):
            weights, least = rng.integers(-2, 6, (1, len(circuits))), rng.integers(1, 7, 1)
            master.add_cuts(weights, least)
            plans = plans[plans @ weights[0] >= least]
            found = master.solve(2, rng.random(len(circuits)) * circuits.max_new, run)
            assert bool(found) == bool(len(plans)), seed
            if found:
                assert circuits.cost @ found[0] == pytest.approx((plans @ circuits.cost).min())
                assert all(new.tolist() in plans.tolist() for new in found)
                master.excluded.append(found[0])
                plans = plans[(plans != found[0]).any(axis=1)]


@pytest.mark.parametrize("algorithm", HEURISTICS, ids=lambda each: each.name)
def test_each_refuses_pins_by_name(algorithm):
    with pytest.raises(InputError, match=f"{algorithm.name} does not handle pins"):
        solve(algorithm, two_towns() | {"pins": [{"circuit": "line", "min": 2}]})
