"""What every algorithm must do, and the figures of the paper's three."""

import pytest

from gridwright.problems.loading import load
from gridwright.problems.quality.problem import PROBLEM
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.quality.auto import auto
from gridwright_plugins.quality.greedy import greedy
from gridwright_plugins.quality.milp import milp
from gridwright_plugins.quality.stochastic_greedy import stochastic_greedy
from tests.cases import case, expected
from tests.problems.quality.instances import investments, observations, replanned, tiny

every_algorithm = pytest.mark.parametrize(
    "algorithm", [auto, milp, greedy, stochastic_greedy], ids=lambda algorithm: algorithm.name
)


def solve(algorithm, tables, **options):
    result, plan = run_algorithm(algorithm, tables, time_limit=300, **options)
    assert not result.error
    return result, plan


@every_algorithm
def test_replanning_repeats_the_closed_year(algorithm):
    result, plan = solve(algorithm, replanned())
    assert result.is_feasible
    assert plan.spend_keur[:, 0].tolist() == [30, 0]
    assert result.objective > result.metrics["baseline_profit_keur"]
    if algorithm.kind == "exact":
        assert result.objective == pytest.approx(-53.64)


@every_algorithm
def test_an_upgrade_of_a_closed_year_is_not_built_again(algorithm):
    result, plan = solve(algorithm, replanned(committed=investments((2030, "upgrade", "sub", 30))))
    assert result.is_feasible
    assert plan.upgrade_year.tolist() == [0]


@every_algorithm
def test_with_every_year_closed_the_past_is_the_plan(algorithm):
    history = observations(*[(name, year, 60) for name in "AB" for year in (2030, 2031, 2032)])
    result, plan = solve(algorithm, replanned(history=history, settings={"last_closed_year": 2032}))
    assert result.status == "optimal"
    assert plan.spend_keur.sum() == 30


@every_algorithm
def test_with_nothing_to_invest_in_the_plan_is_empty(algorithm):
    result, _ = solve(algorithm, tiny(stages=[], upgrades=[], upgrade_gains=[]))
    assert result.objective == pytest.approx(-169.12)


@every_algorithm
def test_an_unreachable_ceiling_is_infeasible_and_names_the_district(algorithm):
    result, _ = solve(algorithm, "example:p18", settings={"final_limit": "standard"})
    assert result.status == "infeasible"
    assert "23" in result.message
    assert ("23", "2007") in [conflict.subject for conflict in result.violations]


@every_algorithm
def test_only_a_proof_calls_unaffordable_ceilings_infeasible(algorithm):
    """In 2030 A needs 30 k€ and B 20, of a budget of 40."""
    tables = tiny()
    tables["standards"][0]["limit_min"], tables["standards"][3]["limit_min"] = 94, 56
    result, _ = solve(algorithm, tables)
    assert result.status == ("infeasible" if algorithm.kind == "exact" else "no_solution")
    assert result.violations[0].code == "limit"


@every_algorithm
def test_a_ceiling_is_kept_even_at_a_loss(algorithm):
    tables = tiny()
    tables["standards"][5]["limit_min"] = 52
    result, _ = solve(algorithm, tables)
    assert result.is_feasible
    assert result.objective < -15.52


@pytest.mark.parametrize("name", ["p18", "g36"])
@pytest.mark.parametrize(
    ("algorithm", "metric"), [(greedy, "profit_keur"), (stochastic_greedy, "expected_profit_keur")]
)
def test_the_greedy_methods_match_an_independent_implementation(name, algorithm, metric):
    folder = case("quality", name)
    known = expected(folder)["greedies_indicative"][algorithm.name][metric]
    assert solve(algorithm, folder)[0].metrics[metric] == pytest.approx(known, abs=0.1)


@pytest.mark.parametrize("backend", ["highs", "scip"])
@pytest.mark.parametrize(
    ("settings", "optimum"),
    [
        ({}, -15.52),
        ({"pay_from": "band_edge"}, -29.8133),
        ({"average_years": 1}, 11.88),
        ({"average_years": 3}, -60.8133),
        ({"final_limit": "standard"}, -24.32),
        ({"final_limit": "standard", "limit_basis": "worst"}, -25.6),
    ],
)
def test_the_milp_proves_the_tiny_optima(backend, settings, optimum):
    start = {"plan": investments((2030, "local", "A", 30))}
    result, _ = solve(milp, tiny(), settings=settings, parameters={"backend": backend}, start=start)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, abs=1e-3)


def test_the_milp_claims_no_bound_on_expected_profit():
    result, plan = solve(milp, tiny(), settings={"objective": "expected"})
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == load(PROBLEM, tiny()).evaluate(plan).metrics["expected_profit_keur"]
