import math

import pytest

from gridwright.problems.loading import load
from gridwright.problems.quality.generator import GeneratorParameters, generate
from gridwright.problems.quality.problem import PROBLEM
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.quality.auto import auto
from gridwright_plugins.quality.greedy import greedy
from gridwright_plugins.quality.milp import milp
from gridwright_plugins.quality.stochastic_greedy import stochastic_greedy
from tests.cases import each_case, expected
from tests.claims.drawing import example_tables, scaled
from tests.claims.harness import check_seeds
from tests.claims.quality import in_unit
from tests.plugins.quality.brute_force import best_on_grid
from tests.problems.quality.instances import investments, random_instance, rows, tiny
from tests.support.sampling import sampled

OBJECTIVES = ["deterministic", "expected"]
EXACTLY = {"gap_keur": 1e-3}


def solve(tables, algorithm=auto, parameters=None, start=None, **settings):
    result, _ = run_algorithm(
        algorithm, tables, settings=settings, parameters=parameters, start=start, time_limit=300
    )
    assert not result.error
    return result


@pytest.mark.parametrize("folder", each_case("quality", slow=("g300", "p18-final-limit")))
def test_reference_cases_are_proven(folder):
    for known in expected(folder)["solve"]:
        # The largest case is the benchmarks' to prove.
        gap = 40 if folder.name == "g300" else 0.01
        result = solve(folder, parameters={"gap_keur": gap}, samples=0, **known["set"])
        if known.get("status") == "infeasible":
            assert result.status == "infeasible"
            continue
        assert result.bound - result.objective <= gap + 1e-6
        assert result.bound >= known["objective"] - 1e-3
        assert result.objective <= known.get("bound", known["objective"]) + 1e-2


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", sampled(range(12), quick=4))
def test_no_plan_on_a_grid_beats_the_optimum(seed, objective):
    tables = random_instance(seed)
    best = best_on_grid(load(PROBLEM, tables, {"objective": objective}), 5.0)
    result = solve(tables, parameters=EXACTLY, objective=objective)
    if result.status == "infeasible":
        assert best == -math.inf
    else:
        assert result.status == "optimal"
        assert result.objective >= best - 2e-3
        assert result.bound >= best - 1e-5


@pytest.mark.parametrize("seed", sampled(range(100, 112), quick=4))
def test_the_papers_milp_finds_the_same_optimum(seed):
    tables = random_instance(seed, num_districts=3, num_years=1 + seed % 4)
    ours, theirs = solve(tables, parameters=EXACTLY), solve(tables, milp)
    assert ours.status == theirs.status
    if ours.status != "infeasible":
        assert ours.objective == pytest.approx(theirs.objective, abs=3e-3)


@pytest.mark.parametrize(("seed", "years", "upgrades"), [(1008, 2, 2), (1053, 2, 2), (1073, 3, 1)])
def test_rates_far_above_all_costs_give_no_false_claim(seed, years, upgrades):
    rates = {"rates": ["nondomestic_keur_per_mw_min", "domestic_keur_per_mw_min"]}
    tables = scaled(random_instance(seed, 3, years, upgrades), 1e6, rates)
    ours, theirs = solve(tables), solve(tables, milp)
    assert (ours.status, theirs.is_feasible) == ("optimal", True)
    assert theirs.bound is None or theirs.bound >= ours.objective


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_ten_years_are_proven_and_beat_the_greedy_methods(objective):
    tables = generate(GeneratorParameters(districts=5, upgrades=1, years=10, budget_keur=300), 2)
    result = solve(tables, objective=objective)
    assert result.status == "optimal"
    for other in (greedy, stochastic_greedy):
        assert result.objective >= solve(tables, other, objective=objective).objective - 1e-3


def crowded(count):
    """The tiny example with this many upgrades on district A."""
    return tiny(
        upgrades=rows("upgrade cost_keur", *[(f"u{n}", 6 + 2 * n) for n in range(count)]),
        upgrade_gains=rows(
            "upgrade district gain_min", *[(f"u{n}", "A", 1.5 + n / 2) for n in range(count)]
        ),
    )


@pytest.mark.parametrize("count", [4, 7])
def test_many_upgrades_on_one_district(count):
    ours, theirs = (solve(crowded(count), each, gain_multipliers=1) for each in (auto, milp))
    assert ours.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, abs=3e-3)


@pytest.mark.slow
def test_a_plan_from_sampled_outcomes_is_then_proven_on_all_of_them():
    ours, theirs = (
        solve(crowded(3), each, objective="expected") for each in (auto, stochastic_greedy)
    )
    assert ours.status == "optimal"
    assert ours.objective >= theirs.objective


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("tolerance", [0, 1e-9, 0.5])
def test_the_bound_holds_under_any_tolerance(tolerance, objective):
    settings = {"tolerance_min": tolerance, "objective": objective}
    result = solve(tiny(), **settings)
    assert result.status == "optimal"
    assert result.objective >= best_on_grid(load(PROBLEM, tiny(), settings), 5.0) - 2e-3


def test_the_bound_admits_a_plan_that_uses_the_tolerances():
    leaning = investments(
        (2030, "local", "A", 30.00009), (2031, "local", "A", 30), (2031, "local", "B", 4.999996)
    )
    case = load(PROBLEM, tiny())
    evaluation, result = case.evaluate(case.read_plan({"plan": leaning})), solve(tiny())
    assert evaluation.is_feasible
    assert result.objective < evaluation.objective <= result.bound
    assert solve(tiny(), start={"plan": leaning}).bound == pytest.approx(result.bound, abs=1e-4)


@pytest.mark.parametrize("algorithm", [auto, milp], ids=lambda algorithm: algorithm.name)
@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1, 1e4, 1e7, 1e9])
def test_amounts_on_thresholds_are_written_plainly_in_any_unit(algorithm, unit):
    result, plan = run_algorithm(algorithm, in_unit(tiny(), unit), time_limit=300)
    assert result.status == "optimal"
    assert (plan.spend_keur / unit).round(10).tolist() == [[30, 30, 0], [0, 5, 0]]
    assert unit != 1 or plan.spend_keur.tolist() == [[30, 30, 0], [0, 5, 0]]


@pytest.mark.parametrize("unit", [1e-3, 1e5])
def test_the_papers_case_has_one_optimum_in_any_unit(unit):
    result = solve(in_unit(example_tables(PROBLEM, "p18"), unit), samples=0)
    assert result.status == "optimal"
    assert result.objective / unit == pytest.approx(-8500.0806, abs=1e-3)


def test_a_drawn_instance_on_which_highs_breaks_down_is_solved():
    assert check_seeds("quality", [1713]).faults == []
