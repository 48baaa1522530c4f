"""`auto`, its parts and `disjunctive-milp`, against known optima and brute force."""

import itertools
from functools import cache

import numpy as np
import pytest

from gridwright.problems.expansion import State
from gridwright.problems.expansion.evaluator import any_violated
from gridwright.problems.expansion.generator import GeneratorParameters
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk import Run
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.expansion._auto import proof
from gridwright_plugins.expansion._auto.lazy_milp import solve_lazily
from gridwright_plugins.expansion._auto.neighbourhood import NeighbourhoodSearch
from gridwright_plugins.expansion._auto.tree import Memory, Tree, cost_step
from gridwright_plugins.expansion._shared.fences import regions
from gridwright_plugins.expansion.auto import auto
from gridwright_plugins.expansion.disjunctive_milp import disjunctive_milp
from tests.cases import each_case, expected
from tests.problems.expansion.networks import random_network, two_towns

AMPLE_SECONDS = 500


@cache
def brute_force(seed):
    """The least cost of a feasible plan, or None."""
    instance = load(PROBLEM, random_network(seed)).instance
    plans = itertools.product(*(range(most + 1) for most in instance.circuits.max_new))
    for new in sorted(map(np.array, plans), key=instance.cost):
        if any_violated(instance, new, instance.states(new)) is None:
            return pytest.approx(instance.cost(new))
    return None


@pytest.mark.parametrize(
    "folder", each_case("expansion", "[!s]*") + each_case("expansion", "south*")
)
def test_auto_proves_the_reference_optima(folder):
    for wanted in expected(folder)["solves"]:
        if wanted["kind"] != "best_found":
            result, _ = run_algorithm(
                auto, folder, settings=wanted["settings"], time_limit=AMPLE_SECONDS
            )
            assert (result.status, result.objective) == (wanted["kind"], wanted["objective"])


@pytest.mark.parametrize("threads", [1, 3])
def test_auto_proves_the_published_cost_of_south_brazil(threads):
    result, _ = run_algorithm(
        auto, "example:south-brazil", threads=threads, time_limit=AMPLE_SECONDS
    )
    assert (result.status, result.objective) == ("optimal", 72_870)


@pytest.mark.parametrize(
    ("algorithm", "parameters", "seeds"),
    [(auto, {}, 120), (disjunctive_milp, {}, 40), (disjunctive_milp, {"solver": "scip"}, 15)],
    ids=["auto", "highs", "scip"],
)
def test_status_and_cost_equal_brute_force(algorithm, parameters, seeds):
    for seed in range(seeds):
        result, _ = run_algorithm(
            algorithm, random_network(seed), parameters=parameters, time_limit=AMPLE_SECONDS
        )
        status = "infeasible" if brute_force(seed) is None else "optimal"
        assert (result.status, result.objective, result.error) == (status, brute_force(seed), ""), (
            seed
        )


def test_the_tree_alone_equals_brute_force_when_paused_at_every_node():
    for seed in range(120):
        instance = load(PROBLEM, random_network(seed)).instance
        tree = Tree(instance, State(0), regions(instance, 3), Memory(instance))
        while not tree.is_finished:
            tree.advance(1, np.zeros(1, dtype=np.uint8))
        wanted = np.inf if brute_force(seed) is None else brute_force(seed)
        assert tree.bound == tree.ceiling == wanted, seed


def test_the_lazy_milp_alone_equals_brute_force():
    for seed in range(60):
        case = load(PROBLEM, random_network(seed))
        run = Run(case, time_limit=AMPLE_SECONDS)
        fenced = regions(case.instance, 3)
        is_refuted = solve_lazily(case.instance, [State(0)], fenced, run, AMPLE_SECONDS)
        assert run.best_objective == brute_force(seed), seed
        assert is_refuted or run.is_proven, seed


def test_a_network_too_large_for_the_tree_is_proved_by_the_solver(monkeypatch):
    monkeypatch.setattr(proof, "_MAX_CANDIDATES", 0)
    result, _ = run_algorithm(auto, "example:garver", threads=2, time_limit=AMPLE_SECONDS)
    assert (result.status, result.objective) == ("optimal", 110)


def test_a_run_stopped_at_once_still_hands_back_a_plan():
    result, _ = run_algorithm(auto, "example:south-brazil", cancelled=True)
    assert (result.status, result.bound) == ("feasible", None)


def test_neighbourhood_search_reaches_the_optimum_from_a_lavish_plan():
    network = PROBLEM.generate(GeneratorParameters(buses=30), 3)
    best, _ = run_algorithm(auto, network, time_limit=AMPLE_SECONDS)
    case = load(PROBLEM, network)
    run, lavish = Run(case, time_limit=AMPLE_SECONDS), case.instance.empty_plan()
    lavish.new[:] = case.instance.circuits.max_new
    assert run.offer(lavish).is_feasible
    search = NeighbourhoodSearch(case.instance, regions(case.instance, 1), run, 0)
    for _ in range(300):
        if run.best_objective > best.objective:
            search.step()
    assert (best.status, best.objective) == ("optimal", run.best_objective)


@pytest.mark.parametrize("algorithm", [auto, disjunctive_milp], ids=lambda each: each.name)
def test_too_little_generation_is_infeasible_with_its_reason(algorithm):
    tables = two_towns()
    tables["generators"][0]["max_mw"] = 110
    result, _ = run_algorithm(algorithm, tables, time_limit=AMPLE_SECONDS)
    assert result.status == "infeasible"
    assert "40 MW" in result.message and "town" in result.message


@pytest.mark.parametrize("algorithm", [auto, disjunctive_milp], ids=lambda each: each.name)
def test_a_weak_parallel_circuit_can_rule_out_every_plan(algorithm):
    tables = two_towns()
    weak = {"circuit": "weak", "reactance_pu": 0.001, "capacity_mw": 5, "max_new": 0}
    tables["circuits"].append(tables["circuits"][0] | weak)
    result, _ = run_algorithm(algorithm, tables, time_limit=AMPLE_SECONDS)
    assert result.status == "infeasible"
    assert "voltage law" in result.message


@pytest.mark.parametrize("algorithm", [auto, disjunctive_milp], ids=lambda each: each.name)
@pytest.mark.parametrize(("existing", "status"), [(2, "optimal"), (1, "infeasible")])
def test_a_network_without_candidates_is_judged_as_it_stands(algorithm, existing, status):
    tables = two_towns()
    tables["circuits"][0] |= {"existing": existing, "max_new": 0}
    assert run_algorithm(algorithm, tables, time_limit=AMPLE_SECONDS)[0].status == status


@pytest.mark.parametrize(
    ("costs", "step"), [([20, 30], 10), ([1.25, 0, 2], 0.25), ([1, 1 / 3], 0), ([1, 1e-9], 0)]
)
def test_costs_share_a_step_only_if_all_are_whole_cents(costs, step):
    assert cost_step(np.array(costs, dtype=float)) == step
