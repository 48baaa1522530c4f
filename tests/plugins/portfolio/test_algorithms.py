"""Every algorithm against brute force, and the published cases."""

import numpy as np
import pytest

import gridwright
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.generator import GeneratorParameters, generate
from gridwright.sdk import Run
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.portfolio._auto import knapsack, patterns
from gridwright_plugins.portfolio._auto.incumbent import Incumbent
from gridwright_plugins.portfolio._auto.relaxation import Relaxation, dependency_cuts
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder
from gridwright_plugins.portfolio.auto import auto
from gridwright_plugins.portfolio.galp import galp
from gridwright_plugins.portfolio.milp import milp
from gridwright_plugins.portfolio.tslp import tslp
from tests.cases import case, each_case, expected
from tests.problems.portfolio.small import every_plan, plain_evaluation, random_tables
from tests.support.sampling import sampled, slow


@pytest.mark.parametrize("seed", sampled(range(12), quick=6))
def test_against_brute_force(seed):
    tables = random_tables(seed)
    scored = [(units, *plain_evaluation(tables, units)) for units in every_plan(tables)]
    best = max((npv for _, npv, is_feasible in scored if is_feasible), default=None)
    solver = {"solver": ["highs", "scip"][seed % 2]}
    for algorithm, parameters in ((auto, {}), (milp, solver)):
        result, _ = run_algorithm(algorithm, tables, parameters=parameters, time_limit=100)
        assert (result.status, result.error) == ("infeasible" if best is None else "optimal", "")
        assert result.objective == pytest.approx(best, abs=1e-6)
    for algorithm, parameters in ((galp, {}), (tslp, {"iterations": 50})):
        result, _ = run_algorithm(algorithm, tables, parameters=parameters, time_limit=100)
        assert not result.error
        assert best is None or result.bound >= best - 1e-6
        assert result.is_feasible or tables["caps"][0]["min_units"]
    cuts, limits = dependency_cuts(Formulation(gridwright.load_case("portfolio", tables).instance))
    for units, _, is_feasible in scored:
        assert not is_feasible or (cuts @ np.array([*units.values()]) <= limits + 1e-9).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_of_the_yearly_patterns_holds(seed):
    message = generate(GeneratorParameters(years=3, actions=4, alpha=[0, 0.1, 1][seed % 3]), seed)
    optimum = run_algorithm(milp, message, settings={"optimality_gap": 0}, time_limit=100)[0]
    loaded = gridwright.load_case("portfolio", message)
    run = Run(loaded)
    best = Incumbent(PlanBuilder(Formulation(loaded.instance)), run)
    best.consider(best.units)
    patterns.solve(best, run)
    assert run.best_objective - 1e-6 <= optimum.objective <= run.best_bound + 1e-6


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_tabu_search_alone_finds_the_optimum_of_a_small_instance(seed):
    tables = random_tables(seed) | {"dependencies": [], "caps": []}
    tables["settings"]["goal_mode"] = "limit"
    scored = [plain_evaluation(tables, units) for units in every_plan(tables)]
    run = Run(loaded := gridwright.load_case("portfolio", tables))
    best = Incumbent(PlanBuilder(Formulation(loaded.instance)), run)
    best.consider(best.units)
    lp = Relaxation(best.model, run)
    assert lp.solve(100)
    assert knapsack.applies(best.builder.formulation)
    knapsack.search(best, lp.reduced_costs, lp.duals, seconds=100, patience=5, seed=0)
    assert run.best_objective == pytest.approx(max(npv for npv, holds in scored if holds))


@pytest.mark.parametrize(
    "name", ["illustrative", "paper-15x15-alpha0", slow("orlib-petersen-7"), "orlib-weing1"]
)
def test_auto_proves_the_known_optimum(name):
    folder = case("portfolio", name)
    result, _ = run_algorithm(auto, folder, time_limit=200, threads=1 + name.startswith("orlib"))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected(folder)["objective"], rel=1e-4)


@pytest.mark.parametrize(
    "folder", each_case("portfolio", "paper-*", slow=("paper-10x10", "paper-15x15"))
)
def test_the_papers_heuristics_end_within_one_percent(folder):
    for algorithm in (galp, tslp):
        result, _ = run_algorithm(algorithm, folder, time_limit=100)
        assert result.objective >= 0.99 * expected(folder)["objective"]


@pytest.mark.parametrize("goal_mode", ["limit", "unpaid"])
def test_auto_beats_rounding_where_there_are_dependencies(goal_mode):
    message = generate(GeneratorParameters("utility", 6, 160, goal_mode=goal_mode), 2)
    ours, _ = run_algorithm(auto, message, settings={"optimality_gap": 0.03}, time_limit=100)
    assert (ours.status, ours.error) == ("optimal", "")
    assert ours.objective > run_algorithm(galp, message, time_limit=100)[0].objective


def test_an_overspending_solution_is_repaired():
    loaded = gridwright.load_case("portfolio", "example:illustrative")
    builder = PlanBuilder(Formulation(loaded.instance))
    assert loaded.evaluate(builder.plan(builder.completed(builder.formulation.upper))).is_feasible


def test_an_infeasible_instance_names_what_conflicts():
    result, _ = run_algorithm(auto, case("portfolio", "illustrative-infeasible"), time_limit=100)
    assert result.status == "infeasible"
    assert {violation.code for violation in result.violations} == {"min_units", "dependency"}
