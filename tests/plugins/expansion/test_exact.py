"""`auto`, its parts and `disjunctive-milp`, against known optima and rules."""

import numpy as np
import pytest

from gridwright.problems.expansion import Plan
from gridwright.problems.expansion.generator import GeneratorParameters
from gridwright.problems.expansion.limits import limits_of, with_forced_circuits
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk import Run
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.expansion._auto import proof
from gridwright_plugins.expansion._auto.incumbent import Incumbent
from gridwright_plugins.expansion._auto.neighbourhood import NeighbourhoodSearch
from gridwright_plugins.expansion._auto.rebuilding import RebuildingSearch
from gridwright_plugins.expansion._auto.tree import cost_step
from gridwright_plugins.expansion.auto import auto
from gridwright_plugins.expansion.disjunctive_milp import disjunctive_milp
from tests.cases import case, each_case, expected
from tests.problems.expansion.networks import two_towns, with_stages

AMPLE_SECONDS = 500


@pytest.mark.parametrize(
    "folder",
    each_case("expansion", "[!s]*", slow=("ieee24",))
    + each_case("expansion", "south*", slow=("south",)),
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


def test_a_network_too_large_for_the_tree_is_proved_by_the_solver(monkeypatch):
    monkeypatch.setattr(proof, "_MAX_CANDIDATES", 0)
    result, _ = run_algorithm(auto, "example:garver", threads=2, time_limit=AMPLE_SECONDS)
    assert (result.status, result.objective) == ("optimal", 110)


def test_a_run_stopped_at_once_still_hands_back_a_plan():
    result, _ = run_algorithm(auto, "example:south-brazil", cancelled=True)
    assert (result.status, result.bound) == ("feasible", None)


@pytest.mark.parametrize("kind", [NeighbourhoodSearch, RebuildingSearch])
def test_each_local_search_reaches_the_optimum_from_a_lavish_plan(kind):
    network = PROBLEM.generate(GeneratorParameters(buses=20, stages=2), 3)
    best, _ = run_algorithm(auto, network, time_limit=AMPLE_SECONDS)
    loaded = load(PROBLEM, network)
    instance, run = loaded.instance, Run(loaded, time_limit=AMPLE_SECONDS)
    assert run.offer(
        Plan(np.append(instance.circuits.max_new, 0 * instance.circuits.max_new))
    ).is_feasible
    incumbent = Incumbent(instance, run)
    search = kind(instance, limits_of(instance), incumbent, run, 0)
    for _ in range(1000):
        if incumbent.objective > best.objective * (1 + 1e-9):
            search.step()
    assert (best.status, best.objective) == ("optimal", pytest.approx(incumbent.objective))


@pytest.mark.parametrize("name", ["five-bus-economic", "garver-staged", "seven-bus-devices"])
@pytest.mark.parametrize("algorithm", [auto, disjunctive_milp], ids=lambda each: each.name)
def test_stages_operating_cost_and_devices_give_the_reference_optima(algorithm, name):
    folder = case("extended/expansion", name)
    for wanted in expected(folder)["solves"][: None if algorithm is auto else 1]:
        result, _ = run_algorithm(
            algorithm, folder, settings=wanted["settings"], time_limit=AMPLE_SECONDS
        )
        costs = {key: pytest.approx(wanted[key]) for key in ("investment_cost", "operating_cost")}
        assert (result.status, result.objective) == ("optimal", pytest.approx(wanted["objective"]))
        assert {key: result.metrics[key] for key in costs} == costs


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


@pytest.mark.parametrize("algorithm", [auto, disjunctive_milp], ids=lambda each: each.name)
@pytest.mark.parametrize(
    ("pins", "objective", "named"),
    [
        ([{"min": 2}], 10, []),
        ([{"stage": "soon", "min": 1}], 10, []),
        ([{"stage": "late", "max": 0}], 10, []),
        ([{"max": 0}], None, ["circuit=line"]),
        (
            [{"max": 1}, {"stage": "soon", "min": 2}],
            None,
            ["circuit=line", "circuit=line,stage=soon"],
        ),
    ],
)
def test_pins_are_paid_for_or_named(algorithm, pins, objective, named):
    tables = with_stages(two_towns()) | {"pins": [{"circuit": "line"} | pin for pin in pins]}
    tables["stages"][0]["discount_factor"] = 0.5
    result, _ = run_algorithm(algorithm, tables, time_limit=AMPLE_SECONDS)
    assert (result.status, result.objective) == ("infeasible" if named else "optimal", objective)
    assert [each.subject[0] for each in result.violations if each.code == "pin"] == named


@pytest.mark.parametrize(("security", "forced"), [("none", [1, 0]), ("n-1", [2, 1])])
def test_bridges_force_the_circuits_that_their_far_side_needs(security, forced):
    tables = two_towns(security=security)
    tables["buses"].append({"bus": "farm", "load_mw": 5})
    tables["circuits"].append(tables["circuits"][0] | {"circuit": "spur", "to_bus": "farm"})
    instance = load(PROBLEM, tables).instance
    assert with_forced_circuits(instance, limits_of(instance)).low.tolist() == [forced]


def test_the_decomposition_proves_a_reinforcement_under_n_minus_1(monkeypatch):
    network = PROBLEM.generate(
        GeneratorParameters(buses=14, new_plant_share=0, second_type=False), 1
    )
    for circuit in network.circuits:
        circuit.existing = max(circuit.existing, 1)
    options = {"settings": {"security": "n-1", "redispatch": False}, "time_limit": AMPLE_SECONDS}
    by_tree, _ = run_algorithm(auto, network, **options)
    monkeypatch.setattr(proof, "_MAX_CANDIDATES", 0)
    monkeypatch.setattr("gridwright_plugins.expansion._auto.lazy_milp.add_state", None)
    by_cuts, _ = run_algorithm(auto, network, **options)
    assert (by_cuts.status, by_cuts.objective) == ("optimal", by_tree.objective)
    assert by_tree.objective > 0
